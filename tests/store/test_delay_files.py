"""What a delay weight adds to a result file, and that a file without one has none of it."""

import shutil

import h5py
import numpy as np
import pytest
import xarray

import mcsim
from dependent_channels import rayleigh
from helpers import ROOT
from version_3_runs import RUNS
from version_4_run import SETTINGS

WEIGHTED = {"deadline": [0.5, np.inf], "delay_weight": 0.02, "trials": 64, "quiet": True}


def shapes(path):
    """Of every dataset, but for those whose length follows the values."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        fixed = [name for name in names if not name.endswith(("byte", "histograms", "packed"))]
        return {name: getattr(file[name], "shape", None) for name in fixed}


def test_a_run_without_a_weight_has_the_datasets_that_it_had():
    mcsim.run(trials=8192, out="results.h5", quiet=True, **SETTINGS)
    assert shapes("results.h5") == shapes(ROOT / "tests/data/version_4.h5")
    with pytest.raises(mcsim.InputError, match="only in a run with a delay weight"):
        mcsim.load("results.h5").stored.require("delay")


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("keep", ["energy", "summary", "all"])
def test_cost_energy_and_delay_are_kept_together(keep):
    stored = mcsim.run(out="results.h5", keep=keep, **WEIGHTED).stored
    with h5py.File("results.h5") as file:
        for name, unit in (("cost", b"J"), ("energy", b"J"), ("delay", b"s")):
            if keep == "summary":
                assert name not in file
                with pytest.raises(mcsim.InputError, match=f"{name} needs .*keep.*energy"):
                    stored.require(name)
            else:
                assert (file[name].shape, file[name].attrs["units"]) == ((2, 3, 64), unit)
                assert [axis[0].name for axis in file[name].dims] == ["/point", "/scheme", "/trial"]
        assert file["delay_weight"].attrs["units"] == b"W"
        assert file["summary/delay_p95_high"].attrs["units"] == b"s"


def test_each_tally_is_labelled_as_what_it_holds():
    mcsim.run(out="results.h5", channels=rayleigh, **WEIGHTED)
    with h5py.File("results.h5") as file:
        for name, path in (("cost", ""), ("energy", "/energy"), ("delay", "/delay")):
            values = np.ma.masked_invalid(file[name][:])

            def labelled(array, name=name, path=path):
                dataset = file[f"summary/tallies{path}/{array}"]
                labels = list(dataset.dims[2][0].asstr())
                assert {"cost", "energy", "delay"} & set(labels) == {name}
                return dataset[:, :, labels.index(name)]

            total = values.sum(axis=-1).filled(0)
            np.testing.assert_allclose(labelled("sums").sum(axis=-1) * 2**40, total)
            np.testing.assert_allclose(labelled("batches/sums").sum(axis=-1), total)
            np.testing.assert_array_equal(labelled("extremes")[..., 1], values.max(-1).filled(0))


@pytest.mark.exhaustive
def test_netcdf_reads_the_components_tallies():
    mcsim.run(out="results.h5", **WEIGHTED)
    with xarray.open_dataset("results.h5", engine="h5netcdf", group="summary/tallies/delay") as x:
        assert x["counts"].dims == ("point", "scheme", "delay_count")
        assert x["counts"].sel(delay_count="optimal")[1].values.tolist() == [64] * 3


def test_an_older_file_keeps_what_its_user_has_added_under_the_new_names():
    names = ("cost", "delay", "delay_weight", "summary/delay_mean", "summary/tallies/delay")
    shutil.copy(ROOT / "tests/data/version_3.h5", "old.h5")
    with h5py.File("old.h5", "r+") as file:
        for name in names:
            file[name] = [1, 2, 3]
    for trials in (32, 48):
        mcsim.run(trials=trials, out="old.h5", quiet=True, **RUNS["version_3.h5"])
        assert "delay_mean" not in mcsim.load("old.h5").summary()[0]
    with h5py.File("old.h5") as file:
        assert [file[name][:].tolist() for name in names] == [[1, 2, 3]] * len(names)
