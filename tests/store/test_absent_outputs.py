"""A file's tallies are read by their labels, and an output that it lacks is absent."""

import h5py
import numpy as np
import pytest

import mcsim
from mcsim._stats import packing
from mcsim_kernels.driver.tally_format import HISTOGRAMS, starts_of

RUN = {"deadline": [0.5, 0.8], "user_peak_power": 0.3, "keep": "all", "quiet": True}
ABSENT = {"tau_2": "tau_2_mean", "power_1": "power_1_median"}


def replace(group, name, values):
    del group[name]
    group[name] = values


@pytest.fixture
def older(monkeypatch):
    """As a release would have written it that lacked two outputs, and had the sums in reverse."""
    mcsim.run(**RUN, trials=500, out="old.h5")
    cells = mcsim.load("old.h5").stored.tally.histograms
    names = [name for name in HISTOGRAMS if name not in ABSENT]
    unpacked = [dict(zip(HISTOGRAMS, packing.unpack(cell), strict=True)) for cell in cells]
    with monkeypatch.context() as patch:
        patch.setattr(packing, "STARTS", starts_of(names))
        cells = [
            packing.pack([bins[name] for name in names]) if cell.size else cell
            for cell, bins in zip(cells, unpacked, strict=True)
        ]
    with h5py.File("old.h5", "r+") as file:
        group = file["summary/tallies"]
        for array, axis, order in (("sums", "sum", -1), ("extremes", "quantity", 1)):
            labels = group[axis].asstr()[:]
            kept = [place for place, label in enumerate(labels) if label not in ABSENT][::order]
            replace(group, array, group[array][:][:, :, kept])
            replace(group, axis, labels[kept].astype(h5py.string_dtype()))
        replace(group, "histograms", np.concatenate([*cells, np.zeros(1, np.uint8)]))
        replace(group, "histogram_ends", np.cumsum([cell.size for cell in cells]).reshape(2, 3))
        for name, statistic in ABSENT.items():
            del file[name], file["summary"][statistic]
        file["tau_2"] = [1, 2, 3]  # Its user was free to take the name.
    return "old.h5"


@pytest.mark.parametrize("trials", [500, 900])
def test_it_is_nan_and_all_else_is_whole(older, trials):
    found = mcsim.run(**RUN, trials=trials, out=older)
    fresh = mcsim.run(**RUN, trials=trials)
    summary, expected = found.summary().to_pandas(), fresh.summary().to_pandas()
    expected[list(ABSENT.values())] = np.nan
    for name in expected.columns.drop("scheme"):
        np.testing.assert_allclose(summary[name], expected[name], 1e-9, err_msg=name)
    for name, values in fresh.to_xarray().load().items():
        if name in ABSENT:
            values[..., :500] = np.nan
        np.testing.assert_array_equal(found.to_xarray()[name], values, err_msg=name)
    with h5py.File(older) as file:
        assert list(file["tau_2" if trials == 500 else "tau_2_user"]) == [1, 2, 3]
