"""What the chosen columns hold. Where names or numbers speak against power gains, ask."""

from collections.abc import Iterator

import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.units import is_other_than_a_ratio
from mcsim._model.column_names import JOIN, topics
from .source import Flags, LinkColumns
from .values import MEANINGS, read_gains

_SAMPLED_ROWS = 1 << 16
_USUAL_LOSS_DB = 20, 300
_FEWEST_ROWS = 6  # to tell a column by its numbers alone
_LARGEST_PLAIN_GAIN = 0.1  # without normalising, a radio link stays below this
_WIDEST_SPREAD = 1e4
_FEW_ODD_VALUES = 2
_PLACEHOLDER_GAP = 1e3  # Fading leaves such a gap below its other gains once in 1,000 samples.


def choose_meaning(source: LinkColumns, flags: Flags) -> str:
    """How the values are taken, as a key of MEANINGS."""
    stored = list(source.read(0, min(source.rows, _SAMPLED_ROWS)))
    is_complex = [np.iscomplexobj(column) for column in stored]
    if any(is_complex):
        _check_complex(source, is_complex, flags.values)
        return "complex"
    meaning = flags.values or "power"
    sample = np.array(stored, float)
    if source.by_position:
        _refuse_other_columns(source, sample)
    if flags.variable is None:
        _refuse_other_variable(source, sample)
    if flags.values is None:
        _refuse_other_units(source, sample)
    if source.by_position:
        _refuse_unlike_columns(source, read_gains(source, meaning, 0, sample.shape[1]))
    return meaning


def _check_complex(source: LinkColumns, is_complex: list[bool], values: str | None) -> None:
    if values not in (None, "amplitude"):
        raise InputError(
            f"the values are complex coefficients, so --channel-values {values} does not "
            "apply; leave it out"
        )
    if values is None and not all(is_complex):
        raise InputError(
            f"column {source.labels[is_complex.index(True)]} is complex but column "
            f"{source.labels[is_complex.index(False)]} is real; if all are coefficients, "
            "give --channel-values amplitude"
        )


def _could_be_other(numbers: np.ndarray) -> bool:
    """Tiny or all-negative numbers are gains, even if named after where they were measured."""
    return bool(np.any(numbers >= _LARGEST_PLAIN_GAIN))


def _refuse_other_variable(source: LinkColumns, sample: np.ndarray) -> None:
    name = source.variable.rpartition("/")[2]
    if source.by_position and "other" in topics(name) and _could_be_other(sample):
        raise InputError(
            f"the name of variable {source.variable} suggests something other than gains; "
            "choose or confirm the channels with --channel-variable"
        )


def _refuse_other_columns(source: LinkColumns, sample: np.ndarray) -> None:
    has_fractions = np.mean(sample != sample.round(), axis=1).max() > 0.5
    are_axes = [label.lower() for label in source.labels] == ["x", "y"]
    for label, column in zip(source.labels, sample, strict=True):
        if (are_axes or "other" in topics(label)) and _could_be_other(column):
            raise _not_a_link(label, "is named as something other than a gain")
        is_whole = np.all((column >= 0) & (column == column.round()))
        if is_whole and has_fractions and len(column) >= _FEWEST_ROWS and len(set(column)) > 1:
            raise _not_a_link(label, "holds only whole numbers, as an index or a label does")


def _refuse_unlike_columns(source: LinkColumns, gains: np.ndarray) -> None:
    typical = np.median(gains, axis=1)
    largest = typical.max()
    if gains.shape[1] < _FEWEST_ROWS or largest < _LARGEST_PLAIN_GAIN:
        return
    smallest = typical[typical > 0].min()
    if largest > _WIDEST_SPREAD * smallest:
        cause = f"would be gains near {largest:.2g}, beside others near {smallest:.2g}"
        raise _not_a_link(source.labels[int(typical.argmax())], cause)


def _not_a_link(label: str, cause: str) -> InputError:
    return InputError(
        f"column {label[:60]} {cause}; each link needs a column of its own and each draw a row, "
        "so rearrange the table, or choose or confirm the columns with --channel-columns"
    )


def _usual_losses(sample: np.ndarray) -> np.ndarray:
    """The values that look like losses in dB, if all do but a few, such as a 0 for a gap."""
    low, high = _USUAL_LOSS_DB
    values = np.unique(sample)
    usual = values[(values >= low) & (values <= high)]
    others = len(values) - len(usual)
    are_few = others < len(usual) and others <= max(_FEW_ODD_VALUES, len(values) / 100)
    return usual if are_few else usual[:0]


def _refuse_other_units(source: LinkColumns, sample: np.ndarray) -> None:
    losses = _usual_losses(sample)
    is_like_loss = losses.size > 0
    # Fractions are linear gains, whether called `pathloss` or tagged with an SNR as `H_10dB` is.
    is_linear = bool(np.all(sample >= 0) and np.mean((sample > 0) & (sample < 1)) > 0.1)
    is_negative = bool(np.mean(sample < 0) > 0.5)
    for unit in filter(is_other_than_a_ratio, source.units):
        if "db" in topics(unit):
            raise _confirm(f"its unit {unit} suggests", "loss-db" if is_like_loss else "db")
        raise InputError(
            f"its unit is {unit}, but a power gain is a plain ratio; convert it, "
            "or overrule with --channel-values power"
        )
    named = [("column", label) for label in source.labels] + [("variable", source.variable)]
    named += [("unit", unit) for unit in source.units]
    for noun, name in named:
        said = topics(name)
        subject = f"the name of {noun} {name[:60]!r} suggests"
        if is_linear:
            said -= {"loss", "db"} if noun == "variable" else {"loss"}
        if said & {"loss", "db"} and is_like_loss:
            raise _confirm(subject, "loss-db")
        if "loss" in said:
            raise _confirm(subject, "db" if is_negative else "loss-db")
        for kind in ("db", "amplitude"):
            if kind in said:
                raise _confirm(subject, kind)
        if "part" in said and np.any(sample < 0):
            flag = "--channel-columns" if noun == "column" else "--channel-variable"
            raise InputError(
                f"{subject} one part of complex numbers; give both as REAL{JOIN}IMAGINARY in "
                f"{flag}, or overrule with --channel-values"
            )
    if is_like_loss:
        raise _confirm(f"values from {losses.min():.3g} to {losses.max():.3g} suggest", "loss-db")


def _lone_extremes(gains: np.ndarray) -> Iterator[float]:
    """The least and the greatest, where a wide gap parts it from several others."""
    for extreme in (gains.min(), gains.max()) if gains.size else ():
        is_near = (gains > extreme / _PLACEHOLDER_GAP) & (gains < extreme * _PLACEHOLDER_GAP)
        is_lone = np.count_nonzero(is_near) == np.count_nonzero(gains == extreme)
        if is_lone and len(np.unique(gains)) > _FEWEST_ROWS:
            yield extreme


def placeholder_among(source: LinkColumns, start: int, gains: np.ndarray) -> str:
    """A warning of a value that stands for a gap, as -200 dB or 9999 may. Otherwise nothing.

    `gains` are those of the rows from `start` on. A gain of 0 is taken to be meant.
    """
    for chosen, link in enumerate(gains[: len(source.labels)]):
        for extreme in _lone_extremes(link[link > 0]):
            rows = start + np.flatnonzero(link == extreme)
            row = int(rows[0])
            value = source.read(row, row + 1)[chosen][0]
            if len(rows) > 1 or value == np.round(value):
                return (
                    f"{source.locate(row, chosen)}: {value:g} lies far from the other values, so "
                    "it may stand for a missing one; it is taken as it stands, so remove such "
                    "rows unless it is meant"
                )
    return ""


def _confirm(subject: str, kind: str) -> InputError:
    return InputError(
        f"{subject} {MEANINGS[kind]}; confirm with --channel-values {kind}, "
        "or overrule with --channel-values power"
    )
