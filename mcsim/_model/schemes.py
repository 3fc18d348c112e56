"""The schemes that can be compared, and the solvers that find their optima."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.errors import InputError, flag
from mcsim._base.units import parse_value
from .parameters import BEYOND_THE_PAPER, PAIRS, PARAMETERS, READABLE_PAIRS

OPTIMAL_SOLVER = "optimal"  # Stands for whichever solver finds the optimum of the system at hand.


class SchemeKind(NamedTuple):
    label: str
    shares: tuple[float, float]  # the least and the greatest m / M
    solved_by: str = OPTIMAL_SOLVER  # or a name in `mcsim_kernels.dispatch.SOLVERS`
    colour: str = ""  # from Okabe and Ito's palette for colour-blind readers
    line: Any = ""
    marker: str = ""


OPTIMUM = "proposed"
SCHEMES = {
    OPTIMUM: SchemeKind("Proposed", (0, 1), OPTIMAL_SOLVER, "#0072B2", "-", "o"),
    "relay": SchemeKind("Relay computing", (0, 0), OPTIMAL_SOLVER, "#D55E00", "--", "s"),
    "local": SchemeKind("Local computing", (1, 1), OPTIMAL_SOLVER, "#009E73", ":", "^"),
    "binary": SchemeKind("Binary offloading", (0, 1), "binary", "#CC79A7", "-.", "D"),
    "equal-time": SchemeKind("Equal time", (0, 1), "equal_time", "#E69F00", (0, (6, 2)), "v"),
}
DEFAULT_SCHEMES = (OPTIMUM, "relay", "local")
SCHEME_SPELLINGS = f"{', '.join(SCHEMES)}, fixed:F"


def scheme_of(name: str) -> SchemeKind:
    """The record of a checked name. A name that is not built in is that of a user's policy."""
    if name.startswith("fixed:"):
        share = name.removeprefix("fixed:")
        return SchemeKind(f"Fixed share {share}", (float(share), float(share)))
    return SCHEMES.get(name) or SchemeKind(name, (0, 1), "given_share")


def costs_no_more(name: str, other: str) -> bool:
    """Whether a scheme may choose all that the other may, and so costs no more on any draw."""
    return name == OPTIMUM or (name == "binary" and scheme_of(other).shares in ((0, 0), (1, 1)))


def is_built_in(word: str) -> bool:
    name = word.strip().lower()
    return name in SCHEMES or name.startswith("fixed:")


def parse_scheme(value: Any) -> str:
    """The one spelling of a built-in scheme."""
    if not isinstance(value, str) or not is_built_in(value):
        raise ValueError(f"must be one of {SCHEME_SPELLINGS}")
    name, colon, text = value.strip().lower().partition(":")
    if not colon:
        return name
    share = parse_value(text, "")
    if not 0 <= share <= 1:
        raise ValueError("F in fixed:F is the share that is broadcast, from 0 to 1")
    return f"fixed:{abs(share)!r}".removesuffix(".0")  # abs makes 0 of -0.


def in_scheme_order(names: Iterable[str]) -> tuple[str, ...]:
    """The table's order, then fixed shares, then policies, however they were listed."""
    places = {name: place for place, name in enumerate(SCHEMES)}

    def key(name: str) -> tuple[Any, ...]:
        kind = scheme_of(name)
        is_policy = kind.solved_by == "given_share"
        return places.get(name, len(places)), is_policy, kind.shares, name

    return tuple(sorted(set(names), key=key))


class SolverOption(NamedTuple):
    """A value of `--solver`."""

    seconds: float  # a cautious guess for one solve, until it is measured
    least_draws: int  # with fewer at a time, repacking tallies or idle lanes would dominate
    gap: float  # the relative distance from the optimum that `verify` allows


SOLVER_OPTIONS = {
    "exact": SolverOption(seconds=2e-7, least_draws=4096, gap=1e-9),
    "grid": SolverOption(seconds=5e-5, least_draws=128, gap=1e-6),
}


def check_grid_covers(parameters: Mapping[str, Any], schemes: Iterable[str]) -> None:
    """The paper's algorithm is for the paper's model and schemes, with peak powers at most."""
    extras = []
    for name in PARAMETERS.keys() & BEYOND_THE_PAPER:
        parameter = PARAMETERS[name]
        unusual_values = np.setdiff1d(parameters[name], parameter.default or 0)
        if unusual_values.size:
            extras.append(f"{flag(name)} {parameter.show(unusual_values[0])}")
    for pair in READABLE_PAIRS:
        user_1, user_2 = (parameters[member] for member in PAIRS[pair])
        if np.any(np.not_equal(user_1, user_2)):
            extras.append(f"users that differ in {flag(pair)}")
    extras += [f"--scheme {name}" for name in schemes if name not in (*DEFAULT_SCHEMES, "binary")]
    if extras:
        raise InputError(
            "--solver grid is the paper's algorithm, which does not cover "
            f"{', '.join(sorted(extras))}; use --solver exact"
        )
