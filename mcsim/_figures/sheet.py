"""The figure around the panels: its size, its legend and its notes."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.text import counted
from .colours import ink, page_of
from .files import embed_outline_fonts
from .kinds import Request
from .legend import legend_above, legend_inside
from .memory import Frame, recall, remember
from .panel import Panel
from .strips import row_height
from .text import axis_length, font_size, wrapped


def open_panels(
    request: Request, titles: Sequence[str], columns: int = 0, sharey: Any = True
) -> list[Panel]:
    """The caller's axes, or those of a new figure."""
    count = len(titles)
    if request.ax is None:
        axes = _new_axes(request, count, columns or min(count, request.style.columns), sharey)
    else:
        axes = _given_axes(request, count)
    if request.ax is None or request.style.is_for_print:
        embed_outline_fonts(axes[0].figure.figure)
    panels = [recall(ax, Panel) or remember(ax, Panel(ax)) for ax in axes]
    for panel, title in zip(panels, titles, strict=True):
        if not panel.calls:
            panel.title = title
        elif panel.title != title:  # A title that is not true of every curve must go.
            panel.title = ""
            panel.ax.set_title("")
        panel.calls += 1
        _restyle(panel.ax, request)
    return panels


def _given_axes(request: Request, count: int) -> np.ndarray:
    axes = request.given_axes
    if axes.size != count or not all(hasattr(ax, "xaxis") for ax in axes):
        fault = f"this figure has {counted(count, 'panel')}, so ax must be {count} matplotlib axes"
        if count > axes.size:
            fault += "; or choose fewer points, as in plot(deadline=0.7)"
        raise InputError(fault)
    return axes


def _new_axes(request: Request, count: int, columns: int, sharey: Any) -> np.ndarray:
    from matplotlib import pyplot

    style = request.style
    rows = math.ceil(count / columns)
    width = style.width
    height = rows * style.row_height
    if columns == 1:
        width = style.single_width
        height = max(height, style.single_height)
    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    remember(figure, Frame(style, height))
    axes = figure.subplots(rows, columns, sharey=sharey, squeeze=False).ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _restyle(ax: Any, request: Request) -> None:
    ax.grid(True, color=ink(0.1), linewidth=0.5)
    ax.set_axisbelow(True)
    if request.style.is_for_print:
        set_fonts(ax)


def set_fonts(ax: Any) -> None:
    """A caller's axes are older than the style, and ticks are made when it no longer holds."""
    family = matplotlib.rcParams["font.family"]
    fonts = {"family": family, "math_fontfamily": matplotlib.rcParams["mathtext.fontset"]}
    ax.tick_params(which="both", labelfontfamily=family, labelsize=font_size("xtick.labelsize"))
    for axis in (ax.xaxis, ax.yaxis):
        ticks = [tick.label1 for tick in axis.get_major_ticks(1)]
        for text in (axis.label, axis.get_offset_text(), ax.title, *ticks):
            text.set(size=font_size("axes.labelsize"), **fonts)


def finish(panels: Sequence[Panel], notes: Iterable[str], warnings: Iterable[str]) -> np.ndarray:
    """Label the panels, and add the legend and the notes. Returns the axes."""
    panels[0].notes += filter(None, notes)
    panels[0].warnings += filter(None, warnings)
    figure = panels[0].ax.figure
    # An inset in one of mcsim's figures is the caller's.
    is_inset = not all(panel.ax.get_subplotspec() for panel in panels)
    frame = None if is_inset else recall(figure, Frame)
    all_panels = [panel for ax in figure.axes if (panel := recall(ax, Panel))]

    # The labels decide the layout, and are then fitted to the sizes that it gives the panels.
    for panel in panels:
        panel.draw_labels()
    if frame:
        _add_legend_and_notes(figure, frame, all_panels)
    if layout := figure.figure.get_layout_engine():
        layout.execute(figure.figure)
    changed = _sharing_axes_with(panels, all_panels)
    for panel in changed:
        panel.make_room_for_strips()
    for panel in changed:
        panel.draw_labels()
        _fit_labels(panel.ax, is_own=bool(frame))
        panel.draw_marks()
    if not frame:
        legend_inside(panels)
    return np.array([panel.ax for panel in panels], dtype=object)


def _sharing_axes_with(panels: Sequence[Panel], all_panels: list[Panel]) -> list[Panel]:
    """These panels, and the others whose limits move with theirs."""
    used = [axis for panel in panels for axis in panel.axes.values()]
    sharing = [panel for panel in all_panels if any(axis in used for axis in panel.axes.values())]
    return sharing + [panel for panel in panels if panel not in sharing]


def _fit_labels(ax: Any, is_own: bool) -> None:
    is_inner = is_own and ax.get_subplotspec().colspan.start > 0
    if is_inner and len(ax.get_shared_y_axes().get_siblings(ax)) > 1:
        ax.set_ylabel("")
    for direction, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        room = axis_length(ax, direction) + axis.label.get_size()
        axis.label.set_text(wrapped(axis.label.get_text(), room, axis.label.get_size()))


def _add_legend_and_notes(figure: Any, frame: Frame, panels: list[Panel]) -> None:
    """Put the legend above and the notes below, and grow so that the panels keep their size."""
    size = font_size("figure.labelsize")
    texts = [text for panel in panels for text in panel.notes + panel.warnings]
    text = wrapped(" ".join(dict.fromkeys(texts)), 0.94 * 72 * figure.get_figwidth(), size)
    added = [legend_above(figure, panels)]
    if text or figure.get_supxlabel():
        colour = ink(0.75, on=page_of(figure.get_facecolor()))
        added.append(figure.supxlabel(text, fontsize=size, color=colour))
    inches = sum(part.get_window_extent().height for part in added if part) / figure.dpi
    rows = figure.axes[0].get_subplotspec().get_gridspec().nrows
    # What each row of panels needs besides, in points.
    strips = max(max(len(panel.strips) for panel in panels) - 2, 0) * row_height()
    titles = max(panel.ax.get_title().count("\n") for panel in panels) * 1.3 * size
    names = max(_height_of_names(panel) for panel in panels)
    figure.set_figheight(frame.height + inches + rows * (strips + titles + names) / 72)


def _height_of_names(panel: Panel) -> float:
    """What the names of cells along x take beyond a line, in points."""
    if not getattr(panel.axes.get("x"), "in_cells", False):
        return 0.0
    heights = [label.get_window_extent().height for label in panel.ax.get_xticklabels()]
    line = 1.3 * font_size("xtick.labelsize")
    return float(max(max(heights, default=0.0) * 72 / panel.ax.figure.dpi - line, 0.0))
