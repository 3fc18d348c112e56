"""An axis along which a swept parameter runs, or on which curves stand side by side."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, MaxNLocator, NullLocator, ScalarFormatter

from mcsim._base.errors import InputError
from mcsim._channels.fading_models import FADING_MODELS, FadingModel, split_fading
from mcsim._experiment.values import Value, declared
from mcsim_kernels.array_types import Floats
from .parameters import (
    distinct_texts,
    is_count,
    parameter_symbol,
    parameter_words,
    position,
    rank,
    unit_for,
    value_texts,
)
from .text import font_size, length_of, literal, width_of, wrapped
from .value_axis import set_log_scale

_MOST_TICKS_AT_VALUES = 12


def _only_fading_law(values: Sequence[Value]) -> FadingModel | None:
    """The fading law of which these are all, if it has a parameter."""
    kinds = {split_fading(value)[0] if isinstance(value, str) else "" for value in values}
    law = FADING_MODELS.get(kinds.pop())
    return law if law and law.letter and not kinds else None


def _has_ties(values: Sequence[Value]) -> bool:
    """Whether two laws, or a law and a number, would stand at one place."""
    return len({f"{position(x):.10g}" for x in values}) < len(set(values)) and not all(
        isinstance(value, float) for value in values
    )


class ParameterAxis:
    """Values lie at their true distances if they can, and otherwise in evenly spaced cells.

    `curves` holds the values of each curve that is to be placed on it.
    """

    def __init__(
        self, name: str, curves: Sequence[Sequence[Value]], in_cells: bool = False
    ) -> None:
        self.name = name
        self._settings = sorted({value for values in curves for value in values}, key=rank)
        self.quantity, self._symbol = parameter_words(name), parameter_symbol(name)
        if law := _only_fading_law(self._settings):
            self.quantity, self._symbol = law.parameter, law.letter
        is_choice = bool(declared(name).choices) or (name == "fading" and not law)
        self._has_categories = is_choice or any(map(_has_ties, curves))
        self.values = np.unique(self._positions(self._settings))
        self.unit = unit_for(name, self.values)
        self._has_numbers = self._can_measure(self.values) and not self._has_categories
        self.in_cells = in_cells or not self._has_numbers
        self._is_log = not (self.in_cells or self.unit.is_level) and self._suits_a_log_scale()

    @property
    def has_distributions(self) -> bool:
        return not all(isinstance(value, float | str) for value in self._settings)

    @property
    def _has_counts(self) -> bool:
        return all(is_count(self.name, value) for value in self.values)

    def _suits_a_log_scale(self) -> bool:
        steps, (low, high) = np.diff(self.values), self.values[[0, -1]]
        if self._has_counts and steps.size > 2 and low > 0 and (steps == self.values[:-1]).all():
            return True  # Each is twice the last.
        return bool(steps.size > 1 and steps.max() > 5 * steps.min() and high > 20 * low > 0)

    def _positions(self, values: Sequence[Value]) -> Floats:
        places = map(self._settings.index if self._has_categories else position, values)
        return np.array(list(places), float)

    def _can_measure(self, values: Floats) -> bool:
        return bool(np.isfinite(values).all() and not (self.unit.is_level and 0 in values))

    def _has_place_for(self, value: Value) -> bool:
        if self._has_categories:
            return value in self._settings
        place = position(value)
        is_placed = self._can_measure(np.array([place])) and not (self._is_log and place <= 0)
        return place in self.values or (is_placed and not self.in_cells)

    def absorb(self, other: "ParameterAxis") -> None:
        """Make room for the values of a later call."""
        would_collide = other._has_categories and not self._has_categories
        missing = [x for x in other._settings if would_collide or not self._has_place_for(x)]
        if missing:
            raise InputError(
                f"ax has no place for {self.name} = {value_texts(self.name, missing)[missing[-1]]}"
                "; give all the runs to one call of mcsim.plot"
            )
        self._settings = sorted({*self._settings, *other._settings}, key=rank)
        self.values = np.unique(self._positions(self._settings))

    def place(self, values: Sequence[Value]) -> Floats:
        return self._place(self._positions(values))

    def _place(self, positions: Floats) -> Floats:
        if self.in_cells:
            return np.searchsorted(self.values, positions).astype(float)
        return self.unit.from_si(positions)

    def _evenly(self, positions: Floats) -> Floats:
        return np.log(positions) if self._is_log else positions

    def _back(self, even: Floats) -> Floats:
        return np.exp(even) if self._is_log else even

    @property
    def _margin(self) -> float:
        first, last = self._evenly(self._place(self.values[[0, -1]]))
        return 0.5 if self.in_cells else float(0.04 * (last - first) or 0.1 * abs(first) or 1)

    def around(self, first: float, last: float, share: float = 0.5) -> Floats:
        """From one position to another, with a little beyond: in cells, the whole of them."""
        reach = self._margin * (1 if self.in_cells else share)
        return self._back(self._evenly(np.array([first, last])) + np.array([-reach, reach]))

    def edges(self, values: Sequence[Value]) -> Floats:
        """The borders of tiles around the cells of these values."""
        cells = np.unique(self.place(values))
        return np.concatenate([cells[:1] - 0.5, (cells[1:] + cells[:-1]) / 2, cells[-1:] + 0.5])

    def limits(self) -> Floats:
        first, last = self._place(self.values[[0, -1]])
        return self.around(first, last, share=1)

    def apply(self, ax: Any, way: str) -> None:
        axis = getattr(ax, f"{way}axis")
        ax.set(**{f"{way}lim": self.limits()})
        if self._is_log:
            set_log_scale(ax, way)
        axis.set_label_text(self._label())
        if self.in_cells:
            self._label_cells(ax, way)
        elif self._has_counts:
            self._tick_counts(ax, way)

    def _label(self) -> str:
        label = f"{self.quantity} ${self._symbol}$" if self._symbol else self.quantity
        if self._has_numbers and self.has_distributions:
            label += ", on average"
        if self._has_numbers and self.unit.name:
            label += f" ({self.unit.name})".replace("^2", "\N{SUPERSCRIPT TWO}")
        return label

    def _tick_counts(self, ax: Any, way: str) -> None:
        """At the values themselves if there is room, and never between whole numbers."""
        axis, size = getattr(ax, f"{way}axis"), font_size(f"{way}tick.labelsize")
        texts = [Formatter.fix_minus(f"{value:.9g}") for value in self.values]
        step = np.diff(self._evenly(self.values)).min(initial=np.inf)
        room = step / np.ptp(self._evenly(self.limits())) * length_of(ax, way)
        widest = max(width_of(text, size) for text in texts[-1:] + texts[:1])
        if len(texts) <= _MOST_TICKS_AT_VALUES and room > widest + size / 2:
            axis.set_ticks(self.values, texts)
            axis.set_minor_locator(NullLocator())
        elif not self._is_log:
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
            axis.set_major_formatter(ScalarFormatter())

    def _cell_texts(self) -> list[str]:
        if self._has_numbers:
            texts = distinct_texts(self.unit.number, self.values)
            if self._has_counts:
                texts = [f"{value:.9g}" for value in self.values]
            return [Formatter.fix_minus(text) for text in texts]
        # A law may share its cell with another run's number.
        named = dict(zip(self._positions(self._settings), self._settings, strict=True))
        return [
            Formatter.fix_minus(text) if isinstance(value, float) else literal(text)
            for value, text in value_texts(self.name, named.values()).items()
        ]

    def _label_cells(self, ax: Any, way: str) -> None:
        """Label as many cells as there is room for."""
        size, texts = font_size(f"{way}tick.labelsize"), self._cell_texts()
        if self._has_categories and way == "x":  # No category can be told from its neighbours.
            _name_cells(ax, texts)
            return
        needed = size * 1.3 if way == "y" else size + max(width_of(text, size) for text in texts)
        step = int(np.ceil(needed * len(texts) / length_of(ax, way)))
        # The last cell may be the one without a limit, which no neighbour hints at.
        places = range(0 if self._has_numbers else (len(texts) - 1) % step, len(texts), step)
        getattr(ax, f"{way}axis").set_ticks(places, [texts[place] for place in places])


def _name_cells(ax: Any, names: Sequence[str]) -> None:
    size, room = font_size("xtick.labelsize"), 0.9 * length_of(ax, "x") / len(names)
    if any(width_of(name, size) > room for name in names):  # A law has no spaces to break at.
        names = [re.sub(r":(?=\S)", ":\n", name) if name.count(":") > 1 else name for name in names]
    words = [word for name in names for word in re.split("[ \n]", name)]
    fits = all(width_of(word, size) < room for word in words)
    texts = [wrapped(name, room if fits else 12 * size, size) for name in names]
    slant = {"rotation": 0, "ha": "center"} if fits else {"rotation": 40, "ha": "right"}
    ax.set_xticks(range(len(texts)), texts, rotation_mode="anchor", **slant)


class NameAxis:
    """For a single point: each curve has a cell, with its name below."""

    quantity, in_cells = "Schemes", True

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.start = list(names), 0

    def absorb(self, other: "NameAxis") -> None:
        self.start = len(self.names)
        self.names += other.names

    def around(self, first: float, last: float) -> Floats:
        return np.array([first - 0.5, last + 0.5])

    def apply(self, ax: Any, way: str) -> None:
        _name_cells(ax, self.names)
        ax.set_xlim(-0.5, len(self.names) - 0.5)
