"""Strips along the bottom of a panel, which say where a curve has no value and why."""

from typing import Any, NamedTuple

import numpy as np

from mcsim_kernels.array_types import Flags, Floats, Integers
from .colours import ink, tint
from .text import length_of, shortened, small_size, width_of


class Strip(NamedTuple):
    name: str
    reason: str
    spans: Floats  # (span, 2): where each starts and stops along x, perhaps infinitely far out
    colour: Any
    call: int


def stretches(mask: Flags) -> Integers:
    """The first and the last place of each unbroken stretch."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return np.stack([changes[::2], changes[1::2] - 1], axis=1)


def merged(strips: list[Strip], curves: int) -> list[Strip]:
    """What holds for each of several curves alike takes one row."""
    groups: dict[tuple[str, bytes], list[Strip]] = {}
    for strip in strips:
        groups.setdefault((strip.reason, strip.spans.tobytes()), []).append(strip)
    rows = []
    for group in groups.values():
        is_general = len(group) == curves > 3
        rows += [group[0]._replace(name="All", colour=ink(0.6))] if is_general else group
    return rows


def row_height() -> float:
    """In points."""
    return 1.55 * small_size()


def draw_strips(ax: Any, strips: list[Strip], room: float) -> list[Any]:
    """Fill at most `room` of the panel's height. Returns the artists."""
    if not strips:
        return []
    natural, width = row_height() / length_of(ax, "y"), length_of(ax, "x")
    height = min(natural, room / len(strips))
    size, artists = small_size() * height / natural, []
    for row, strip in enumerate(strips):
        look = {"color": tint(strip.colour, 0.25), "linewidth": 0}
        spans = np.where(np.isinf(strip.spans), ax.get_xlim(), strip.spans)
        for start, stop in spans:
            artists.append(
                ax.axvspan(start, stop, (row + 0.08) * height, (row + 1) * height, **look)
            )
        name = shortened(strip.name, width - 8 - width_of(f": {strip.reason}", size), size)
        text = ": ".join(filter(None, [name, strip.reason]))
        # The text starts with its strip, unless it would then leave the frame.
        corner = ax.transData.transform([spans[0, 0], ax.get_ylim()[0]])
        start = max(ax.transAxes.inverted().transform(corner)[0], 0)
        fits = start * width + width_of(text, size) + 8 < width
        place = start + 3 / width if fits else 1 - 3 / width, (row + 0.5) * height
        label = {
            "fontsize": size,
            "color": ink(),
            "ha": "left" if fits else "right",
            "va": "center",
        }
        artists.append(ax.text(*place, text, transform=ax.transAxes, in_layout=False, **label))
    return artists
