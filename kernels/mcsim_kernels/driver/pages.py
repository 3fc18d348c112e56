"""Pack and unpack one page of a histogram's bins.

A page with fewer values than bins lists the bin of each value, and any other the running count
at each bin. Either list rises, and is stored in Elias and Fano's code: the high parts in unary,
then the low bits. Its length follows from the page's total, so a reader can go straight to a page.
"""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Bytes, Record
from mcsim_kernels.compiler.intrinsics import to_bits, trailing_zeros
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.words import load_word, nonzero_bits, store_word
from .tally_format import PAGE

# Scratch space. Lists are written up to 64 numbers beyond their ends.
PAGE_FIELDS = [
    ("rising", np.int64, (PAGE + 64,)),
    ("values", np.uint16, (PAGE + 64,)),
    ("lows", np.uint8, (PAGE + 64,)),
    ("unary", np.uint8, (3 * PAGE + 64,)),  # a byte for each bit, and zero between pages
]
# Times a number, these repeat it in every part of a word.
_FOUR_TIMES, _TWICE = 0x0001_0001_0001_0001, 0x0000_0001_0000_0001


@inline
def layout(total: int) -> tuple[int, int, int, int]:
    """The numbers in a page's list, the low bits of each, and the bytes of both their parts."""
    length, top = min(total, PAGE), max(total, PAGE)
    bits = (to_bits(top / length) >> 52) - 1023  # The exponent, which is log2 rounded down.
    return length, bits, (length + (top >> bits) + 7) >> 3, (length * bits + 7) >> 3


@inline
def _list_values(bins: Any, total: int, scratch: Record) -> None:
    listed = 0
    for group in range(0, PAGE, 64):
        occupied = nonzero_bits(bins, group)
        while occupied:
            index = group + trailing_zeros(occupied)
            count: Any = np.int64(bins[np.uint64(index)])
            # Listing a bin four times whatever its count spares a branch that is hard to predict.
            store_word(scratch.values, listed, index * _FOUR_TIMES)
            while count > 4:
                listed, count = listed + 4, count - 4
                store_word(scratch.values, listed, index * _FOUR_TIMES)
            listed, occupied = listed + count, occupied & (occupied - 1)
    for i in range(_padded(total)):
        scratch.rising[i] = scratch.values[i]


@inline
def _padded(length: int) -> int:
    """Loops over whole vectors have no slow remainder."""
    return (length + 31) & -32


@inline
def _list_running_counts(bins: Any, scratch: Record) -> None:
    running = np.int64(0)
    for pair in range(PAGE // 2):
        scratch.rising[2 * pair] = running = running + np.int64(bins[2 * pair])
        scratch.rising[2 * pair + 1] = running = running + np.int64(bins[2 * pair + 1])


@inline
def _write_high_parts(scratch: Record, length: int, bits: int, packed: Bytes, size: int) -> None:
    places, unary = scratch.values, scratch.unary
    for i in range(_padded(length)):
        places[i] = (scratch.rising[i] >> bits) + i
    for i in range(4):
        places[length + i] = places[length - 1]
    for quarter in range((length + 3) >> 2):
        i = 4 * quarter
        unary[places[i]] = unary[places[i + 1]] = unary[places[i + 2]] = unary[places[i + 3]] = 1
    for word in range((size + 7) >> 3):
        store_word(packed, 8 * word, nonzero_bits(unary, 64 * word))
        for i in range(64):
            unary[64 * word + i] = 0


@inline
def _squeezed(word: int, bits: int) -> int:
    """The eight bytes of a word, each of so many bits, with no gaps between them."""
    word = word & 0xFF * _FOUR_TIMES | (word >> 8 & 0xFF * _FOUR_TIMES) << bits
    word = word & 0xFFFF * _TWICE | (word >> 16 & 0xFFFF * _TWICE) << 2 * bits
    return word & 0xFFFF_FFFF | word >> 32 << 4 * bits


@inline
def _spread(word: int, bits: int) -> int:
    """The reverse."""
    half, quarters = (1 << 4 * bits) - 1, ((1 << 2 * bits) - 1) * _TWICE
    eighths = ((1 << bits) - 1) * _FOUR_TIMES
    word = word & half | (word >> 4 * bits & half) << 32
    word = word & quarters | (word >> 2 * bits & quarters) << 16
    return word & eighths | (word >> bits & eighths) << 8


@inline
def _write_low_bits(scratch: Record, length: int, bits: int, packed: Bytes) -> None:
    mask = (1 << bits) - 1
    if bits < 8:  # Eight numbers then fill whole bytes of one word.
        for i in range(_padded(length)):
            scratch.lows[i] = scratch.rising[i] & mask
        store_word(scratch.lows, length, 0)
        for group in range((length + 7) >> 3):
            store_word(packed, group * bits, _squeezed(load_word(scratch.lows, 8 * group), bits))
        return
    word = filled = start = 0
    for i in range(length):
        word |= (scratch.rising[i] & mask) << filled
        store_word(packed, start, word)
        filled += bits
        word, filled, start = word >> (filled & 56), filled & 7, start + (filled >> 3)


@stage
def drain_page(bins: Any, total: int, scratch: Record, packed: Bytes) -> int:
    """Pack the bins and zero them. Returns the page's bytes, and may spoil eight more."""
    length, bits, high_bytes, low_bytes = layout(total)
    if total < PAGE:
        _list_values(bins, total, scratch)
    else:
        _list_running_counts(bins, scratch)
    for index in range(PAGE):
        bins[index] = 0
    _write_high_parts(scratch, length, bits, packed, high_bytes)
    if bits:
        _write_low_bits(scratch, length, bits, packed[high_bytes:])
    return high_bytes + low_bytes


@inline
def _read_high_parts(packed: Bytes, size: int, length: int, scratch: Record) -> bool:
    listed = start = 0
    while listed < length and start < size:
        word = load_word(packed, start)
        while word:
            scratch.rising[np.uint64(listed)] = 8 * start + trailing_zeros(word) - listed
            word, listed = word & (word - 1), listed + 1
        start += 8
    return listed >= length


@inline
def _read_low_bits(packed: Bytes, length: int, bits: int, scratch: Record) -> None:
    rising, mask = scratch.rising, (1 << bits) - 1
    if bits < 8:
        for group in range((length + 7) >> 3):
            store_word(scratch.lows, 8 * group, _spread(load_word(packed, group * bits), bits))
        for i in range(_padded(length)):
            rising[i] = rising[i] << bits | scratch.lows[i]
        return
    for i in range(length):
        rising[i] = rising[i] << bits | load_word(packed, i * bits >> 3) >> (i * bits & 7) & mask


@stage
def unpack_page(packed: Bytes, total: int, scratch: Record, bins: Any) -> int:
    """Add a page to the bins, and return its bytes, or 0 if it is damaged. Reads eight more."""
    length, bits, high_bytes, low_bytes = layout(total)
    rising, size = scratch.rising, high_bytes + low_bytes
    if size > packed.size or not _read_high_parts(packed, high_bytes, length, scratch):
        return 0
    if bits:
        _read_low_bits(packed[high_bytes:], length, bits, scratch)
    if total < PAGE:
        for i in range(length):
            bins[np.uint64(rising[i] & (PAGE - 1))] += 1
        return size if rising[length - 1] < PAGE else 0
    bins[0] += rising[0]
    falls = 0
    for i in range(1, PAGE):
        bins[i] += rising[i] - rising[i - 1]
        falls += rising[i] < rising[i - 1]
    return size if rising[PAGE - 1] == total and not falls else 0
