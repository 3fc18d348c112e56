"""Packed histograms, read and written with NumPy so that readers need no Numba.

The format is that of `mcsim_kernels.driver.histogram`.
"""

from collections.abc import Iterable

import numpy as np

from mcsim_kernels.array_types import Bytes, Integers

Bins = tuple[Integers, Integers]  # the occupied bins in rising order, and their counts


def _decode_integers(packed: Bytes) -> Integers:
    last_bytes = np.flatnonzero(packed < 0x80)
    numbers = packed[last_bytes].astype(np.int64)
    longer = np.flatnonzero(packed[last_bytes - 1] >= 0x80)
    positions = last_bytes[longer] - 1
    while longer.size:
        numbers[longer] = (numbers[longer] << 7) | (packed[positions] & 0x7F)
        goes_on = (positions > 0) & (packed[positions - 1] >= 0x80)
        longer, positions = longer[goes_on], positions[goes_on] - 1
    return numbers


def unpack(packed: Bytes, histograms: int) -> list[Bins]:
    """The sums over all layers, each of which holds so many histograms."""
    numbers = _decode_integers(packed)
    streams = np.split(numbers, np.flatnonzero(numbers == 0) + 1)[:-1]
    found = []
    for histogram in range(histograms):
        layers = [_read_layer(stream[:-1]) for stream in streams[histogram::histograms]]
        found.append(layers[0] if len(layers) == 1 else add_bins(layers))
    return found


def _read_layer(numbers: Integers) -> Bins:
    skips = np.flatnonzero(numbers & 1)
    steps = np.ones(numbers.size, np.int64)
    steps[skips] = numbers[skips] >> 1
    is_count = (numbers & 1) == 0
    return np.cumsum(steps)[is_count] - 1, numbers[is_count] >> 1


def add_bins(layers: list[Bins]) -> Bins:
    nothing = np.empty(0, np.int64)
    bins, counts = (
        np.concatenate(arrays) for arrays in zip((nothing, nothing), *layers, strict=True)
    )
    occupied, places = np.unique(bins, return_inverse=True)
    return occupied, np.bincount(places, counts).astype(np.int64)


def pack(histograms: Iterable[Bins]) -> Bytes:
    """One layer. It is slow, and serves only to join tallies whose origins differ."""
    packed = bytearray()
    for bins, counts in histograms:
        skips = np.diff(bins, prepend=-1) - 1
        numbers = np.column_stack([np.where(skips, 2 * skips + 1, 0), 2 * counts]).ravel()
        for number in [*numbers[numbers > 0].tolist(), 0]:
            while number >= 0x80:
                packed.append(number & 0x7F | 0x80)
                number >>= 7
            packed.append(number)
    return np.frombuffer(packed, np.uint8)
