import ast
import dataclasses
from pathlib import Path

import h5py
import numpy as np
import pytest

import mcsim
import oracles
from certificates import bound_from_a_wrong_hint, failed_as_optimum
from helpers import ROOT
from mcsim._model.scenario import numbers
from mcsim._verify import convex
from mcsim._verify.answers import Answers, claim_of, problem_of
from mcsim._verify.dual import lower_bound
from mcsim._verify.equations import Audit, Claim
from mcsim._verify.problem import least_time
from mcsim._verify.report import Report
from mcsim._verify.sample import spread
from mcsim._verify.trials import check_trials
from systems_at_random import EVERY_SCHEME, REGIMES, general_systems, regimes

FLAGS = "--deadline 0.300001,0.5,0.7 --task-bits-2 1.7e5 --quiet"
GENERAL = (
    "--deadline 0.45,0.9 --task-bits-2 1.4e5 --user-cpu-2 0.5GHz --user-capacitance-1 2e-28 "
    "--user-peak-power-1 30mW --relay-peak-power 0.1W --user-weight-2 3 --user-circuit-power 2mW "
    f"--amplifier-efficiency 0.4 --quiet --scheme {' '.join(EVERY_SCHEME)}"
)
POLICY = """
from pathlib import Path
import numpy as np

Path("loaded").touch()

def mine(scenario, gains):
    return np.full(len(gains), 0.6), np.full((len(gains), 3), scenario.deadline / 8)
"""


def failures(outcome):
    assert outcome.code == 1, outcome
    return "\n".join(line for line in outcome.out.splitlines() if line.startswith("FAILED"))


def alter(name, index, factor):
    with h5py.File("results.h5", "r+") as file:
        file[name][index] *= factor


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("keep", ["summary", "energy", "all"])
@pytest.mark.parametrize("flags", ["", "--solver grid", "--user-peak-power 30mW --shard 1/2"])
def test_a_true_file_passes(cli, keep, flags):
    cli(f"run {FLAGS} --trials 400 --keep {keep} {flags} --out r.h5")
    for extent in ("--trials 50", "--all"):
        outcome = cli(f"verify r.h5 {extent}")
        assert outcome.code == 0, outcome.out
        assert "duality gap" in outcome.out and "CVXPY" in outcome.out


@pytest.mark.exhaustive_but_first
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
    alter(name, index, factor)
    assert check in failures(cli("verify results.h5 --trials 20"))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    "flags",
    [
        "--keep summary --dvfs all",
        "--keep energy --dvfs users --relay-weight 0",
        "--keep all --dvfs relay --relay-circuit-power 20mW",
        "--keep all --dvfs all --relay-capacitance 0",
    ],
)
def test_a_true_file_of_the_general_model_passes(cli, flags):
    assert cli(f"run {GENERAL} --trials 300 {flags}").code == 0
    outcome = cli("verify results.h5")
    assert outcome.code == 0, outcome.out
    assert "duality gap" in outcome.out and "CVXPY" in outcome.out


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("name", "factor", "check"),
    [
        ("cpu_1", 1 - 1e-8, "constraint excess"),
        ("cpu_2", 1 + 1e-8, "nodes against the allocation"),
        ("cpu_relay", 1 + 1e-8, "energy against its allocation"),
        ("transmit_energy_relay", 1 + 1e-8, "nodes against the allocation"),
        ("computing_energy_2", 1 - 1e-8, "nodes against the allocation"),
        ("computing_energy_relay", np.nan, "nodes against the allocation"),
    ],
)
def test_an_altered_node_fails(cli, name, factor, check):
    cli("run --deadline 0.7 --dvfs all --scheme proposed --trials 20 --keep all --quiet")
    alter(name, np.s_[0, 0, 0], factor)
    assert f"{check}, worst at proposed, trial 0" in failures(cli("verify results.h5 --trials 1"))


def test_a_stored_energy_may_differ_by_the_effect_of_the_deadlines_last_digit():
    """So close to the shortest deadline, two versions of the solver differ by over 1e-10."""
    scenario = mcsim.Scenario(deadline=0.600001, task_bits=180, cycles_per_bit=1e6, bandwidth=1e8)
    gains = np.full((1, 4), 1e-15)
    solved = mcsim.solve(scenario, gains, "local")
    for factor, is_solved_again, passes in [
        (1 - 5e-10, True, True),
        (1 - 5e-10, False, False),
        (1 - 1e-7, True, False),
    ]:
        energy = solved.energy * factor
        report, claimed = Report(""), dataclasses.replace(solved, cost=energy, energy=energy)
        answers = Answers(report, numbers(scenario), gains.T, str)
        answers.check_optimum("local", claimed, "exact", is_solved_again)
        assert report.passed == passes, report.to_text()


def test_the_sample_spreads_over_the_whole_run(cli):
    for trials in (1, 999, 1000, 1001, 1500, 1999, 2001, 200_003):
        for size in (1, 7, 1000, 150_000):
            places = [place for batch in spread(trials, size) for place in batch]
            gaps = np.diff([*places, trials])
            assert (len(places), places[0]) == (min(size, trials), 0)
            assert gaps.min() >= 1 and np.ptp(gaps) <= 1
    cli("run --deadline 0.7 --scheme proposed --trials 1999 --keep all --quiet")
    alter("tau_1", np.s_[0, 0, -2:], 0.99)
    assert "trial 199" in failures(cli("verify results.h5"))


def test_the_bound_is_tight_and_not_above_the_optimum_in_every_regime():
    seen = set()
    for scenario, gains in general_systems(1, 400, 8):
        allocation = mcsim.solve(scenario, gains)
        with np.errstate(all="ignore"):
            problem = problem_of(numbers(scenario), gains.T, "proposed")
            bound = lower_bound(problem, claim_of(allocation)).highest
        for draw, regime in enumerate(regimes(scenario, allocation)):
            if regime and regime not in seen:
                seen.add(regime)
                expected = oracles.primal_search(vars(scenario), gains[draw])
                assert -1e-10 < bound[draw] / expected - 1 < 1e-12, regime
    assert seen == REGIMES


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("scheme", ["proposed", "fixed:0.3", "equal-time"])
def test_no_hint_lifts_the_bound_above_the_optimum(scheme):
    rng, ratios = np.random.default_rng(22), []
    for scenario, gains in general_systems(22, 100, 50):
        best = mcsim.solve(scenario, gains, scheme)
        bound = bound_from_a_wrong_hint(rng, scenario, gains, scheme, best, [0.01, 1])
        ratios += list((bound.highest / best.energy)[np.isfinite(best.energy)])
    assert len(ratios) > 2000 and np.median(ratios) > 0.9 and max(ratios) < 1 + 1e-12


def measures(problem, claim):
    with np.errstate(all="ignore"):
        audit = Audit(problem, claim)
        errors = audit.violation(), audit.cost_error(0.0), audit.node_error()
        trusted = convex.is_trusted(problem, claim)
        return np.array([*lower_bound(problem, claim), least_time(problem), trusted, *errors])


@pytest.mark.parametrize("scheme", ["proposed", "relay", "fixed:0.3", "equal-time"])
@pytest.mark.parametrize("varying", ["all", "task_bits_2", "user_cpu_1", "relay_weight"])
def test_a_system_for_each_draw_is_checked_as_each_is_alone(scheme, varying):
    scenarios, gains = zip(*general_systems(5, 30), strict=True)
    if varying != "all":
        base = mcsim.Scenario(deadline=0.9, dvfs="users")
        values = getattr(base, varying) * np.linspace(0.6, 1.5, 30)
        scenarios = [dataclasses.replace(base, **{varying: value}) for value in values]
    claims = [claim_of(mcsim.solve(*case, scheme)) for case in zip(scenarios, gains, strict=True)]
    alone = [problem_of(numbers(s), g.T, scheme) for s, g in zip(scenarios, gains, strict=True)]
    point = dict(numbers(scenarios[0]))
    for name in point if varying == "all" else [varying]:
        point[name] = np.array([numbers(scenario)[name] for scenario in scenarios])
    together = problem_of(point, np.vstack(gains).T, scheme)
    claim = Claim(*(np.hstack(parts) for parts in zip(*claims, strict=True)))
    found, expected = measures(together, claim), np.hstack([*map(measures, alone, claims)])
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-15)
    pytest.importorskip("cvxpy")
    draw = np.flatnonzero(found[3])[-1]
    assert convex.optimum(together, draw, claim) == pytest.approx(claim.cost[draw], rel=1e-4)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_an_allocation_that_is_feasible_but_not_optimal_fails(scheme):
    scenario = mcsim.Scenario(deadline=0.9, dvfs="all", user_weight_1=2, user_circuit_power=1e-3)
    gains = np.random.default_rng(0).exponential(1e-6, (200, 4))
    too_early = mcsim.solve(dataclasses.replace(scenario, deadline=0.8999), gains, scheme)
    assert failed_as_optimum(scenario, gains, scheme, too_early) == {"duality gap": 200}


@pytest.mark.parametrize(
    ("scheme", "other", "check"),
    [
        ("proposed", "local", "duality gap"),
        ("binary", "relay", "duality gap"),
        ("binary", "local", "duality gap"),
        ("binary", "proposed", "constraint excess"),
        ("fixed:0.3", "fixed:0.3000001", "constraint excess"),
        ("equal-time", "proposed", "constraint excess"),
    ],
)
def test_another_schemes_answers_fail(scheme, other, check):
    scenario = mcsim.Scenario(deadline=0.7, dvfs="relay", relay_weight=0.5)
    gains = np.random.default_rng(0).exponential(1e-6, (200, 4))
    assert check in failed_as_optimum(scenario, gains, scheme, mcsim.solve(scenario, gains, other))


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_an_outage_or_overflow_needs_its_cause(scheme):
    scenario = mcsim.Scenario(deadline=0.8, user_cpu_2=1e9, user_peak_power_1=0.02)
    gains = np.random.default_rng(0).exponential(1e-6, (200, 4))
    true = mcsim.solve(scenario, gains, scheme)
    outages = np.count_nonzero(true.status)
    assert 0 < outages < 200 and not failed_as_optimum(scenario, gains, scheme, true)
    causeless = {"INFEASIBLE": 200 - outages, "OVERFLOW": 200, "NOT_CONVERGED": 200}
    for name, count in causeless.items():
        status = np.full(200, mcsim.Status[name])
        never = np.full(200, np.inf)
        false = dataclasses.replace(true, cost=never, energy=never, status=status)
        assert failed_as_optimum(scenario, gains, scheme, false) == {
            "outage or overflow without cause": count
        }


@pytest.mark.parametrize(
    ("keep", "name", "factor", "check"),
    [
        ("summary", "summary/median_high", 0.5, "policy's quantiles below the optimum's"),
        ("energy", "energy", 0.5, "policy below the optimum"),
        ("all", "power_1", 0.999, "constraint excess"),
        ("all", "energy", 1 + 1e-8, "energy against its allocation"),
    ],
)
def test_a_policy_is_checked_without_its_code(cli, keep, name, factor, check):
    Path("policy.py").write_text(POLICY)
    flags = "--deadline 0.7 --dvfs all --user-peak-power 0.1W --trials 300 --quiet"
    assert cli(f"run {flags} --keep {keep} --scheme policy.py:mine").code == 0
    Path("loaded").unlink()
    outcome = cli("verify results.h5")
    assert outcome.code == 0 and "mine is a policy" in outcome.out and "Not checked" in outcome.out
    alter(name, np.s_[:], factor)
    assert check in failures(cli("verify results.h5"))
    assert not Path("loaded").exists()


@pytest.mark.parametrize(("factor", "passes"), [(1, True), (0.1, False)])
def test_a_policys_quantiles_are_checked_where_they_have_no_interval(factor, passes):
    optimum = mcsim.Scheme(
        "mine", lambda scenario, gains: 1 - mcsim.solve(scenario, gains).alpha[:, 0]
    )
    run = mcsim.run(deadline=0.7, scheme=optimum, trials=300, keep="summary", quiet=True).stored
    for name in ("p05", "median", "p95", "p99"):
        run.statistics[f"{name}_high"][:] = np.nan
    run.statistics["median"][:] *= factor
    assert check_trials(run, 300).passed == passes


@pytest.mark.parametrize("settings", [{}, {"dvfs": "all"}, {"user_peak_power": 0.02}])
def test_only_a_policy_may_pass_a_limit_by_rounding(settings):
    scenario = mcsim.Scenario(deadline=0.7, task_bits_2=1.5e5, **settings)
    gains = np.random.default_rng(0).exponential(1e-6, (300, 4))
    best = mcsim.solve(scenario, gains)
    gains, alpha, tau = (x[best.status == 0] for x in (gains, best.alpha[:, 1], best.tau[:, :3]))
    rounded = mcsim.evaluate(scenario, gains, np.float32(1 - alpha), np.float32(tau))
    assert (rounded.status == 0).all()
    assert "constraint excess" in failed_as_optimum(scenario, gains, "proposed", rounded)
    for shortening, passes in [(0, True), (5e-7, True), (2e-6, False)]:
        report = Report("")
        point = {**numbers(scenario), "deadline": 0.7 * (1 - shortening)}
        answers = Answers(report, point, gains.T, str)
        answers.check_decision(rounded)
        answers.check_floor(rounded.energy)
        assert report.passed == passes, report.to_text()


@pytest.mark.parametrize("module", ["problem", "equations", "dual"])
def test_the_mathematics_imports_nothing_else_of_mcsim(module):
    tree = ast.parse((ROOT / f"mcsim/_verify/{module}.py").read_text())
    imports = [ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
    own = ("from .problem", "from .finishing", "from .equations")
    others = [line for line in imports if not line.startswith(own)]
    assert others and not any("mcsim" in line or "from ." in line for line in others)
