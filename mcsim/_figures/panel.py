"""One axes, with what any call has drawn in it, so that a later call can add to it."""

import itertools
from typing import Any, NamedTuple, TypeVar

from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from mcsim._base.errors import InputError
from .looks import Look, dashes
from .parameter_axis import NameAxis, ParameterAxis
from .text import axis_length, font_size, width_of, wrapped
from .value_axis import ValueAxis

Axis = TypeVar("Axis", ParameterAxis, NameAxis, ValueAxis)


class Entry(NamedTuple):
    """A line of the legend."""

    handle: Any
    shows: str  # tells a curve from one of the same label; nothing for a fill
    call: int


class Panel(Artist):
    """As an unseen artist, it is copied with its figure and cleared with its axes."""

    def __init__(self, ax: Any) -> None:
        super().__init__()
        self.set(visible=False, in_layout=False)
        self.ax = ax
        self.calls = 0  # of `plot` that have drawn here, the present one included
        self.own_height = 0.0  # in inches, of a figure that mcsim made, without legend and notes
        self.shows_notes = False
        self.title = ""
        self.legend_title = ""
        self.scales: dict[str, Any] = {}  # the axis along "x", and that along "y"
        self.entries: list[Entry] = []
        self.keys: dict[str, Line2D] = {}  # to marks, by their labels
        self.notes: list[str] = []
        self._gaps: list[tuple[str, str, int]] = []  # a curve's name, the reason, and the call
        self._lines: dict[tuple[int, Any], Any] = {}  # what each call got for a line style
        if not ax.has_data():
            ax.relim()  # Cleared axes still have their old limits.
        ax.add_artist(self)

    @staticmethod
    def of(ax: Any) -> "Panel | None":
        return next((artist for artist in ax.artists if isinstance(artist, Panel)), None)

    def use(self, direction: str, wanted: Axis) -> Axis:
        """The axis to draw by: the one that is there already, here or where it is shared."""
        siblings: Any = getattr(self.ax, f"get_shared_{direction}_axes")().get_siblings(self.ax)
        panels = filter(None, map(Panel.of, [self.ax, *siblings]))
        found = next((x.scales[direction] for x in panels if direction in x.scales), wanted)
        if found.quantity != wanted.quantity:
            raise InputError(
                f"ax already has {found.quantity!r} along {direction}, "
                f"and this figure has {wanted.quantity!r}; give it axes of its own"
            )
        if found is wanted and direction not in self.scales:
            found.set_scale(self.ax, direction)
        elif found is not wanted:
            found.include(wanted)
        self.scales[direction] = found
        return found

    def add_line(self, x: Any, y: Any, **look: Any) -> Any:
        """It leaves the limits alone, since it may have values far beyond the frame."""
        return self.ax.add_artist(Line2D(x, y, **look))

    def add_entry(self, handle: Any, shows: str = "") -> None:
        self.entries.append(Entry(handle, shows, self.calls))

    def add_key(self, label: str, **look: Any) -> None:
        """A line without points, so that the caller's own `legend` has it too."""
        if label not in self.keys:
            self.keys[label] = self.add_line([], [], label=label, **{"linestyle": ""} | look)

    def add_gap(self, name: str, reason: str) -> None:
        """Note why, and where, a curve has no value."""
        self._gaps.append((name, reason, self.calls))

    def gaps(self) -> list[tuple[str, str]]:
        """Names and reasons. A name is numbered as in the legend, if several calls have used it."""
        found = []
        for name, reason, call in self._gaps:
            calls = {entry.call for entry in self.entries if entry.handle.get_label() == name}
            found.append((f"{name} ({call})" if len(calls) > 1 else name, reason))
        return found

    def warn(self, fact: str, consequence: str) -> None:
        """What keeps a reader from a wrong conclusion is in the figure, with or without notes."""
        self.notes.append(f"{fact}, {consequence}.")
        if not self.shows_notes:
            self.add_key(fact)

    def distinct(self, look: Look) -> Look:
        """The look, with a line that no earlier call has used here."""
        key = self.calls, look["linestyle"]
        if key not in self._lines:
            lines = itertools.chain([look["linestyle"]], dashes())
            self._lines[key] = next(line for line in lines if line not in self._lines.values())
        return look | {"linestyle": self._lines[key]}

    def draw_labels(self) -> None:
        for direction, axis in self.scales.items():
            axis.apply(self.ax, direction)
        if self.title:
            size = font_size("axes.titlesize")
            room = axis_length(self.ax, "x")
            line = self.title.replace("\n", ", ")
            title = line if width_of(line, size) < room else wrapped(self.title, room, size)
            self.ax.set_title(title)
