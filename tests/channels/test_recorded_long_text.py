"""Reading takes linear time. At these sizes a quadratic step would run for hours."""

import subprocess
import sys

import pytest

SIZE = 1_000_000
ROWS = "1e-6,2e-6\n" * 3
OCTAVE = "# name: s{}\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
VECTOR = "# name: v\n# type: matrix\n# rows: 1\n# columns: 2\n 1 2\n"
READ = """
import sys
from mcsim._base.errors import InputError
from mcsim._channels.recorded.recording import open_recording
try:
    print(open_recording(sys.argv[1]).rows, "rows")
except InputError as error:
    print(error)
"""
TEXTS = {
    "spaces in a cell": (lambda: f"{ROWS}1,1{' ' * SIZE}2i\n", "is not a number"),
    "spaces before a sign": (lambda: f"1 2\n1 2\n1{' ' * SIZE}x + 2\n", "has 4 columns"),
    "digits": (lambda: f"{ROWS}1,{'1' * SIZE}x\n", "is not a number"),
    "quotes": (lambda: ROWS + '" ' * SIZE + "x\n", "has 1 column"),
    "long names": (lambda: f"{'re' * SIZE},{'A' * SIZE}a\n{ROWS}", "3 rows"),
    "many names": (
        lambda: ",".join(f"re{n}" for n in range(SIZE // 10)) + "\n" + "1," * (SIZE // 10),
        "parts of complex numbers",
    ),
    "many comments": (lambda: "# a title\n" * (SIZE // 10) + ROWS, "3 rows"),
    "many headers": (lambda: f"h1,h2\n{ROWS}" * (SIZE // 10), "300000 rows"),
    "many structs": (
        lambda: "".join(OCTAVE.format(n) + VECTOR for n in range(SIZE // 10)),
        "choose a table",
    ),
    "deep structs": (lambda: OCTAVE.format(0) * (SIZE // 10), "nested too deeply"),
}


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("name", TEXTS)
def test_huge_text_is_read_or_refused_in_one_short_line(tmp_path, name):
    make, expected = TEXTS[name]
    (path := tmp_path / "channels.txt").write_text(make())
    # Only another process can be stopped inside a regular expression.
    command = [sys.executable, "-c", READ, path]
    said = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    assert expected in said
    assert len(said) < 3000
