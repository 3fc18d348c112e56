"""Text tables read the same however they were saved, or are refused with the cause."""

import io
from pathlib import Path

import numpy as np
import pytest

from mcsim._base.errors import InputError
from mcsim._base.text import read_text
from mcsim._channels.recorded.recording import open_recording

SAMPLE = Path(__file__).parents[2] / "data" / "channels.csv"
CLEAN = SAMPLE.read_text()
HEADER, *ROWS = CLEAN.splitlines()
BARE = "\n".join(ROWS) + "\n"
GAINS = np.loadtxt(SAMPLE, delimiter=",", skiprows=1)


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "channels.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_recording(path, **options)

    return load


def table(header, form, rows=ROWS):
    lines = [form.format(*row.split(","), row=row, n=n) for n, row in enumerate(rows)]
    return "\n".join([header, *lines] if header else lines) + "\n"


def savetxt(array, **options):
    text = io.StringIO()
    np.savetxt(text, array, **options)
    return text.getvalue()


def all_gains(recording):
    return recording.read(0, recording.rows).T


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Mesures à 25 °C\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "headerless decimal commas": BARE.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": BARE.replace(",", " ").replace(".", ","),
    "quoted decimal commas": table(HEADER, '"{0}","{1}","{2}","{3}"').replace(".", ","),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Campaign 3, site B\nrate,1000\n\n" + CLEAN,
    "padded title": "Campaign 3,,,\n,,,\n" + CLEAN,
    "title and no header": "Campaign 3\n" + BARE,
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n") + ",,,\n",
    "comments": "# site B\n" + CLEAN + "# end\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "no header": BARE,
    "other names": "a,b,c,d\n" + BARE,
    "any order and case": table("H2B,h1F,h1b,H2f", "{3},{0},{2},{1}"),
    "names with units": table("h2b (lin),h_1f,h1b,h2f", "{3},{0},{2},{1}"),
    "extra columns": table(f"note,{HEADER},snr", '"a, b",{row},'),
    "pandas index": table("," + HEADER, "{n},{row}"),
    "pandas default labels": table(",0,1,2,3", "{n},{row}"),
    "headerless index": table("", "{n},{row}"),
    "index named #": table("#,a,b,c,d", "{n},{row}"),
    "timestamps": table("", "2024-01-01 12:00:{n},{row}"),
    "R row labels": table('"h1f" "h2f" "h1b" "h2b"', '"{n}" {0} {1} {2} {3}'),
    "savetxt": savetxt(GAINS),
    "savetxt header": savetxt(GAINS[:, ::-1], header="h2b h1b h2f h1f"),
    "savetxt comma header": savetxt(GAINS[:, ::-1], header="site B\nh2b,h1b,h2f,h1f"),
    "savetxt wordy header": savetxt(GAINS[:, ::-1], header="gains h2b h1b h2f h1f"),
    "transposed": savetxt(GAINS.T, delimiter=","),
    "transposed with labels": "".join(
        f"{HEADER.split(',')[link]},{savetxt(GAINS.T[[link]], delimiter=',')}"
        for link in (3, 1, 0, 2)
    ),
    "units row": f"time,{HEADER}\ns,lin,lin,lin,lin\n" + table("", "{n},{row}"),
    "bracketed units": f"{HEADER}\n[-],[-],[-],[-]\n{BARE}",
    "joined": table(HEADER, "{row}", ROWS[:7]) + table(HEADER.upper(), "{row}", ROWS[7:]),
    "joined with marks, titles and units": "".join(
        table(f"\ufeffSite B\n{HEADER}\nlin,lin,lin,lin", "{row}", rows)
        for rows in (ROWS[:7], ROWS[7:])
    ),
    "joined pandas labels": "".join(
        table(",0,1,2,3", "{n},{row}", rows) for rows in (ROWS[:7], ROWS[7:])
    ),
    "directions in words": table("h1_fwd,h1_bwd,h2_fwd,h2_bwd", "{0},{2},{1},{3}"),
    "uplink and downlink": table("h1 DL,h2 DL,h1 UL,h2 UL", "{2},{3},{0},{1}"),
    "fortran exponents": BARE.replace("e", "D"),
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_read_the_same(load, form):
    np.testing.assert_array_equal(all_gains(load(SAME[form])), GAINS)


@pytest.mark.parametrize("header", ["", HEADER + "\n", "a,b,c,d\n", "Campaign\n", "# a,b,c,d\n"])
@pytest.mark.parametrize(
    "row",
    [
        "1e-6,oops,1e-6,1e-6",
        ",1e-6,1e-6,1e-6",
        "1e-6,1e-6,1e-6",
        "1e-6",
        "1e-6 2e-6 3e-6 4e-6",
        "1e-6x,2e-6x,3e-6x,4e-6x",
        "#N/A,1e-6,1e-6,1e-6",
        "#DIV/0!,#DIV/0!,#DIV/0!,#DIV/0!",
        "NA,NA,NA,NA",
        "nan,nan,nan,nan",
        '"1e-6,1e-6,1e-6,1e-6',
    ],
)
def test_damaged_first_row_is_not_taken_for_a_title(load, header, row):
    with pytest.raises(InputError, match=rf"line {1 + bool(header)} \(data row 1\)"):
        load(f"{header}{row}\n{BARE}")


REFUSED = [
    (CLEAN + "1,2,x,4\n", r"line 202 \(data row 201\), column h1b: 'x' is not a number"),
    (CLEAN + "1,,3,4\n", "line 202 .* column h2f: the cell is empty"),
    (CLEAN + "1,2,3,inf\n", "column h2b: inf is not a finite number"),
    (CLEAN + "1,2,3,1e31\n", r"above 1e\+30"),
    (CLEAN + "1,2,3,1_0\n", "'1_0' is not a number"),
    (CLEAN + "1,2,3,-4\n", '-4 is negative.*channel_values="db"'),
    (CLEAN + "1,2,3,4,5\n", "line 202 .* has 5 columns but the header has 4"),
    (CLEAN + "1,2,3,4i\n", "'4i' at line 202 .* is complex but many values are real"),
    (CLEAN + '1,2,3,"4,5"\n', "'4,5' at line 202 .* has a comma"),
    (CLEAN + "h2f,h1f,h1b,h2b\n" + BARE, "line 202 names the columns in another order"),
    (f"# {CLEAN}# h2f,h1f,h1b,h2b\n{BARE}", "line 202 names the columns in another order"),
    (f"{HEADER}\nx1e-6,x1e-6,x1e-6,dB\n{BARE}", "line 2 .* 'x1e-6' is not a number"),
    ("1 2\n1.0e-06 *\n3 4\n", "the factor on line 2 covers only some rows"),
    ("H =\n1.0e-06 *\n1 2 3 4\nH =\n5 6 7 8\n", "line 4 .* has 2 columns"),
    (CLEAN[:-5], "line 201 .* cut off"),
    (table("n," + HEADER, "{n},{row}") + "Total,1,1,1,1\n", "line 202 is labelled 'Total'"),
    (table("", "{n},{0},{1},{2}"), "the first of them an index.*`channel_columns`"),
    (table("h1f,h2f,h1b,h3b", "{row}"), "0: h1f, 1: h2f, 2: h1b, 3: h3b"),
    (table("h1f,h1b", "{0},{1}"), "`channel_columns`"),
    (table("h1_mag,h1_phase,h2_mag,h2_phase", "{row}"), "parts of complex numbers"),
    (table("h1f_dB,h2f_dB", "{0},{1}"), 'confirm with channel_values="db"'),
    (table("", "{0},{1}").replace(".", ","), "commas both between columns and in numbers"),
    ("1,2,3,4\n" + BARE, r"line 1 .* may be column labels .* channel_variable="),
    ("1,2\n" + "65,70\n" * 8, "line 1 .* may be column labels"),
    ("0,1,2,3\n" + BARE, "line 1 .* may be column labels or a draw"),
    ("1,234\t5,678\n2,345\t6,789\n", "'1,234' at line 1 .* decimals or thousands"),
    (HEADER + "\n", "no rows of numbers"),
    ("\n \n", "no rows of numbers"),
    ("", "empty"),
    (bytes(range(256)), "not a text file"),
    (CLEAN.encode("utf-16")[:-1], "damaged UTF-16"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refusals_name_the_file_and_the_cause(load, content, cause):
    with pytest.raises(InputError, match=f"channels.csv: .*{cause}") as refusal:
        load(content)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "line",
    [
        "3+4i,1-2i,0+2i,0.5",
        "3 + 4i, 1 - 2i, 2i, 5e-1 + 0i",
        " (3+4j)  (1+-2j)  (0+2j)  (5e-01+0e+00j)",
        "3.0 + 4.0i   1.0 - 2.0i   0.0 + 2.0i   0.5 + 0.0i",
        "3+4i;1-2i;2i;0,5+0i",
    ],
)
def test_complex_values_are_coefficients(load, line):
    assert all_gains(load(f"{line}\n" * 3)).tolist() == [[25, 5, 4, 0.25]] * 3


@pytest.mark.parametrize(("values", "gains"), [("db", [0.01, 10]), ("amplitude", [400, 100])])
def test_real_values_follow_the_option(load, values, gains):
    recording = load("-20,10\n", values=values)
    assert recording.reciprocal
    np.testing.assert_allclose(all_gains(recording), [gains * 2], rtol=1e-15)


def test_rows_are_chosen_by_a_slice(load):
    np.testing.assert_array_equal(all_gains(load("1,2,3,4\n" + BARE, variable="[1:]")), GAINS)
    assert all_gains(load("1,2,3,4\n" + BARE, variable="[:]"))[0].tolist() == [1, 2, 3, 4]
    totalled = table("n," + HEADER, "{n},{row}") + "Total,1,1,1,1\n"
    np.testing.assert_array_equal(all_gains(load(totalled, variable="[:-1]")), GAINS)
    for variable, cause in ("H", "no variables"), ("[:,1]", "no variables"), ("[5:5]", "no rows"):
        with pytest.raises(InputError, match=cause):
            load(CLEAN, variable=variable)


@pytest.mark.parametrize("row", ["0.25   1.5", "0.25   1.5   0.25   1.5"])
def test_printed_factor_is_applied(load, row):
    recording = load(f"H =\n\n   1.0e-06 *\n\n   {row}\n   {row}\n")
    np.testing.assert_allclose(all_gains(recording), [[0.25e-6, 1.5e-6] * 2] * 2, rtol=1e-15)
    assert "printed factor 1e-06" in recording.describe()


def test_columns_are_names_or_positions(load):
    np.testing.assert_array_equal(
        all_gains(load(CLEAN, columns=["H2B", "0", 2, "h2f"])), GAINS[:, [3, 0, 2, 1]]
    )
    with pytest.raises(InputError, match="asks for '4', but the columns are 0: h1f"):
        load(CLEAN, columns=[0, 4])
    with pytest.raises(InputError, match=r"takes four columns .* not 3"):
        load(CLEAN, columns=[0, 1, 2])
    with pytest.raises(InputError, match="column 0, which is the unnamed index"):
        load(SAME["pandas default labels"], columns=[0, 1, 2, 3])


def test_description_tells_what_was_read_and_skipped(load, tmp_path):
    assert load("Site B\nh2,h1\n0,1e-6\n0,1e-6\n").describe() == (
        f"2 rows from {tmp_path / 'channels.csv'}: skipped 1 line of title, comments or empty "
        "cells; columns h1, h2 (reciprocal) as power gains; "
        "mean gains h1f -60.0 dB, h2f -inf dB, h1b -60.0 dB, h2b -inf dB"
    )


@pytest.mark.parametrize("reader", [read_text, open_recording])
def test_paths_that_are_not_files(tmp_path, reader):
    with pytest.raises(InputError, match="no such file"):
        reader(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="a directory"):
        reader(tmp_path)


def test_code_page_is_guessed_only_in_toml_comments(tmp_path):
    path = tmp_path / "run.toml"
    path.write_bytes("seed = 1  # café\r\n".encode("cp1252"))
    assert read_text(path) == "seed = 1  # café\n"
    path.write_bytes('seed = 1\nout = "#café.h5"\n'.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2 .* save the file as UTF-8"):
        read_text(path)
