"""Pack and unpack one page of a histogram's bins.

A page with fewer values than bins lists the bin of each value, and any other the running count
at each bin. Either list rises, and is stored in Elias and Fano's code: the high parts in unary,
then the low bits. Its length follows from the page's total, so a reader can go straight to a page.
"""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Bytes, Integers
from mcsim_kernels.compiler.intrinsics import trailing_zeros
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.words import load_word, store_word
from .tally_format import PAGE

RISING_ROOM = PAGE + 64  # Numbers are listed a few at a time, or a word's worth.
_AT_ONCE = 4  # A bin is listed so often whatever its count, which spares a branch.


@stage
def layout(total: int) -> tuple[int, int, int, int]:
    """The numbers in a page's list, the low bits of each, and the bytes of both their parts."""
    length, top, bits = min(total, PAGE), max(total, PAGE), 0
    while length <= top >> (bits + 1):
        bits += 1
    return length, bits, (length + (top >> bits) + 7) >> 3, (length * bits + 7) >> 3


@inline
def _list_values(bins: Any, rising: Integers) -> None:
    listed = 0
    for group in range(0, PAGE, 64):
        occupied = 0
        for offset in range(64):
            occupied |= int(bins[np.uint64(group + offset)] != 0) << offset
        while occupied:
            index = group + trailing_zeros(occupied)
            count = np.int64(bins[np.uint64(index)])
            for i in range(_AT_ONCE):
                rising[np.uint64(listed + i)] = index
            for i in range(_AT_ONCE, count):
                rising[np.uint64(listed + i)] = index
            bins[np.uint64(index)] = 0
            listed, occupied = listed + int(count), occupied & (occupied - 1)


@inline
def _list_running_counts(bins: Any, rising: Integers) -> None:
    running = np.int64(0)
    for index in range(PAGE):
        running += np.int64(bins[index])
        rising[index] = running
    for index in range(PAGE):
        bins[index] = 0


@stage
def drain_page(bins: Any, total: int, rising: Integers, packed: Bytes) -> int:
    """Pack the bins and zero them. Returns the page's bytes, and may spoil eight more."""
    length, bits, high_bytes, low_bytes = layout(total)
    if total < PAGE:
        _list_values(bins, rising)
    else:
        _list_running_counts(bins, rising)
    for start in range(0, high_bytes, 8):
        store_word(packed, start, 0)
    word = start = 0
    for i in range(length):
        place = (rising[i] >> bits) + i
        word = (word if place >> 6 == start else 0) | 1 << (place & 63)
        start = place >> 6
        store_word(packed, 8 * start, word)
    word, filled, start = 0, 0, high_bytes
    for i in range(length if bits else 0):
        word |= (rising[i] & ((1 << bits) - 1)) << filled
        store_word(packed, start, word)
        filled += bits
        word, filled, start = word >> (filled & 56), filled & 7, start + (filled >> 3)
    return high_bytes + low_bytes


@stage
def unpack_page(packed: Bytes, total: int, rising: Integers, bins: Any) -> int:
    """Add a page to the bins, and return its bytes, or 0 if it is damaged. Reads eight more."""
    length, bits, high_bytes, low_bytes = layout(total)
    if high_bytes + low_bytes > packed.size:
        return 0
    listed = start = 0
    while listed < length and start < high_bytes:
        word = load_word(packed, start)
        while word:
            rising[np.uint64(listed)] = 8 * start + trailing_zeros(word) - listed
            word, listed = word & (word - 1), listed + 1
        start += 8
    if listed < length:
        return 0
    for i in range(length if bits else 0):
        low = load_word(packed, high_bytes + (i * bits >> 3)) >> (i * bits & 7)
        rising[i] = rising[i] << bits | low & ((1 << bits) - 1)
    if total < PAGE:
        for i in range(length):
            bins[np.uint64(rising[i] & (PAGE - 1))] += 1
        return high_bytes + low_bytes if rising[length - 1] < PAGE else 0
    bins[0] += rising[0]
    falls = 0
    for i in range(1, PAGE):
        bins[i] += rising[i] - rising[i - 1]
        falls += rising[i] < rising[i - 1]
    return high_bytes + low_bytes if rising[PAGE - 1] == total and not falls else 0
