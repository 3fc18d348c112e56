"""An axis along which a swept parameter runs, or on which curves stand side by side."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, MaxNLocator, NullLocator, ScalarFormatter

from mcsim._base.errors import InputError
from mcsim._channels.fading_models import FADING_MODELS, FadingModel
from mcsim._experiment.values import Value, declared
from mcsim._rows.parameters import (
    distinct_texts,
    fading_kind,
    is_count,
    is_delay_weight,
    parameter_symbol,
    parameter_words,
    position,
    rank,
    unit_for,
    value_texts,
)
from mcsim_kernels.array_types import Floats
from .log_scale import set_log_scale, set_log_scale_with_zero
from .request import literal
from .text import axis_length, font_size, width_of, with_unit, wrapped
from .value_axis import show_range

_MOST_TICKS_AT_VALUES = 12


def _common_fading_model(values: Sequence[Value]) -> FadingModel | None:
    """The fading model of which these are all, if it has a parameter."""
    kinds = set(map(fading_kind, values))
    model = FADING_MODELS.get(kinds.pop()) if len(kinds) == 1 else None
    return model if model and model.letter else None


def _has_ties(values: Sequence[Value]) -> bool:
    """Whether two distributions, or one and a number, would stand at one place."""
    if all(isinstance(value, float) for value in values):
        return False
    return len({f"{position(value):.10g}" for value in values}) < len(set(values))


class ParameterAxis:
    """Values lie at their true distances if they can, and otherwise in evenly spaced cells.

    `curves` holds the values of each curve that is to be placed on it. A value's position is the
    SI number that orders it, or its index if the values are categories. Its place is matplotlib's
    coordinate: the position in the axis's unit, or the number of its cell.
    """

    def __init__(
        self, name: str, curves: Sequence[Sequence[Value]], in_cells: bool = False
    ) -> None:
        self.name = name
        self.values = sorted({value for values in curves for value in values}, key=rank)
        fading_model = _common_fading_model(self.values)
        self.quantity = fading_model.parameter if fading_model else parameter_words(name)
        self._symbol = fading_model.letter if fading_model else parameter_symbol(name)
        has_words = not fading_model and any(isinstance(value, str) for value in self.values)
        is_choice = bool(declared(name).choices) or has_words
        self.has_categories = is_choice or any(map(_has_ties, curves))
        self._positions = np.unique(self._positions_of(self.values))
        self.unit = unit_for(name, self._positions)
        self._has_numbers = self._can_measure(self._positions) and not self.has_categories
        self.in_cells = in_cells or not self._has_numbers
        self._is_log = not (self.in_cells or self.unit.is_level) and self._suits_a_log_scale()
        self._has_zero = self._is_log and self._positions[0] == 0

    @property
    def _has_counts(self) -> bool:
        return all(is_count(self.name, value) for value in self._positions)

    def _suits_a_log_scale(self) -> bool:
        steps = np.diff(self._positions)
        low, high = self._positions[[0, -1]]
        if is_delay_weight(self.name):  # It spans decades, and may start at 0.
            is_uneven = steps.size > 1 and steps.max() > 2 * steps.min()
            return bool(is_uneven and high > 9 * (low or self._positions[1]))
        if self._has_counts and steps.size > 2 and (steps == self._positions[:-1]).all():
            return True  # Each is twice the last.
        return bool(steps.size > 1 and steps.max() > 5 * steps.min() and high > 20 * low > 0)

    def _positions_of(self, values: Sequence[Value]) -> Floats:
        position_of = self.values.index if self.has_categories else position
        return np.array([position_of(value) for value in values], float)

    def _can_measure(self, values: Floats) -> bool:
        return bool(np.isfinite(values).all() and not (self.unit.is_level and 0 in values))

    def _has_place_for(self, value: Value) -> bool:
        if self.has_categories:
            return value in self.values
        wanted = position(value)
        if wanted in self._positions:
            return True
        if self.in_cells or (self._is_log and wanted <= 0 and not self._has_zero):
            return False
        return self._can_measure(np.array([wanted]))

    def include(self, other: "ParameterAxis") -> None:
        """Make room for the values of a later call."""
        would_collide = other.has_categories and not self.has_categories
        missing = [x for x in other.values if would_collide or not self._has_place_for(x)]
        if missing:
            raise InputError(
                f"ax has no place for {self.name} = {value_texts(self.name, missing)[missing[-1]]}"
                "; give all the runs to one call of mcsim.plot"
            )
        self.values = sorted({*self.values, *other.values}, key=rank)
        self._positions = np.unique(self._positions_of(self.values))

    def place(self, values: Sequence[Value]) -> Floats:
        return self._place(self._positions_of(values))

    def _place(self, positions: Floats) -> Floats:
        if self.in_cells:
            return np.searchsorted(self._positions, positions).astype(float)
        return self.unit.from_si(positions)

    def edges(self, values: Sequence[Value]) -> Floats:
        """The borders of the cells of these values."""
        cells = np.unique(self.place(values))
        return np.concatenate([cells[:1] - 0.5, (cells[1:] + cells[:-1]) / 2, cells[-1:] + 0.5])

    def set_scale(self, ax: Any, direction: str) -> None:
        if self._has_zero:
            set_log_scale_with_zero(ax, direction, self._place(self._positions[1:]))
        elif self._is_log:
            set_log_scale(ax, direction)

    def apply(self, ax: Any, direction: str) -> None:
        getattr(ax, f"{direction}axis").set_label_text(self._label())
        if self.in_cells:
            ax.set(**{f"{direction}lim": (-0.5, self._positions.size - 0.5)})
            self._label_cells(ax, direction)
            return
        show_range(ax, direction, self._place(self._positions[[0, -1]]))
        if self._has_counts:
            self._tick_counts(ax, direction)

    def _label(self) -> str:
        label = f"{self.quantity} ${self._symbol}$" if self._symbol else self.quantity
        if self._has_numbers and not all(isinstance(x, float | str) for x in self.values):
            label += ", on average"
        return with_unit(label, self.unit.name if self._has_numbers else "")

    def _tick_counts(self, ax: Any, direction: str) -> None:
        """At the values themselves if there is room, and never between whole numbers."""
        axis = getattr(ax, f"{direction}axis")
        size = font_size(f"{direction}tick.labelsize")
        texts = [Formatter.fix_minus(f"{value:.9g}") for value in self._positions]
        linear = axis.get_transform().transform
        step = np.diff(linear(self._positions)).min(initial=np.inf)
        room = step / np.ptp(linear(axis.get_view_interval())) * axis_length(ax, direction)
        widest = max(width_of(text, size) for text in texts[-1:] + texts[:1])
        if len(texts) <= _MOST_TICKS_AT_VALUES and room > widest + size / 2:
            axis.set_ticks(self._positions, texts)
            axis.set_minor_locator(NullLocator())
        elif not self._is_log:
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
            axis.set_major_formatter(ScalarFormatter())

    def _cell_texts(self) -> list[str]:
        if self._has_numbers:
            texts = distinct_texts(self.unit.number, self._positions)
            if self._has_counts:
                texts = [f"{value:.9g}" for value in self._positions]
            return [Formatter.fix_minus(text) for text in texts]
        # A distribution may share its cell with another run's number.
        named = dict(zip(self._positions_of(self.values), self.values, strict=True))
        return [
            Formatter.fix_minus(text) if isinstance(value, float) else literal(text)
            for value, text in value_texts(self.name, named.values()).items()
        ]

    def _label_cells(self, ax: Any, direction: str) -> None:
        """Label as many cells as there is room for."""
        size = font_size(f"{direction}tick.labelsize")
        texts = self._cell_texts()
        if self.has_categories and direction == "x":  # No category can be told from its neighbours.
            _name_cells(ax, texts)
            return
        if direction == "y":
            needed = 1.3 * size
        else:
            needed = size + max(width_of(text, size) for text in texts)
        step = int(np.ceil(needed * len(texts) / axis_length(ax, direction)))
        # The last cell may be the one without a limit, which no neighbour hints at.
        first = 0 if self._has_numbers else (len(texts) - 1) % step
        places = range(first, len(texts), step)
        getattr(ax, f"{direction}axis").set_ticks(places, [texts[place] for place in places])


def _name_cells(ax: Any, names: Sequence[str]) -> None:
    """Label every cell: upright if each word fits its cell, and otherwise slanted."""
    size = font_size("xtick.labelsize")
    room = 0.9 * axis_length(ax, "x") / len(names)
    if any(width_of(name, size) > room for name in names):
        # A distribution's text has no spaces to break at.
        names = [re.sub(r":(?=\S)", ":\n", name) if name.count(":") > 1 else name for name in names]
    words = [word for name in names for word in re.split("[ \n]", name)]
    fits = all(width_of(word, size) < room for word in words)
    texts = [wrapped(name, room if fits else 12 * size, size) for name in names]
    slant = {"rotation": 0, "ha": "center"} if fits else {"rotation": 40, "ha": "right"}
    ax.set_xticks(range(len(texts)), texts, rotation_mode="anchor", **slant)


class NameAxis:
    """For a single point: each curve has a cell, with its name below."""

    quantity = "Schemes"
    in_cells = True

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self.start = 0  # the first cell of the latest call

    def include(self, other: "NameAxis") -> None:
        self.start = len(self.names)
        self.names += other.names

    def set_scale(self, ax: Any, direction: str) -> None:
        """Cells are evenly spaced."""

    def apply(self, ax: Any, direction: str) -> None:
        _name_cells(ax, self.names)
        ax.set_xlim(-0.5, len(self.names) - 0.5)
