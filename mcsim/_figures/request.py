"""A checked request for a figure, and the words that it uses for schemes and columns."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mcsim._model.parameters import PAIRS
from mcsim._model.schemes import OPTIMUM, scheme_of
from mcsim._rows.columns import Column, describe_column
from mcsim._rows.names import with_mathematics
from mcsim._rows.table import RowTable
from .styles import Style

NODE_WEIGHTS = (*PAIRS["user_weight"], "relay_weight")


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


@dataclasses.dataclass(frozen=True)
class Request:
    table: RowTable
    names: Mapping[str, str]  # the author's, for schemes
    along: tuple[str, ...]  # the parameters along x and y, as far as there are any
    by: tuple[str, ...]  # those whose values share a panel
    statistic: str  # a column of the rows, or "best"
    shows_spread: bool  # from the 5% to the 95% quantile, in place of an interval
    style: Style
    ax: Any  # the caller's axes, or None

    @property
    def given_axes(self) -> np.ndarray:
        """The caller's axes in one row, which is empty if there are none."""
        return np.ravel(np.asarray([] if self.ax is None else self.ax, dtype=object))

    @property
    def most_panels(self) -> int:
        """A caller who brings more axes than the style would make has room for them."""
        return max(self.style.most_panels, self.given_axes.size)

    @cached_property
    def has_node_weights(self) -> bool:
        return any(row.settings.get(x, 1) != 1 for row in self.table.rows for x in NODE_WEIGHTS)

    @property
    def energy_words(self) -> str:
        return "weighted energy" if self.has_node_weights else "energy"

    @property
    def cost_words(self) -> str:
        return "cost" if self.table.has_delay_weight else self.energy_words

    def with_schemes(self, schemes: tuple[str, ...]) -> "Request":
        return dataclasses.replace(self, table=dataclasses.replace(self.table, schemes=schemes))

    def label(self, scheme: str) -> str:
        """Ready for Matplotlib."""
        if scheme in self.names:
            return with_mathematics(self.names[scheme], literal)
        return literal(scheme_of(scheme).label)

    def column(self, name: str) -> Column:
        return describe_column(self.table, name, self.energy_words, self._optimum_words)

    @cached_property
    def _optimum_words(self) -> str:
        may_be_beaten = any(row.get("own_model") for row in self.table.rows)
        return self.label(OPTIMUM) if OPTIMUM in self.names or may_be_beaten else "the optimum"
