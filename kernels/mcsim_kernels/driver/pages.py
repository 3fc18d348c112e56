"""Pack and unpack one page of a histogram's bins.

A page becomes a list of numbers that never falls. A sparse page, with fewer values than bins,
lists the bin of each value. A full one lists the running count at each bin.

The list is stored in Elias and Fano's code, which cuts each number x into `low_bits` low bits and
a high part. The high parts come first, in unary: number i sets bit (x >> low_bits) + i. The low
bits follow, with no gaps. Both sizes follow from the page's total, so that a reader can go straight
to a page.

For example, values in the bins 3, 3, 130 and 400 have 7 low bits. Their high parts 0, 0, 1 and 3
set the bits 0, 1, 3 and 6 of one byte, and their low bits are 3, 3, 2 and 16.
"""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Bytes, Record
from mcsim_kernels.compiler.intrinsics import larger, smaller, to_bits, trailing_zeros
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.words import load_word, nonzero_bits, store_word
from .tally_format import PAGE

_SPARE = 64  # Whole vectors and words are written, up to so many numbers beyond a list's end.
# Scratch space.
PAGE_FIELDS = [
    ("numbers", np.int64, (PAGE + _SPARE,)),  # the page's list
    ("shorts", np.uint16, (PAGE + _SPARE,)),  # a sparse list, and then the places of the unary bits
    ("lows", np.uint8, (PAGE + _SPARE,)),  # the low bits of each number, if they fit into a byte
    ("unary", np.uint8, (3 * PAGE + _SPARE,)),  # a byte for each unary bit, and 0 between pages
]
# Times a number, these repeat it in every quarter or half of a word.
_IN_EACH_QUARTER = 0x0001_0001_0001_0001
_IN_EACH_HALF = 0x0000_0001_0000_0001


@inline
def layout(total: int) -> tuple[int, int, int, int]:
    """For a page of so many values: the length of its list, the low bits of each number, and the
    bytes of all high parts and of all low bits."""
    length = smaller(total, PAGE)
    bound = larger(total, PAGE)  # No number is greater.
    low_bits = (to_bits(bound / length) >> 52) - 1023  # The exponent, which is log2 rounded down.
    high_bytes = (length + (bound >> low_bits) + 7) >> 3
    low_bytes = (length * low_bits + 7) >> 3
    return length, low_bits, high_bytes, low_bytes


@inline
def _padded(length: int) -> int:
    """Rounded up to a multiple of 32, since loops over whole vectors have no slow remainder."""
    return (length + 31) & -32


@stage
def pack_page(bins: Any, total: int, scratch: Record, packed: Bytes) -> int:
    """Pack the bins and zero them. Returns the page's bytes, and may overwrite eight more."""
    length, low_bits, high_bytes, low_bytes = layout(total)
    if total < PAGE:
        _list_bins_of_values(bins, total, scratch)
    else:
        _list_running_counts(bins, scratch)
    for index in range(PAGE):
        bins[index] = 0
    _write_high_parts(scratch, length, low_bits, packed, high_bytes)
    if low_bits:
        _write_low_bits(scratch, length, low_bits, packed[high_bytes:])
    return high_bytes + low_bytes


@inline
def _list_bins_of_values(bins: Any, total: int, scratch: Record) -> None:
    """Writes `numbers`: each bin, as often as it has values."""
    listed = 0
    for group in range(0, PAGE, 64):
        occupied = nonzero_bits(bins, group)
        while occupied:
            index = group + trailing_zeros(occupied)
            count: Any = np.int64(bins[np.uint64(index)])
            # Listing a bin four times whatever its count spares a branch that is hard to predict.
            # The next bin overwrites those too many.
            four_times = index * _IN_EACH_QUARTER
            store_word(scratch.shorts, listed, four_times)
            while count > 4:
                listed += 4
                count -= 4
                store_word(scratch.shorts, listed, four_times)
            listed += count
            occupied &= occupied - 1  # Drops the lowest bit.
    for i in range(_padded(total)):
        scratch.numbers[i] = scratch.shorts[i]


@inline
def _list_running_counts(bins: Any, scratch: Record) -> None:
    """Writes `numbers`: the cumulative sum of the bins, two a step."""
    running = np.int64(0)
    for pair in range(PAGE // 2):
        running += np.int64(bins[2 * pair])
        scratch.numbers[2 * pair] = running
        running += np.int64(bins[2 * pair + 1])
        scratch.numbers[2 * pair + 1] = running


@inline
def _write_high_parts(
    scratch: Record, length: int, low_bits: int, packed: Bytes, high_bytes: int
) -> None:
    """Sets a byte of `unary` for each bit, four a step, and then gathers 64 of them to a word."""
    places = scratch.shorts
    unary = scratch.unary
    for i in range(_padded(length)):
        places[i] = (scratch.numbers[i] >> low_bits) + i
    for i in range(4):  # The last step may go beyond the list, and then sets its last bit again.
        places[length + i] = places[length - 1]
    for step in range((length + 3) >> 2):
        i = 4 * step
        unary[places[i]] = unary[places[i + 1]] = unary[places[i + 2]] = unary[places[i + 3]] = 1
    for word in range((high_bytes + 7) >> 3):
        store_word(packed, 8 * word, nonzero_bits(unary, 64 * word))
        for i in range(64):
            unary[64 * word + i] = 0


@inline
def _write_low_bits(scratch: Record, length: int, low_bits: int, packed: Bytes) -> None:
    mask = (1 << low_bits) - 1
    if low_bits < 8:  # Eight numbers then fill `low_bits` whole bytes of one word.
        for i in range(_padded(length)):
            scratch.lows[i] = scratch.numbers[i] & mask
        store_word(scratch.lows, length, 0)
        for group in range((length + 7) >> 3):
            eight_numbers = load_word(scratch.lows, 8 * group)
            store_word(packed, group * low_bits, _without_gaps(eight_numbers, low_bits))
        return
    place = 0
    word = filled = 0  # the bits from the byte `place` on, and how many they are
    for i in range(length):
        word |= (scratch.numbers[i] & mask) << filled
        store_word(packed, place, word)
        filled += low_bits
        # Move on by the bytes that are complete.
        word >>= filled & 56
        place += filled >> 3
        filled &= 7


@inline
def _without_gaps(word: int, bits: int) -> int:
    """Join the eight bytes of a word, which use so many bits each: in pairs, fours and then all."""
    byte_mask = 0xFF * _IN_EACH_QUARTER
    word = (word & byte_mask) | (((word >> 8) & byte_mask) << bits)
    pair_mask = 0xFFFF * _IN_EACH_HALF
    word = (word & pair_mask) | (((word >> 16) & pair_mask) << (2 * bits))
    return (word & 0xFFFF_FFFF) | ((word >> 32) << (4 * bits))


@inline
def _one_to_a_byte(word: int, bits: int) -> int:
    """The reverse of `_without_gaps`."""
    four_mask = (1 << (4 * bits)) - 1
    word = (word & four_mask) | (((word >> (4 * bits)) & four_mask) << 32)
    pair_mask = ((1 << (2 * bits)) - 1) * _IN_EACH_HALF
    word = (word & pair_mask) | (((word >> (2 * bits)) & pair_mask) << 16)
    one_mask = ((1 << bits) - 1) * _IN_EACH_QUARTER
    return (word & one_mask) | (((word >> bits) & one_mask) << 8)


@stage
def unpack_page(packed: Bytes, total: int, scratch: Record, bins: Any) -> int:
    """Add a page to the bins, and return its bytes, or 0 if it is damaged. Reads eight more."""
    length, low_bits, high_bytes, low_bytes = layout(total)
    size = high_bytes + low_bytes
    if size > packed.size or not _read_high_parts(packed, high_bytes, length, scratch):
        return 0
    if low_bits:
        _read_low_bits(packed[high_bytes:], length, low_bits, scratch)
    numbers = scratch.numbers
    if total < PAGE:
        for i in range(length):
            bins[np.uint64(numbers[i] & (PAGE - 1))] += 1  # Even damage stays within the page.
        return size if numbers[length - 1] < PAGE else 0
    bins[0] += numbers[0]
    falls = 0
    for i in range(1, PAGE):
        bins[i] += numbers[i] - numbers[i - 1]
        falls += numbers[i] < numbers[i - 1]
    return size if numbers[PAGE - 1] == total and not falls else 0


@inline
def _read_high_parts(packed: Bytes, high_bytes: int, length: int, scratch: Record) -> bool:
    """Writes them to `numbers`. Returns whether there were enough."""
    listed = place = 0
    while listed < length and place < high_bytes:
        word = load_word(packed, place)
        while word:
            set_bit = 8 * place + trailing_zeros(word)
            scratch.numbers[np.uint64(listed)] = set_bit - listed
            listed += 1
            word &= word - 1  # Drops the lowest bit.
        place += 8
    return listed >= length


@inline
def _read_low_bits(packed: Bytes, length: int, low_bits: int, scratch: Record) -> None:
    """Appends them to the high parts in `numbers`."""
    numbers = scratch.numbers
    if low_bits < 8:
        for group in range((length + 7) >> 3):
            eight_numbers = load_word(packed, group * low_bits)
            store_word(scratch.lows, 8 * group, _one_to_a_byte(eight_numbers, low_bits))
        for i in range(_padded(length)):
            numbers[i] = (numbers[i] << low_bits) | scratch.lows[i]
        return
    mask = (1 << low_bits) - 1
    for i in range(length):
        first_bit = i * low_bits
        low = (load_word(packed, first_bit >> 3) >> (first_bit & 7)) & mask
        numbers[i] = (numbers[i] << low_bits) | low
