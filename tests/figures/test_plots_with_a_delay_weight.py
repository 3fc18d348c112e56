"""With a delay weight, each axis is named for what it shows: a cost, an energy or a delay."""

import functools
import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcsim
from figure_reading import (
    assert_legible,
    curve,
    flat,
    legend,
    marks,
    notes,
    points,
    read,
    texts,
    tick_labels,
)

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTS = (0.001, 0.01, 0.1, 1.0)
USUAL = {"delay_weight": WEIGHTS, "deadline": math.inf, "task_bits_2": 1.2e5}
PEAKS = {"user_peak_power": "10dBm", "relay_peak_power": "10dBm"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@functools.cache
def run(**settings):
    return mcsim.run(**USUAL | {"trials": 400, "quiet": True} | settings)


def unweighted():
    return run(delay_weight=0, deadline=0.7)


def column(results, name, scheme="proposed", **where):
    return np.array([row[name] for row in results.summary(scheme=scheme, **where)])


def bar_ends(ax, gid, way):
    """Of the first curve, in SI units."""
    data = getattr(marks(ax, gid)[0], f"get_{way}data")()
    return read(ax, way, data).reshape(-1, 3)[:, :2].T


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("keywords", "label", "name", "ends"),
    [
        ({"kind": "delay"}, "Median delay (s)", "delay_median", None),
        ({"kind": "delay", "statistic": "p95"}, "95% quantile of delay (s)", "delay_p95", None),
        ({"kind": "energy"}, "Median energy (mJ)", "energy_median", None),
        ({"kind": "cost"}, "Median cost (mJ)", "median", ("p05", "p95")),
        ({}, "Median cost (mJ)", "median", ("p05", "p95")),
    ],
)
def test_a_curve_along_the_weight_is_what_its_axis_names(keywords, label, name, ends):
    results = run()
    ax = results.plot(**keywords)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"Delay weight $\lambda$ (mW)", label)
    assert ax.get_xscale() == "log"
    np.testing.assert_allclose(points(ax, "Proposed"), [WEIGHTS, column(results, name)])
    wanted = [column(results, end) for end in ends or (f"{name}_low", f"{name}_high")]
    np.testing.assert_allclose(bar_ends(ax, "bars", "y"), wanted)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("style", ["ieee", "screen"])
def test_the_tradeoff_has_both_medians_with_intervals_and_names_the_weights(style):
    results = run(dvfs="all") if style == "screen" else run()
    ax = results.plot("tradeoff", style=style)
    assert_legible(ax.figure)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Median delay (s)", "Median energy (mJ)")
    medians = [column(results, "delay_median"), column(results, "energy_median")]
    np.testing.assert_allclose(points(ax, "Proposed"), medians)
    for name, way in (("delay", "x"), ("energy", "y")):
        wanted = [column(results, f"{name}_median_{end}") for end in ("low", "high")]
        np.testing.assert_allclose(bar_ends(ax, f"{name}_bars", way), wanted)
    assert {"10 mW", "100 mW", "1 W"} <= set(texts(ax))
    for text in ax.texts:
        place = [read(ax, way, value) for way, value in zip("xy", text.xy, strict=True)]
        rows = results.summary(delay_weight=flat(text.get_text()))
        assert any(np.allclose(place, [x["delay_median"], x["energy_median"]]) for x in rows)


@pytest.mark.exhaustive
def test_weights_at_which_the_deadline_binds_share_a_label():
    ax = run(delay_weight=(0, *WEIGHTS), deadline=0.45, scheme="proposed").plot("tradeoff")
    assert texts(ax) == ["\N{LESS-THAN OR EQUAL TO} 10 mW", "100 mW", "1 W"]


@pytest.mark.exhaustive
def test_a_tradeoff_of_further_axes_and_several_runs():
    swept, single = run(deadline=(0.5, math.inf)), run(delay_weight=0.1)
    tight, free = mcsim.plot([swept, single], "tradeoff", labels=["swept", "single"])
    assert_legible(free.figure)
    assert (tight.get_title(), free.get_title()) == ("Deadline = 0.5 s", "Deadline = no limit")
    assert "swept: Relay computing: infeasible (Deadline = 0.5 s)" in notes(tight)
    assert points(free, "single: Proposed")[0] == pytest.approx(column(single, "delay_median"))

    ax = swept.plot("tradeoff", scheme="proposed", delay_weight=[1.0, 0.01])
    delays = column(swept, "delay_median", deadline=math.inf, delay_weight=[0.01, 1.0])
    np.testing.assert_allclose(points(ax, "no limit")[0], delays)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("weights", [(0, *WEIGHTS), (0, 3e-9, 1e-3, 50), (0, 0.002, 0.03)])
def test_a_weight_of_zero_has_a_place_on_the_logarithmic_axis(weights):
    ax = run(delay_weight=weights, deadline=0.5).plot("delay", style="ieee")
    assert_legible(ax.figure)
    np.testing.assert_allclose(points(ax, "Proposed")[0], weights)
    assert tick_labels(ax.xaxis)[0].get_position()[0] == 0
    line = curve(ax, "Proposed")
    pixels = line.get_transform().transform(line.get_xydata())[:, 0]
    assert np.diff(pixels).min() > ax.bbox.width / 10
    assert ax.bbox.x0 < pixels[0] and pixels[-1] < ax.bbox.x1


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kind", ["cdf", "distribution", "convergence", "saving", "map", "cost"])
def test_no_figure_calls_the_cost_an_energy(kind):
    where = {} if kind == "map" else {"deadline": 0.8}
    if kind in ("cdf", "distribution", "convergence"):
        where["delay_weight"] = 0.1
    figure = run(deadline=(0.8, math.inf)).plot(kind, **where).figure
    labels = " ".join(ax.get_xlabel() + ax.get_ylabel() for ax in figure.axes).lower()
    words = labels + flat(figure.get_supxlabel()).replace("The cost is the energy plus", "")
    assert "cost" in labels and "energ" not in words and "weighted" not in labels


@pytest.mark.exhaustive
def test_convergence_is_that_of_the_cost():
    results = run(delay_weight=0.1)
    _, running = points(results.plot("convergence"), "Running mean of feasible draws")
    assert running[-1] == pytest.approx(column(results, "mean")[0])


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("relay_weight", [1, 0.3])
@pytest.mark.parametrize("weight", [0.1, "uniform:1mW:1W"])
def test_a_breakdown_has_the_weighted_delay_on_top(weight, relay_weight):
    results = run(delay_weight=weight, relay_weight=relay_weight, scheme="proposed")
    ax = results.plot("breakdown")
    trials = results.to_pandas()
    (bar,) = ax.containers[-1]
    assert "Weighted delay" in legend(ax)
    assert read(ax, "y", bar.get_height()) == pytest.approx((trials.cost - trials.energy).mean())
    if relay_weight == 1:
        assert read(ax, "y", bar.get_y()) == pytest.approx(trials.energy.mean())
    assert ("Mean cost" in ax.get_ylabel()) == (relay_weight == 1)


@pytest.mark.exhaustive
def test_a_cost_and_an_energy_never_share_an_axis_silently():
    weighted, plain = run(delay_weight=0.1, deadline=0.7), unweighted()
    for kind in (None, "cdf", "saving", "breakdown"):
        ax = mcsim.plot([weighted, plain], kind, labels=["Priced", "Plain"])
        assert "Plain has no delay weight, so its cost is its energy" in notes(ax)
        with pytest.raises(mcsim.InputError, match="axes of its own"):
            weighted.plot(kind, ax=plain.plot(kind))
    ax = mcsim.plot([weighted, plain], "energy", labels=["Priced", "Plain"])
    for label, results, name in (("Priced", weighted, "energy_median"), ("Plain", plain, "median")):
        assert points(ax, f"{label}: Proposed")[1] == pytest.approx(column(results, name))


@pytest.mark.exhaustive
def test_a_quantile_among_the_outages_is_explained():
    results = run(deadline=0.7, **PEAKS)
    assert 0.05 < column(results, "outage")[0] < 0.5
    assert "Local computing: 5% or more in outage" in notes(results.plot("delay", statistic="p95"))
    weak = run(deadline=0.7, user_peak_power="2dBm")
    assert column(weak, "outage", "local")[0] > 0.5
    assert "Local computing: half or more in outage" in notes(weak.plot("tradeoff"))
    hopeless = run(deadline=0.1)
    for kind in ("delay", "tradeoff", "energy"):
        assert "Local computing: infeasible." in notes(hopeless.plot(kind))


@pytest.mark.exhaustive
def test_means_of_times_with_no_deadline_come_with_a_warning():
    assert "true mean delay is infinite" in notes(run(**PEAKS).plot("split")[0, 0])
    assert "true mean" not in notes(run(**PEAKS, deadline=0.8).plot("split")[0, 0])


def test_a_run_that_cannot_give_a_figure_is_refused():
    for kind in ("delay", "tradeoff"):
        with pytest.raises(mcsim.InputError, match=f"Run 2: .*{kind}. needs a run with a del"):
            mcsim.plot([run(), unweighted()], kind)
    with pytest.raises(mcsim.InputError, match="several delay weights"):
        run().plot("tradeoff", delay_weight=0.1)
    with pytest.raises(mcsim.InputError, match="mean is that of the cost"):
        run().plot("energy", statistic="mean")
    with pytest.raises(mcsim.InputError, match='kind="cost" alone'):
        run().plot("delay", statistic="p99")


@pytest.mark.exhaustive
def test_a_file_is_named_for_what_it_shows(cli):
    mcsim.run(**USUAL, trials=50, out="priced.h5", quiet=True)
    mcsim.run(trials=50, out="plain.h5", quiet=True)
    for words in ("priced.h5", "priced.h5 --kind tradeoff", "plain.h5"):
        assert cli(f"plot {words}").code == 0
    written = sorted(path.stem for path in Path().glob("*.png"))
    assert written == ["plain-energy", "priced-cost", "priced-tradeoff"]
    assert unweighted().plot("cost").get_ylabel() == "Median energy (mJ)"
