"""Strips along the bottom of a panel, which say where a curve has no value and why."""

from typing import Any, NamedTuple

import numpy as np

from mcsim_kernels.array_types import Flags, Floats, Integers
from .colours import ink, tint
from .text import axis_length, shortened, small_size, width_of


class Strip(NamedTuple):
    name: str
    reason: str
    spans: Floats  # (span, 2): where each starts and stops along x, perhaps infinitely far out
    colour: Any
    call: int  # the call of `plot` that added it


def unbroken_ranges(mask: Flags) -> Integers:
    """The first and the last place of each unbroken range of true values."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return np.stack([changes[::2], changes[1::2] - 1], axis=1)


def merged(strips: list[Strip], curves: int) -> list[Strip]:
    """What holds for each of several curves alike takes one row."""
    groups: dict[tuple[str, bytes], list[Strip]] = {}
    for strip in strips:
        groups.setdefault((strip.reason, strip.spans.tobytes()), []).append(strip)
    rows = []
    for group in groups.values():
        if len(group) == curves > 3:
            rows.append(group[0]._replace(name="All", colour=ink(0.6)))
        else:
            rows += group
    return rows


def row_height() -> float:
    """In points."""
    return 1.55 * small_size()


def draw_strips(ax: Any, strips: list[Strip], room: float) -> list[Any]:
    """Fill at most `room` of the panel's height. Returns the artists."""
    if not strips:
        return []
    natural_height = row_height() / axis_length(ax, "y")
    height = min(natural_height, room / len(strips))
    size = small_size() * height / natural_height
    artists = []
    for row, strip in enumerate(strips):
        look = {"color": tint(strip.colour, 0.25), "linewidth": 0}
        bottom, top = (row + 0.08) * height, (row + 1) * height
        spans = np.where(np.isinf(strip.spans), ax.get_xlim(), strip.spans)
        artists += [ax.axvspan(start, stop, bottom, top, **look) for start, stop in spans]
        artists.append(_write(ax, strip, spans[0, 0], (row + 0.5) * height, size))
    return artists


def _write(ax: Any, strip: Strip, start: float, y: float, size: float) -> Any:
    """The text starts with its strip, unless it would then leave the frame.

    `start` is in the data's coordinates, and `y` a fraction of the panel's height.
    """
    width = axis_length(ax, "x")
    name = shortened(strip.name, width - 8 - width_of(f": {strip.reason}", size), size)
    text = ": ".join(filter(None, [name, strip.reason]))
    corner = ax.transData.transform([start, ax.get_ylim()[0]])
    left = max(ax.transAxes.inverted().transform(corner)[0], 0)
    fits = left * width + width_of(text, size) + 8 < width
    x = left + 3 / width if fits else 1 - 3 / width
    look = {"fontsize": size, "color": ink(), "ha": "left" if fits else "right", "va": "center"}
    return ax.text(x, y, text, transform=ax.transAxes, in_layout=False, **look)
