"""Stored values to checked linear power gains."""

import re

import numpy as np

from mcsim._base.errors import InputError
from mcsim._model.links import MAX_GAIN
from .source import Source

VALUE_KINDS = ("power", "amplitude", "db")
MEANINGS = {
    "power": "power gains",
    "amplitude": "amplitudes",
    "db": "power gains in dB",
    "complex": "complex coefficients",
}
_UNIT_IN_NAME = {
    "db": re.compile(r"(?<![a-z])dbm?(?![a-z])", re.IGNORECASE),
    "amplitude": re.compile(r"(?<![a-z])(amp|amplitude|mag|magnitude)(?![a-z])", re.IGNORECASE),
}


def choose_meaning(source: Source, values: str | None) -> str:
    """How the values are taken, as a key of MEANINGS."""
    is_complex = [np.iscomplexobj(column) for column in source.read(0, 1)]
    if any(is_complex):
        if values in ("power", "db"):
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
        return "complex"
    for kind, unit in _UNIT_IN_NAME.items():
        if values is None and (label := next(filter(unit.search, source.labels), None)):
            raise InputError(
                f"the name of column {label!r} suggests {MEANINGS[kind]}; "
                f"confirm with --channel-values {kind}, or overrule with --channel-values power"
            )
    return values or "power"


def read_gains(source: Source, meaning: str, start: int, stop: int) -> np.ndarray:
    """The power gains of rows start to stop, one chosen column a row."""
    stored = source.read(start, stop)
    gains = np.empty((len(stored), stop - start))
    with np.errstate(all="ignore"):
        for gain, column in zip(gains, stored, strict=True):
            gain[:] = column.real
            if meaning == "db":
                gain[:] = np.where(np.isfinite(gain), 10.0 ** (gain / 10), np.nan)
            elif meaning != "power":
                gain *= gain
                if np.iscomplexobj(column):
                    gain += column.imag.astype(np.float64) ** 2
        gains += 0.0  # -0.0 would change the digest
        is_valid = (gains >= 0) & (gains <= MAX_GAIN)
    if not is_valid.all():
        row, chosen = map(int, np.argwhere(~is_valid.T)[0])
        fault = _fault(stored[chosen][row], gains[chosen, row], meaning)
        raise InputError(f"{source.locate(start + row, chosen)}: {fault}")
    return gains


def _fault(value: np.number, gain: float, meaning: str) -> str:
    if not np.isfinite(value):
        return f"{value} is not a finite number; correct it or remove the row"
    if gain < 0:
        return (
            f"{value:g} is negative, which a power gain cannot be; for decibels give "
            "--channel-values db, and for signed coefficients --channel-values amplitude"
        )
    return f"{value:g}, read among {MEANINGS[meaning]}, is a gain above {MAX_GAIN:g}"
