"""Octave's text format is read as its binary formats are."""

import numpy as np
import pytest

from mcsim._base.errors import InputError
from mcsim._channels.recorded.recording import open_recording

TABLE = [[1, 2, 3, 4.5], [5, 6, 7, 8], [9, 1, 2, 3]]


def entry(name, kind, body):
    return f"# name: {name}\n# type: {kind}\n{body}\n\n\n"


def struct(name, *fields):
    return entry(
        name, "scalar struct", f"# ndims: 2\n 1 1\n# length: {len(fields)}\n" + "".join(fields)
    )


MATRIX = entry("H", "matrix", "# rows: 3\n# columns: 4\n 1 2 3 4.5\n 5 6 7 8\n 9 1 2 3")
OTHERS = (
    entry("note", "sq_string", "# elements: 1\n# length: 3\n1 2")
    + entry("c", "cell", "# rows: 1\n# columns: 1\n" + MATRIX.replace("H", "<cell-element>"))
    + entry("r", "double_range", "# base, limit, increment\n1 5 1")
    + entry("rate", "scalar", "1000")
)


@pytest.fixture(params=["channels.mat", "channels.txt"])
def load(request, tmp_path):
    def load(text, encoding="utf-8", **flags):
        (tmp_path / request.param).write_text("# Created by Octave\n" + text, encoding)
        recording = open_recording(tmp_path / request.param, **flags)
        return recording.read(0, recording.rows).T.tolist()

    return load


def test_one_matrix_among_other_variables(load):
    assert load(OTHERS + MATRIX) == TABLE
    assert load(MATRIX.replace("\n", "\r\n"), "utf-16") == TABLE
    assert load(MATRIX + MATRIX) == TABLE * 2


def test_complex_matrix(load):
    text = entry("H", "float complex matrix", "# rows: 1\n# columns: 2\n (3,-4) (0,2)")
    assert load(text) == [[25, 4, 25, 4]]


def test_more_axes_are_stored_by_columns(load):
    cube = np.arange(24).reshape(3, 2, 4)
    text = entry("T", "int16 matrix", "# ndims: 3\n 3 2 4\n" + "\n".join(map(str, cube.ravel("F"))))
    assert load(text, variable="T[:,1,:]") == cube[:, 1].tolist()


def test_struct_ends_after_its_fields(load):
    text = struct("site", struct("inner", MATRIX), entry("f", "scalar", "2"))
    text += MATRIX.replace("4.5", "4")
    assert load(text, variable="site.inner.H") == TABLE
    assert load(text, variable="H")[0] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MATRIX.replace(" 9 1 2 3", ""), "should hold 12 numbers, but has 8"),
        (MATRIX.replace(" 8", ""), "has 4 columns, but line 7 has 3"),
        (MATRIX.replace("4.5", "x"), "'x' on line 6, not a number"),
        (MATRIX.replace("4.5", "NA"), "row 0, column 3 .* not a finite number"),
        (MATRIX.replace("rows: 3", "rows: -3"), "damaged size"),
        (MATRIX.rstrip(), "cut off"),
        (MATRIX + MATRIX.replace("H", "G"), "choose a table with `channel_variable`"),
        (entry("h", "matrix", "# rows: 1\n# columns: 3\n 1 2 3") * 2, "saved 2 times"),
        (MATRIX.replace("H", "H_amp"), 'channel_values="amplitude"'),
        (struct("s", MATRIX).replace("length: 1", "length: 2"), "cut off"),
    ],
)
def test_refusals(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)
