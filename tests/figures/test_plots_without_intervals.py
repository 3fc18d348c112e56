"""A row may have its values but no intervals. Figures then draw the values alone."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcsim
from figure_reading import legend, marks, notes, points
from mcsim._figures import KINDS

pytestmark = pytest.mark.filterwarnings("error")
EVERY_POINT, FIRST_POINT = np.s_[:], np.s_[:1]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run(**settings):
    peaks = {"user_peak_power": 0.1, "relay_peak_power": 0.1}
    return mcsim.run(**{"deadline": [0.8, 0.9], "trials": 400, "quiet": True} | peaks | settings)


def without_intervals(results, where=EVERY_POINT):
    for name, values in results.stored.statistics.items():
        if name.endswith(("_low", "_high")):
            values[where] = np.nan
    assert np.isnan(results.summary()[0]["median_high"])
    return results


@pytest.mark.parametrize("where", [EVERY_POINT, FIRST_POINT])
@pytest.mark.parametrize(
    ("kind", "keywords", "name", "factor"),
    [
        ("energy", {"statistic": "mean"}, "mean", 1),
        ("outage", {}, "outage", 1),
        ("saving", {}, "saved_by_proposed", 100),
    ],
)
def test_a_curve_is_drawn_without_its_bars(kind, keywords, name, factor, where):
    results = without_intervals(run(), where)
    ax = results.plot(kind, scheme="relay", **keywords)
    values = np.array([row[name] for row in results.summary(scheme="relay")])
    assert (values > 0).all()
    np.testing.assert_allclose(points(ax, "Relay computing")[1], factor * values)
    low, high = ax.get_ylim()
    assert all(low < y < high for y in ax.lines[0].get_ydata())
    bars_at = {x for line in marks(ax, "bars") for x in line.get_xdata()}
    assert bars_at == (set() if where == EVERY_POINT else {0.9})
    assert ("95%" in notes(ax)) == bool(bars_at)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"outage", "saving", "delay", "tradeoff"}))
def test_a_figure_that_shows_no_interval_stays_the_same(kind):
    results = run(relay_cpu=[6e8, 9e8], scheme="proposed,relay")
    where = {} if kind == "map" else {"deadline": 0.8, "relay_cpu": 6e8}

    def pixels():
        canvas = np.ravel(results.plot(kind, **where))[0].figure.canvas
        canvas.draw()
        return bytes(canvas.buffer_rgba())

    before = pixels()
    without_intervals(results)
    assert pixels() == before


def test_an_outage_of_zero_without_a_bound_is_explained():
    ax = without_intervals(run(fading="none", scheme="proposed")).plot("outage")
    assert notes(ax) == "Proposed: no outage occurred." and not marks(ax, "bound")


def test_the_least_median_is_the_best():
    results = without_intervals(run(relay_cpu=[6e8, 9e8]))
    ax = results.plot("map", statistic="best")
    relay, local = (
        np.array([row["median"] for row in results.summary(scheme=scheme)])
        for scheme in ("relay", "local")
    )
    expected = np.where(relay < local, "Relay computing", "Local computing")
    assert set(legend(ax)) == set(expected)
    assert "no interval" in notes(ax)
