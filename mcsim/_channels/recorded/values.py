"""Stored values to checked linear power gains."""

import numpy as np

from mcsim._base.errors import InputError
from mcsim._model.links import MAX_GAIN
from .source import LinkColumns

VALUE_KINDS = ("power", "amplitude", "db", "loss-db")
MEANINGS = {
    "power": "power gains",
    "amplitude": "amplitudes",
    "db": "power gains in dB",
    "loss-db": "path losses in dB",
    "complex": "complex coefficients",
}
_MAX_LOSS_DB = 1000  # beyond this a linear loss would pass for a gain of zero


def read_gains(source: LinkColumns, meaning: str, start: int, stop: int) -> np.ndarray:
    """The power gains of rows start to stop, one chosen column a row."""
    stored = source.read(start, stop)
    gains = np.empty((len(stored), stop - start))
    with np.errstate(all="ignore"):
        for gain, column in zip(gains, stored, strict=True):
            gain[:] = column.real
            if meaning == "db":
                gain[:] = np.where(np.isfinite(gain), 10.0 ** (gain / 10), np.nan)
            elif meaning == "loss-db":
                gain[:] = np.where(gain <= _MAX_LOSS_DB, 10.0 ** (-gain / 10), np.nan)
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
        marked = ", or is marked as missing" if np.isnan(value) else ""
        return f"{value} is not a finite number{marked}; correct it or remove the row"
    if np.isnan(gain):
        return f"{value:g} is no path loss in dB; save a linear loss as its inverse, the gain"
    if gain < 0:
        return (
            f"{value:g} is negative, which a power gain cannot be; for decibels give "
            "--channel-values db, for real coefficients --channel-values amplitude, and for "
            "real and imaginary parts --channel-columns 0+j1,2+j3"
        )
    return f"{value:g}, read among {MEANINGS[meaning]}, is a gain above {MAX_GAIN:g}"
