"""Tables for people, and their exports."""

import copy
import csv
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import mcsim
from mcsim._results.digits import number, percent, probability, with_interval
from mcsim._results.summary import brief_summary

NAMES = ["=SUM(A1)", "a_b $x$ 50% & #1", "[1e-3] inf--{x}\\~^", 'say "a,b" <i>']


@pytest.fixture
def named():
    schemes = [mcsim.Scheme(name, lambda scenario, gains: 0.5) for name in NAMES]
    return mcsim.run(scheme=["proposed", *schemes], trials=100, out="r.h5", quiet=True).summary()


def numbers_in(text):
    return [float(word) for word in re.split(r"[][,% ]+", text) if word]


@pytest.mark.parametrize(("form", "scale"), [(number, 1), (percent, 100), (probability, 1)])
def test_ends_are_rounded_outward_by_little_and_stay_apart(form, scale):
    rng = np.random.default_rng(0)
    for _ in range(3000):
        value = 10 ** rng.uniform(-12, 9 if form is number else -0.3)
        low, high = value * (1 + 10 ** rng.uniform(-12, -0.5) * rng.uniform(0.3, 1, 2) * [-1, 1])
        middle, start, end = np.divide(numbers_in(with_interval(value, low, high, form, 3)), scale)
        assert start <= low * (1 + 1e-14) and end >= high * (1 - 1e-14)
        assert start < middle < end and end - start < 1.25 * (high - low)


def test_rounding_never_makes_an_event_certain_or_impossible():
    assert [percent(x) for x in (0, 1e-9, 1 - 1e-9, 1)] == ["0%", "1e-07%", "99.9999999%", "100%"]
    assert with_interval(0.0, 0.0, 3.681e-6, percent, 3) == "0% [0%, 0.000369%]"
    assert with_interval(7.0, 0.007 / 1e-3, np.inf, number, 4) == "7.000 [7.000, inf]"


@pytest.mark.parametrize("noise", ["-60 dBm", "-174 dBm/Hz"])
def test_tables_fit_a_terminal_and_show_each_interval(noise):
    summary = mcsim.run(deadline=[0.5, 0.9], noise_power=noise, trials=2e4, quiet=True).summary()
    text, row = repr(summary), summary[3]
    assert max(map(len, (text + "\n" + summary.brief_text()).splitlines())) <= 100
    cell = re.search(r"^0.9 s +proposed +(.*?\])", text, re.M)[1]
    _, low, high = np.divide(numbers_in(cell), 1e3)
    assert low <= row["median_low"] < row["median_high"] <= high
    assert high - low < 1.25 * (row["median_high"] - row["median_low"])
    brief = re.search(r"^0.9 s +proposed +(.*)", summary.brief_text(), re.M)[1]
    median, p05, p95, _ = numbers_in(brief)
    assert p05 < median < p95


def test_close_points_keep_their_own_labels():
    text = repr(mcsim.run(deadline=[0.7, 0.70000001], trials=10, quiet=True).summary())
    assert "\n0.7 s " in text and "\n0.70000001 s " in text


def test_names_stay_text_in_csv_json_and_html(named):
    found = {row["scheme"] for row in csv.DictReader(named.to_csv().splitlines())}
    assert found == {"proposed", "'=SUM(A1)", *NAMES[1:]}
    assert {row["scheme"] for row in json.loads(named.to_json())} == {"proposed", *NAMES}
    assert "&lt;i&gt;" in named._repr_html_() and "<i>" not in named._repr_html_()


def test_names_stay_text_in_latex(cli, named):
    text = cli("summary r.h5 --format latex").out
    assert text == named.to_latex()
    assert r"a\_b \$x\$ 50\% \& \#1" in text
    assert r"{}[1e-3] inf-{}-\{x\}\textbackslash{}\textasciitilde{}\textasciicircum{}" in text
    lines = [line for line in text.splitlines() if line.endswith(r"\\")]
    assert [len(re.findall(r"(?<!\\)&", line)) for line in lines] == [4] * 6
    assert not any(re.search(r"(?<!\\)[%_#]", line) for line in lines)


def test_latex_sets_powers_signs_and_infinity_as_maths():
    sweep = {"deadline": [0.2, 0.7], "mean_gain": [1e-6], "user_capacitance": [1e-28]}
    text = mcsim.run(sweep=sweep, trials=100, quiet=True).summary().to_latex()
    assert r"1${\times}10^{-28}$" in text and "$-$60 dB" in text and r"$\infty$" in text
    assert "% proposed is infeasible" in text


@pytest.mark.parametrize("form", ["csv", "json", "latex"])
def test_an_export_is_written_where_asked_but_never_over_a_result(named, form):
    export = getattr(named, f"to_{form}")
    assert export(Path("table")) == export() == Path("table").read_text()
    for path, phrase in [("r.h5", "HDF5"), ("absent/table", "No such"), (".", ""), (3, "name")]:
        with pytest.raises(mcsim.InputError, match=f"cannot write {path}: .*{phrase}"):
            export(path)
    assert mcsim.load("r.h5").trials == 100


def test_a_summary_is_a_list_that_can_be_copied_and_pickled():
    summary = mcsim.run(deadline=[0.5, 0.7], trials=100, quiet=True).summary()
    assert isinstance(summary, mcsim.Summary) and type(summary[:2]) is list and summary.notes
    for other in (copy.deepcopy(summary), pickle.loads(pickle.dumps(summary))):
        assert (repr(other), other.to_csv()) == (repr(summary), summary.to_csv())


def test_a_brief_summary_builds_only_the_rows_that_it_shows():
    results = mcsim.run(deadline=np.linspace(0.9, 0.4, 30), trials=10, quiet=True)
    brief = brief_summary(results.stored)
    assert len(brief) == 60 and brief.brief_text() == results.summary().brief_text()
    assert "30 more rows" in brief.brief_text() and "relay is infeasible" in brief.brief_text()
