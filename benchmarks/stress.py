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
from mcsim._analysis.verify.answers import check_answers
from mcsim._analysis.verify.equations import Problem, least_time
from mcsim._analysis.verify.report import Report
from mcsim._model.schemes import SCHEMES as BUILT_IN

SCHEMES = ("proposed", "proposed", "relay", "local")
NAMES = {BUILT_IN[name].shares: name for name in SCHEMES}


def random_problem(rng: np.random.Generator, draws: int) -> Problem:
    """Three decades either side of the paper's system, and SNRs per watt of 1e-12 to 1e12."""

    def around(value: float, decades: float = 3.0) -> float:
        return value * 10 ** rng.uniform(-decades, decades)

    spread = rng.choice([0.5, 1.5, 3.0])
    paper = vars(mcsim.Scenario())
    names = ("bandwidth", "noise_power", "task_bits_1", "task_bits_2", "cycles_per_bit")
    names += ("user_cpu", "relay_cpu", "user_capacitance", "relay_capacitance")
    parameters = {name: around(paper[name], spread) for name in names}
    if rng.random() < 0.3:
        parameters["task_bits_2"] = parameters["task_bits_1"]
    parameters |= {"user_peak_power": np.inf, "relay_peak_power": np.inf}
    centre, width = rng.uniform(-12, 12), rng.choice([0.5, 3.0, 24.0])
    snr = 10 ** rng.uniform(max(centre - width, -12), min(centre + width, 12), (4, draws))
    gains, scheme = snr * parameters["noise_power"], BUILT_IN[rng.choice(SCHEMES)].shares
    with np.errstate(all="ignore"):
        limit = least_time(Problem(parameters, gains[:, :1], scheme))[0]
    parameters["deadline"] = limit * (
        1 + 10 ** rng.uniform(*rng.choice([(-12, -3), (-3, 4), (-2, 1), (0, 4)]))
    )
    for name in ("user_peak_power", "relay_peak_power"):
        if rng.random() < 0.35:
            parameters[name] = around(100 / 10**centre)
    return Problem(parameters, gains, scheme)


def stress(seed: int, systems: int, draws: int, solver: str) -> tuple[Report, collections.Counter]:
    report, statuses = Report(f"{solver} solver"), collections.Counter()
    for system in range(systems):
        problem = random_problem(np.random.default_rng([seed, system]), draws)
        scenario = mcsim.Scenario(**problem.parameters)
        solved = mcsim.solve(scenario, problem.gains.T, NAMES[problem.shares], solver, threads=1)
        place = partial("seed {}, system {}, draw {}".format, seed, system)
        check_answers(report, problem, solved, solver, place)
        report.add("NaN energy", 0, np.isnan(solved.energy), place)
        statuses.update(
            dict(zip(mcsim.Status, np.bincount(solved.status, minlength=4), strict=True))
        )
    return report, statuses


def in_parallel(total: int, solver: str, seed: int) -> Iterator[tuple[Report, collections.Counter]]:
    draws, systems = 2000, 50
    seeds = range(seed, seed + max(total // (draws * systems), 1))
    with ProcessPoolExecutor() as pool:
        yield from pool.map(partial(stress, systems=systems, draws=draws, solver=solver), seeds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=float, default=1e8)
    parser.add_argument("--solver", default="exact")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    began, report, statuses = time.monotonic(), Report(arguments.solver), collections.Counter()
    for part, counts in in_parallel(int(arguments.draws), arguments.solver, arguments.seed):
        report.absorb(part)
        statuses.update(counts)
    print(report.to_text())
    print(", ".join(f"{count:,} {status.name.lower()}" for status, count in statuses.items()))
    print(f"{time.monotonic() - began:.0f} s")
    return 0 if report.passed else 1


if __name__ == "__main__":
    sys.exit(main())
