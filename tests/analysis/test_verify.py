import ast

import h5py
import numpy as np
import pytest

import mcsim
from helpers import ROOT
from mcsim._analysis.verify import equations

FLAGS = "--deadline 0.300001,0.5,0.7 --task-bits-2 1.7e5 --quiet"


@pytest.mark.parametrize("keep", ["summary", "energy", "all"])
@pytest.mark.parametrize("flags", ["", "--solver grid", "--user-peak-power 30mW --shard 1/2"])
def test_a_true_file_passes(cli, keep, flags):
    cli(f"run {FLAGS} --trials 400 --keep {keep} {flags} --out r.h5")
    for extent in ("--trials 50", "--all"):
        outcome = cli(f"verify r.h5 {extent}")
        assert outcome.code == 0, outcome.out
        assert "duality gap" in outcome.out and "CVXPY" in outcome.out


@pytest.mark.parametrize(
    ("keep", "name", "index", "factor", "check"),
    [
        ("energy", "energy", np.s_[:], 1 + 1e-8, "duality gap"),
        ("energy", "energy", np.s_[2, 0, 0], 0.999, "trial 0"),
        ("energy", "energy", np.s_[2, 0, 1777], 1 + 1e-6, "energies against their sum"),
        ("energy", "energy", np.s_[2, 0, 1777], np.nan, "missing from histograms"),
        ("energy", "energy", np.s_[2, 1, 0], np.inf, "missing from histograms"),
        ("all", "tau_1", np.s_[2, 0], 0.99, "constraint excess"),
        ("all", "power_1", np.s_[2, 0], 1.01, "energy against its allocation"),
        ("summary", "summary/median", np.s_[2, 0], 1.001, "summary/median"),
        ("energy", "deadline", np.s_[2], 1.1, "deadline"),
    ],
)
def test_an_altered_file_fails(cli, keep, name, index, factor, check):
    cli(f"run {FLAGS} --trials 2000 --keep {keep}")
    with h5py.File("results.h5", "r+") as file:
        file[name][index] *= factor
    outcome = cli("verify results.h5 --trials 20")
    assert outcome.code == 1
    assert any(check in line for line in outcome.out.splitlines() if line.startswith("FAILED"))


def test_the_bound_exposes_a_feasible_allocation_that_is_not_optimal():
    scenario, gains = mcsim.Scenario(), np.random.default_rng(0).exponential(1e-6, (200, 4))
    problem = equations.Problem(vars(scenario), gains.T, (0, 1))
    optimum, local = (mcsim.solve(scenario, gains, scheme) for scheme in ("proposed", "local"))
    with np.errstate(all="ignore"):
        bound = equations.lower_bound(problem, local.power.T)
        assert np.all(
            equations.violation(problem, local.alpha.T, local.tau.T, local.power.T) < 1e-12
        )
    assert np.all(bound <= optimum.energy * (1 + 1e-12)) and np.all(bound < local.energy * 0.9999)


def test_the_equations_import_nothing_of_mcsim():
    tree = ast.parse((ROOT / "mcsim/_analysis/verify/equations.py").read_text())
    imports = [ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert imports and not any("mcsim" in line or "from ." in line for line in imports)
