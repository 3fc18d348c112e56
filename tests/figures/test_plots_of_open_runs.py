"""Figures against distributions, the channel's settings and parameters of one's own."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcsim
from figure_reading import assert_legible, curve, flat, legend, notes, points, tick_labels
from mcsim._figures import KINDS

pytestmark = pytest.mark.filterwarnings("error")
SHORT, WIDE = "uniform:140kbit:160kbit", "uniform:50kbit:250kbit"  # They have one mean.


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def surface(scenario, rng, n, *, n_elements=4, _tilt=0.0):
    return rng.gamma(n_elements, 1e-6 * 2.0**_tilt, (n, 4))


def run(**settings):
    return mcsim.run(**{"trials": 400, "quiet": True} | settings)


def column(results, name, **where):
    return [row[name] for row in results.summary(scheme="proposed", **where)]


def ticks(ax):
    return [flat(label.get_text()) for label in tick_labels(ax.xaxis)]


@pytest.mark.parametrize(
    ("settings", "label", "places"),
    [
        ({"fading": "rician:0:10:5"}, "Rician factor $K$", [0, 5, 10]),
        ({"fading": "nakagami:0.5,2"}, "Nakagami parameter $m$", [0.5, 2]),
        ({"shadowing": "0dB,4dB,8dB"}, r"Shadowing $\sigma_{s}$ (dB)", [1, 10**0.4, 10**0.8]),
        ({"relay_antennas": [1, 2, 3]}, "Relay antennas $N$", [1, 2, 3]),
        ({"channels": surface, "_tilt": [-1.5, 0, 1]}, "_tilt", [-1.5, 0, 1]),
        (
            {"task_bits": ["uniform:50kbit:150kbit", 1.2e5, WIDE]},
            "Task length $L$, on average (kbit)",
            [1e5, 1.2e5, 1.5e5],
        ),
    ],
)
def test_energy_against_a_number(settings, label, places):
    results = run(**settings)
    ax = results.plot()
    assert_legible(ax.figure)
    assert ax.get_xlabel() == label
    np.testing.assert_allclose(points(ax, "Proposed"), [places, column(results, "median")])


@pytest.mark.parametrize("counts", [[1, 2], [1, 2, 4, 8, 16], [*range(1, 20)], [1, 30, 31, 1024]])
def test_whole_numbers_get_whole_ticks(counts):
    ax = run(channels=surface, n_elements=counts, scheme="proposed", trials=20).plot(style="ieee")
    assert_legible(ax.figure)
    assert len(ticks(ax)) > 1 and all(
        float(x.get_position()[0]) % 1 == 0 for x in tick_labels(ax.xaxis)
    )


def test_fading_models_of_several_kinds_are_categories():
    mixed, fixed = run(fading="nakagami:2,rayleigh,rician:3,rician:1"), run(fading="none")
    ax = mcsim.plot([mixed, fixed], scheme="proposed", labels=["a", "b"], style="ieee")
    assert_legible(ax.figure)
    assert ticks(ax) == ["Rayleigh", "Rician K = 1", "Rician K = 3", "Nakagami m = 2", "none"]
    expected = column(mixed, "median", fading="rayleigh,rician:1,rician:3,nakagami:2")
    np.testing.assert_allclose(points(ax, "a: Proposed"), [range(4), expected])
    assert list(curve(ax, "b: Proposed").get_xdata()) == [4]
    assert mixed.plot(fading="rician:1,3").get_xlabel() == "Rician factor $K$"
    with pytest.raises(mcsim.InputError, match="no place for fading"):
        run(fading="rayleigh,nakagami:5").plot(ax=ax)


def test_distributions_of_one_mean_stay_apart():
    results = run(task_bits=[SHORT, WIDE], deadline=[0.7, 0.9], scheme="proposed")
    ax = results.plot()
    assert legend(ax) == [SHORT, WIDE]
    np.testing.assert_allclose(points(ax, WIDE)[1], column(results, "median", task_bits=WIDE))
    assert [x.replace(" ", "") for x in ticks(results.plot(x="task_bits"))] == [SHORT, WIDE]


def test_a_distribution_shares_its_place_with_another_runs_number():
    runs = [run(task_bits=values) for values in ([1e5, 1.5e5], ["choice:5e4:1.5e5", WIDE])]
    ax = mcsim.plot(runs, scheme="proposed", labels=["fixed", "random"])
    for label in ("fixed: Proposed", "random: Proposed"):
        np.testing.assert_allclose(points(ax, label)[0], [1e5, 1.5e5])


def test_one_antenna_has_no_mean_to_show():
    results = run(relay_antennas=[1, 2, 4], scheme="proposed")
    ax = results.plot(statistic="mean")
    np.testing.assert_allclose(points(ax, "Proposed")[1], [np.nan, *column(results, "mean")[1:]])
    assert "Proposed: no finite mean at 1." in notes(ax)


def test_nothing_is_infeasible_by_the_mean_of_a_distribution():
    ax = run(task_bits=WIDE, deadline=[0.2, 0.4, 0.9], scheme="relay").plot()
    assert notes(ax).startswith("Relay computing: half or more in outage at 0.2 s to 0.4 s.")
    # The longest deadline that is drawn decides: 0.6 s suffices for 180 kbit.
    results = run(
        deadline="uniform:0.2:0.6", task_bits=[1e5, 2e5], relay_antennas=[2], scheme="relay"
    )
    assert "infeasible at 200 kbit." in notes(results.plot())


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "settings",
    [
        {"task_bits": [SHORT, WIDE], "fading": "rayleigh,rician:3"},
        {"relay_cpu": ["uniform:0.3GHz:0.5GHz", 1e9], "relay_antennas": [1, 2]},
        {"channels": surface, "n_elements": [1, 4], "shadowing": "0dB,6dB"},
    ],
)
def test_every_kind_can_be_read(kind, settings):
    weights = {"delay_weight": [0.01, 0.1]} if KINDS[kind].needs_delay_weight else {}
    assert_legible(np.ravel(run(**settings, **weights).plot(kind))[0].figure)
