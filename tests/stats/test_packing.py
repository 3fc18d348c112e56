"""The coding of histograms, which the kernels and NumPy each write and read."""

import dataclasses
import itertools
import struct
from collections import Counter

import numpy as np
import pytest

import mcsim
from mcsim._base.errors import InputError
from mcsim._stats.packing import Ranking, add_bins, pack, unpack
from mcsim._stats.tally import Tally
from mcsim._store.old_formats import repacked
from mcsim_kernels.driver.flatten import Flattener
from mcsim_kernels.driver.histogram import room_for
from mcsim_kernels.driver.tally_format import HISTOGRAMS, PAGE, QUANTITY_COUNT, STARTS


def random_histograms(rng, most=10):
    """From lone values to full pages, with the least and the greatest bin now and then."""
    histograms = []
    for size in np.diff(STARTS):
        steps = 10 ** rng.uniform(-1, rng.uniform(0, 5), rng.choice([0, 1, 40, 1500]))
        bins = np.unique(np.cumsum(steps).astype(np.int64).clip(1, size - 1))
        counts = 10 ** rng.uniform(0, rng.choice([0, 1, most]), bins.size)
        histograms.append((bins, counts.astype(np.int64)))
    return histograms


def leb128_integers(content):
    integers = []
    number = shift = 0
    for byte in content:
        number |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            integers.append(number)
            number = shift = 0
    return integers


def read_as_documented(layer):
    """The count of each bin, by docs/file-format.md alone and with its letters."""
    content = layer.tobytes()
    size, start = struct.unpack_from("<II", content)
    directory = leb128_integers(content[8:start])
    found = Counter()
    page = -1
    for skipped, n in zip(directory[::2], directory[1::2], strict=True):
        page += skipped + 1
        m, t = min(n, 512), max(n, 512)
        k = (t // m).bit_length() - 1
        middle = start + (m + (t >> k) + 7) // 8
        end = middle + (m * k + 7) // 8
        high = int.from_bytes(content[start:middle], "little")
        low = int.from_bytes(content[middle:end], "little")
        set_bits = [bit for bit in range(high.bit_length()) if (high >> bit) & 1]
        listed = [((bit - i) << k) + (low >> (i * k)) % 2**k for i, bit in enumerate(set_bits)]
        if n < 512:
            found.update(512 * page + x for x in listed)
        else:
            found.update({512 * page + i: x for i, x in enumerate(np.diff([0, *listed]))})
        start = end
    assert size == len(content) and content[start:] == bytes(8)
    return +found


def test_a_layer_is_as_documented():
    rng = np.random.default_rng(0)
    for _ in range(5):
        histograms = random_histograms(rng)
        expected = {
            start + place: count
            for start, bins in zip(STARTS, histograms, strict=False)
            for place, count in zip(*bins, strict=True)
        }
        assert read_as_documented(pack(histograms)) == expected


@pytest.mark.parametrize("layers", [1, 3])
def test_packed_histograms_give_back_their_bins_and_ranks(layers):
    rng = np.random.default_rng(layers)
    cells = [random_histograms(rng) for _ in range(12)]
    packed = [np.tile(pack(histograms), layers) for histograms in cells]
    ranking = Ranking(packed)
    for cell, index in itertools.product(range(len(cells)), range(len(HISTOGRAMS))):
        bins, counts = cells[cell][index]
        counts = layers * counts
        np.testing.assert_array_equal(unpack(packed[cell])[index], [bins, counts])
        assert ranking.totals[cell, index] == counts.sum()
        some = np.sort(rng.permutation(bins.size)[:100])
        bins, ends, counts = bins[some], np.cumsum(counts)[some], counts[some]
        # The first value of each bin, and the last.
        for ranks, into in ((ends - counts, 0.5), (ends - 1, counts - 0.5)):
            ranks = np.tile(ranks, (len(cells), 1))
            found, within = ranking.find(np.full_like(ranks, index), ranks)
            np.testing.assert_array_equal(found[cell], bins)
            np.testing.assert_array_equal(within[cell], into / counts)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("most", [5, 10])
def test_the_kernels_add_layers_to_the_bytes_that_numpy_gives(most):
    rng = np.random.default_rng(most)
    flattener = Flattener(10**most * 1000)
    for _ in range(40):
        layers = [random_histograms(rng, most) for _ in range(rng.integers(1, 4))]
        expected = pack([add_bins(each) for each in zip(*layers, strict=True)])
        (flat,) = flattener([np.concatenate([*map(pack, layers)])])
        np.testing.assert_array_equal(flat, expected)


def test_no_value_adds_more_bytes_than_there_is_room_for():
    def size(total):
        return pack([(np.array([STARTS[-1] - 1]), np.array([total]))]).size

    allowed = (room_for(0, 1) - room_for(0, 0)) // QUANTITY_COUNT
    assert size(1) - pack([add_bins([])]).size == allowed
    for total in [*range(1, 3 * PAGE), *(2**power - 1 for power in range(11, 40))]:
        assert size(total + 1) - size(total) <= allowed


def test_a_runs_histograms_take_under_six_bits_a_trial_and_scheme():
    tally = mcsim.run(trials=20_000, deadline=1.0, keep="summary", quiet=True).stored.tally
    for cell in tally.flattened().histograms:
        np.testing.assert_array_equal(cell, pack(unpack(cell)))
        assert 8 * cell.size < 6 * 20_000


@pytest.mark.exhaustive
def test_damage_is_an_error_or_another_histogram_and_never_a_crash():
    rng = np.random.default_rng(0)
    errors = 0
    for _ in range(200):
        layers = np.tile(pack(random_histograms(rng)), 2)
        place = rng.integers(min(layers.size, rng.choice([12, 100, layers.size])))
        layers[place] ^= 1 << rng.integers(8)
        tally = dataclasses.replace(Tally.empty((1, 1)), histograms=[layers])
        tally.counts[...] = rng.choice([1000, 10**14])
        for read in (tally.flattened, lambda x=layers: unpack(x)):
            try:
                read()
            except InputError as error:
                errors += "histograms are damaged" in str(error)
    assert errors > 200


@pytest.mark.parametrize(("version", "ends"), [(1, [0] * 3), (2, [0] * 4)])
def test_the_older_coding_is_read(version, ends):
    # Skip 300 bins, count 2 and 200, skip 1, count 1.
    layer = [0xD9, 0x04, 4, 0x90, 0x03, 3, 2, 0, *ends]
    names = HISTOGRAMS[: len(ends) + 1]
    first, *others = unpack(repacked(np.array(layer * 2, np.uint8), version, names))
    np.testing.assert_array_equal(first, [[300, 301, 303], [4, 400, 2]])
    assert [bins.size for bins, _ in others] == [0] * 4
