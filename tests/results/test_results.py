import dataclasses
import os
import pickle
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import mcsim
from helpers import need_tools, succeed
from mcsim import InputError
from mcsim._store import parts

SWEEP = {"deadline": [0.5, 0.7, 0.9], "relay_cpu": ["0.6GHz", "0.9GHz"]}


def run(**settings):
    return mcsim.run(**{"sweep": SWEEP, "trials": 300, "keep": "all", "quiet": True} | settings)


@pytest.fixture
def results():
    run(out="r.h5")
    return mcsim.load("r.h5")


def test_memory_and_file_agree(results):
    assert np.isfinite(results.to_xarray().energy).any()
    assert run().to_xarray().identical(results.to_xarray())


def test_xarray_has_labelled_dimensions_and_units(results):
    data = results.to_xarray()
    assert data.energy.dims == ("deadline", "relay_cpu", "scheme", "trial")
    assert [x.attrs["units"] for x in (data.energy, data.tau_1, data.relay_cpu)] == ["J", "s", "Hz"]
    with h5py.File("r.h5") as file:
        energy = file["energy"][:].reshape(3, 2, 3, 300)
    for key in np.s_[1, 0, 2, 7], np.s_[::-1, 1, :, 290:3:-7], np.s_[:, :, 0, [9, 4, 4]]:
        np.testing.assert_array_equal(data.energy[key], energy[:, :, :, :][key[:3]][..., key[3]])


def test_only_what_is_chosen_is_read(results, monkeypatch):
    sizes, read = [], h5py.Dataset.__getitem__

    def counting(*arguments):
        sizes.append((values := read(*arguments)).size)
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counting)
    data = results.to_xarray()
    assert not sizes
    data.energy.sel(deadline=0.7, relay_cpu=6e8, scheme="relay")[:10].load()
    frame = results.to_pandas(
        variables="tau_3", deadline="700ms", scheme="local", trials=slice(5, 9)
    )
    assert sum(sizes) == 10 + 2 * 4
    assert list(frame.columns) == ["deadline", "relay_cpu", "scheme", "trial", "tau_3"]
    assert list(frame.trial) == [5, 6, 7, 8] * 2


def test_reads_in_several_pieces(results, monkeypatch):
    expected = results.to_pandas().query("trial % 3 == 1").reset_index(drop=True)
    monkeypatch.setattr(parts, "_TRIALS_PER_READ", 20)
    assert results.to_pandas(trials=slice(1, None, 3)).equals(expected)


def test_no_file_stays_open_and_a_replaced_one_is_noticed(results):
    data, before = results.to_xarray(), results.to_pandas()
    assert not h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)
    run(out="r.h5", trials=400)
    assert results.to_pandas().equals(before)
    run(out="r.h5", seed=1, overwrite=True)
    with pytest.raises(InputError, match="load it again"):
        data.energy.load()


def test_reprs(results):
    assert "r.h5: 300 trials" in repr(results) and "[600 MHz, 900 MHz]" in repr(results)
    assert results._repr_html_().count("<tr>") == 19
    assert results.summary()._repr_html_().count("<table>") == 6
    assert results.summary().to_pandas().shape[0] == 18


@pytest.mark.parametrize(
    ("keep", "request_data", "message"),
    [
        ("summary", lambda r: r.to_pandas(), 'needs keep="energy"'),
        ("summary", lambda r: r.to_xarray(), 'needs keep="energy"'),
        ("summary", lambda r: r.plot("convergence"), 'needs keep="energy"'),
        ("energy", lambda r: r.to_pandas(variables=["tau_1"]), 'needs keep="all"'),
        ("all", lambda r: r.to_pandas(variables=["enrgy"]), "did you mean energy"),
        ("all", lambda r: r.summary(deadlin=0.5), "did you mean deadline"),
    ],
)
def test_asking_for_what_is_not_there(keep, request_data, message):
    with pytest.raises(InputError, match=message):
        request_data(run(keep=keep))


@pytest.mark.parametrize(("module", "method"), [("pandas", "to_pandas"), ("matplotlib", "plot")])
def test_a_missing_extra_says_what_to_install(results, monkeypatch, module, method):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module}"):
        getattr(results, method)()


def test_bad_files_say_which_kind_they_are(cli, results):
    Path("text.h5").write_text("deadline,energy\n")
    with h5py.File("foreign.h5", "w") as file:
        file.attrs["format_version"] = 1
    for name in ("newer.h5", "short.h5", "stub.h5", "damaged.h5"):
        shutil.copy("r.h5", name)
    with h5py.File("newer.h5", "r+") as newer, h5py.File("damaged.h5", "r+") as damaged:
        newer.attrs["format_version"] = 6
        del damaged["energy"]
    os.truncate("short.h5", os.path.getsize("short.h5") - 1000)
    os.truncate("stub.h5", 20)
    phrases = {
        "text": "not an mcsim result file",
        "foreign": "not an mcsim result file",
        "newer": "format version 6",
        "short": "truncated",
        "stub": "truncated",
        "damaged": "damaged",
        "absent": "no such file",
    }
    for name, phrase in phrases.items():
        cli(f"summary {name}.h5").assert_refused(f"{name}.h5", phrase)


WITHOUT_MCSIM = """
import sys, h5py, xarray
with h5py.File("r.h5") as file:
    assert file.attrs["format_version"] == 5 and file["deadline"].attrs["units"] == b"s"
    kept = "energy" in file
    if kept:
        assert [axis[0].name for axis in file["energy"].dims] == ["/point", "/scheme", "/trial"]
for engine in ("h5netcdf", "netcdf4"):
    for group in (None, "summary", "summary/tallies"):
        with xarray.open_dataset("r.h5", engine=engine, group=group) as data:
            assert data.load().dims and not any("phony" in name for name in data.dims)
            if group == "summary":
                assert data["median"].dims == ("point", "scheme")
            elif not group and kept:
                assert data.energy.sel(scheme="local").sizes["trial"] == 300
                assert data.fading.dims == ("link", "trial") and data.energy.units == "J"
assert "mcsim" not in sys.modules
"""


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    "settings", [{}, {"keep": "energy"}, {"keep": "summary", "sweep": {"deadline": [0.1]}}]
)
def test_other_tools_read_the_file(settings):
    run(out="r.h5", **settings)
    succeed(sys.executable, "-c", WITHOUT_MCSIM)


def test_h5dump_reads_the_file(results):
    need_tools("h5dump")
    header = succeed("h5dump", "-H", "-B", "r.h5").out
    assert "SUPERBLOCK_VERSION 2" in header and "( 6, 3, 300 )" in header


def test_the_scenario_of_a_run_of_one_point():
    scenario = mcsim.Scenario(deadline=0.8, dvfs="relay", distance=30, user_cpu_2=4e8)
    mcsim.run(scenario, trials=1, out="r.h5", quiet=True)
    found = mcsim.load("r.h5").scenario
    assert found == scenario == found() == found(deadline="800ms") and hash(found) == hash(scenario)
    assert pickle.loads(pickle.dumps(found)) == scenario
    assert dataclasses.replace(found, distance=20) == dataclasses.replace(scenario, distance=20)
    assert mcsim.solve(found, [1e-6] * 4).energy == mcsim.solve(scenario, [1e-6] * 4).energy < 1
    with pytest.raises(InputError, match=r"no point has deadline = 0\.7 s"):
        found(deadline=0.7)


def test_the_scenario_of_a_chosen_point(results):
    assert results.scenario(deadline=0.5, relay_cpu="0.9GHz") == mcsim.Scenario(
        deadline=0.5, relay_cpu=9e8
    )
    assert (results.scenario.bandwidth, results.scenario.user_cpu) == (1e6, 3e8)
    with pytest.raises(InputError, match=r"sweeps relay_cpu; choose one point"):
        results.scenario(deadline=0.5)
    with pytest.raises(InputError, match="deadline varies"):
        _ = results.scenario.deadline
    with pytest.raises(InputError, match="choose one point"):
        mcsim.run(results.scenario)


def test_a_frame_of_many_schemes():
    schemes = [f"fixed:{n / 200:g}" for n in range(200)]
    frame = mcsim.run(scheme=schemes, trials=1, quiet=True).to_pandas()
    assert list(frame.scheme) == schemes


@pytest.mark.parametrize(("late", "is_noted"), [(5e-7, False), (1e-4, True), (1e-2, False)])
def test_the_notes_say_when_most_outages_are_near_misses(late, is_noted):
    def hasty(scenario, gains):
        return 1.0, np.full(3, (scenario.deadline * (1 + late) - 0.6) / 3)

    schemes = ["proposed", mcsim.Scheme("hasty", hasty)]
    results = mcsim.run(deadline=[0.7, 0.9], scheme=schemes, trials=50, quiet=True)
    summary, note = results.summary(), "Most outages of hasty at 2 points (100 of 100) miss"
    assert summary[1]["outage"] == (late > 1e-6)
    assert (note in repr(summary)) == (note in summary.brief_text()) == is_noted
    assert "Most outages" not in repr(results.summary(scheme="proposed"))
