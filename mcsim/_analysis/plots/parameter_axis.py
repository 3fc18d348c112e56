"""An axis along which a swept parameter runs, or on which curves stand side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter

from mcsim._base.errors import InputError
from mcsim._model.parameters import declaration
from mcsim_kernels.array_types import Floats
from .parameters import distinct_texts, parameter_label, parameter_words, unit_for, value_texts
from .text import font_size, length_of, width_of, wrapped
from .value_axis import set_log_scale


class ParameterAxis:
    """Values lie at their true distances if they can, and otherwise in evenly spaced cells."""

    def __init__(self, name: str, values: Floats, in_cells: bool = False) -> None:
        self.name, self.values = name, np.unique(values)
        self.quantity, self.unit = parameter_words(name), unit_for(name, self.values)
        self._has_numbers = self._can_measure(self.values) and not declaration(name).choices
        self.in_cells = in_cells or not self._has_numbers
        steps, (low, high) = np.diff(self.values), self.values[[0, -1]]
        self._is_log = not (self.in_cells or self.unit.is_level) and bool(
            steps.size > 1 and steps.max() > 5 * steps.min() and high > 20 * low > 0
        )

    def _can_measure(self, values: Floats) -> bool:
        return bool(np.isfinite(values).all() and not (self.unit.is_level and 0 in values))

    def absorb(self, other: "ParameterAxis") -> None:
        """Make room for the values of a later call."""
        new = np.setdiff1d(other.values, self.values)
        is_placed = self._can_measure(new) and not (self._is_log and 0 in new)
        if new.size and (self.in_cells or not is_placed):
            raise InputError(
                f"ax has no place for {self.name} = {value_texts(self.name, new)[new[-1]]}; "
                "give all the runs to one call of mcsim.plot"
            )
        self.values = np.union1d(self.values, new)

    def place(self, values: Floats) -> Floats:
        if self.in_cells:
            return np.searchsorted(self.values, values).astype(float)
        return self.unit.from_si(values)

    def _evenly(self, positions: Floats) -> Floats:
        return np.log(positions) if self._is_log else positions

    def _back(self, even: Floats) -> Floats:
        return np.exp(even) if self._is_log else even

    @property
    def _margin(self) -> float:
        first, last = self._evenly(self.place(self.values[[0, -1]]))
        return 0.5 if self.in_cells else float(0.04 * (last - first) or 0.1 * abs(first) or 1)

    def around(self, first: float, last: float, share: float = 0.5) -> Floats:
        """From one position to another, with a little beyond: in cells, the whole of them."""
        reach = self._margin * (1 if self.in_cells else share)
        return self._back(self._evenly(np.array([first, last])) + np.array([-reach, reach]))

    def edges(self, values: Floats) -> Floats:
        """The borders of tiles around the cells of these rising values."""
        cells = self.place(values)
        return np.concatenate([cells[:1] - 0.5, (cells[1:] + cells[:-1]) / 2, cells[-1:] + 0.5])

    def limits(self) -> Floats:
        first, last = self.place(self.values[[0, -1]])
        return self.around(first, last, share=1)

    def apply(self, ax: Any, way: str) -> None:
        axis = getattr(ax, f"{way}axis")
        ax.set(**{f"{way}lim": self.limits()})
        if self._is_log:
            set_log_scale(ax, way)
        unit = self.unit.name if self._has_numbers else ""
        axis.set_label_text(parameter_label(self.name, unit))
        if self.in_cells:
            texts = list(value_texts(self.name, self.values).values())
            if self._has_numbers:
                texts = distinct_texts(self.unit.number, self.values)
            self._label_cells(ax, way, [Formatter.fix_minus(text) for text in texts])

    def _label_cells(self, ax: Any, way: str, texts: list[str]) -> None:
        """Label as many cells as there is room for."""
        size = font_size(f"{way}tick.labelsize")
        needed = size * 1.3 if way == "y" else size + max(width_of(text, size) for text in texts)
        step = int(np.ceil(needed * len(texts) / length_of(ax, way)))
        # The last cell may be the one without a limit, which no neighbour hints at.
        places = range(0 if self._has_numbers else (len(texts) - 1) % step, len(texts), step)
        getattr(ax, f"{way}axis").set_ticks(places, [texts[place] for place in places])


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
        size, room = font_size("xtick.labelsize"), 0.9 * length_of(ax, way) / len(self.names)
        fits = all(width_of(word, size) < room for name in self.names for word in name.split())
        names = [wrapped(name, room if fits else 12 * size, size) for name in self.names]
        slant = {"rotation": 0, "ha": "center"} if fits else {"rotation": 40, "ha": "right"}
        ax.set_xticks(range(len(names)), names, rotation_mode="anchor", **slant)
        ax.set_xlim(-0.5, len(names) - 0.5)
