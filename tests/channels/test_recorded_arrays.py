"""NumPy, HDF5 and MATLAB files give the same gains, or are refused with the cause."""

import hashlib
import os

import h5py
import numpy as np
import pytest
import scipy.io

from mcsim._base.errors import InputError
from mcsim._channels.recorded.recording import open_recording

LINKS = ("h1f", "h2f", "h1b", "h2b")
COEFFICIENTS = np.random.default_rng(1).normal(size=(50, 4, 2)) @ [1e-3, 1e-3j]
GAINS = COEFFICIENTS.real**2 + COEFFICIENTS.imag**2
DIGEST = hashlib.sha256(GAINS.tobytes()).hexdigest()


def write_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


def write_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def write_mat5(path, variables):
    scipy.io.savemat(path, variables, appendmat=False)


def write_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored = np.ascontiguousarray(np.atleast_2d(value).T)
            if np.iscomplexobj(stored):
                stored = stored.view([("real", float), ("imag", float)])
            file[name] = stored
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=[write_npz, write_hdf5, write_mat5, write_mat73])
def save(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "channels", variables)
        return tmp_path / "channels"

    return save


@pytest.fixture
def npy(tmp_path):
    def npy(array):
        np.save(tmp_path / "channels.npy", array)
        return tmp_path / "channels.npy"

    return npy


@pytest.mark.parametrize("array", [GAINS, GAINS.T, COEFFICIENTS, COEFFICIENTS.T])
def test_one_table_needs_no_options(save, array):
    recording = open_recording(save(h=array, rate=1e3))
    assert (recording.rows, recording.digest, recording.reciprocal) == (50, DIGEST, False)
    assert recording.mean_gains == pytest.approx(GAINS.mean(axis=0), rel=1e-14, abs=0)
    np.testing.assert_array_equal(recording.read(7, 19), GAINS[7:19].T)


@pytest.mark.parametrize("shape", [(50, 4, 1), (1, 50, 4), (50, 1, 1, 4)])
def test_axes_of_length_one_are_dropped(save, npy, shape):
    assert open_recording(save(h=GAINS.reshape(shape), rate=1e3)).digest == DIGEST
    assert open_recording(npy(GAINS.reshape(shape))).digest == DIGEST
    assert open_recording(save(h=GAINS, other=np.ones(shape))).digest == DIGEST


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("H[:,1,:]", np.s_[:, 1, :]),
        ("H[ 5:40:3, -1 ]", np.s_[5:40:3, -1]),
        ("H[:, :2, 3]", np.s_[:, :2, 3]),
        ("H[...,0:1,:]", np.s_[:, 0]),
    ],
)
def test_slices(save, npy, text, key):
    cube = np.stack([GAINS, 2 * GAINS, 3 * GAINS], axis=1)
    expected = np.tile(cube[key], 4 // cube[key].shape[1]).T
    for recording in open_recording(save(H=cube), text), open_recording(npy(cube), text[1:]):
        np.testing.assert_array_equal(recording.read(0, recording.rows), expected)
        np.testing.assert_array_equal(recording.read(3, 8), expected[:, 3:8])


def test_parts_on_an_axis(save):
    path = save(H=np.stack([COEFFICIENTS.real, COEFFICIENTS.imag], axis=2))
    assert open_recording(path, "H[:,:,0]+jH[:,:,1]").digest == DIGEST


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("H", r'take a slice, as in channel_variable="H\[:,0,:\]"'),
        ("H[:,3,:]", "index 3 is outside 5 x 3 x 4"),
        ("H[:,0,:,0]", "more entries than axes"),
        ("H[:,0+1,:]", "each entry must be an index"),
        ("H[:,,:]", "each entry must be an index"),
        ("H[::0,0]", "must be positive"),
        ("H[3:3,0]", "is empty"),
        ("H[0,0,0]", "not a table"),
        ("H(:,1,:)", "square brackets"),
        ("G[:,1,:]", "G is not an array here"),
    ],
)
def test_bad_slices(save, text, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(save(H=np.ones((5, 3, 4))), text)


def test_square_table_has_one_draw_a_row(save):
    np.testing.assert_array_equal(open_recording(save(h=GAINS[:4])).read(0, 4), GAINS[:4].T)


@pytest.mark.parametrize("trials", [1, 2, 4, 50])
def test_fading_of_a_result_has_one_link_a_row(tmp_path, trials):
    write_hdf5(tmp_path / "run.h5", {"fading": GAINS[:trials].T, "other": np.ones((3, 3))})
    recording = open_recording(tmp_path / "run.h5", "fading")
    np.testing.assert_array_equal(recording.read(0, trials), GAINS[:trials].T)


def test_vectors_are_matched_or_chosen_by_name(save):
    vectors = {LINKS[link].upper(): COEFFICIENTS[:, link] for link in (2, 0, 3, 1)}
    assert open_recording(save(**vectors, rate=1e3)).digest == DIGEST
    path = save(**dict(zip("dcba", GAINS.T, strict=True)))
    assert open_recording(path, columns=list("dcba")).digest == DIGEST
    with pytest.raises(InputError, match="h1f has 50, h2f has 49"):
        open_recording(save(h1f=GAINS[:, 0], h2f=GAINS[1:, 1]))
    with pytest.raises(InputError, match="h1f is complex but column h2f is real"):
        open_recording(save(h1f=COEFFICIENTS[:, 0], h2f=GAINS[:, 1]))


def test_matlab_struct(tmp_path):
    links = dict(zip(LINKS, GAINS.T, strict=True))
    write_mat5(tmp_path / "s.mat", {"site": {"h": GAINS, "name": "B"}, "links": links})
    assert open_recording(tmp_path / "s.mat", "site.h").digest == DIGEST
    assert open_recording(tmp_path / "s.mat", "links").digest == DIGEST


def test_unclear_choice_lists_the_contents(save):
    path = save(wide=np.c_[GAINS[:, 0] * 2, GAINS], other=np.ones((50, 3)))
    with pytest.raises(InputError, match=r"wide \(50 x 5 float64\).*`channel_variable`"):
        open_recording(path)
    with pytest.raises(InputError, match=r"absent is not an array here.*other \(50 x 3"):
        open_recording(path, "absent")
    with pytest.raises(InputError, match=r"5 columns \(0 to 4\).*`channel_columns`"):
        open_recording(path, "wide")
    assert open_recording(path, "wide", ["1", "2", "3", "4"]).digest == DIGEST


@pytest.mark.parametrize(
    "array",
    [
        np.asfortranarray(GAINS),
        GAINS.astype(">f8"),
        np.c_[np.arange(50), GAINS],
        np.rec.fromarrays([np.full(50, "B"), *GAINS.T[::-1]], names=("site", *LINKS[::-1])),
    ],
)
def test_npy_layouts(npy, array):
    assert open_recording(npy(array)).digest == DIGEST


def test_blocks_join_and_small_types_do_not_overflow(npy):
    amplitudes = np.random.default_rng(2).integers(-128, 128, (70_000, 2), dtype=np.int8)
    gains = np.tile(amplitudes.astype(float) ** 2, 2)
    recording = open_recording(npy(amplitudes), values="amplitude")
    assert recording.digest == hashlib.sha256(gains.tobytes()).hexdigest()
    block = recording.read(3, 70_000)
    assert block.flags.c_contiguous
    np.testing.assert_array_equal(block, gains[3:].T)
    assert recording.read(5, 5).shape == (4, 0)


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (np.ones((5, 4, 2)), {}, r"5 x 4 x 2 float64\) is not a table"),
        (np.ones(8), {}, "not a table"),
        (np.ones((5, 4), bool), {}, "bool"),
        (np.full((5, 4), "1"), {}, "text"),
        (np.full((5, 4), None), {}, "pickled objects"),
        (np.ones((0, 4)), {}, "empty"),
        ([[1, 1], [1, 1], [1, np.nan]], {}, "row 2, column 1 .*nan is not a finite"),
        ([[1, -np.inf]], {"values": "db"}, "-inf is not a finite"),
        ([[1, 400]], {"values": "db"}, r"above 1e\+30"),
        (COEFFICIENTS, {"values": "db"}, "complex coefficients"),
        (GAINS, {"values": "amplitud"}, "did you mean amplitude"),
        (GAINS, {"variable": "h"}, "leave out `channel_variable`"),
    ],
)
def test_refusals(npy, array, options, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(npy(array), **options)


@pytest.mark.parametrize("kept", [0.02, 0.3, 0.9])
def test_truncated_files(save, npy, kept):
    for path in save(h=GAINS), npy(GAINS):
        os.truncate(path, int(path.stat().st_size * kept))
        with pytest.raises(InputError, match=r"truncated or damaged"):
            open_recording(path)


@pytest.mark.parametrize(("offset", "byte"), [(176, 99), (145, 8)], ids=["type", "complex flag"])
def test_damaged_matlab_tags(tmp_path, offset, byte):
    path = tmp_path / "channels.mat"
    write_mat5(path, {"h": GAINS, "rate": 1e3})
    damaged = bytearray(path.read_bytes())
    damaged[offset] = byte
    path.write_bytes(damaged)
    with pytest.raises(InputError, match=r"damaged \(.* at byte"):
        open_recording(path)


def test_wrong_format(tmp_path):
    (tmp_path / "channels.mat").write_text("1,2,3,4\n")
    with pytest.raises(InputError, match="not a MATLAB"):
        open_recording(tmp_path / "channels.mat")


def test_changed_file_is_refused(save):
    path = save(h=GAINS)
    recording = open_recording(path)
    save(h=2 * GAINS)
    os.utime(path, (1, 1))  # both writes may fall within one tick of the file clock
    with pytest.raises(InputError, match="changed"):
        recording.read(0, 1)
    path.unlink()
    with pytest.raises(InputError, match="removed"):
        recording.read(0, 1)
