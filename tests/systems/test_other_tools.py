"""The manual's recipes for Octave and netCDF, with the real tools."""

import os
import re

import numpy as np
import xarray

import mcsim
from helpers import ROOT, assert_same_run, need_tools, succeed

RUN = "run --deadline 0.5,0.7 --trials"


def recipe(language):
    page = (ROOT / "docs/platforms.md").read_text()
    (code,) = re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S)
    return code


def test_octave_reads_the_converted_file(cli):
    need_tools("octave-cli")
    cli(f"{RUN} 50 --keep all")
    exec(recipe("python"), {})
    dump = "printf('=%.17g', r.summary.median(2, relay), r.energy(2, relay, :))"
    out = succeed("octave-cli", "--norc", "--eval", recipe("octave") + dump).out
    shown, median, *energies = out.split("=")
    results = mcsim.load("results.h5")
    assert shown.split()[-3:] == ["2", "3", "50"]
    assert float(median) == results.summary(deadline=0.7, scheme="relay")[0]["median"] < np.inf
    expected = results.to_xarray().energy.sel(deadline=0.7, scheme="relay")
    assert list(map(float, energies)) == list(expected.values)


def test_compressed_copies_hold_the_same_run(cli):
    need_tools("nccopy", "h5repack")
    cli(f"{RUN} 20000")
    succeed("sh", "-ec", recipe("shell"))
    with xarray.open_dataset("results.h5", engine="netcdf4") as original:
        for name in ("results.nc", "smaller.h5"):
            assert os.path.getsize(name) < os.path.getsize("results.h5")
            with xarray.open_dataset(name, engine="netcdf4") as copy:
                assert copy.equals(original) and copy.energy.encoding["complevel"] == 4
    assert "Resuming" in cli(f"{RUN} 21000 --out smaller.h5").err
    cli(f"{RUN} 21000")
    assert_same_run("smaller.h5", "results.h5")
