"""Several runs in one figure, the user's own words, the IEEE style, and the command."""

import pickle
import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.text import Text

import mcsim
from figure_reading import assert_legible, curve, legend, legend_of, notes, points, read
from helpers import need_tools, succeed
from mcsim import plot
from mcsim._figures import KINDS

pytestmark = pytest.mark.filterwarnings("error")
DEADLINES = [0.5, 0.7, 0.9]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run(**settings):
    return mcsim.run(**{"deadline": DEADLINES, "trials": 400, "quiet": True} | settings)


def medians(results, **where):
    return [row["median"] for row in results.summary(scheme="proposed", **where)]


@pytest.mark.parametrize("place", ["same", "copied", "shared"])
def test_a_later_call_keeps_the_units_that_are_there(place):
    first, second = run(), run(deadline=[0.02, 0.05], task_bits=50, cycles_per_bit=10)
    if place == "shared":
        earlier, ax = plt.subplots(1, 2, sharex=True, sharey=True)[1]
        first.plot(ax=earlier)
    else:
        ax = first.plot() if place == "same" else pickle.loads(pickle.dumps(first.plot()))
    second.plot(ax=ax)
    line = [line for line in ax.lines if line.get_label() == "Proposed"][-1]
    assert ax.get_xlabel().endswith("(s)") and ax.get_ylabel().endswith("(mJ)")
    np.testing.assert_allclose(line.get_data(), [[0.02, 0.05], 1e3 * np.array(medians(second))])
    low, high = read(ax, "y", ax.get_ylim())
    assert low < min(medians(second)) and max(medians(first)) < high
    assert ax.get_xlim()[0] < 0.02 and ax.get_xlim()[1] > 0.9


def test_curves_of_a_later_call_can_be_told_apart():
    results = run(scheme="relay")
    ax = run(scheme="relay", relay_cpu=9e8).plot(ax=results.plot())
    assert legend(ax) == ["Relay computing (1)", "Relay computing (2)"]
    assert notes(ax).startswith("Relay computing (1): infeasible at 0.5 s.")
    ax = results.plot(statistic="mean", ax=results.plot())
    assert legend(ax) == ["Relay computing (median)", "Relay computing (mean)"]
    assert ax.get_ylabel() == "Energy (mJ)"
    assert len({line.get_linestyle() for line in legend_of(ax).get_lines()}) == 2


def test_axes_hold_one_quantity_until_they_are_cleared():
    results = run()
    ax = results.plot()
    with pytest.raises(mcsim.InputError, match="already has 'Energy' along y"):
        results.plot("outage", ax=ax)
    with pytest.raises(mcsim.InputError, match="already has 'Deadline' along x"):
        run(deadline=0.7, bandwidth=[1e6, 2e6]).plot(ax=ax)
    ax.clear()
    assert results.plot("outage", ax=ax).get_ylabel() == "Outage probability"


def test_an_inset_has_its_own_legend():
    ax = run(scheme="proposed").plot()
    inset = run(scheme="local").plot("outage", ax=ax.inset_axes([0.5, 0.5, 0.45, 0.45]))
    assert legend(ax) == ["Proposed"]
    assert inset.get_legend().get_texts()[0].get_text() == "Local computing"


def test_runs_may_differ_in_points_and_schemes():
    first, second = run(out="a.h5"), run(deadline=0.8, scheme="proposed", noise_power=1e-5)
    ax = plot(["a.h5", second], scheme="proposed,local")
    assert legend(ax) == ["a: Proposed", "a: Local computing", "Run 2: Proposed"]
    np.testing.assert_allclose(points(ax, "a: Proposed"), [DEADLINES, medians(first)])
    np.testing.assert_allclose(points(ax, "Run 2: Proposed"), [[0.8], medians(second)])
    assert medians(second)[0] < read(ax, "y", ax.get_ylim()[1])
    assert curve(ax, "a: Proposed").get_linestyle() != curve(ax, "Run 2: Proposed").get_linestyle()


def test_a_run_appears_only_in_the_panel_of_its_own_value():
    axes = plot([run(relay_cpu=[6e8, 9e8]), run(relay_cpu=9e8)], labels=["swept", "fixed"])
    shown = {
        ax.get_title(): "fixed: Proposed" in map(plt.Line2D.get_label, ax.lines) for ax in axes
    }
    assert shown == {"Relay CPU speed = 600 MHz": False, "Relay CPU speed = 900 MHz": True}


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_shows_each_runs_label_as_it_is_written(kind):
    sweep = (
        {"deadline": [0.8, 0.9], "relay_cpu": [6e8, 9e8]} if kind == "map" else {"deadline": 0.8}
    )
    if KINDS[kind].needs_delay_weight:
        sweep["delay_weight"] = [0.01, 0.1]
    labels = ["_$5 or $6", r"50% \$ a_b^{"]
    runs = [run(**sweep, seed=seed, scheme="proposed,local") for seed in (0, 1)]
    figure = np.ravel(plot(runs, kind, labels=labels))[0].figure
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig("f.svg")
    written = " ".join(re.findall(r">([^<]+)</text>", Path("f.svg").read_text()))
    assert all(label in written for label in labels)


def test_a_policys_name_stays_text():
    mine = mcsim.Scheme("_my $x$ 5%", lambda scenario, gains: np.ones(len(gains)))
    ax = run(scheme=["proposed", mine]).plot()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig("f.svg")
    assert ">_my $x$ 5%</text>" in Path("f.svg").read_text()


@pytest.mark.exhaustive
@pytest.mark.parametrize("style", ["screen", "ieee"])
@pytest.mark.parametrize("deadline", [0.55, DEADLINES])
def test_long_labels_do_not_collide(style, deadline):
    labels = ["the relay on mains power, with a larger cache and a faster CPU " * 2, "x" * 90]
    runs = [run(deadline=deadline, seed=seed) for seed in (0, 1)]
    assert_legible(plot(runs, labels=labels, style=style).figure)


@pytest.mark.parametrize("is_own", [True, False])
def test_the_ieee_style_embeds_outline_fonts_and_leaves_the_settings_alone(is_own):
    need_tools("pdffonts")
    ax, before = None if is_own else plt.subplots()[1], dict(matplotlib.rcParams)
    figure = run().plot("outage", style="ieee", ax=ax).figure
    figure.savefig("f.pdf")
    fonts = succeed("pdffonts", "f.pdf").out.splitlines()[2:]
    assert fonts and all(re.search(r"STIX.* CID TrueType +\S+ +yes", font) for font in fonts)
    assert dict(matplotlib.rcParams) == before
    assert not is_own or figure.get_figwidth() == 3.5
    assert min(text.get_size() for text in figure.findobj(Text)) >= 6


def test_a_pdf_of_several_pages_keeps_its_text():
    need_tools("pdftotext")
    with PdfPages("f.pdf") as pages:
        pages.savefig(run().plot(style="ieee").figure)
    assert "Median energy" in succeed("pdftotext", "f.pdf", "-").out


@pytest.mark.parametrize(
    ("given", "keywords", "phrase"),
    [
        (lambda: [], {}, "nothing to plot"),
        (lambda: [run().summary()[0]], {}, "not dict"),
        (lambda: run().summary(), {"kind": "cdf"}, "only rows"),
        (lambda: [run(), run()], {"labels": "one"}, "1 label for 2 runs"),
        (lambda: [run(), run()], {"labels": ["a", "a"]}, "same label"),
        (lambda: [run(), run(deadline=0.8)], {"deadline": 0.7}, "Run 2: no point has deadline"),
        (lambda: [run(), run()], {"scheme": "relay,binary"}, "no scheme binary"),
        (lambda: [run(), run(distance=[10, 20])], {}, "Run 1: this run neither sweeps distance"),
        (run, {"label": "a"}, "did you mean labels"),
    ],
)
def test_bad_calls(given, keywords, phrase):
    with pytest.raises(mcsim.InputError, match=phrase):
        plot(given(), **keywords)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("f.eps", b"%!PS"),
        ("f.TIFF", b"II"),
        ("f.png", b"\x89PNG"),
        ("f.pdf", b"%PDF"),
        ("f.svg", b"<?xml"),
    ],
)
def test_the_command_writes_each_format(cli, name, start):
    run(out="results.h5")
    assert cli(f"plot results.h5 --out {name}") == (0, f"Wrote {name}\n", "")
    assert Path(name).read_bytes().startswith(start)


def test_the_command_takes_several_files(cli):
    run(out="a.h5"), run(out="b.h5", dvfs="all")
    line = "plot a.h5 b.h5 --label fixed --label DVFS --style ieee --scheme proposed"
    assert cli(line).out == "Wrote a-energy.png\n"
    assert plt.imread("a-energy.png").shape[1] == 3.5 * 600
    assert legend(plt.gcf().axes[0]) == ["fixed: Proposed", "DVFS: Proposed"]


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--out f.docx", ".eps, "),
        ("--out nowhere/f.png", "writable"),
        ("--kind pie", "energy, distribution"),
        ("--style nature", "screen, ieee"),
        ("--x bandwidth", "swept parameter: deadline"),
        ("--y deadline", "does not apply to --kind energy"),
        ("--kind cdf --x deadline", "does not apply to --kind cdf"),
        ("--kind outage --statistic mean", "--kind energy"),
        ("--statistic best", "--kind map"),
        ("--kind map --x deadline --y deadline", "differ from --x"),
        ("--kind map --where deadline=0.7", "two swept parameters"),
        ("--kind map --statistic best --scheme proposed,relay", "two schemes besides proposed"),
        ("--label a --label b", "2 labels for 1 run"),
        ("missing.h5", "missing.h5"),
    ],
)
def test_bad_flags(cli, flags, phrase):
    run(out="results.h5", relay_cpu=[6e8, 9e8], trials=10)
    cli(f"plot results.h5 {flags}").assert_refused(phrase)
