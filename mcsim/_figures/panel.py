"""One axes, with all that any call has drawn in it."""

import itertools
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.markers import CARETUP

from mcsim._base.errors import InputError
from mcsim_kernels.array_types import Floats
from .colours import ink, page
from .curves import Look, dashes
from .memory import recall
from .parameter_axis import NameAxis, ParameterAxis
from .point_labels import PointLabel, write_point_labels
from .strips import Strip, draw_strips, row_height
from .text import axis_length, font_size, small_size, width_of, wrapped
from .value_axis import ValueAxis

Axis = TypeVar("Axis", ParameterAxis, NameAxis, ValueAxis)


class Entry(NamedTuple):
    """A line of the legend."""

    handle: Any
    label: str
    shows: str = ""  # tells it from an entry of the same label, if that shows something else
    call: int = 0


class Panel:
    def __init__(self, ax: Any) -> None:
        self.ax = ax
        self.calls = 0  # of `plot` that have drawn here, the present one included
        self.title = ""
        self.legend_title = ""
        self.axes: dict[str, Any] = {}  # for "x" and "y"
        self.entries: list[Entry] = []
        self.notes: list[str] = []  # say what is drawn
        self.warnings: list[str] = []  # must be read with it, even in a caller's figure
        self.strips: list[Strip] = []
        self._lines: dict[tuple[int, Any], Any] = {}  # what each call got for a line style
        self._may_be_above: list[tuple[Floats, Floats, Any]] = []  # x, SI values and colour
        self.point_labels: list[PointLabel] = []  # Earlier ones get the better places.
        self._marks: list[Any] = []  # the artists of `draw_marks`

    def use(self, direction: str, wanted: Axis) -> Axis:
        """The axis to draw by: the one that is there already, here or where it is shared."""
        siblings: list[Any] = getattr(self.ax, f"get_shared_{direction}_axes")().get_siblings(
            self.ax
        )
        panels = filter(None, (recall(ax, Panel) for ax in [self.ax, *siblings]))
        found = next((panel.axes[direction] for panel in panels if direction in panel.axes), wanted)
        if found.quantity != wanted.quantity:
            raise InputError(
                f"ax already has {found.quantity!r} along {direction}, "
                f"and this figure has {wanted.quantity!r}; give it axes of its own"
            )
        if found is not wanted:
            found.include(wanted)
        self.axes[direction] = found
        return found

    def add_entry(self, handle: Any, label: str, shows: str = "") -> None:
        self.entries.append(Entry(handle, label, shows, self.calls))

    def distinct(self, look: Look) -> Look:
        """The look, with a line that no earlier call has used here."""
        key = self.calls, look["linestyle"]
        if key not in self._lines:
            lines = itertools.chain([look["linestyle"]], dashes())
            self._lines[key] = next(line for line in lines if line not in self._lines.values())
        return look | {"linestyle": self._lines[key]}

    def add_full_strip(self, name: str, reason: str, colour: Any = None) -> None:
        """Add a strip across the whole panel, for a curve that is missing."""
        everywhere = np.array([[-np.inf, np.inf]])
        self.strips.append(Strip(name, reason, everywhere, colour or ink(0.6), self.calls))

    def mark_if_above(self, x: Floats, values: Floats, colour: Any) -> None:
        """Have any of these SI values that lie above the frame marked at its top."""
        self._may_be_above.append((x, values, colour))

    def make_room_for_strips(self) -> None:
        if self.strips:
            needed = len(self.strips) * row_height() / axis_length(self.ax, "y")
            self.axes["y"].room = max(self.axes["y"].room, min(needed, 0.6))

    def draw_labels(self) -> None:
        for direction, axis in self.axes.items():
            axis.apply(self.ax, direction)
        if self.title:
            size = font_size("axes.titlesize")
            room = axis_length(self.ax, "x")
            line = self.title.replace("\n", ", ")
            title = line if width_of(line, size) < room else wrapped(self.title, room, size)
            self.ax.set_title(title, fontsize=size)

    def draw_marks(self) -> None:
        """Draw what depends on the limits, which a later call may have moved."""
        for artist in self._marks:
            if artist.axes:
                artist.remove()
        room = self.axes["y"].room if self.strips else 0.0
        strips = [strip._replace(name=self._numbered_name(strip)) for strip in self.strips]
        self._marks = draw_strips(self.ax, strips, room) + self._mark_values_above()
        self._marks += write_point_labels(self.ax, self.point_labels)

    def _numbered_name(self, strip: Strip) -> str:
        """Numbered as in the legend, if several calls have drawn a curve of this name."""
        calls = {entry.call for entry in self.entries if entry.label.startswith(strip.name)}
        return f"{strip.name} ({strip.call})".strip() if len(calls) > 1 else strip.name

    def _mark_values_above(self) -> list[Any]:
        ax = self.ax
        marks = []
        beyond: list[tuple[float, float]] = []
        for x, values, colour in self._may_be_above:
            is_above = values > ax.get_ylim()[1] * self.axes["y"].size
            if is_above.any():
                look = {"marker": CARETUP, "linestyle": "", "color": colour, "markersize": 7}
                top = np.ones(is_above.sum())
                marks += ax.plot(x[is_above], top, transform=ax.get_xaxis_transform(), **look)
                beyond += zip(values[is_above], x[is_above], strict=True)
        if beyond:
            value, place = max(beyond)
            amount = f"{value:.2g} {self.axes['y'].si_unit}"
            words = f"up to {amount}" if len(beyond) > 1 else amount
            marks.append(_write_near_top(ax, words, place))
        return marks


def _write_near_top(ax: Any, words: str, x: float) -> Any:
    """In the nearest place that is free of curves, if there is one."""
    text = ax.annotate(
        words,
        (x, 1),
        xycoords=ax.get_xaxis_transform(),
        xytext=(0, 0),
        textcoords="offset points",
        ha="center",
        va="top",
        color=ink(),
        fontsize=small_size(),
        bbox={"facecolor": page(), "edgecolor": "none", "pad": 0.8},
        zorder=10,
    )
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    half_width = width_of(words, small_size()) / 2

    def collisions(offset: tuple[float, float]) -> int:
        text.set_position(offset)
        box = text.get_window_extent().padded(2 * ax.figure.dpi / 72)
        if box.x0 < ax.bbox.x0 or box.x1 > ax.bbox.x1:
            return len(paths) + 1
        return sum(path.intersects_bbox(box, filled=False) for path in paths)

    offsets = [
        (side * (half_width + gap), -drop)
        for gap in range(6, 70, 8)
        for drop in (4, 14)
        for side in (1, -1)
    ]
    text.set_position(min(offsets, key=collisions))
    return text
