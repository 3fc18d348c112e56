"""A table that fits a column, and figures that can be read on any page."""

import itertools
import re
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import mcsim
from figure_reading import assert_legible, curve, legend_of, marks, notes
from helpers import need_tools

MINE = mcsim.Scheme("my_learned_policy", lambda scenario, gains: 0.9)
FOUR = ["proposed", "relay", "equal-time", MINE]
THERMAL = {"noise_power": "-174 dBm/Hz"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run(**settings):
    usual = {"deadline": [0.5, 0.7, 1.25], "scheme": FOUR, "trials": 2000, "quiet": True}
    return mcsim.run(**usual | settings)


def body(table):
    rows = table.split(r"\hline")[2].splitlines()[1:]
    return [row.removesuffix(r" \\").split(" & ") for row in rows]


@pytest.mark.parametrize("settings", [{}, THERMAL])
def test_a_statistic_has_a_row_a_point_and_a_column_a_scheme(settings):
    summary = run(trials=2e4, **settings).summary()
    table = summary.to_latex(statistic="median")
    assert "Median energy (mJ)" in table and [x[0] for x in body(table)] == ["0.50", "0.70", "1.25"]
    cells = [cell for row in body(table) for cell in row[1:]]
    (decimals,) = {len(cell.partition(".")[2]) for cell in cells if cell != r"$\infty$"}
    reach = float(re.search(r"^% Each 95% interval lies within (\S+)% ", table, re.M)[1]) / 100
    for cell, row in zip(cells, summary, strict=True):
        if row["median"] == np.inf:
            assert cell == r"$\infty$"
        else:
            assert cell == f"{1e3 * row['median']:.{decimals}f}"
            assert row["median_high"] <= row["median"] * (1 + reach)
    # At thermal noise, some differ only in the seventh digit.
    for one, other in itertools.combinations(range(8, 12), 2):
        if summary[one]["median_high"] < summary[other]["median_low"]:
            assert cells[one] != cells[other]


def test_a_geometric_range_gets_no_false_zeros():
    table = run(deadline="log:1s:100s:5", scheme="proposed", trials=10).summary()
    labels = [row[0] for row in body(table.to_latex(statistic="median"))]
    assert labels == ["1.000", "3.162", "10.000", "31.623", "100.000"]


def test_the_command_and_other_statistics(cli):
    summary = run(user_peak_power=["10dBm", "20dBm"], out="r.h5").summary()
    table = cli("summary r.h5 --format latex --statistic outage").out
    assert table == summary.to_latex(statistic="outage")
    assert body(table)[0][:2] == ["0.50", "10"]
    assert float(body(table)[0][2]) == pytest.approx(100 * summary[0]["outage"], abs=0.051)
    assert len(body(summary.to_latex(statistic="saved_by_proposed"))[0]) == 2 + 3
    assert "there is no interval" in summary.to_latex(statistic="mean")
    cli("summary r.h5 --statistic median").assert_refused("--format latex")
    cli("summary r.h5 --format latex --statistic mode").assert_refused("median")


def test_rare_outages_keep_their_digits():
    peaks = {"user_peak_power": 1, "relay_peak_power": 1, "fading": "nakagami:3"}
    rows = mcsim.outage(deadline=0.5, **peaks, precision=0.2, quiet=True).summary()
    ((_, proposed, relay, _),) = body(rows.to_latex(statistic="outage"))
    mantissa, power = re.fullmatch(r"(.*)\$\{\\times\}10\^\{(.*)\}\$", proposed).groups()
    assert float(f"{mantissa}e{power}") == pytest.approx(rows[0]["outage"], 0.01) and relay == "1"
    with pytest.raises(mcsim.InputError, match="outage"):
        rows.to_latex(statistic="median")


@pytest.mark.parametrize("settings", [{}, THERMAL, {"user_peak_power": [0.01, 0.1]}])
def test_four_schemes_fit_a_column_of_ieeetran(settings):
    need_tools("pdflatex")
    if subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode:
        pytest.skip("needs IEEEtran")
    summary = run(**settings).summary()
    tables = [summary.to_latex(statistic=x) for x in ("median", "outage", "saved_by_proposed")]
    Path("paper.tex").write_text(
        r"\documentclass{IEEEtran}\begin{document}"
        + "\n\n\\noindent%\n".join(["x", *tables])
        + r"\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_a_saving_needs_the_optimum_and_another_scheme():
    for results, scheme in [(run(scheme="relay,local"), None), (run(), "proposed")]:
        with pytest.raises(mcsim.InputError, match="needs a run with proposed"):
            results.plot("saving", scheme=scheme)
    ax = run(user_peak_power="10dBm").plot("saving", scheme="relay")
    assert marks(ax, "omits_draws") and "Relay computing: infeasible at 0.5 s" in notes(ax)


def contrast(one, other):
    def luminance(colour):
        return np.array(to_rgb(colour)) ** 2.2 @ [0.2126, 0.7152, 0.0722] + 0.05

    return max(luminance(one) / luminance(other), luminance(other) / luminance(one))


@pytest.mark.parametrize("is_in_force", [True, False])
@pytest.mark.parametrize("kind", ["energy", "saving", "cdf"])
def test_a_dark_page(kind, is_in_force):
    results, where = run(), {"deadline": 0.5} if kind == "cdf" else {}
    with plt.style.context("dark_background"):
        ax = results.plot(kind, **where) if is_in_force else plt.subplots()[1]
    if not is_in_force:
        results.plot(kind, ax=ax, **where)
    assert all(contrast(line.get_color(), "k") > 2 for line in ax.lines)
    legend = legend_of(ax)
    assert contrast(legend.get_texts()[0].get_color(), legend.get_frame().get_facecolor()) > 7


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("style", ["screen", "ieee"])
@pytest.mark.parametrize("kind", ["energy", "cdf", "distribution"])
@pytest.mark.parametrize("settings", [{}, THERMAL, {"user_peak_power": "2dBm"}, {"fading": "none"}])
def test_no_words_cover_a_curve(kind, style, settings):
    results = run(deadline=[0.31, 0.34, 0.5, 0.7], scheme="proposed,relay,local", **settings)
    ax = results.plot(kind, style=style, **({} if kind == "energy" else {"deadline": 0.5}))
    assert_legible(ax.figure)
    line = curve(ax, "Proposed")
    path = line.get_transform().transform_path(line.get_path())
    assert "Relay computing and Local computing: " in notes(ax) and not ax.texts
    assert not path.intersects_bbox(legend_of(ax).get_window_extent(), filled=False)
