"""One legend for all the panels, in which every entry has a label of its own."""

from collections.abc import Sequence
from typing import Any

from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from .colours import ink, page_of
from .panel import Entry, Panel
from .text import axis_length, font_size, wrapped

_BESIDE_A_LABEL = 4.5  # what its handle and the padding take, in sizes of the font
_MOST_COLUMNS = 6


def _handles(panels: Sequence[Panel]) -> dict[str, Any]:
    """By their labels: the curves, what the caller has drawn, and then the keys to marks."""
    keys = [Entry(key, "", 0) for panel in panels for key in panel.keys.values()]
    entries = [entry for panel in panels for entry in panel.entries if entry.handle in _held(panel)]
    known = {id(entry.handle) for entry in entries + keys}
    for panel in panels:
        handles, _ = panel.ax.get_legend_handles_labels()
        entries += [Entry(handle, "", 0) for handle in handles if id(handle) not in known]
    entries += keys

    is_mixed = len({entry.shows for entry in entries if entry.shows}) > 1
    calls_of: dict[str, dict[int, Any]] = {}
    for handle, shows, call in entries:
        label = f"{handle.get_label()} ({shows})" if is_mixed and shows else handle.get_label()
        # Curves of different calls are different curves, while a key to a mark is the same.
        calls_of.setdefault(label, {}).setdefault(call if shows else 0, handle)
    return {
        f"{label} ({call})" if len(calls) > 1 and call else label: handle
        for label, calls in calls_of.items()
        for call, handle in calls.items()
    }


def _held(panel: Panel) -> list[Any]:
    """The caller may have removed a curve."""
    return [*panel.ax.get_children(), *panel.ax.containers]


def _legend(owner: Any, handles: dict[str, Any], title: str, room: float, **place: Any) -> Any:
    """Its labels are wrapped to fit `room`, in points."""
    size = font_size("legend.fontsize")
    room = max(room - _BESIDE_A_LABEL * size, 6 * size)
    title = wrapped(title, room, size)
    # Some versions of Matplotlib drop a label that starts with an underscore.
    legend = owner.legend(handles.values(), ["?"] * len(handles), title=title or None, **place)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set_text(wrapped(label, room, size))
    ground = page_of(owner.get_facecolor(), owner.figure.figure.get_facecolor())
    legend.get_frame().set(facecolor=ground, linewidth=0.5)
    for text in (legend.get_title(), *legend.get_texts()):
        text.set_color(ink(on=ground))
    return legend


def _covers_something(legend: Any, ax: Any) -> bool:
    box = legend.get_window_extent()
    if ax.collections or not (ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1)):
        return True
    box = box.padded(2 * ax.figure.dpi / 72)  # for the markers
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    covers_a_line = any(
        box.count_contains(path.vertices) or path.intersects_bbox(box, filled=False)
        for path in paths
        if len(path)
    )
    return covers_a_line or any(box.overlaps(bar.get_window_extent()) for bar in ax.patches)


def add_legend(panels: Sequence[Panel]) -> float:
    """Inside if it covers nothing, or the figure is the caller's. Returns the inches above."""
    ax = panels[0].ax
    handles = _handles(panels)
    if not handles:
        return 0.0
    title = "; ".join(dict.fromkeys(panel.legend_title for panel in panels if panel.legend_title))
    is_own = bool(panels[0].own_height)
    if len(panels) == 1 or not is_own:
        for columns in (1, 2):
            legend = _legend(ax, handles, title, 0.9 * axis_length(ax, "x"), ncols=columns)
            if not is_own or not _covers_something(legend, ax):
                return 0.0
        legend.remove()
    return float(_legend_above(panels, handles, title).get_window_extent().height / ax.figure.dpi)


def _legend_above(panels: Sequence[Panel], handles: dict[str, Any], title: str) -> Any:
    """In as few rows as fit the figure's width. Above several axes, it is the figure's."""
    ax, figure = panels[0].ax, panels[0].ax.figure
    owner = figure
    place: dict[str, Any] = {"loc": "outside upper center"}
    if len(figure.axes) == 1:
        title_height = max(ax.title.get_window_extent().y1 - ax.bbox.y1, 0) * bool(ax.get_title())
        above_title = ScaledTranslation(0, title_height / figure.dpi, figure.dpi_scale_trans)
        anchor = blended_transform_factory(figure.transFigure, ax.transAxes + above_title)
        owner, place = (
            ax,
            {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "bbox_transform": anchor},
        )
    figure.legends[:] = [legend for legend in figure.legends if legend.get_gid() != "shared"]
    room = 0.95 * figure.bbox.width
    rows_of = {columns: -(-len(handles) // columns) for columns in range(_MOST_COLUMNS, 0, -1)}
    fewest_for_rows = {rows: columns for columns, rows in rows_of.items()}
    for columns in fewest_for_rows.values():
        look = {"ncols": columns, "frameon": False, "borderpad": 0, "borderaxespad": 0.4}
        legend = _legend(owner, handles, title, room * 72 / figure.dpi, **place | look)
        if columns == 1 or legend.get_window_extent().width <= room:
            break
        legend.remove()
    legend.set_gid("shared")
    return legend
