"""Files whose values are not what their bytes seem."""

import shutil

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray

import mcsim
from helpers import ROOT
from mcsim._base.errors import InputError
from mcsim._channels.recorded.recording import open_recording

LINKS = ["h1f", "h2f", "h1b", "h2b"]
MIXED = ["h1f", "h1b", "h2f", "h2b"]
LEVELS = (10 * np.log10(np.random.default_rng(0).exponential(1e-7, (40, 4)))).round(2)
GAINS = 10 ** (LEVELS / 10)
IN_MIXED_ORDER = GAINS[:, [0, 2, 1, 3]]
UNKNOWN_FILTER = 305  # HDF5 keeps this number for tests.


def assert_read(path, **flags):
    recording = open_recording(path, **flags)
    np.testing.assert_allclose(recording.read(0, recording.rows).T, GAINS, rtol=1e-12)
    assert recording.warnings() == []


def save_vectors(values, attributes=None, **encoding):
    vectors = {link: ("t", values[:, n], attributes) for n, link in enumerate(LINKS)}
    encodings = dict.fromkeys(LINKS, encoding)
    xarray.Dataset(vectors).to_netcdf("c.nc", engine="h5netcdf", encoding=encodings)


@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32768},
        {"dtype": "i2", "scale_factor": 0.01, "add_offset": -70.0, "_FillValue": -32768},
        {
            "dtype": "i2",
            "scale_factor": 0.01,
            "add_offset": -500.0,
            "_Unsigned": "true",
            "_FillValue": -1,
        },
    ],
)
def test_packed_values(encoding):
    save_vectors(LEVELS, **encoding)
    assert_read("c.nc", values="db")
    with xarray.open_dataset("c.nc", engine="h5netcdf", mask_and_scale=False) as packed:
        assert_read(packed, values="db")


@pytest.mark.parametrize("mark", ["_FillValue", "missing_value"])
def test_a_value_that_is_marked_as_missing(mark):
    gains = GAINS.copy()
    gains[7, 2] = np.nan
    save_vectors(gains, **{"_FillValue": None, mark: 1e20})
    with pytest.raises(InputError, match=r"row 7, column h1b .* marked as missing"):
        open_recording("c.nc")


def test_a_unit_in_an_attribute():
    save_vectors(np.sqrt(GAINS), {"units": "amplitude"})
    with pytest.raises(InputError, match='confirm with channel_values="amplitude"'):
        open_recording("c.nc")
    save_vectors(LEVELS + 100, {"units": "dB"})
    with pytest.raises(InputError, match="its unit dB suggests"):
        open_recording("c.nc")
    for unit in ("1", "a.u.", "W/W", "linear power per unit (normalised)", "per", 5):
        save_vectors(GAINS, {"units": unit})
        assert_read("c.nc")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF4_CLASSIC"])
@pytest.mark.parametrize("dimensions", [("t", "link"), ("link", "t")])
def test_a_coordinate_that_names_the_links(form, dimensions):
    table = xarray.DataArray(IN_MIXED_ORDER, {"link": MIXED}, ["t", "link"], name="H")
    table.transpose(*dimensions).to_netcdf("c.nc", format=form, engine="netcdf4")
    assert_read("c.nc")
    assert_read("c.nc", variable="H", columns="h1f,h2f,h1b,h2b")
    table.expand_dims(band=3).to_netcdf("c.nc", format=form, engine="netcdf4")
    assert_read("c.nc", variable="H[1]")


def test_other_lists_that_name_the_links():
    np.savez("c.npz", H=IN_MIXED_ORDER, names=MIXED)
    assert_read("c.npz")
    for names in (MIXED, np.array(MIXED, object)):  # a matrix of characters, and a cell array
        scipy.io.savemat("c.mat", {"H": IN_MIXED_ORDER, "names": names})
        assert_read("c.mat")
    for names in (MIXED, ", ".join(MIXED)):
        with h5py.File("c.h5", "w") as file:
            file.create_dataset("H", data=IN_MIXED_ORDER).attrs["columns"] = names
        assert_read("c.h5")
    np.savez("c.npz", H=IN_MIXED_ORDER, names=MIXED, others=LINKS)
    with pytest.raises(InputError, match="its links may be h1f,h1b,h2f,h2b or h1f,h2f,h1b,h2b"):
        open_recording("c.npz")
    assert_read("c.npz", columns="0,2,1,3")
    np.savez("c.npz", H=IN_MIXED_ORDER, names=["up1", "down1", "up2", "down2"])
    with pytest.raises(InputError, match="found 4 columns"):
        open_recording("c.npz")


def test_netcdf_3_is_named():
    netCDF4.Dataset("c.nc", "w", format="NETCDF3_CLASSIC").close()
    with pytest.raises(InputError, match="this is a netCDF-3 file"):
        open_recording("c.nc")


def with_gaps(values, placeholder, rows):
    values = values.copy()
    values[rows, 1] = placeholder
    np.savetxt("c.csv", values, delimiter=",")


@pytest.mark.parametrize("placeholder", [0, -1, 999])
@pytest.mark.parametrize("rows", [[3], slice(0, 40, 2)])
def test_losses_with_gaps_are_still_losses(placeholder, rows):
    with_gaps(-LEVELS, placeholder, rows)
    with pytest.raises(InputError, match='confirm with channel_values="loss-db"'):
        open_recording("c.csv")


@pytest.mark.parametrize(
    ("values", "kind", "placeholder"),
    [(LEVELS, "db", -200), (LEVELS, "db", 0), (-LEVELS, "loss-db", 0), (GAINS, "power", 9999)],
)
@pytest.mark.parametrize("rows", [[3], [3, 5, 20]])
def test_a_placeholder_is_pointed_out(cli, values, kind, placeholder, rows):
    with_gaps(values, placeholder, rows)
    outcome = cli(f"run --channels c.csv --channel-values {kind} --deadline 0.7 --quiet")
    assert outcome.code == 0
    assert f"line 4 (data row 4), column 1: {placeholder} lies far" in outcome.err


def test_fading_and_blocked_links_are_no_placeholders():
    for seed in range(100):
        gains = np.random.default_rng(seed).exponential(1e-7, (200, 4))
        gains[::9, 0] = 0
        assert open_recording(gains).warnings() == []


def test_a_parameter_beside_the_channels_is_not_dropped_unsaid():
    table = np.c_[GAINS, np.full(40, 5e4)]
    header = ",".join([*LINKS, "Task bits 1 (bit)"])
    np.savetxt("c.csv", table, delimiter=",", header=header, comments="")
    scipy.io.savemat("c.mat", {"H": GAINS, "bandwidth": 2e6})
    np.savez("c.npz", **dict(zip([*LINKS, "deadline"], table.T, strict=True)))
    for path, name in (("c.csv", "Task bits 1"), ("c.mat", "bandwidth"), ("c.npz", "deadline")):
        with pytest.warns(UserWarning, match=f"{path}: {name}.* is not read"):
            mcsim.run(channels=path, quiet=True)
    assert_read("c.csv", columns=",".join(LINKS))
    assert_read("c.mat", variable="H")


def compress_unreadably(group, name, values):
    dataset = group.create_dataset(
        name, values.shape, values.dtype, chunks=values.shape, compression=UNKNOWN_FILTER,
        allow_unknown_filter=True,
    )  # fmt: skip
    dataset.id.write_direct_chunk((0,) * values.ndim, values.tobytes())
    return dataset


def test_a_missing_filter_is_no_damage(cli):
    with h5py.File("c.h5", "w") as file:
        compress_unreadably(file, "H", GAINS)
    shutil.copy(ROOT / "tests/data/version_4.h5", "old.h5")
    with h5py.File("old.h5", "r+") as file:
        median = file["summary"].pop("median")[:]
        compress_unreadably(file["summary"], "median", median).attrs["units"] = "J"
    for command in ("run --channels c.h5", "summary old.h5"):
        outcome = cli(command)
        outcome.assert_refused("HDF5 filter 305", "hdf5plugin")
        assert "damaged" not in outcome.err
