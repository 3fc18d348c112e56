"""What the exact solvers share: their attempts, and the function that makes both."""

import sys

import numpy as np
import pytest

import mcsim
from helpers import succeed

OUTPUTS = (
    "energy",
    "alpha",
    "tau",
    "power",
    "cpu",
    "transmit_energy",
    "computing_energy",
    "status",
)
FIXED_CPUS_AND_THEN_DVFS = """
import mcsim
for dvfs in ("none", "all"):
    print(mcsim.solve(mcsim.Scenario(deadline=0.7, dvfs=dvfs), [1e-6] * 4).energy[0])
"""


@pytest.mark.exhaustive
def test_the_general_solver_does_not_load_the_cached_code_of_that_for_fixed_cpus(tmp_path):
    command = sys.executable, "-c", FIXED_CPUS_AND_THEN_DVFS
    printed = succeed(*command, NUMBA_CACHE_DIR=str(tmp_path)).out
    fixed, with_dvfs = map(float, printed.split())
    assert 0 < with_dvfs < 0.9 * fixed


@pytest.mark.parametrize("scheme", ["proposed", "binary", "equal-time"])
@pytest.mark.parametrize("settings", [{}, {"dvfs": "users", "relay_circuit_power": 1e-3}])
def test_one_draw_a_call_gives_the_bits_of_a_batch(scheme, settings):
    """In a batch, hard draws are deferred to other blocks. Alone, they are solved at once."""
    scenario = mcsim.Scenario(deadline=0.8, task_bits_2=1e5, user_peak_power=0.2, **settings)
    gains = np.random.default_rng(1).exponential(1e-6, (1500, 4))
    batch = mcsim.solve(scenario, gains, scheme)
    alone = [mcsim.solve(scenario, x, scheme) for x in gains]
    assert np.isfinite(batch.energy).mean() > 0.9
    for name in OUTPUTS:
        np.testing.assert_array_equal(
            np.concatenate([getattr(x, name) for x in alone]), getattr(batch, name)
        )
