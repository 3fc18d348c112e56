"""What a delay weight costs: `python benchmarks/run.py delay`, in about two minutes."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import mcsim
import peers
from measure import paired, per_solve
from rows import Row, at_least, at_most

_DEADLINE = 0.7
_POINTS = len(peers.DEADLINES)  # As many share each draw as in the sweep without a weight.
_PILOT_DRAWS = 4000


class Case(NamedTuple):
    name: str
    deadline: float
    weights: list[float]

    def per_solve(self, trials: float, **settings: object) -> float:
        return per_solve(trials, self.deadline, delay_weight=self.weights, **settings)


def _binding_fraction(weight: float, system: dict, gains: np.ndarray, scheme: str) -> float:
    """Of the feasible draws, those that end at the deadline."""
    scenario = mcsim.Scenario(deadline=_DEADLINE, delay_weight=weight, **system)
    delay = mcsim.solve(scenario, gains, scheme).delay
    return float(np.mean(delay[np.isfinite(delay)] > _DEADLINE * (1 - 1e-9)))


def _cases(system: dict, gains: np.ndarray, scheme: str = "proposed") -> Iterator[Case]:
    """Weights near one value mix both kinds of draw at every point, and so in every block."""
    yield Case("no deadline", np.inf, np.geomspace(1e-3, 1, _POINTS).tolist())
    binding = partial(_binding_fraction, system=system, gains=gains, scheme=scheme)

    def surplus(exponent: float, fraction: float) -> float:
        return binding(10**exponent) - fraction

    for fraction in (0.5, 0.97):
        weight = 10 ** brentq(surplus, -9, 3, args=(fraction,), xtol=1e-3)
        weights = (weight * np.linspace(0.96, 1.04, _POINTS)).tolist()
        name = f"a deadline that binds {np.mean([*map(binding, weights)]):.0%} of draws"
        yield Case(name, _DEADLINE, weights)


def delay(trials: float = 1e6, rounds: int = 7) -> Iterator[Row]:
    gains = peers.paper_gains(_PILOT_DRAWS)
    unweighted = partial(per_solve, trials)
    for case in _cases({}, gains):
        weighted = partial(case.per_solve, trials)
        what = f"a delay weight and {case.name}"
        yield at_most(f"{what}, against the default", paired(weighted, unweighted, rounds), 2)
        clarabel = partial(peers.clarabel_weighted, case.deadline, case.weights)
        yield at_least(f"{what}, against Clarabel", paired(weighted, clarabel, rounds), 1000)

    for case in _cases(peers.GENERAL_SYSTEM, peers.general_gains(_PILOT_DRAWS)):
        sides = [partial(side, trials, **peers.GENERAL) for side in (case.per_solve, per_solve)]
        what = f"the general model with a delay weight and {case.name}, against it without"
        yield at_most(what, paired(*sides, rounds), 1.5)

    for case in _cases({}, gains, "equal-time"):
        weighted = partial(case.per_solve, trials / 20, scheme="equal-time")
        what = f"`equal-time` with a delay weight and {case.name}, against the default"
        yield at_most(what, paired(weighted, unweighted, min(rounds, 3)), None)
