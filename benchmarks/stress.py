"""Solve and certify draws of random systems: `python benchmarks/stress.py --draws 1e8`.

With `--delay`, each has a delay weight, and the deadline is infinite, tight, or near the delay of
the optimum that has no deadline.
"""

import argparse
import collections
import dataclasses
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import mcsim
from mcsim._model.parameters import BEYOND_THE_PAPER, PARAMETERS, READABLE_PAIRS
from mcsim._model.scenario import numbers, scenario_of
from mcsim._model.schemes import SOLVER_OPTIONS, scheme_of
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
_WEIGHT_EXPONENTS = (-9, 6)  # of the delay weight in watts
_CLOSE = 1e-6  # of a deadline to where it begins to bind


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
    rng: np.random.Generator, draws: int, model: str, schemes: tuple[str, ...] | None = None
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
    scheme = str(rng.choice(schemes or MODELS[model]))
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
        if name == "delay_weight":
            continue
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


def _free_delay(scenario: mcsim.Scenario, gains: np.ndarray, scheme: str) -> np.ndarray:
    """The optimum's delay with no deadline, below which one binds. NaN without a delay weight."""
    p = numbers(scenario)
    has_weight = np.greater(p["delay_weight"], 0)
    weight = np.where(has_weight, p["delay_weight"], 1.0)[()]
    free = scenario_of(p | {"deadline": np.inf, "delay_weight": weight})
    return np.where(has_weight, mcsim.solve(free, gains.T, scheme, threads=1).delay, np.nan)


def _near_one(rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    """Factors on either side of 1, from 1e-12 off it to a half or 2. A few are exactly 1."""
    side = rng.choice([-1, 0, 1], shape, p=[0.49, 0.02, 0.49])
    return (1 + 10 ** rng.uniform(-12, 0, shape)) ** side


def with_delay_weight(
    rng: np.random.Generator, scenario: mcsim.Scenario, gains: np.ndarray, scheme: str
) -> tuple[mcsim.Scenario, np.ndarray]:
    """The system with a delay weight and perhaps another deadline, and its gains."""
    weight = 10 ** rng.uniform(*_WEIGHT_EXPONENTS)
    scenario = dataclasses.replace(scenario, delay_weight=weight)
    kind = rng.choice(["none", "as it was", "among the draws", "at the border"])
    if kind == "as it was":
        return scenario, gains
    if kind == "none":
        return dataclasses.replace(scenario, deadline=np.inf), gains
    if kind == "at the border":  # One deadline is close for many draws only if they are alike.
        gains = gains[:, :1] * _near_one(rng, gains.shape[1]) ** rng.uniform(0, 1, gains.shape)
    deadline = _free_delay(scenario, gains[:, :1], scheme)[0]
    if rng.random() < 0.5:
        deadline *= _near_one(rng, 1)[0]
    return dataclasses.replace(scenario, deadline=np.clip(deadline, 1e-12, 1e12)), gains


def with_delay_weights(
    rng: np.random.Generator, scenario: mcsim.Scenario, gains: np.ndarray, scheme: str
) -> mcsim.Scenario:
    """A weight and a deadline for each draw. A tenth of the weights are 0."""
    draws = gains.shape[1]
    weights = 10 ** rng.uniform(*_WEIGHT_EXPONENTS, draws) * (rng.random(draws) > 0.1)
    p = numbers(scenario) | {"delay_weight": weights}
    border = _free_delay(scenario_of(p), gains, scheme) * _near_one(rng, draws)
    kind = rng.random(draws) * (weights > 0)
    deadlines = np.select(
        [kind > 0.75, kind > 0.25], [np.inf, border.clip(1e-12, 1e12)], p["deadline"]
    )
    return scenario_of(p | {"deadline": deadlines})


def _sides(
    scenario: mcsim.Scenario, gains: np.ndarray, scheme: str, is_optimal: np.ndarray
) -> dict[str, int]:
    """How many optimal draws lie on each side of where the deadline begins to bind."""
    with np.errstate(all="ignore"):
        room = scenario.deadline / _free_delay(scenario, gains, scheme) - 1
    sides = {
        "a weight of 0": np.equal(scenario.delay_weight, 0),
        "no deadline": np.isinf(scenario.deadline),
        "time to spare": (room > _CLOSE) & (room < np.inf),
        "barely time to spare": (room >= 0) & (room <= _CLOSE),
        "a deadline that barely binds": (room < 0) & (room >= -_CLOSE),
        "a deadline that binds": room < -_CLOSE,
    }
    return {side: np.count_nonzero(is_on_it & is_optimal) for side, is_on_it in sides.items()}


def _check_given_times(
    rng: np.random.Generator,
    answers: Answers,
    scenario: mcsim.Scenario,
    gains: np.ndarray,
    own: mcsim.Allocation,
) -> None:
    """The scheme's `own` shares, with times near its own, for which the CPUs must end best."""
    tau = np.nan_to_num(own.tau[:, :3]) * _near_one(rng, (gains.shape[1], 3))
    decided = mcsim.evaluate(scenario, gains.T, np.nan_to_num(own.share), tau, threads=1)
    answers.check_decision(decided)
    answers.check_floor(decided.cost)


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


def stress_case(
    rng: np.random.Generator, draws: int, model: str, per_draw: bool, delay: bool
) -> tuple[mcsim.Scenario, np.ndarray, str]:
    """A scenario, its gains and a scheme. A failure's place names the seed and the system of
    `default_rng([seed, system])`."""
    schemes = MODELS["general" if delay else model]
    scenario, gains, scheme = random_case(rng, draws, model, schemes)
    if per_draw:
        scenario = scattered(rng, scenario, gains, scheme, model)
    if delay and per_draw:
        scenario = with_delay_weights(rng, scenario, gains, scheme)
    elif delay:
        scenario, gains = with_delay_weight(rng, scenario, gains, scheme)
    return scenario, gains, scheme


def stress(
    seed: int,
    systems: int,
    draws: int,
    solver: str,
    model: str = "paper",
    per_draw: bool = False,
    delay: bool = False,
) -> tuple[Report, collections.Counter]:
    """Verify `draws` draws of each of `systems` random systems.

    Counts their statuses and, with `delay`, the draws on each of the `_sides`.
    """
    report = Report(f"{solver} solver")
    counts = collections.Counter()
    for system in range(systems):
        rng = np.random.default_rng([seed, system])
        scenario, gains, scheme = stress_case(rng, draws, model, per_draw, delay)
        place = partial("seed {}, system {}, {}, draw {}".format, seed, system, scheme)
        answers = Answers(report, numbers(scenario), gains, place, delay)
        solved = mcsim.solve(scenario, gains.T, scheme, solver, threads=1)
        if scheme.startswith("fixed:") and system % 2:
            solved = _as_a_decision(answers, scenario, gains, scheme, solved)
        answers.check_optimum(scheme, solved, solver)
        report.add("NaN cost or energy", 0, np.isnan(solved.cost + solved.energy), place)
        for status in mcsim.Status:
            counts[status] += np.count_nonzero(solved.status == status)
        if delay:
            counts.update(_sides(scenario, gains, scheme, solved.status == mcsim.Status.OPTIMAL))
        if delay and system % 4 == 0:
            _check_given_times(rng, answers, scenario, gains, solved)
    return report, counts


def in_parallel(
    draws: float, model: str, solver: str, seed: int, per_draw: bool, delay: bool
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
        delay=delay,
    )
    with ProcessPoolExecutor() as pool:
        yield from pool.map(work, seeds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=float, default=1e8)
    parser.add_argument("--model", choices=MODELS, default="paper")
    parser.add_argument("--solver", choices=SOLVER_OPTIONS, default="exact")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--per-draw", action="store_true", help="a system for each draw")
    parser.add_argument("--delay", action="store_true", help="with delay weights")
    arguments = parser.parse_args()
    if arguments.delay and arguments.solver == "grid":
        parser.error("--solver grid takes no delay weight")
    if (arguments.model, arguments.solver) == ("general", "grid"):
        parser.error("--solver grid covers only --model paper")
    report = Report(f"{arguments.model} model, {arguments.solver} solver")
    counts = collections.Counter()
    began = time.monotonic()
    for part, its_counts in in_parallel(**vars(arguments)):
        report.absorb(part)
        counts.update(its_counts)
    print(report.to_text())
    print(", ".join(f"{counts.pop(status):,} {status.name.lower()}" for status in mcsim.Status))
    for side, count in counts.items():
        print(f"{count:,} optimal with {side}")
    print(f"{time.monotonic() - began:.0f} s")
    return 0 if report.passed else 1


if __name__ == "__main__":
    sys.exit(main())
