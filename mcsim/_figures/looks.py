"""How each curve looks. Colour is never the only thing that tells two curves apart."""

import itertools
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib

from mcsim._model.schemes import scheme_of
from .colours import ink, readable, tint

Look = dict[str, Any]  # keywords of a Matplotlib line

# For schemes without a look of their own. The counts differ, so that later pairs are new ones.
_COLOURS = ("#999933", "#882255", "#7B3FBF", "#56B4E9", "#555555", "#8C510A", "#E7298A")
_MARKERS = "p<d>h*PX"
_THIN_MARKERS = "*PX"  # At the usual size, a hollow one would pass for filled.
_LINES = ((0, (8, 1.5)), (0, (2.2, 1.5)), (0, (8, 1.5, 1, 1.5)), (0, (4, 1.5, 1, 1.5, 1, 1.5)))
_MOST_OF_ONE_SHADE = 3

_number_of: dict[str, int] = {}  # the look that each such scheme has had in this process


def dashes() -> Iterator[Any]:
    """Endless different line styles."""
    yield from ("-", "--", ":", "-.", (0, (1, 3)), (0, (3, 3)))
    for dots in itertools.count(1):
        yield from ((0, (length, 1.5, *(1, 1.5) * dots)) for length in (8, 2.2))


def _free_number(name: str, taken: set[int]) -> int:
    """The name decides, so that other processes agree, unless another scheme has that look."""
    count = len(_COLOURS)
    first = [(zlib.crc32(name.encode()) + step) % count for step in range(count)]
    unused = [number for number in first if number not in _number_of.values()]
    candidates = itertools.chain(unused, first, itertools.count(count))
    return next(number for number in candidates if number not in taken)


def scheme_looks(schemes: Iterable[str]) -> dict[str, Look]:
    """Each scheme keeps its look from figure to figure."""
    looks = {}
    taken: set[int] = set()
    for name in sorted(set(schemes), key=lambda name: (name not in _number_of, name)):
        kind = scheme_of(name)
        colour, line, marker = kind.colour, kind.line, kind.marker
        if not colour:
            number = _number_of.setdefault(name, _free_number(name, taken))
            if number in taken:
                number = _free_number(name, taken)
            taken.add(number)
            colour = _COLOURS[number % len(_COLOURS)]
            line = _LINES[number % len(_LINES)]
            marker = _MARKERS[number % len(_MARKERS)]
        looks[name] = {"color": readable(colour), "linestyle": line, "marker": marker}
        if marker in _THIN_MARKERS:
            looks[name]["markersize"] = 1.4 * matplotlib.rcParams["lines.markersize"]
    return looks


def varied(look: Look, number: int, count: int, is_only_scheme: bool) -> Look:
    """One of several curves of a scheme. Its line tells which, and its shade if there are many."""
    if count == 1:
        return look
    look = look | {"linestyle": next(itertools.islice(dashes(), number, None))}
    if is_only_scheme and count > _MOST_OF_ONE_SHADE:
        shade = 2 * number / (count - 1) - 1  # from -1, the faintest, to 1
        if shade < 0:
            return look | {"color": tint(look["color"], 1 + 0.55 * shade)}
        return look | {"color": tint(ink(), 0.8 * shade, on=look["color"])}
    return look
