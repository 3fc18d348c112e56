"""The solver for fixed CPUs against the general solver."""

import dataclasses

import numpy as np
import pytest

import mcsim
import oracles
from helpers import SCHEMES, random_system
from mcsim._model import systems


@pytest.mark.parametrize("scheme", [*SCHEMES, "fixed:0.3"])
def test_it_finds_the_optimum_of_the_general_solver(monkeypatch, scheme):
    rng = np.random.default_rng(0)
    feasible = disputes = 0
    for index in range(60):
        scenario, draw = random_system(rng, is_capped=index % 2)
        gains = draw(300)
        fixed = mcsim.solve(scenario, gains, scheme)
        with monkeypatch.context() as patch:
            patch.setattr(systems, "has_fixed_cpus_solver", lambda parameters: False)
            general = mcsim.solve(dataclasses.replace(scenario), gains, scheme)
        np.testing.assert_array_equal(fixed.status, general.status)
        # Near the shortest deadline, rounding the times by one ulp moves the energy by 1e-11.
        # The general solver is then too rough a reference, and mpmath decides.
        expected = general.energy.copy()
        for disputed in np.flatnonzero(~np.isclose(fixed.energy, expected, rtol=1e-11, atol=0)):
            disputes += 1
            assert disputes <= 2
            expected[disputed] = oracles.primal_search(vars(scenario), gains[disputed], scheme)
        np.testing.assert_allclose(fixed.energy, expected, rtol=1e-11)
        np.testing.assert_allclose(fixed.tau, general.tau, rtol=0, atol=1e-7 * scenario.deadline)
        feasible += np.isfinite(fixed.energy).sum()
    assert feasible > 5000
