"""Read the histograms of format versions 1 and 2 into the current coding.

Each was a stream of LEB128 integers, read from bin 0 upwards: 2n counts n values in the next bin,
2n + 1 skips n bins, and 0 ends it. Further sets of histograms added to the first.
"""

import numpy as np

from mcsim._stats.packed_pages import read_leb128
from mcsim._stats.packing import add_bins, pack
from mcsim_kernels.array_types import Bytes
from mcsim_kernels.driver.tally_format import HISTOGRAMS, QUANTITIES


def repacked(cell: Bytes, version: int) -> Bytes:
    if not cell.size:
        return cell
    numbers = read_leb128(cell)
    histograms = []
    for stream in np.split(numbers, np.flatnonzero(numbers == 0) + 1)[:-1]:
        is_skip = stream & 1 == 1
        is_count = ~is_skip & (stream > 0)
        amounts = stream >> 1
        bins_passed = np.cumsum(np.where(is_skip, amounts, 1))
        histograms.append((bins_passed[is_count] - 1, amounts[is_count]))
    in_a_set = len(QUANTITIES if version == 1 else HISTOGRAMS)  # Version 1 had no excess.
    return pack([add_bins(histograms[first::in_a_set]) for first in range(in_a_set)])
