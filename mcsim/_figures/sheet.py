"""The figure around the panels: its size, and its notes."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.text import counted
from .colours import ink, page_of
from .curves import Arrangement
from .legend import add_legend
from .panel import Panel
from .request import Request
from .styles import keep_style
from .text import axis_length, font_size, wrapped


def open_panels(
    request: Request, arrangement: Arrangement, columns: int = 0, sharey: Any = True
) -> list[Panel]:
    """The caller's axes, or those of a new figure."""
    style, count = request.style, len(arrangement.panels)
    is_new = request.ax is None
    if is_new:
        axes = _new_axes(request, count, columns or min(count, style.columns), sharey)
    else:
        axes = _given_axes(request, count)
    panels = [Panel.of(ax) or Panel(ax) for ax in axes]
    for panel, title in zip(panels, arrangement.titles, strict=True):
        if not panel.calls:
            panel.title = title
            panel.ax.grid(True, color=ink(0.1), linewidth=0.5)
            panel.ax.set_axisbelow(True)
        elif panel.title != title:  # A title that is not true of every curve must go.
            panel.title = ""
            panel.ax.set_title("")
        panel.calls += 1
        panel.legend_title = arrangement.legend_title or panel.legend_title
        if is_new:
            panel.own_height = panel.ax.figure.get_figheight()
            panel.shows_notes = not style.is_for_print
        if is_new or style.is_for_print:
            keep_style(panel.ax, style)
        if style.is_for_print:
            set_fonts(panel.ax)
    panels[-1].notes += filter(None, [arrangement.note])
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

    rows = math.ceil(count / columns)
    size = request.style.width, rows * request.style.row_height
    if columns == 1:
        width, least_height = matplotlib.rcParams["figure.figsize"]
        size = width, max(size[1], least_height)
    figure = pyplot.figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, sharey=sharey, squeeze=False).ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def set_fonts(ax: Any) -> None:
    """A caller's axes are older than the style, and ticks are made when it no longer holds."""
    family = matplotlib.rcParams["font.family"]
    fonts = {"family": family, "math_fontfamily": matplotlib.rcParams["mathtext.fontset"]}
    ax.tick_params(which="both", labelfontfamily=family, labelsize=font_size("xtick.labelsize"))
    for axis in (ax.xaxis, ax.yaxis):
        ticks = [tick.label1 for tick in (*axis.get_major_ticks(1), *axis.get_minor_ticks(1))]
        for text in (axis.label, axis.get_offset_text(), ax.title, *ticks):
            text.set(size=font_size("axes.labelsize"), **fonts)


def finish(panels: Sequence[Panel]) -> np.ndarray:
    """Label the panels, and add the legend and the notes. Returns the axes."""
    figure = panels[0].ax.figure
    is_own = bool(panels[0].own_height)
    in_figure = list(dict.fromkeys([*filter(None, map(Panel.of, figure.axes)), *panels]))
    # The labels decide the layout, and are then fitted to the sizes that it gives the panels.
    for panel in panels:
        panel.draw_labels()
    _lay_out(figure)
    for panel in panels:
        panel.draw_labels()
        _fit_labels(panel.ax, is_own)

    inches = _add_notes(figure, in_figure)
    if is_own:
        inches += _height_of_long_labels(panels)
        figure.set_figheight(panels[0].own_height + inches)
        _lay_out(figure)
    if above := add_legend([x for x in in_figure if x.own_height] if is_own else panels):
        figure.set_figheight(figure.get_figheight() + above)
        _lay_out(figure)
    return np.array([panel.ax for panel in panels], dtype=object)


def _lay_out(figure: Any) -> None:
    if layout := figure.figure.get_layout_engine():
        layout.execute(figure.figure)


def _fit_labels(ax: Any, is_own: bool) -> None:
    is_inner = is_own and ax.get_subplotspec().colspan.start > 0
    if is_inner and len(ax.get_shared_y_axes().get_siblings(ax)) > 1:
        ax.set_ylabel("")
    for direction, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        room = axis_length(ax, direction) + axis.label.get_size()
        axis.label.set_text(wrapped(axis.label.get_text(), room, axis.label.get_size()))


def _height_of_long_labels(panels: Sequence[Panel]) -> float:
    """What titles and the names along x take beyond a line each, in inches."""
    rows = panels[0].ax.get_subplotspec().get_gridspec().nrows
    line = 1.3 * font_size("xtick.labelsize") / 72
    titles = [panel.ax.title for panel in panels]
    names = [label for panel in panels for label in panel.ax.get_xticklabels()]
    pixels = [
        max((x.get_window_extent().height for x in some), default=0) for some in (titles, names)
    ]
    return float(rows * sum(max(height / panels[0].ax.figure.dpi - line, 0) for height in pixels))


def _gap_notes(panels: Sequence[Panel]) -> list[str]:
    """What holds for several curves, or in several panels, is said once."""
    titles_of: dict[tuple[str, str], list[str]] = {}
    for panel in panels:
        for gap in dict.fromkeys(panel.gaps()):
            titles_of.setdefault(gap, []).append(panel.title.replace("\n", ", "))
    names_of: dict[str, list[str]] = {}
    for (name, text), titles in titles_of.items():
        if len(titles) < len(panels) and all(titles) and titles != [name]:
            text += f" ({'; '.join(titles)})"
        names_of.setdefault(text, []).append(name)
    return [f"{_listed(names)}: {text}." for text, names in names_of.items()]


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _add_notes(figure: Any, panels: Sequence[Panel]) -> float:
    """They are the figure's `supxlabel`, seen or not. Returns the inches that they take."""
    if figure.get_supxlabel() and not any(text.get_gid() == "notes" for text in figure.texts):
        return 0.0  # It is the caller's.
    notes = dict.fromkeys([*_gap_notes(panels), *(x for panel in panels for x in panel.notes)])
    text = " ".join(notes)
    if not text:
        return 0.0
    if not panels[0].shows_notes:
        type(figure).supxlabel(figure, text, gid="notes", visible=False, in_layout=False)
        figure.supxlabel = functools.partial(_replace_hidden_notes, figure)
        return 0.0
    text = wrapped(text, 0.94 * 72 * figure.get_figwidth(), font_size("figure.labelsize"))
    colour = ink(0.75, on=page_of(figure.get_facecolor()))
    label = figure.supxlabel(text, gid="notes", color=colour)
    return float(label.get_window_extent().height / figure.dpi)


def _replace_hidden_notes(figure: Any, /, *args: Any, **keywords: Any) -> Any:
    """Matplotlib would use the same text again, and leave it hidden."""
    seen = {"gid": None, "visible": True, "in_layout": True}
    return type(figure).supxlabel(figure, *args, **seen | keywords)
