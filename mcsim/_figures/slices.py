"""Cut rows into slices, each of which becomes a panel or a curve."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from mcsim._base.errors import InputError, warn
from mcsim._experiment.values import Value, is_own_parameter
from mcsim._model.schemes import is_built_in
from mcsim._rows.parameters import parameter_words, rank, value_texts
from mcsim._rows.table import Row, schemes_at_a_default
from .request import literal

_Key = tuple[Value, ...]
Item = TypeVar("Item")


class Slice(NamedTuple):
    """The rows at one value of each of some parameters."""

    values: dict[str, str]  # as they are to be shown
    rows: list[Row]

    def title_below(self, heading: str = "") -> str:
        lines = [literal(f"{name} = {value}") for name, value in self.values.items()]
        return "\n".join(filter(None, [heading, *lines]))


def with_values_of(names: Sequence[str], rows: Sequence[Row]) -> list[Row]:
    """A row holds at every value of a parameter of the user's own that its run has not."""

    def place(row: Row) -> tuple[object, ...]:
        return row.origin.label, row.scheme, *map(row.setting, names)

    for name in names:
        lacking = [row for row in rows if row.setting(name) is None]
        if not lacking:
            continue
        _check_may_lack(name, lacking, rows)
        rows = [row for row in rows if row.setting(name) is not None]
        values = dict.fromkeys(row.setting(name) for row in rows)
        taken = set(map(place, rows))
        copies = [
            dataclasses.replace(x, settings={**x.settings, name: y})
            for x in lacking
            for y in values
        ]
        rows += [row for row in copies if place(row) not in taken]
    return list(rows)


def _check_may_lack(name: str, lacking: Sequence[Row], rows: Sequence[Row]) -> None:
    if not is_own_parameter(name) or len(lacking) == len(rows):
        fault = f"this run neither sweeps {name}, as another does, nor has one value of it"
        raise InputError(lacking[0].origin.named(f"{fault}; draw them apart"))
    for scheme in sorted(schemes_at_a_default(rows, name)):
        raise InputError(
            f"one run of {scheme} does not set {name}; set it there too, or draw them apart"
        )
    if own := dict.fromkeys(row.scheme for row in lacking if not is_built_in(row.scheme)):
        warn(f"{' and '.join(own)} was run without {name}, and is drawn as if that had no effect")


def slices(rows: Sequence[Row], names: Sequence[str], most: float) -> tuple[list[Slice], str]:
    """About `most` slices, evenly spread, and a note if that leaves some out."""
    groups: dict[_Key, list[Row]] = {}
    for row in rows:
        values = map(row.setting, names)
        # Two runs may have rounded one value differently.
        key = tuple(float(f"{x:.14g}") if isinstance(x, float) else x for x in values)
        groups.setdefault(key, []).append(row)
    axes = [list(dict.fromkeys(values)) for values in zip(*groups, strict=True)]

    keys = list(groups)
    if len(keys) > most:
        is_grid = len(keys) == math.prod(map(len, axes))
        keys = _coarser_grid(axes, int(most)) if is_grid else _spread(keys, max(int(most), 1))
        shown = {row.origin.label for key in keys for row in groups[key]}
        for key, some in groups.items():  # No run is left out altogether.
            if labels := {row.origin.label for row in some} - shown:
                keys.append(key)
                shown |= labels

    texts = {name: value_texts(name, axis) for name, axis in zip(names, axes, strict=True)}
    found = []
    for key in keys:
        named = zip(names, key, strict=True)
        words = {parameter_words(name): texts[name][value] for name, value in named}
        found.append(Slice(words, groups[key]))
    if len(found) == len(groups):
        return found, ""
    varying = " and ".join(name for name in names if len(texts[name]) > 1)
    note = f"Shown are {len(found)} of {len(groups)} settings of {varying}; --where chooses others."
    return found, note


def _spread(items: Sequence[Item], count: int) -> list[Item]:
    return [items[place] for place in np.linspace(0, len(items) - 1, count).round().astype(int)]


def _coarser_grid(axes: list[list[Value]], most: int) -> list[_Key]:
    counts = [len(axis) for axis in axes]
    while math.prod(counts) > max(most, 1):
        counts[counts.index(max(counts))] -= 1
    return list(itertools.product(*map(_spread, axes, counts)))


def in_order(rows: Sequence[Row], along: Sequence[str]) -> list[Row]:
    """By y, and then by x."""
    ranked = {tuple(rank(row.setting(name)) for name in reversed(along)): row for row in rows}
    if len(ranked) < len(rows):
        same = f"have the same {along[0]}" if along else "would share a name"
        raise InputError(
            rows[0].origin.named(f"several rows of the table of points {same}, ")
            + "so they form no curve; choose some with --where, or name the rows by their label"
            + (", as in --x label" if along else "")
        )
    return [ranked[place] for place in sorted(ranked)]
