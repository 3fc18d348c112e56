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
from mcsim_kernels.array_types import Integers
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

    @property
    def short_name(self) -> str:
        return self.name.removesuffix(" computing")


class Arrangement(NamedTuple):
    panels: list[tuple[str, list[Curve]]]  # each one's title and curves
    note: str  # on what is left out
    legend_title: str = ""


def dashes() -> Iterator[Any]:
    """Endless different line styles."""
    yield from ("-", "--", ":", "-.")
    for dots in itertools.count():
        yield from ((0, (length, 1.5, *(1, 1.5) * dots)) for length in (8, 2.2))


def scheme_label(source: Source, scheme: int) -> str:
    return scheme_of(source.experiment.scheme[scheme]).label


def scheme_looks(names: Iterable[str]) -> dict[str, Look]:
    """Built-in schemes always look the same, and the others take what those leave."""
    built_in = SCHEMES.values()
    colours = itertools.cycle(_SPARE_COLOURS)
    lines = (line for line in dashes() if line not in [scheme.line for scheme in built_in])
    markers = itertools.cycle(m for m in _MARKERS if m not in [s.marker for s in built_in])
    return {
        name: {
            "color": readable(scheme_of(name).colour or next(colours)),
            "linestyle": scheme_of(name).line or next(lines),
            "marker": scheme_of(name).marker or next(markers),
        }
        for name in dict.fromkeys(names)
    }


def _graded_looks(count: int) -> list[Look]:
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.65, count))
    looks = zip(colours, dashes(), itertools.cycle(_MARKERS))
    return [
        {"color": readable(tuple(c)), "linestyle": line, "marker": marker}
        for c, line, marker in looks
    ]


def most_panels(request: Request) -> int:
    """A caller who brings more axes than the style would make has room for them."""
    return max(request.style.most_panels, np.size(np.asarray(request.ax, dtype=object)))


def curves_of(request: Request, part: Slice) -> list[Curve]:
    """Each run's chosen schemes. With several runs, the line tells the run."""
    sources = request.sources
    chosen = {name for source in sources for name in source.selection.scheme_names}
    looks = scheme_looks(name for source in sources for name in source.experiment.scheme)
    curves = []
    for source, own in zip(sources, _graded_looks(len(sources)), strict=True):
        for scheme in source.selection.schemes if source in part.points else ():
            look = looks[source.experiment.scheme[scheme]]
            if len(sources) > 1:
                look = own if len(chosen) == 1 else look | {"linestyle": own["linestyle"]}
            name = literal(source.named(scheme_label(source, scheme)))
            curves.append(Curve(source, scheme, part.points[source], name, look))
    return curves


def arrange(request: Request, may_overlay: bool = True) -> Arrangement:
    """A panel for each slice, or if there is one scheme and they are few, a curve for each."""
    sources = request.sources
    chosen = {name for source in sources for name in source.selection.scheme_names}
    parts, left_out = slices(sources, request.along, _MOST_LINES // len(sources))
    if may_overlay and len(chosen) == 1 and len(parts) > 1 and not left_out:
        lines = dict(zip(sources, dashes(), strict=False))
        curves = [
            curve._replace(
                name=literal(curve.source.named(", ".join(part.values.values()))),
                look=look | ({"linestyle": lines[curve.source]} if len(sources) > 1 else {}),
            )
            for part, look in zip(parts, _graded_looks(len(parts)), strict=True)
            for curve in curves_of(request, part)
        ]
        title = f"{', '.join(parts[0].values)} ({literal(chosen.pop())})"
        return Arrangement([("", curves)], "", title)
    parts, left_out = slices(sources, request.along, most_panels(request))
    return Arrangement([(part.title, curves_of(request, part)) for part in parts], left_out)


def one_by_one(request: Request, most: int, first_only: bool) -> Arrangement:
    """A panel for each curve, or for each run's first."""
    each = sum(1 if first_only else len(source.selection.schemes) for source in request.sources)
    parts, left_out = slices(request.sources, request.along, most // each)
    panels = [
        ("\n".join(filter(None, [curve.name, part.title])), [curve])
        for part in parts
        for curve in curves_of(request, part)
        if not first_only or curve.scheme == curve.source.selection.schemes[0]
    ]
    return Arrangement(panels, left_out)
