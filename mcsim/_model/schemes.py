"""The schemes that can be compared, and the solvers that find their optima."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.errors import InputError, flag
from mcsim._base.units import parse_value
from .parameters import BEYOND_THE_PAPER, PAIRS, PARAMETERS, READABLE_PAIRS


class SchemeKind(NamedTuple):
    label: str
    shares: tuple[float, float]  # the least and the greatest m / M
    method: str = "optimal"  # or "binary", "equal-time" or "policy"
    colour: str = ""  # from Okabe and Ito's palette for colour-blind readers
    line: Any = ""
    marker: str = ""


OPTIMUM = "proposed"
SCHEMES = {
    OPTIMUM: SchemeKind("Proposed", (0, 1), "optimal", "#0072B2", "-", "o"),
    "relay": SchemeKind("Relay computing", (0, 0), "optimal", "#D55E00", "--", "s"),
    "local": SchemeKind("Local computing", (1, 1), "optimal", "#009E73", ":", "^"),
    "binary": SchemeKind("Binary offloading", (0, 1), "binary", "#CC79A7", "-.", "D"),
    "equal-time": SchemeKind("Equal time", (0, 1), "equal-time", "#E69F00", (0, (6, 2)), "v"),
}
DEFAULT_SCHEMES = (OPTIMUM, "relay", "local")
SCHEME_SPELLINGS = f"{', '.join(SCHEMES)}, fixed:F"


def scheme_of(name: str) -> SchemeKind:
    """The record of a checked name. A name that is not built in is that of a user's policy."""
    if name.startswith("fixed:"):
        share = name.removeprefix("fixed:")
        return SchemeKind(f"Fixed share {share}", (float(share), float(share)))
    return SCHEMES.get(name) or SchemeKind(name, (0, 1), "policy")


def is_built_in(word: str) -> bool:
    return word.strip().lower() in SCHEMES or word.strip().lower().startswith("fixed:")


def parse_scheme(value: Any) -> str:
    """The one spelling of a built-in scheme."""
    if not isinstance(value, str) or not is_built_in(value):
        raise ValueError(f"must be one of {SCHEME_SPELLINGS}")
    name, colon, text = value.strip().lower().partition(":")
    if not colon:
        return name
    if not 0 <= (share := parse_value(text, "")) <= 1:
        raise ValueError("F in fixed:F is the share that is broadcast, from 0 to 1")
    return f"fixed:{abs(share)!r}".removesuffix(".0")


def in_scheme_order(names: Iterable[str]) -> tuple[str, ...]:
    """The table's order, then fixed shares, then policies, however they were listed."""
    places = {name: place for place, name in enumerate(SCHEMES)}

    def key(name: str) -> tuple[Any, ...]:
        kind = scheme_of(name)
        return places.get(name, len(places)), kind.method == "policy", kind.shares, name

    return tuple(sorted(set(names), key=key))


class Solver(NamedTuple):
    seconds: float  # a cautious guess for one solve, until it is measured
    least_draws: int  # with fewer at a time, repacking tallies or idle lanes would dominate
    gap: float  # the relative distance from the optimum that `verify` allows


SOLVERS = {"exact": Solver(2e-7, 4096, 1e-9), "grid": Solver(5e-5, 128, 1e-6)}


def check_grid_covers(parameters: Mapping[str, Any], schemes: Iterable[str]) -> None:
    """The paper's algorithm is for the paper's model and schemes, with peak powers at most."""
    extras = [
        f"{flag(name)} {PARAMETERS[name].show(value)}"
        for name in PARAMETERS.keys() & BEYOND_THE_PAPER
        for value in np.setdiff1d(parameters[name], PARAMETERS[name].default or 0)[:1]
    ]
    for pair in READABLE_PAIRS:
        if np.any(np.not_equal(*(parameters[member] for member in PAIRS[pair]))):
            extras.append(f"users that differ in {flag(pair)}")
    extras += [f"--scheme {name}" for name in schemes if name not in (*DEFAULT_SCHEMES, "binary")]
    if extras:
        raise InputError(
            "--solver grid is the paper's algorithm, which does not cover "
            f"{', '.join(sorted(extras))}; use --solver exact"
        )
