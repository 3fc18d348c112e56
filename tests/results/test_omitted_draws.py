"""Every table and figure marks a mean that is over other draws than those beside it."""

import re

import numpy as np
import pytest

import mcsim
from figure_reading import legend, marks, notes, points

PEAKS = {"user_peak_power": "23dBm", "relay_peak_power": "23dBm", "mean_gain": "-70dB"}


@pytest.fixture(scope="module")
def results():
    schemes = ["proposed", "relay", "local", "binary"]
    return mcsim.run(deadline=[0.7, 0.9, 5.0], scheme=schemes, trials=2e4, quiet=True, **PEAKS)


def latex_marks(table):
    rows = [line.split(" & ")[1:] for line in table.splitlines() if re.match(r"\d", line)]
    return [["".join(re.findall(r"d?dagger", cell)) for cell in row] for row in rows]


def test_the_table_for_a_paper(results):
    summary = results.summary(deadline=0.7)
    proposed, _, local, _ = summary
    assert local["mean"] < proposed["mean"] and local["outage"] > 0.99
    table = summary.to_latex(statistic="mean")
    assert latex_marks(table)[0][::2] == ["dagger", "ddagger"]
    printed = " ".join(re.findall(r"\\footnotesize (.*)\} ", table))
    assert re.search(r"\\ddagger\$Below a better scheme.* 99\.\d\\% for local", printed)
    assert "dagger" not in summary.to_latex(statistic="median")
    for table in (summary.to_latex(), summary.to_latex(statistic="saved_by_proposed")):
        assert r"\rlap{$^\dagger$}" in table and r"\footnotesize $^\dagger$Omits" in table


def test_text_and_html(results):
    summary = results.summary(deadline=0.7, scheme=["proposed", "local"])
    for text in (repr(summary), summary._repr_html_()):
        assert len(re.findall(r"\]\*\*", text)) == 1 and re.search(r"\d\*[ <]", text)
        assert "** Below a better scheme" in text


def test_a_mean_of_all_draws_has_no_mark():
    summary = mcsim.run(deadline=[0.5, 0.7], trials=100, quiet=True).summary()
    assert "*" not in repr(summary)
    assert "dagger" not in summary.to_latex() + summary.to_latex(statistic="mean")


@pytest.mark.parametrize("schemes", [["local", "binary"], ["proposed", "local"], ["local"]])
def test_a_figure_leaves_out_what_a_table_marks_as_low(results, schemes):
    table = latex_marks(results.summary(scheme=schemes).to_latex(statistic="mean"))
    is_low = [row[schemes.index("local")] == "ddagger" for row in table]
    ax = results.plot(statistic="mean", scheme=schemes)
    drawn = points(ax, "Local computing")[1]
    assert np.isnan(drawn).tolist() == is_low
    assert is_low[0] == (len(schemes) > 1) and not is_low[-1]
    assert ("left out" in notes(ax)) == any(is_low)
    if "binary" in schemes:
        assert not (drawn < points(ax, "Binary offloading")[1]).any()


def test_a_scheme_that_is_truly_cheaper_stays_though_it_has_more_outages(results):
    relay, local = results.summary(deadline=5.0, scheme=["relay", "local"])
    assert local["outage"] > relay["outage"] and local["median"] < relay["median"]
    table = results.summary(deadline=5.0, scheme=["relay", "local"]).to_latex(statistic="mean")
    assert latex_marks(table) == [["dagger", "dagger"]]


@pytest.mark.parametrize("kind", ["saving", "breakdown", "split", "convergence"])
def test_every_figure_of_means_has_the_mark(results, kind):
    for ax in np.ravel(results.plot(kind, deadline=[0.9, 5.0], scheme="relay")):
        assert marks(ax, "omits_draws") and "omits outages" in legend(ax)[-1]


def test_a_map_marks_even_a_few_omitted_draws():
    sweep = {"deadline": [1.0, 2.0], "user_peak_power": [0.2, 1.0]}
    results = mcsim.run(sweep=sweep, trials=2e4, quiet=True)
    assert all(0 < row["outage"] < 0.05 for row in results.summary(scheme="relay"))
    ax = results.plot("map", scheme="relay")
    assert sum(len(dots.get_xdata()) for dots in marks(ax, "omits_draws")) == 4
