"""Solve and certify draws of random systems: `python benchmarks/stress.py --draws 1e8`."""

import argparse
import collections
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import mcsim
from mcsim._model.parameters import BEYOND_THE_PAPER, PARAMETERS, READABLE_PAIRS
from mcsim._model.scenario import numbers, scenario_of
from mcsim._model.schemes import SOLVERS, scheme_of
from mcsim._verify.answers import Answers, convex_parts, problem_of
from mcsim._verify.problem import least_time
from mcsim._verify.report import Report
from mcsim_kernels.problem.constants import INPUTS

_PAPER_SCHEMES = ("proposed", "proposed", "relay", "local")
MODELS = {
    "paper": _PAPER_SCHEMES,
    "general": (*_PAPER_SCHEMES, "proposed", "proposed", "binary", "fixed", "equal-time"),
}
_NODES = ("user_{}_1", "user_{}_2", "relay_{}")
_SYSTEMS_PER_SEED = 50
_DRAWS_PER_SYSTEM = 2000


def _around(rng: np.random.Generator, value: float, decades: float = 3.0) -> float:
    return value * 10 ** rng.uniform(-decades, decades)


def _generalise(rng: np.random.Generator, p: dict, spread: float, watts: float) -> None:
    """Switch each feature of the general model on or off. `watts` is a typical power."""
    p["dvfs"] = str(rng.choice(["none", "users", "relay", "all"]))
    for name in ("cpu", "capacitance", "peak_power"):
        both = p.pop(f"user_{name}")
        other = _around(rng, both, spread) if rng.random() < 0.7 else both
        p[f"user_{name}_1"], p[f"user_{name}_2"] = rng.permutation([both, other])
    for node in _NODES:
        if rng.random() < 0.15:
            p[node.format("peak_power")] = rng.choice([np.inf, _around(rng, watts)])
        if rng.random() < 0.1:
            p[node.format("capacitance")] = 0.0
        if rng.random() < 0.6:
            p[node.format("weight")] = _around(rng, 1.0, spread)
        if rng.random() < 0.2 and p[node.format("peak_power")] < np.inf:
            p[node.format("weight")] = 0.0
    for name in ("user_circuit_power", "relay_circuit_power"):
        if rng.random() < 0.5:
            p[name] = min(_around(rng, watts / 100, 2 * spread), 1e12)
    if rng.random() < 0.5:
        p["amplifier_efficiency"] = 10 ** rng.uniform(-2, 0)


def _least_time(point: dict, gains: np.ndarray, scheme: str, highest_rate: float) -> np.ndarray:
    """Each draw's shortest deadline, with no peak powers but no rate above `highest_rate`."""
    point = point | {node.format("peak_power"): np.inf for node in _NODES}
    problems = [problem_of(point, gains, part) for part in convex_parts(scheme)]
    with np.errstate(all="ignore"):
        return np.min([least_time(problem, highest_rate) for problem in problems], axis=0)


def random_case(
    rng: np.random.Generator, draws: int, model: str
) -> tuple[mcsim.Scenario, np.ndarray, str]:
    """A system up to three decades either side of the paper's, its gains, and a scheme.

    SNRs per watt run from 1e-12 to 1e12.
    """
    paper = mcsim.Scenario()
    spread = rng.choice([0.5, 1.5, 3.0])  # in decades
    names = ("bandwidth", "noise_power", "task_bits_1", "task_bits_2", "cycles_per_bit")
    names += ("user_cpu", "relay_cpu", "user_capacitance", "relay_capacitance")
    p = {name: _around(rng, getattr(paper, name), spread) for name in names}
    if rng.random() < 0.3:
        p["task_bits_2"] = p["task_bits_1"]
    centre = rng.uniform(-12, 12)  # of the SNRs' exponents
    width = rng.choice([0.5, 3.0, 24.0])
    snr = 10 ** rng.uniform(max(centre - width, -12), min(centre + width, 12), (4, draws))
    gains = snr * p["noise_power"]
    scheme = str(rng.choice(MODELS[model]))
    slack_exponents = rng.choice([(-12, -3), (-3, 4), (-2, 1), (0, 4)])
    slack = 10 ** rng.uniform(*slack_exponents)  # of the deadline over the shortest
    watts = 100 / 10**centre  # for an SNR of 100
    for name in ("user_peak_power", "relay_peak_power"):
        p[name] = _around(rng, watts) if rng.random() < 0.35 else np.inf
    highest_rate = np.inf
    if model == "general":
        _generalise(rng, p, spread, watts)
        # Most deadlines leave time to transmit, or few draws would reach the rarer regimes.
        highest_rate = rng.choice([np.inf, 30.0, 5.0, 1.0])
    if scheme == "fixed":
        share = rng.choice([rng.random(), 10 ** rng.uniform(-9, 0), 0.999])
        scheme = f"fixed:{share:.6g}"
    limit = _least_time(numbers(mcsim.Scenario(**p)), gains[:, :1], scheme, highest_rate)[0]
    return mcsim.Scenario(**p, deadline=min(limit * (1 + slack), 1e12)), gains, scheme


def scattered(
    rng: np.random.Generator, scenario: mcsim.Scenario, gains: np.ndarray, scheme: str, model: str
) -> mcsim.Scenario:
    """A system for each draw, around this one. A tenth of them cannot meet their deadline."""
    p = dict(numbers(scenario))
    draws = gains.shape[1]
    spread = rng.choice([0.1, 1.0, 2.0])  # in decades
    portion = rng.choice([0.2, 0.6, 1.0])  # of the parameters that vary

    def sometimes() -> np.ndarray:
        return rng.random(draws) < 0.2

    for name in INPUTS:
        if rng.random() > portion or (model == "paper" and name in BEYOND_THE_PAPER):
            continue
        values = p[name] * 10 ** rng.uniform(-spread, spread, draws)
        p[name] = values.clip(PARAMETERS[name].low, PARAMETERS[name].high)
        if "peak_power" in name:
            p[name][sometimes()] = np.inf
        if any(word in name for word in ("capacitance", "circuit", "weight")):
            p[name][sometimes()] = 0.0
    for node in _NODES:  # Free energy needs a peak power.
        weight = p[node.format("weight")]
        is_unbounded = np.equal(weight, 0) & np.isinf(p[node.format("peak_power")])
        if np.any(is_unbounded):
            p[node.format("weight")] = np.where(is_unbounded, 1.0, weight)
    if model == "paper":
        p |= {f"{pair}_2": p[f"{pair}_1"] for pair in READABLE_PAIRS}
    limit = _least_time(p, gains, scheme, rng.choice([np.inf, 30.0, 5.0, 1.0]))
    slack_exponents = rng.choice([(-12, 4), (-3, 4), (-2, 1)])
    factor = 1 + 10 ** rng.uniform(*slack_exponents, draws)
    is_too_short = rng.random(draws) < 0.1
    p["deadline"] = np.where(is_too_short, limit / factor, limit * factor).clip(1e-12, 1e12)
    return scenario_of(p)


def _as_a_decision(
    answers: Answers,
    scenario: mcsim.Scenario,
    gains: np.ndarray,
    scheme: str,
    own: mcsim.Allocation,
) -> mcsim.Allocation:
    """The same share, given to `evaluate`. The scheme's `own` outages stand, since a decision's
    slack may avoid them."""
    decided = mcsim.evaluate(scenario, gains.T, scheme_of(scheme).shares[0], threads=1)
    answers.check_decision(decided)
    is_outage = own.status == mcsim.Status.INFEASIBLE
    is_outage &= decided.status != mcsim.Status.NOT_CONVERGED
    for name, values in vars(decided).items():
        values[is_outage] = getattr(own, name)[is_outage]
    return decided


def stress(
    seed: int, systems: int, draws: int, solver: str, model: str = "paper", per_draw: bool = False
) -> tuple[Report, collections.Counter]:
    """Verify `draws` draws of each of `systems` random systems, and count their statuses."""
    report = Report(f"{solver} solver")
    statuses = collections.Counter()
    for system in range(systems):
        rng = np.random.default_rng([seed, system])
        scenario, gains, scheme = random_case(rng, draws, model)
        if per_draw:
            scenario = scattered(rng, scenario, gains, scheme, model)
        place = partial("seed {}, system {}, {}, draw {}".format, seed, system, scheme)
        answers = Answers(report, numbers(scenario), gains, place)
        solved = mcsim.solve(scenario, gains.T, scheme, solver, threads=1)
        if scheme.startswith("fixed:") and system % 2:
            solved = _as_a_decision(answers, scenario, gains, scheme, solved)
        answers.check_optimum(scheme, solved, solver)
        report.add("NaN energy", 0, np.isnan(solved.energy), place)
        for status in mcsim.Status:
            statuses[status] += np.count_nonzero(solved.status == status)
    return report, statuses


def in_parallel(
    draws: float, model: str, solver: str, seed: int, per_draw: bool
) -> Iterator[tuple[Report, collections.Counter]]:
    seed_count = max(int(draws) // (_SYSTEMS_PER_SEED * _DRAWS_PER_SYSTEM), 1)
    seeds = range(seed, seed + seed_count)
    work = partial(
        stress,
        systems=_SYSTEMS_PER_SEED,
        draws=_DRAWS_PER_SYSTEM,
        solver=solver,
        model=model,
        per_draw=per_draw,
    )
    with ProcessPoolExecutor() as pool:
        yield from pool.map(work, seeds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=float, default=1e8)
    parser.add_argument("--model", choices=MODELS, default="paper")
    parser.add_argument("--solver", choices=SOLVERS, default="exact")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--per-draw", action="store_true", help="a system for each draw")
    arguments = parser.parse_args()
    if (arguments.model, arguments.solver) == ("general", "grid"):
        parser.error("--solver grid covers only --model paper")
    report = Report(f"{arguments.model} model, {arguments.solver} solver")
    statuses = collections.Counter()
    began = time.monotonic()
    for part, counts in in_parallel(**vars(arguments)):
        report.absorb(part)
        statuses.update(counts)
    print(report.to_text())
    print(", ".join(f"{count:,} {status.name.lower()}" for status, count in statuses.items()))
    print(f"{time.monotonic() - began:.0f} s")
    return 0 if report.passed else 1


if __name__ == "__main__":
    sys.exit(main())
