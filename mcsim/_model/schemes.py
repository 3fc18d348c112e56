"""The schemes that can be compared, and the solvers that find their optima."""

from typing import Any, NamedTuple

from mcsim._base.parsers import comma_list, one_of


class BuiltInScheme(NamedTuple):
    label: str
    shares: tuple[float, float]  # the least and the greatest m / M
    colour: str  # from Okabe and Ito's palette for colour-blind readers
    line: str
    marker: str


OPTIMUM = "proposed"
SCHEMES = {
    OPTIMUM: BuiltInScheme("Proposed", (0, 1), "#0072B2", "-", "o"),
    "relay": BuiltInScheme("Relay computing", (0, 0), "#D55E00", "--", "s"),
    "local": BuiltInScheme("Local computing", (1, 1), "#009E73", ":", "^"),
}
DEFAULT_SCHEMES = tuple(SCHEMES)


class Solver(NamedTuple):
    seconds: float  # a cautious guess for one solve, until it is measured
    least_draws: int  # with fewer at a time, repacking tallies or idle lanes would dominate
    gap: float  # the relative distance from the optimum that `verify` allows


SOLVERS = {"exact": Solver(2e-7, 4096, 1e-9), "grid": Solver(5e-5, 128, 1e-6)}


def parse_schemes(value: Any) -> tuple[str, ...]:
    chosen = {one_of(*SCHEMES)(word) for word in comma_list(value) or [""]}
    return tuple(scheme for scheme in SCHEMES if scheme in chosen)
