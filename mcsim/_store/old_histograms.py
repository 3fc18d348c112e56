"""Read the histograms of format versions 1 and 2 into today's coding.

Each was a stream of LEB128 integers, read from bin 0 upwards: 2n counts n values in the next bin,
2n + 1 skips n bins, and 0 ends it. Further sets of histograms added to the first.
"""

import numpy as np

from mcsim._stats.packing import add_bins, pack, read_leb128
from mcsim_kernels.array_types import Bytes
from mcsim_kernels.driver.tally_format import HISTOGRAMS, QUANTITIES


def repacked(cell: Bytes, version: int) -> Bytes:
    if not cell.size:
        return cell
    numbers, streams = read_leb128(cell), []
    for stream in np.split(numbers, np.flatnonzero(numbers == 0) + 1)[:-1]:
        is_skip = stream & 1 == 1
        reached, is_count = np.cumsum(np.where(is_skip, stream >> 1, 1)), ~is_skip & (stream > 0)
        streams.append((reached[is_count] - 1, stream[is_count] >> 1))
    in_a_set = len(QUANTITIES if version == 1 else HISTOGRAMS)  # Version 1 had no excess.
    return pack([add_bins(streams[first::in_a_set]) for first in range(in_a_set)])
