"""`grid` hands theta's bracket from one P_r to the next, which must cost no accuracy."""

import numpy as np
import pytest

import mcsim


@pytest.mark.parametrize("peak", [np.inf, 0.1])
@pytest.mark.parametrize("longer", [1.8e5, 9e5])
@pytest.mark.parametrize("deadline", [1.3, 2.0, 50.0])
def test_uplinks_that_differ_by_many_decades(deadline, longer, peak):
    """Their rates' ratio then changes most between neighbouring values of P_r."""
    scenario = mcsim.Scenario(
        deadline=deadline, task_bits_2=longer, noise_power="-174dBm/Hz", user_peak_power=peak
    )
    gains = 10 ** np.random.default_rng(21).uniform(-16, -2, (1000, 4))
    exact, grid = (mcsim.solve(scenario, gains, solver=solver) for solver in ("exact", "grid"))
    np.testing.assert_array_equal(grid.status, exact.status)
    feasible = exact.status == mcsim.Status.OPTIMAL
    excess = grid.energy[feasible] / exact.energy[feasible] - 1
    assert feasible.sum() > 200 and excess.min() > -1e-12 and excess.max() < 1e-7


def test_a_bracket_is_not_handed_on_to_the_next_block_or_to_a_neighbour():
    gains = 10 ** np.random.default_rng(22).uniform(-12, -3, (400, 4))
    gains[::9, 0] = 0.0
    for scheme in ("proposed", "relay", "local", "binary"):
        together = mcsim.solve(mcsim.Scenario(), gains, scheme, "grid", threads=1)
        alone = [mcsim.solve(mcsim.Scenario(), draw, scheme, "grid").tau[0] for draw in gains[::7]]
        np.testing.assert_array_equal(together.tau[::7], alone)
        assert np.isfinite(alone).mean() > 0.8
