"""Words beside points of curves, wherever they cover nothing and cannot be mistaken."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.transforms import Bbox

from .text import font_size

_GAPS = (4.5, 8.0)  # from the point to its words, in points
# Above and to the right first, which is the outside of a curve that falls.
_DIRECTIONS = ((1, 1), (1, 0), (0, 1), (-1, -1), (-1, 0), (0, -1), (1, -1), (-1, 1))
_HORIZONTAL = {1: "left", 0: "center", -1: "right"}
_VERTICAL = {1: "bottom", 0: "center", -1: "top"}


class PointLabel(NamedTuple):
    text: str
    x: float  # in the data's coordinates
    y: float
    colour: Any


def write_point_labels(ax: Any, labels: Sequence[PointLabel]) -> None:
    """Those for which there is no free place are left out."""
    if not labels:
        return
    lines = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    taken = [artist.get_window_extent() for artist in (*ax.texts, ax.get_legend()) if artist]
    pixels = ax.transData.transform([(label.x, label.y) for label in labels])
    clearance = 1.5 * ax.figure.dpi / 72

    def is_free(box: Bbox, number: int) -> bool:
        room = box.padded(clearance)
        is_inside = ax.bbox.contains(*room.p0) and ax.bbox.contains(*room.p1)
        distances = np.hypot(*(pixels - pixels.clip(box.p0, box.p1)).T)
        is_nearest = distances[number] <= distances.min() + clearance / 10
        if not (is_inside and is_nearest) or any(map(room.overlaps, taken)):
            return False
        return not any(line.intersects_bbox(room, filled=False) for line in lines)

    for number, label in enumerate(labels):
        look = {
            "color": label.colour,
            "fontsize": font_size("legend.fontsize") - 1,
            "in_layout": False,
        }
        text = ax.annotate(label.text, label[1:3], (0, 0), textcoords="offset points", **look)
        for gap, (right, up) in itertools.product(_GAPS, _DIRECTIONS):
            step = gap / math.hypot(right, up)
            text.set(position=(right * step, up * step), ha=_HORIZONTAL[right], va=_VERTICAL[up])
            if is_free(box := text.get_window_extent(), number):
                taken.append(box)
                break
        else:
            text.remove()
