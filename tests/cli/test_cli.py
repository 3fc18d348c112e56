import csv
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import mcsim
from helpers import MCSIM, an_hour_passing_midway, assert_same_run, succeed
from mcsim._running import progress


@pytest.mark.parametrize(
    ("flags", "phrases"),
    [
        ("--trials 0", ["--trials 0", "whole number from 1 to 1e12"]),
        ("--trials 1.5", ["--trials 1.5"]),
        ("--trials nan", ["--trials nan"]),
        ("--trials 1e13", ["--trials 1e13"]),
        ("--trials 1e999999999", ["--trials 1e999999999"]),
        ("--seed -1", ["--seed -1", "from 0"]),
        ("--threads 0", ["--threads 0"]),
        ("--bandwidth -1e6", ["--bandwidth -1e6", "must be from 1 to 1e+15 Hz"]),
        ("--deadline 1:0.5:0.1", ["--deadline 1:0.5:0.1", "empty"]),
        ("--deadline 0.5:1:0", ["step other than 0"]),
        ("--deadline 0.5:1", ["START:STOP:STEP"]),
        ("--deadline 0:1:1e-12", ["1,000,000,000,001 points", "10,000"]),
        ("--deadlin 1", ["--deadlin", "--deadline"]),
        ("--deadline 0.5 0.7", ["did you mean 0.5,0.7?"]),
        ("--deadline=0.5 0.7", ["did you mean 0.5,0.7?"]),
        ("--deadline 0.5, 0.7", ["did you mean 0.5,0.7?"]),
        ("--mean-gain -70dB -60dB", ["did you mean -70dB,-60dB?"]),
        ("--dvfs none all", ["did you mean none,all?"]),
        ("--deadline 700 ms", ["did you mean 700ms?"]),
        ("--shadowing 8 dB", ["did you mean 8dB?"]),
        ("--deadline 0,7", ["did you mean 0.7?"]),
        ("--relay-cpu 0.6", ["did you mean 0.6GHz?"]),
        ("--channels a.csv --channels=b.csv", ["--channels is given twice"]),
        ("--relay-weight -1", ["--relay-weight -1", "from 0"]),
        ("--relay-weight 0", ["--relay-weight 0", "give --relay-peak-power"]),
        ("--user-weight 1,0", ["--user-weight 0", "give --user-peak-power"]),
        ("--user-weight-2 0 --user-peak-power-1 1", ["--user-weight-2 0", "--user-peak-power-2"]),
        ("--amplifier-efficiency 1.01", ["--amplifier-efficiency 1.01", "to 1"]),
        ("--amplifier-efficiency 35", ["did you mean 35%?"]),
        ("--user-circuit-power -1mW", ["--user-circuit-power -1mW"]),
        ("--dvfs on", ["--dvfs on", "none, users, relay, all"]),
        ("--shadowing -8dB", ["--shadowing -8dB", "from 0dB"]),
        ("--solver grid --dvfs none,all", ["paper's algorithm", "--dvfs all"]),
        ("--solver grid --user-cpu-1 1GHz", ["paper's algorithm", "differ in --user-cpu"]),
        ("--solver grid --relay-circuit-power 1mW", ["--relay-circuit-power 1 mW"]),
        ("--solver grid --scheme equal-time", ["paper's algorithm", "--scheme equal-time"]),
        ("--scheme best", ["--scheme best", "proposed, relay, local"]),
        ("--solver fast", ["--solver fast", "exact, grid"]),
        ("--keep most", ["--keep most"]),
        ("--fading rician", ["rician:K"]),
        ("--fading nakagami:0.2", ["from 0.5"]),
        ("--shard 4/4", ["--shard 4/4", "0 to N-1"]),
        ("--shard 0/9 --trials 5", ["more shards"]),
        ("--shard 0/2 --precision 1%", ["--precision"]),
        ("--precision 5", ["--precision 5", "0.1%"]),
        ("--time-limit soon", ["--time-limit soon", "55m"]),
        ("--out nowhere/r.h5", ["--out nowhere/r.h5", "folder that exists"]),
        ("--out .", ["--out .", "regular file"]),
        ("--out " + "x" * 300, ["--out", "too long"]),
        ("--out r{shard}.h5", ["needs --shard"]),
        ("missing.toml", ["missing.toml: no such file"]),
    ],
)
def test_bad_run_input_is_one_line_and_leaves_nothing(cli, flags, phrases):
    outcome = cli(f"run {flags}")
    outcome.assert_refused(*phrases)
    assert outcome.err.count("\n") == 1 and not outcome.out and not os.listdir()


@pytest.mark.parametrize("gains", ["1,1,1", "1,1,-1,1", "1,nan,1,1", "a,b,c,d"])
def test_bad_gains(cli, gains):
    cli(f"solve --gains {gains}").assert_refused(f"--gains {gains}", "four power gains")


def test_solve(cli):
    out = cli("solve --gains 1e-6,-60dB,1e-6,1e-6 --deadline 500ms --scheme proposed relay").out
    expected = mcsim.solve(mcsim.Scenario(deadline=0.5), [1e-6] * 4).energy[0]
    assert np.isfinite(expected)
    assert f"{expected * 1e3:.6g} mJ" in out and "local" not in out
    assert "relay is infeasible: the shortest deadline that works is just above 0.6 s" in out
    assert "outage" in cli("solve --gains 0,1,1,1").out


def test_run_ends_with_a_table_the_file_and_the_rate(cli):
    outcome = cli("run --trials 2e3")
    lines = outcome.out.splitlines()
    assert lines[1].split() == ["deadline", "scheme", "median", "5%", "95%", "outage"]
    median = mcsim.load("results.h5").summary(deadline=0.7, scheme="proposed")[0]["median"]
    assert lines[11].split()[:4] == ["0.7", "s", "proposed", f"{median * 1e3:.3f}"]
    assert lines[-1].startswith("Wrote results.h5: 2,000 trials") and "solves/s" in lines[-1]
    assert os.listdir() == ["results.h5"]


def test_an_infeasible_deadline_is_a_result(cli):
    outcome = cli("run --trials 10 --deadline 0.25 --quiet")
    assert (outcome.code, outcome.err) == (0, "")
    assert "proposed is infeasible" in outcome.out and "just above 0.3 s" in outcome.out


def test_axes_form_a_grid_and_pairs_are_one_axis(cli):
    cli("run --trials 5 --task-bits 1e5,2e5 --deadline 0.7,0.8,0.9 --scheme local --scheme relay")
    with h5py.File("results.h5") as file:
        assert list(file["deadline"]) == [0.7, 0.7, 0.8, 0.8, 0.9, 0.9]
        assert list(file["task_bits_1"]) == list(file["task_bits_2"]) == [1e5, 2e5] * 3
        assert list(file["scheme"].asstr()) == ["relay", "local"]
        scenario = mcsim.Scenario(deadline=0.9, task_bits=1e5)
        expected = mcsim.solve(scenario, 1e-6 * file["fading"][:].T, "local").energy
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(file["energy"][4, 1], expected, rtol=1e-14)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(("solver", "trials"), [("exact", 70_000), ("grid", 1500)])
def test_threads_and_run_length_change_no_bit(cli, solver, trials):
    flags = f"--solver {solver} --keep all --deadline 0.5,0.7"
    for threads in (1, 2, 5):
        cli(f"run {flags} --trials {trials} --threads {threads} --out {threads}.h5")
    assert_same_run("2.h5", "1.h5")
    assert_same_run("5.h5", "1.h5")
    cli(f"run {flags} --trials 1000")
    short, long = mcsim.load("results.h5"), mcsim.load("1.h5")
    assert short.to_pandas().equals(long.to_pandas(trials=1000))


def test_a_file_is_replaced_only_on_request(cli):
    Path("results.h5").write_text("precious")
    cli("run --trials 10").assert_refused("exists already", "--overwrite")
    assert Path("results.h5").read_text() == "precious"
    assert cli("run --trials 10 --overwrite").code == 0
    assert mcsim.load("results.h5").trials == 10


def test_exports(cli):
    cli("run --trials 500 --deadline 0.5,0.7")
    outcome = cli("summary results.h5 --format json")
    rows = json.loads(outcome.out, parse_constant=pytest.fail)
    assert [(row["deadline"], row["scheme"]) for row in rows[:2]] == [
        (0.5, "proposed"),
        (0.5, "relay"),
    ]
    assert rows[0]["median_low"] < rows[0]["median"] < rows[0]["median_high"] < rows[0]["p95"]
    assert (rows[1]["median"], rows[1]["outage"], rows[1]["trials"]) == (None, 1, 500)
    assert "true mean energy is infinite" in outcome.err
    text = cli("summary results.h5 --format csv --where deadline=700ms --scheme local").out
    (row,) = csv.DictReader(text.splitlines())
    assert float(row["p05"]) == rows[5]["p05"]
    cli("summary results.h5 --where deadline=0.9").assert_refused("no point has deadline = 0.9 s")


def test_a_log_gets_plain_lines(cli, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.0)
    log = cli("run --trials 3e6 --scheme relay --keep summary").err
    assert "of 3,000,000 trials" in log and "\r" not in log


def test_a_terminal_gets_a_bar():
    ours, theirs = pty.openpty()
    size = {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    command = [*MCSIM, "run", "--trials", "1e4"]
    subprocess.run(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | size, check=True
    )
    assert b"%|" in os.read(ours, 1 << 16)


@pytest.mark.exhaustive
def test_readers_import_nothing_heavy(cli):
    cli("run --trials 100")
    with an_hour_passing_midway():
        mcsim.run(trials=1e11, keep="summary", out="open.h5", time_limit="59m", quiet=True)
    for words in (["--help"], ["run", "--help"], ["summary", "results.h5"], ["summary", "open.h5"]):
        imports = succeed(*MCSIM, *words, PYTHONPROFILEIMPORTTIME="1").err
        loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
        assert "click" in loaded and not loaded & {"numba", "matplotlib", "pandas", "pint"}
    succeed(sys.executable, "-c", "import sys, mcsim; assert 'numpy' not in sys.modules")
