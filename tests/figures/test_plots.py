"""A figure shows the numbers, and suggests nothing false."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcsim
from figure_reading import (
    assert_legible,
    curve,
    legend,
    legend_of,
    marks,
    notes,
    points,
    read,
    tick_labels,
)
from helpers import ROOT
from mcsim import _figures as plots

pytestmark = pytest.mark.filterwarnings("error")
CAPPED = {"user_peak_power": "20dBm", "relay_peak_power": "20dBm"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run(**settings):
    return mcsim.run(**{"trials": 400, "quiet": True} | settings)


def column(results, name, scheme="proposed"):
    return np.array([row[name] for row in results.summary(scheme=scheme)])


@pytest.mark.parametrize("statistic", ["median", "mean"])
def test_the_curve_is_the_statistic_on_the_given_axes(statistic):
    results, (_, ax) = run(deadline=[0.5, 0.7, 0.9]), plt.subplots()
    assert results.plot(statistic=statistic, ax=ax) is ax
    np.testing.assert_allclose(curve(ax, "Proposed").get_ydata(), 1e3 * column(results, statistic))
    assert ax.get_xlabel() == "Deadline $T$ (s)" and ax.get_ylabel().endswith("(mJ)")
    assert "Relay computing and Local computing: infeasible at 0.5 s." in notes(ax)
    assert ("true mean is infinite" in legend(ax)[-1]) == (statistic == "mean")


def test_bars_span_the_quantiles_and_nothing_covers_a_curve():
    results = run(deadline=[0.7, 0.9])
    ax = results.plot()
    ends = read(ax, "y", marks(ax, "bars")[0].get_ydata()).reshape(-1, 3)
    np.testing.assert_allclose(ends[:, :2].T, [column(results, "p05"), column(results, "p95")])
    assert not ax.collections and "5% to the 95%" in notes(ax)


@pytest.mark.parametrize("kind", sorted(set(plots.KINDS) - {"map", "cost", "delay", "tradeoff"}))
def test_every_kind_says_when_nothing_is_feasible(kind):
    ax = np.ravel(run(deadline=0.1, scheme="proposed,relay").plot(kind))[0]
    assert kind == "outage" or "infeasible" in notes(ax) or "no feasible draw" in notes(ax)
    drawn = np.concatenate([[], *(line.get_ydata() for line in ax.lines if not line.get_gid())])
    assert set(drawn[~np.isnan(drawn)]) == ({1} if kind == "outage" else set())


def test_at_a_single_point_the_schemes_stand_side_by_side():
    results = run()
    ax = results.plot("breakdown")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Proposed", "Relay", "Local"]
    tops = [bars[0].get_y() + bars[0].get_height() for bars in ax.containers[5::6]]
    np.testing.assert_allclose(read(ax, "y", tops), [row["mean"] for row in results.summary()])
    assert "true mean transmit energy is infinite" in notes(ax)


def test_a_huge_value_stays_off_the_scale():
    results = run(deadline=[0.301, 0.5, 0.7, 0.9])
    ax = results.plot()
    assert ax.get_ylim()[1] < 1000 and f"{column(results, 'median')[0]:.2g} J) at 0.301 s" in notes(
        ax
    )


def test_an_overflow_is_not_taken_for_an_outage():
    results = run(deadline=[0.3000001, 0.5], scheme="proposed")
    assert column(results, "overflow")[0] == 400
    assert "Proposed: median overflows at 0.3 s." in notes(results.plot())


def test_no_mean_seems_to_beat_the_optimum():
    results = run(deadline="0.7:1.2:0.1", trials=4000, **CAPPED)
    is_lower = column(results, "mean", "local") < column(results, "mean")
    ax = results.plot(statistic="mean")
    assert is_lower.any() and list(np.isnan(points(ax, "Local computing")[1])) == list(is_lower)
    assert "Local computing: left out" in notes(ax)
    assert len(marks(ax, "omits_draws")) == 3 and "omits outages" in legend(ax)[-1]
    alone = results.plot(statistic="mean", scheme="local")
    np.testing.assert_allclose(
        points(alone, "Local computing")[1], column(results, "mean", "local")
    )


def test_a_mean_that_one_draw_decides_is_left_out():
    results = run(user_peak_power="10dBm:20dBm:5dB", trials=4000)
    ax = results.plot(statistic="mean")
    assert column(results, "mean", "local").max() > 1e20
    assert "Local computing: no finite mean" in notes(ax)
    assert np.isnan(points(ax, "Local computing")[1]).all()


def test_a_tail_up_to_the_largest_float_levels_off_at_the_outage():
    results = run(user_peak_power="20dBm", trials=1e5)
    ax = results.plot("distribution")
    assert_legible(ax.figure)
    assert ax.get_xlim()[1] < 1e12 and "beyond the frame" in notes(ax)
    assert points(ax, "Relay computing")[1][-1] == column(results, "outage", "relay")


def test_the_distribution_is_the_samples():
    results = run(scheme="proposed")
    x, y = points(results.plot("distribution"), "Proposed")
    energy = results.to_pandas().energy.to_numpy()
    expected = [(energy >= edge * (1 - 1e-15)).mean() for edge in x[:-2]]
    np.testing.assert_allclose(y[:-2], expected)


@pytest.mark.parametrize(
    ("sweep", "note"),
    [
        ({"task_bits": "100kbit:400kbit:100kbit"}, "infeasible at 300 kbit to 400 kbit."),
        ({"deadline": [0.4, 0.9, 1.2]}, "infeasible at 0.4 s."),
        ({"relay_cpu": [1e8, 1e9, 1e10]}, "infeasible at 100 MHz."),
        ({"user_cpu": [1e8, 5e8], "deadline": 0.5}, "infeasible."),
        ({"deadline": [0.5, 0.9], "relay_cpu": [6e8, 9e8]}, "0.5 s (Relay CPU speed = 600 MHz)."),
    ],
)
def test_the_notes_say_where_a_scheme_is_infeasible(sweep, note):
    assert note in notes(np.ravel(run(**sweep, scheme="proposed,relay").plot())[0])


@pytest.mark.parametrize(
    ("powers", "unit", "places"),
    [("10dBm:20dBm:5dB", "(dBm)", [10, 15, 20]), ("20mW,40mW,60mW", "(mW)", [20, 40, 60])],
)
def test_powers_are_drawn_in_the_unit_that_they_were_typed_in(powers, unit, places):
    ax = run(user_peak_power=powers).plot()
    assert ax.get_xlabel().endswith(unit)
    np.testing.assert_allclose(curve(ax, "Proposed").get_xdata(), places)


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"user_peak_power": ["inf", "13dBm", "0W"]}, ["0 W", "13 dBm", "no limit"]),
        ({"dvfs": ["all", "none"]}, ["none", "all"]),
    ],
)
def test_values_without_a_distance_are_named(sweep, words):
    results = run(**sweep)
    ax = results.plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == words
    np.testing.assert_allclose(points(ax, "Proposed")[1][-1], column(results, "median")[0])


@pytest.mark.parametrize(("kind", "way"), [("energy", "y"), ("cdf", "x"), ("convergence", "y")])
def test_ticks_stay_readable_at_thermal_noise(kind, way):
    results = run(noise_power="-174dBm/Hz", scheme="local")
    ax = results.plot(kind, style="ieee")
    assert_legible(ax.figure)
    numbers = [float(label.get_text()) for label in tick_labels(getattr(ax, f"{way}axis"))]
    assert len(numbers) > 1
    np.testing.assert_allclose(read(ax, way, numbers), column(results, "median", "local")[0], 1e-3)


def test_the_cdf_resolves_energies_at_thermal_noise():
    results = run(noise_power="-174dBm/Hz", scheme="local", deadline="0.8:1.1:0.1", trials=2000)
    ax = results.plot("cdf")
    for deadline in results.sweep["deadline"]:
        shares = np.linspace(0.05, 0.95, 19)
        energies = np.quantile(results.to_pandas(deadline=deadline).energy, shares)
        drawn = np.interp(energies, *points(ax, f"{deadline:g} s"))
        np.testing.assert_allclose(drawn, shares, atol=2e-3)


def test_a_tiny_value_keeps_its_digits_under_a_bar():
    ax = run(relay_capacitance=[2e-28], scheme="relay").plot("breakdown", x="relay_capacitance")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2e\N{MINUS SIGN}28"]


def test_a_second_axis_gives_panels_or_lines():
    results = run(deadline=[0.7, 0.8, 0.9], relay_cpu=[6e8, 9e8])
    assert results.plot().shape == (2,) and results.plot(x="relay_cpu").shape == (3,)
    lines = results.plot(scheme="proposed")
    expected = [row["median"] for row in results.summary(scheme="proposed", relay_cpu=9e8)]
    np.testing.assert_allclose(points(lines, "900 MHz"), [[0.7, 0.8, 0.9], expected])
    with pytest.raises(mcsim.InputError, match="2 panels"):
        results.plot(ax=plt.subplots()[1])


def test_nine_points_get_fewer_panels_unless_the_caller_brings_nine():
    results = run(deadline="0.4:1.2:0.1")
    axes = results.plot("distribution")
    assert axes.size == 6 and "6 of 9" in notes(axes[0])
    titles = [ax.get_title() for ax in results.plot("distribution", ax=plt.subplots(3, 3)[1])]
    assert titles == [f"Deadline = {tenths / 10:g} s" for tenths in range(4, 13)]


def test_every_scheme_differs_from_the_others_in_greyscale():
    built_in = ["proposed", "relay", "local", "binary", "equal-time"]
    ax = run(scheme=built_in + [f"fixed:0.{n}" for n in range(1, 6)], deadline=[0.8, 0.9]).plot()
    lines = legend_of(ax).get_lines()
    assert len(lines) == 10
    for one, other in itertools.combinations(lines, 2):
        assert one.get_marker() != other.get_marker()


@pytest.mark.parametrize("kind", ["energy", "cdf"])
def test_an_energy_of_zero_is_not_taken_for_an_outage(kind):
    ax = run(user_weight=0, relay_capacitance=0, scheme="relay", **CAPPED).plot(kind)
    assert notes(ax).startswith("Relay computing: 0 J")


def test_weighted_energy_is_called_so():
    results = run(user_weight_1=2)
    assert "weighted energy" in results.plot().get_ylabel()
    assert "unweighted" in results.plot("breakdown").get_ylabel()


def test_the_best_scheme_is_not_named_where_two_are_level():
    results = run(deadline=[0.5, 1.2], relay_cpu=[3e8, 9e8], scheme="proposed,relay,binary")
    assert legend(results.plot("map", statistic="best")) == [
        "No finite median",
        "Binary offloading",
        "Relay computing or Binary offloading",
    ]


def test_an_old_file_says_what_it_cannot_show():
    with pytest.raises(mcsim.InputError, match="older mcsim does not hold"):
        mcsim.load(ROOT / "tests/data/version_1.h5").plot("breakdown")


def test_rare_and_impossible_outages():
    settings = {"deadline": [0.5, 0.7, 0.9, 1.1], "scheme": "relay", "precision": 0.3}
    rows = mcsim.outage(**settings, energy_budget=0.05, quiet=True).summary()
    values = [[1, 1, 1], [1e-12, 0.9e-12, 1.1e-12], [0, 0, 1e-13], [0, 0, 0]]
    for row, three in zip(rows, values, strict=True):
        row.update(zip(["outage", "outage_low", "outage_high"], three, strict=True))
    ax = rows.plot()
    assert ax.get_ylabel() == "P(outage or energy > 50 mJ)"
    np.testing.assert_array_equal(points(ax, "Relay computing")[1], [1, 1e-12, np.nan, np.nan])
    assert marks(ax, "bound")[0].get_xydata().tolist() == [[0.9, 1e-13]]
    assert "never in outage at 1.1 s" in notes(ax) and ax.get_ylim()[0] < 1e-13


def test_no_line_leads_from_an_infeasible_point():
    ax = run(deadline=[0.5, 0.7, 0.8], scheme="relay", trials=2000, **CAPPED).plot("outage")
    ax.grid(False)
    ax.get_legend().remove()
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    ends = ax.transData.transform(curve(ax, "Relay computing").get_xydata())

    def is_inked(start, stop):
        x, y = np.linspace(start, stop, 50)[15:35].round().astype(int).T
        return (pixels[y, x] < 200).any()

    assert not is_inked(ends[0], ends[1]) and is_inked(ends[1], ends[2])
