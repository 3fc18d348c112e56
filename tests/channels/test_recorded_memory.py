"""An array in memory is read as a file of the same values."""

import hashlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mcsim._base.errors import InputError
from mcsim._channels.recorded.recording import open_recording

LINKS = ["h1f", "h2f", "h1b", "h2b"]
GAINS = np.random.default_rng(4).exponential(1e-6, (30, 4))
FRAME = pd.DataFrame(GAINS, columns=LINKS)
MIXED = FRAME[["h1f", "h1b", "h2f", "h2b"]]
LABELLED = xr.DataArray(MIXED.to_numpy(), {"link": list(MIXED)}, ("draw", "link"))


class Tensor:
    def __array__(self, dtype=None, copy=None):
        return GAINS


FORMS = {
    "array": GAINS,
    "transposed": GAINS.T,
    "spare axis": GAINS[:, None],
    "lists": GAINS.tolist(),
    "objects": GAINS.astype(object),
    "nothing masked": np.ma.array(GAINS),
    "records": MIXED.to_records(),
    "frame": MIXED.assign(site="B"),
    "transposed frame": MIXED.T,
    "nullable frame": MIXED.astype("Float64"),
    "unnamed frame": pd.DataFrame(GAINS),
    "frame with a counter": pd.DataFrame(np.c_[np.arange(30), GAINS], columns=list("nabcd")),
    "dict": MIXED.to_dict("list"),
    "xarray": xr.DataArray(GAINS),
    "labelled xarray": LABELLED,
    "transposed xarray": LABELLED.T.expand_dims("site"),
    "dataset": LABELLED.to_dataset("link"),
    "__array__": Tensor(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_have_the_digest_of_a_file(tmp_path, form):
    np.save(tmp_path / "h.npy", GAINS)
    digest = open_recording(FORMS[form]).digest
    assert digest == open_recording(tmp_path / "h.npy").digest
    assert digest == hashlib.sha256(GAINS.tobytes()).hexdigest()


def test_later_changes_do_not_reach_the_recording():
    array, frame, records = GAINS.copy(), FRAME.copy(), FRAME.to_records()
    recordings = [open_recording(data) for data in (array, frame, records, {"H": array})]
    array[:], frame.iloc[:, :], records["h1f"] = 0.0, 0.0, 0.0
    for recording in recordings:
        np.testing.assert_array_equal(recording.read(0, 30), GAINS.T)


def test_flags_apply():
    recording = open_recording(np.stack([GAINS, np.sqrt(GAINS)]), "[1]", [3, 0], "amplitude")
    np.testing.assert_allclose(recording.read(0, 30), GAINS.T[[3, 0, 3, 0]], rtol=1e-15)
    assert recording.describe().startswith("30 rows from the channels array: ")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([[1, 2], [3]], "rows of one length"),
        ([], "not a table"),
        (None, "not a table"),
        (3.0, "not a table"),
        ([["1", "2"]], "text"),
        (np.ma.masked_greater(GAINS, 2e-6), "masked"),
        (list(np.ma.masked_greater(GAINS, 2e-6)), "masked"),
        (FRAME[:0], "no rows"),
        (FRAME.assign(h2b="x"), "column h2b holds"),
        (FRAME.astype("Float64").shift(), "row 0, column h1f"),
        (FRAME.add_suffix("_dB"), 'channel_values="db"'),
        (FRAME.melt(), "`channel_columns`"),
        (xr.DataArray(GAINS, name="amplitude"), 'channel_values="amplitude"'),
        (LABELLED.expand_dims(site=2), "3 axes"),
    ],
)
def test_refusals(data, cause):
    with pytest.raises(InputError, match=f"^the channels array: .*{cause}"):
        open_recording(data)
