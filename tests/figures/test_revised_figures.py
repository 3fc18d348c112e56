"""What a revision asks of a figure: other names, another column, and plain Matplotlib."""

import pickle
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcsim
from figure_reading import assert_legible, curve, legend, marks, notes, points, read, tick_labels
from helpers import succeed

pytestmark = pytest.mark.filterwarnings("error")
MINE = mcsim.Scheme("mine", lambda scenario, gains: 0.6)
NAMES = {"mine": "Proposed", "proposed": "Optimal [5]"}
CAPPED = {"user_peak_power": "17dBm", "relay_peak_power": "20dBm"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run(**settings):
    usual = {"deadline": [0.5, 0.7, 0.9], "scheme": ["proposed", "relay", MINE], "trials": 400}
    return mcsim.run(**usual | settings, quiet=True)


def column(rows, name):
    return np.array([row[name] for row in rows])


def test_the_authors_names_set_the_order_unless_scheme_does():
    results = run()
    ax = results.plot(labels=NAMES)
    assert legend(ax) == ["Proposed", "Optimal [5]", "Relay computing"]
    expected = column(results.summary(scheme="mine"), "median")
    np.testing.assert_allclose(points(ax, "Proposed")[1], expected)
    ax = results.plot(labels=NAMES, scheme=["relay", "proposed", "mine"])
    assert legend(ax) == ["Relay computing", "Optimal [5]", "Proposed"]
    assert "saved by Optimal [5]" in results.plot("saving", labels=NAMES).get_ylabel()


@pytest.mark.parametrize(
    ("labels", "phrase"),
    [
        ({"mine": "Proposed"}, "would both be called Proposed"),
        ({"mine": " "}, "is empty"),
        ({"mine": r"$\nosuch$"}, "cannot set the mathematics"),
    ],
)
def test_names_that_would_mislead_or_fail_are_refused(labels, phrase):
    with pytest.raises(mcsim.InputError, match=phrase):
        run(trials=10).plot(labels=labels)


def test_a_scheme_keeps_its_look_among_others():
    def look(ax):
        return curve(ax, "mine").get_color(), curve(ax, "mine").get_marker()

    others = [mcsim.Scheme(name, lambda scenario, gains: 0.5) for name in "abcdefg"]
    alone, crowded = run(scheme=MINE, trials=10), run(scheme=[*others, MINE], trials=10)
    assert look(alone.plot()) == look(ax := crowded.plot())
    assert len({(line.get_color(), line.get_marker()) for line in ax.get_legend().get_lines()}) == 8


def test_by_puts_an_axis_into_one_panel():
    results = run(distance=[10, 20, 30], scheme=["proposed", MINE])
    ax = results.plot(by="distance", labels=NAMES, style="ieee")
    assert_legible(ax.figure)
    assert legend(ax) == [f"{name}, {d} m" for name in NAMES.values() for d in (10, 20, 30)]
    expected = column(results.summary(scheme="mine", distance=20), "median")
    np.testing.assert_allclose(points(ax, "Proposed, 20 m"), [[0.5, 0.7, 0.9], expected])
    near, far = curve(ax, "Proposed, 10 m"), curve(ax, "Proposed, 30 m")
    assert near.get_color() == far.get_color() and near.get_linestyle() != far.get_linestyle()
    assert results.plot(by="deadline").get_xlabel().startswith("Distance")
    with pytest.raises(mcsim.InputError, match="must differ from"):
        results.plot(x="distance", by="distance")
    with pytest.raises(mcsim.InputError, match="does not apply"):
        results.plot("breakdown", by="distance")


def test_a_parameter_of_ones_own_may_still_be_called_by():
    def shifted(scenario, gains, *, by=0.1):
        return 0.5 + by

    results = run(scheme=mcsim.Scheme("mine", shifted), by=[0.1, 0.2])
    expected = column(results.summary(by=0.2), "median")
    np.testing.assert_allclose(points(results.plot(by=0.2), "mine")[1], expected)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("power_relay_median", "Median power of the relay (mW)"),
        ("alpha_2_mean", "Mean offloaded fraction of user 2"),
        ("p95", "95% quantile of energy (mJ)"),
        ("shortest_deadline", "Shortest deadline (s)"),
        ("all_relay", "Draws computed at the relay alone (%)"),
    ],
)
def test_any_column_has_its_unit(name, label):
    results = run(deadline=[0.7, 0.9], task_bits_2=1e5, **CAPPED)
    ax = results.plot(statistic=name)
    assert " ".join(ax.get_ylabel().split()) == label
    expected = column(results.summary(scheme="relay"), name) * (100 if label[-2] == "%" else 1)
    np.testing.assert_allclose(points(ax, "Relay computing")[1], expected)
    assert bool(marks(ax, "omits_draws")) == (name not in ("p95", "shortest_deadline"))


def test_a_column_has_its_interval_and_a_map_takes_it_too():
    results = run(relay_cpu=[6e8, 9e8], scheme="proposed")
    ax = results.plot(statistic="median", relay_cpu=6e8)
    rows = results.summary(relay_cpu=6e8)
    ends = read(ax, "y", marks(ax, "bars")[0].get_ydata()).reshape(-1, 3)[:, :2].T
    np.testing.assert_allclose(ends, [column(rows, "median_low"), column(rows, "median_high")])
    cells = results.plot("map", statistic="median").collections[0].get_array()
    np.testing.assert_allclose(cells[0], 1e3 * column(rows, "median"))
    with pytest.raises(mcsim.InputError, match="did you mean power_relay_median"):
        results.plot(statistic="power_relay_meidan")


def test_the_ieee_style_shows_data_and_warnings_alone():
    ax = run(scheme="proposed,relay").plot(statistic="mean", style="ieee")
    assert not ax.texts and not ax.patches and not any(x.get_visible() for x in ax.figure.texts)
    assert "Relay computing: infeasible at 0.5 s." in notes(ax)
    assert legend(ax)[-1] == "The true mean is infinite"
    assert ax.figure.supxlabel("Mine").get_visible()
    capped = run(**CAPPED).plot(statistic="mean", style="ieee")
    assert marks(capped, "omits_draws") and "omits outages" in " ".join(legend(capped))


@pytest.mark.parametrize("is_copied", [False, True])
def test_later_calls_of_matplotlib_do_what_they_do_anywhere(is_copied):
    before = dict(matplotlib.rcParams)
    ax = run(**CAPPED).plot(statistic="mean", style="ieee")
    ax = pickle.loads(pickle.dumps(ax)) if is_copied else ax
    labels, font = legend(ax), ax.get_legend().get_texts()[0].get_fontproperties()
    (bound,) = ax.plot([0.5, 2.0], [1.0, 1.0], label="Bound")
    assert ax.legend().get_texts()[-1].get_fontproperties() == font
    assert legend(ax) == [*labels, "Bound"]
    assert bound.get_linewidth() == curve(ax, "Proposed").get_linewidth()
    assert ax.get_xlim()[1] > 2 and ax.get_ylim()[0] < 1

    ax.set_ylim(1e-3, 1e5)
    assert 3 < len(tick_labels(ax.yaxis)) < 10
    ax.set_ylim(9, 10)
    assert [float(x.get_text()) for x in tick_labels(ax.yaxis)][::5] == [9, 10]
    ax.set_yscale("linear")
    ax.set_ylim(0, 30)
    assert_legible(ax.figure)
    assert dict(matplotlib.rcParams) == before


def test_a_linear_axis_is_not_flattened_by_a_value_beyond_the_frame():
    ax = run(deadline=[0.301, 0.5, 0.7, 0.9], scheme="proposed").plot()
    ax.set_yscale("linear")
    assert ax.get_ylim()[1] < 1000


def test_the_legend_of_a_panel_replaces_that_of_the_figure():
    first, _ = run(relay_cpu=[6e8, 9e8]).plot()
    first.legend()
    assert not first.figure.legends and legend(first) == ["Proposed", "Relay computing", "mine"]


def test_the_callers_curves_and_label_stay():
    figure, ax = plt.subplots()
    ax.plot([0.5, 0.9], [5, 5], label="Bound")
    figure.supxlabel("Mine")
    assert "Bound" in legend(run().plot(ax=ax)) and figure.get_supxlabel() == "Mine"


@pytest.mark.exhaustive
def test_the_style_is_a_style_sheet():
    code = (
        "import matplotlib.pyplot as plt; plt.style.use('mcsim.ieee');"
        "print(plt.figure().get_figwidth(), *plt.xlabel('x').get_family())"
    )
    assert succeed(sys.executable, "-c", code).out.startswith("3.5 STIXGeneral")


def test_the_command_combines_renames_and_gives_the_notes(cli):
    run(scheme="proposed,relay", distance=[10, 20], out="a.h5")
    run(scheme="proposed,relay", distance=[10, 20], deadline=1.1, out="b.h5")
    flags = "--combine --by distance --rename relay=Edge --style ieee"
    done = cli(f"plot a.h5 b.h5 {flags} --out f.eps")
    assert done.out == "Wrote f.eps\n" and "Edge, 20 m: infeasible at 0.5 s" in done.err
    assert "/FontType 42" in Path("f.eps").read_text()
    ax = plt.gcf().axes[0]
    assert list(points(ax, "Edge, 10 m")[0]) == [0.5, 0.7, 0.9, 1.1]
    assert cli("plot a.h5 --statistic tau_1_mean").out == "Wrote a-tau_1_mean.png\n"
    cli("plot a.h5 --rename Edge").assert_refused("a scheme and its name")
    cli("plot a.h5 b.h5 --combine --kind cdf").assert_refused("without combining")
