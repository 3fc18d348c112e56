"""One legend for all the panels, in which every entry has a label of its own."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from matplotlib.lines import Line2D

from .colours import ink, page_of
from .panel import Panel
from .text import axis_length, font_size, small_size, width_of, wrapped

# In units of the font's size.
_HANDLE, _PAD, _GAP = 2.5, 0.4, 0.9


def _entries(panels: Sequence[Panel]) -> tuple[list[Any], list[str]]:
    """The handles and their labels."""
    entries = {
        (entry.label, entry.shows, entry.call): entry for panel in panels for entry in panel.entries
    }.values()
    is_mixed = len({entry.shows for entry in entries if entry.shows}) > 1
    labels = [
        f"{entry.label} ({entry.shows})" if is_mixed and entry.shows else entry.label
        for entry in entries
    ]
    handles = {}
    for entry, label in zip(entries, labels, strict=True):
        # Curves of different calls are different curves, while a key to a mark is the same.
        is_repeated = entry.shows and labels.count(label) > 1
        handles[f"{label} ({entry.call})" if is_repeated else label] = entry.handle
    return list(handles.values()), list(handles)


def _title(panels: Sequence[Panel]) -> str:
    return "; ".join(dict.fromkeys(panel.legend_title for panel in panels if panel.legend_title))


def _add(owner: Any, handles: list[Any], labels: list[str], title: str, **keywords: Any) -> Any:
    spacing = {"handlelength": _HANDLE, "handletextpad": _PAD, "columnspacing": _GAP}
    # Some versions of matplotlib drop a label that starts with an underscore.
    legend = owner.legend(handles, ["?"] * len(labels), title=title or None, **spacing, **keywords)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    ground = page_of(owner.get_facecolor(), owner.figure.figure.get_facecolor())
    legend.get_frame().set_facecolor(ground)
    for text in (legend.get_title(), *legend.get_texts()):
        text.set_color(ink(on=ground))
    return legend


def _width_in_columns(widths: list[float], columns: int) -> float:
    """Matplotlib fills the columns evenly, and the first ones take what is left over."""
    rows, left_over = divmod(len(widths), columns)
    starts = [column * rows + min(column, left_over) for column in range(columns + 1)]
    return sum(max(widths[start:stop]) for start, stop in itertools.pairwise(starts))


def legend_above(figure: Any, panels: Sequence[Panel]) -> Any:
    """In as few rows as fit the figure's width."""
    for old in list(figure.legends):
        old.remove()
    handles, labels = _entries(panels)
    if not handles:
        return None
    size = font_size("legend.fontsize")
    room = 0.97 * 72 * figure.get_figwidth() - size
    beside_label = (_HANDLE + _PAD + _GAP) * size
    labels = [wrapped(label, room - beside_label, size) for label in labels]
    widths = [width_of(label, size) + beside_label for label in labels]
    for rows in range(1, len(labels) + 1):
        columns = math.ceil(len(labels) / rows)
        if _width_in_columns(widths, columns) - _GAP * size <= room:
            break
    place = {"loc": "outside upper center", "ncols": columns, "frameon": False}
    title = wrapped(_title(panels), room, size)
    return _add(figure, handles, labels, title, borderpad=0.1, labelspacing=0.3, **place)


def legend_inside(panels: Sequence[Panel]) -> None:
    """A caller's figure has no room outside its axes, so the warnings go into the legend."""
    ax = panels[0].ax
    size = font_size("legend.fontsize")
    room = max(0.85 * axis_length(ax, "x") - (_HANDLE + _PAD) * size, 6 * size)
    handles, labels = _entries(panels)
    labels = [wrapped(label, room, size) for label in labels]
    warning = " ".join(dict.fromkeys(text for panel in panels for text in panel.warnings))
    if warning:
        handles.append(Line2D([], [], linestyle=""))
        labels.append(wrapped(warning, min(room, 30 * small_size()), small_size()))
    if handles:
        legend = _add(ax, handles, labels, _title(panels))
        if warning:
            legend.get_texts()[-1].set_fontsize(small_size())
