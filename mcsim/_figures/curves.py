"""Which curves go into which panel, and how each looks.

Colour is never the only thing that tells two curves apart.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from numpy.typing import NDArray

from mcsim._experiment.values import Value
from mcsim._model.schemes import SCHEMES, scheme_of
from mcsim._stats.omitted_draws import omitted_part
from mcsim_kernels.array_types import Flags, Floats, Integers
from .colours import readable
from .kinds import Request
from .slices import Slice, slices
from .sources import Source
from .text import literal

Look = dict[str, Any]  # keywords of a matplotlib line

_MOST_LINES = 8
_SPARE_COLOURS = ("#000000", "#882255", "#999933", "#332288", "#777777", "#44AA99", "#AA4499")
_MARKERS = "os^Dv<>PXp*hd"


class Curve(NamedTuple):
    """One scheme of one run, at some of its points."""

    source: Source
    scheme: int
    points: Integers
    name: str  # ready for matplotlib
    look: Look

    def of(self, table: NDArray[Any]) -> NDArray[Any]:
        """This curve's values in a table of points and schemes."""
        return table[self.points, self.scheme]

    def values(self, name: str) -> list[Value]:
        return self.source.values(name, self.points)

    def statistic(self, name: str) -> NDArray[Any]:
        return self.of(self.source.statistics[name])

    def with_interval(self, name: str) -> Floats:
        """A statistic and the ends of its interval, as three rows. NaN ends mean no interval."""
        return np.array([self.statistic(name + end) for end in ("", "_low", "_high")])

    def omitted(self, name: str) -> Floats:
        """The fraction of the draws that a statistic omits."""
        return self.of(omitted_part(self.source.statistics, name))

    @property
    def is_infeasible(self) -> Flags:
        """The points at which no channel meets the deadline."""
        return ~self.of(self.source.experiment.is_feasible)

    @property
    def short_name(self) -> str:
        return self.name.removesuffix(" computing")


class Arrangement(NamedTuple):
    panels: list[tuple[str, list[Curve]]]  # each one's title and curves
    note: str  # on what is left out
    legend_title: str = ""

    @property
    def titles(self) -> list[str]:
        return [title for title, _ in self.panels]

    @property
    def curves(self) -> list[Curve]:
        return [curve for _, curves in self.panels for curve in curves]


def dashes() -> Iterator[Any]:
    """Endless different line styles."""
    yield from ("-", "--", ":", "-.")
    for dots in itertools.count():
        yield from ((0, (length, 1.5, *(1, 1.5) * dots)) for length in (8, 2.2))


def scheme_label(source: Source, scheme: int) -> str:
    return scheme_of(source.experiment.scheme[scheme]).label


def scheme_looks(sources: Iterable[Source]) -> dict[str, Look]:
    """Built-in schemes always look the same, and the others take what those leave."""
    used_lines = [scheme.line for scheme in SCHEMES.values()]
    used_markers = [scheme.marker for scheme in SCHEMES.values()]
    colours = itertools.cycle(_SPARE_COLOURS)
    lines = (line for line in dashes() if line not in used_lines)
    markers = itertools.cycle(marker for marker in _MARKERS if marker not in used_markers)
    names = dict.fromkeys(name for source in sources for name in source.experiment.scheme)
    return {
        name: {
            "color": readable(scheme_of(name).colour or next(colours)),
            "linestyle": scheme_of(name).line or next(lines),
            "marker": scheme_of(name).marker or next(markers),
        }
        for name in names
    }


def _graded_looks(count: int) -> list[Look]:
    """For curves that have an order, such as the values of a parameter."""
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.65, count))
    return [
        {"color": readable(tuple(colour)), "linestyle": line, "marker": marker}
        for colour, line, marker in zip(colours, dashes(), itertools.cycle(_MARKERS))
    ]


def _chosen_schemes(request: Request) -> set[str]:
    return {name for source in request.sources for name in source.selection.scheme_names}


def _curves_of(request: Request, part: Slice) -> list[Curve]:
    """Each run's chosen schemes. With several runs, the line tells the run."""
    sources = request.sources
    has_one_scheme = len(_chosen_schemes(request)) == 1
    looks = scheme_looks(sources)
    curves = []
    for source, run_look in zip(sources, _graded_looks(len(sources)), strict=True):
        if source not in part.points:
            continue
        for scheme in source.selection.schemes:
            look = looks[source.experiment.scheme[scheme]]
            if len(sources) > 1:
                look = run_look if has_one_scheme else look | {"linestyle": run_look["linestyle"]}
            name = literal(source.named(scheme_label(source, scheme)))
            curves.append(Curve(source, scheme, part.points[source], name, look))
    return curves


def _overlaid(request: Request, parts: list[Slice], scheme: str) -> Arrangement:
    """One panel, with a curve for each slice."""
    run_lines = dict(zip(request.sources, dashes(), strict=False))
    curves = []
    for part, look in zip(parts, _graded_looks(len(parts)), strict=True):
        for curve in _curves_of(request, part):
            if len(request.sources) > 1:
                look = look | {"linestyle": run_lines[curve.source]}
            name = literal(curve.source.named(", ".join(part.values.values())))
            curves.append(curve._replace(name=name, look=look))
    legend_title = f"{', '.join(parts[0].values)} ({literal(scheme)})"
    return Arrangement([("", curves)], "", legend_title)


def arrange(request: Request, may_overlay: bool = True) -> Arrangement:
    """A panel for each slice, or if there is one scheme and they are few, a curve for each."""
    sources = request.sources
    schemes = _chosen_schemes(request)
    if may_overlay and len(schemes) == 1:
        parts, left_out = slices(sources, request.along, _MOST_LINES // len(sources))
        if len(parts) > 1 and not left_out:
            return _overlaid(request, parts, schemes.pop())
    parts, left_out = slices(sources, request.along, request.most_panels)
    return Arrangement([(part.title, _curves_of(request, part)) for part in parts], left_out)


def one_by_one(request: Request, most_panels: int, first_only: bool) -> Arrangement:
    """A panel for each curve, or for each run's first."""
    panels_per_slice = sum(
        1 if first_only else len(source.selection.schemes) for source in request.sources
    )
    parts, left_out = slices(request.sources, request.along, most_panels // panels_per_slice)
    panels = [
        (part.title_below(curve.name), [curve])
        for part in parts
        for curve in _curves_of(request, part)
        if not first_only or curve.scheme == curve.source.selection.schemes[0]
    ]
    return Arrangement(panels, left_out)
