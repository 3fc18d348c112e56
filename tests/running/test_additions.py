"""Extending a file keeps what its user has added, and who may read it."""

import os
import shutil
import stat
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import mcsim
from helpers import (
    ROOT,
    an_hour_passing_midway,
    assert_same_run,
    execute,
    in_private_mounts,
    need_tools,
)
from mcsim._store import to_hdf5

RUN = "run --deadline 0.5,0.7 --trials"


def extend(cli, trials=150):
    outcome = cli(f"{RUN} {trials}")
    assert outcome.code == 0 and "Resuming" in outcome.err, outcome


def contents(path):
    with h5py.File(path) as file:
        names = ["/"]
        file.visit(names.append)
        return {name: sorted(file[name].attrs) for name in names}


def test_attributes_groups_datasets_and_links_are_kept(cli):
    need_tools("h5dump")
    cli(f"{RUN} 100")
    with h5py.File("results.h5", "r+") as file:
        notes = file.create_group("notes")
        for item in (file, notes, file["energy"], file["summary"], file["summary/median"]):
            item.attrs.update(author="Zoë", figure=3, tags=["a", "bc"], nothing=h5py.Empty("f4"))
        # As MATLAB writes text: it fills its type, which has no room for the promised zero.
        text = h5py.h5t.C_S1.copy()
        text.set_size(4)
        full = h5py.h5a.create(notes.id, b"full", text, h5py.h5s.create(h5py.h5s.SCALAR))
        full.write(np.array(b"text"), text)
        notes.create_dataset("deep/fit", data=np.arange(5000.0), compression="gzip").attrs["n"] = 1
        notes["table"] = np.array([(1, 2.5)], [("n", "i2"), ("x", ">f4")])
        notes["words"] = ["one", "two"]
        notes["soft"] = h5py.SoftLink("/nowhere")
        notes["outside"] = h5py.ExternalLink("other.h5", "/x")
        file["summary/mine"] = np.ones((2, 3))
    names = ["-g/notes", "-d/summary/mine", "-a/author", "-a/energy/tags", "-a/summary/figure"]
    dump = "h5dump", *names, "-a/summary/median/nothing", "results.h5"
    # It prints all, and then fails on the links that lead nowhere.
    before = execute(*dump).out
    assert all(word in before for word in ('"text"', "4999", "/nowhere", '"bc"', "NULL"))
    listing = contents("results.h5")
    extend(cli)
    extend(cli, 200)
    assert execute(*dump).out == before
    assert contents("results.h5") == listing

    with h5py.File("results.h5", "r+") as file:
        del file["notes"], file["summary/mine"]
    cli(f"{RUN} 200 --out whole.h5")
    assert_same_run("results.h5", "whole.h5")


def test_references_and_second_names_follow_their_targets(cli):
    cli(f"{RUN} 100")
    with h5py.File("results.h5", "r+") as file:
        file["E"], file["loop/self"] = file["energy"], file.create_group("loop")
        file.attrs["best"] = file["energy"].ref
        file["marks"] = np.array([file["loop"].ref, h5py.Reference()], h5py.ref_dtype)
        file.attrs["head"] = file["energy"].regionref[1, 0, :5]
    extend(cli)
    with h5py.File("results.h5") as file:
        energy = file["energy"]
        assert file["E"] == file[file.attrs["best"]] == energy and energy.shape[-1] == 150
        assert file[file["marks"][0]] == file["loop/self"] == file["loop"] and not file["marks"][1]
        assert list(energy[file.attrs["head"]].ravel()) == list(energy[1, 0, :5])


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_arrays_on_the_files_dimensions_still_open_in_xarray(cli, engine):
    cli(f"{RUN} 100")
    with h5py.File("results.h5", "r+") as file:
        for name, axes in {"cost": ["point"], "weight": ["point", "trial"]}.items():
            file[name] = np.ones([len(file[axis]) for axis in axes])
            for dimension, axis in zip(file[name].dims, axes, strict=True):
                dimension.attach_scale(file[axis])
    extend(cli)
    extend(cli, 200)
    with xarray.open_dataset("results.h5", engine=engine) as data:
        assert data.cost.dims == ("point",) and data.energy.sizes["trial"] == 200
        assert dict(data.weight.sizes) == {"point": 2, "trial_100": 100}


def test_what_mcsim_wrote_for_the_earlier_run_is_not_kept(cli):
    cli(f"{RUN} 1e5 --precision 20%")
    extend(cli, 20000)
    cli(f"{RUN} 20000 --out whole.h5")
    assert contents("results.h5") == contents("whole.h5")


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_file_keeps_names_that_a_later_version_takes(monkeypatch, version):
    shutil.copy(ROOT / f"tests/data/version_{version}.h5", "old.h5")
    Path("old.toml").write_text(mcsim.load("old.h5").to_toml())
    with h5py.File("old.h5", "r+") as file:
        file.attrs["later"], file["later"] = "mine", [1]
    write_header = to_hdf5._write_header

    def with_later_names(file, *arguments):
        file.attrs["later"], file["later"] = "mcsim's", [2]
        return write_header(file, *arguments)

    monkeypatch.setattr(to_hdf5, "_write_header", with_later_names)
    mcsim.run("old.toml", trials=mcsim.load("old.h5").trials + 10, out="old.h5", quiet=True)
    with h5py.File("old.h5") as file:
        assert (file.attrs["later"], file.attrs["later_user"]) == ("mcsim's", "mine")
        assert (file["later"][0], file["later_user"][0]) == (2, 1)
    renamed = [
        name
        for path, attributes in contents("old.h5").items()
        for name in (path, *attributes)
        if name.endswith("_user")
    ]
    assert renamed == ["later_user"] * 2


def test_overwriting_keeps_no_additions(cli):
    cli(f"{RUN} 100")
    listing = contents("results.h5")
    with h5py.File("results.h5", "r+") as file:
        file.attrs["note"] = "of the old run"
    cli(f"{RUN} 150 --overwrite")
    assert contents("results.h5") == listing


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_the_mode_and_the_group_are_kept(cli, mode):
    cli(f"{RUN} 100")
    group = 4321 if os.geteuid() == 0 else os.getgroups()[-1]
    os.chown("results.h5", -1, group)
    os.chmod("results.h5", mode)
    extend(cli)
    status = os.stat("results.h5")
    assert (stat.S_IMODE(status.st_mode), status.st_gid) == (mode, group)


def test_the_progress_of_a_private_file_is_private(cli):
    cli(f"{RUN} 100 --keep summary")
    os.chmod("results.h5", 0o600)
    with an_hour_passing_midway():
        assert cli(f"{RUN} 1e11 --keep summary --time-limit 59m").code == 75
    assert stat.S_IMODE(os.stat("results.h5.partial").st_mode) == 0o700


def test_a_disk_too_full_for_the_additions_loses_nothing(cli):
    cli(f"{RUN} 100")
    with h5py.File("results.h5", "r+") as file:
        file["large"] = np.arange(1e6)
    script = f"""
        mkdir d; mount -t tmpfs -o size=12m none d; cp results.h5 d; cd d
        mcsim {RUN} 150 || status=$?
        cmp results.h5 ../results.h5; cp -r results.h5.partial ..; exit $status
    """
    in_private_mounts(script).assert_refused("No space left", "resumes", code=1)
    assert "Resuming from 150" in cli(f"{RUN} 150").err
    with h5py.File("results.h5") as file:
        np.testing.assert_array_equal(file["large"], np.arange(1e6))
