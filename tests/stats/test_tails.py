"""Each point's mean follows its own channel and distributions."""

import numpy as np
import pytest
from scipy import stats

import mcsim
from helpers import opened
from mcsim._stats.parameter_ranges import Boxes
from mcsim._stats.tails import Tail, tails

PEAKS = {"user_peak_power": 1, "relay_peak_power": 1}
FINE, NO_TIME, OPEN = Tail.FINITE_VARIANCE, Tail.NO_TIME_LEFT, Tail.OPEN_DISTRIBUTION


def request(**settings):
    settings = {"deadline": 0.7, "scheme": ["proposed", "relay"]} | settings
    return opened(**settings)


def flat(scenario, rng, n):
    return np.full((n, 4), 1e-6)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        # At 0.7 s the optimum has time for 840 kbit in all, and the relay alone for 420 kbit.
        ({"task_bits": "uniform:100kbit:200kbit"}, [FINE, FINE]),
        ({"task_bits": "uniform:100kbit:210kbit"}, [FINE, NO_TIME]),
        ({"task_bits": "uniform:100kbit:500kbit"}, [NO_TIME, NO_TIME]),
        ({"task_bits": "uniform:100kbit:500kbit", "fading": "none"}, [NO_TIME, NO_TIME]),
        ({"task_bits": "uniform:100kbit:500kbit", "channels": flat}, [NO_TIME, NO_TIME]),
        ({"task_bits": "uniform:100kbit:500kbit"} | PEAKS, [FINE, FINE]),
        ({"task_bits": "exponential:100kbit", "user_peak_power": 1}, [Tail.EDGE_OF_OUTAGE, FINE]),
        ({"task_bits": "normal:180kbit:20kbit"}, [NO_TIME, NO_TIME]),
        ({"deadline": "uniform:0.5:0.9"}, [FINE, NO_TIME]),
        ({"user_cpu": "exponential:300MHz"}, [FINE, FINE]),
        ({"relay_cpu": "exponential:1GHz", "deadline": 0.5}, [NO_TIME, NO_TIME]),
        # A choice that misses the deadline is an outage, and the others have time to spare.
        ({"task_bits": "choice:100kbit:900kbit"}, [FINE, FINE]),
        ({"relay_cpu": "choice:0.1GHz:1GHz", "task_bits_1": "uniform:170kbit:190kbit"}, [FINE] * 2),
        ({"mean_gain": "choice:0:1e-6"}, [FINE, FINE]),
        ({"user_peak_power_1": "choice:1:inf"}, [Tail.EDGE_OF_OUTAGE] * 2),
        (PEAKS | {"relay_peak_power": "choice:1:inf"}, [Tail.EDGE_OF_OUTAGE, FINE]),
        (PEAKS | {"user_peak_power": "normal:20dBm:3dB"}, [FINE, FINE]),
        ({"mean_gain": "uniform:0:1e-6"}, [OPEN, OPEN]),
        ({"mean_gain": "uniform:0:1e-6"} | PEAKS, [FINE, FINE]),
        ({"mean_gain": "normal:-60dB:4dB"}, [FINE, FINE]),
        ({"mean_gain": "uniform:1e-7:1e-6", "fading": "rayleigh"}, [Tail.DEEP_FADES] * 2),
        ({"distance": "normal:20m:3m", "relay_position": "uniform:0.1:0.9"}, [FINE, FINE]),
        ({"noise_power": "exponential:1nW"}, [FINE, FINE]),
        ({"bandwidth": "normal:1MHz:0.1MHz"}, [OPEN, OPEN]),
        ({"bandwidth": "uniform:0.5MHz:2MHz"}, [FINE, FINE]),
        ({"noise_power": stats.pareto(1, scale=1e-9)}, [OPEN, OPEN]),
        ({"noise_power": stats.uniform(1e-9, 1e-9)}, [FINE, FINE]),
        ({"task_bits": stats.gamma(9, scale=2e4)}, [OPEN, OPEN]),
        ({"task_bits": stats.gamma(9, scale=2e4)} | PEAKS, [FINE, FINE]),
        ({"relay_cpu": stats.pareto(1.5, scale=6e8)} | PEAKS, [OPEN, OPEN]),
        ({"channels": flat}, [Tail.UNKNOWN] * 2),
        ({"channels": flat} | PEAKS, [FINE, FINE]),
    ],
)
def test_the_tail_under_random_parameters(settings, expected):
    fading = {} if "channels" in settings else {"fading": "nakagami:4"}
    header, _ = request(**fading | settings)
    assert [Tail(tail) for tail in tails(header.experiment)[0]] == expected


def test_a_box_holds_the_shortest_deadline_of_every_draw():
    rng, schemes = np.random.default_rng(0), ["proposed", "relay", "local", "binary", "fixed:0.8"]
    for _ in range(20):
        ends = np.sort(rng.uniform(0.2, 3, (4, 2))) * [[1e5], [1e5], [3e8], [6e8]]
        names = "task_bits_1", "task_bits_2", "user_cpu_1", "relay_cpu"
        distributions = {name: f"uniform:{a}:{b}" for name, (a, b) in zip(names, ends, strict=True)}
        deadline = rng.uniform(0.1, 0.8)
        boxes = Boxes(request(scheme=schemes, deadline=deadline, **distributions)[0].experiment)
        values = {x: rng.uniform(a, b, 2000) for x, (a, b) in zip(names, ends, strict=True)}
        scenario = mcsim.Scenario(deadline=deadline, **values)
        for index, scheme in enumerate(schemes):
            is_feasible = (
                mcsim.solve(scenario, [1e-6] * 4, scheme).status != mcsim.Status.INFEASIBLE
            )
            assert boxes.may_be_feasible[0, index] or not is_feasible.any()
            assert boxes.hardest_deadline[0, index] >= deadline or is_feasible.all()


def summary(**settings):
    return mcsim.run(trials=2000, quiet=True, scheme=["proposed", "relay"], **settings).summary()


@pytest.mark.parametrize(
    ("name", "values", "fixed", "with_interval"),
    [
        ("fading", ["rayleigh", "nakagami:2", "nakagami:2.5", "none"], {}, [0, 0, 1, 1]),
        ("relay_antennas", [1, 2, 3], {}, [0, 0, 1]),
        ("shadowing", [0, 4, 8], {"fading": "none"}, [1, 1, 1]),
        ("shadowing", [0, 8], {"fading": "nakagami:4"} | PEAKS, [1, 1]),
        ("task_bits", [1e5, "uniform:1e5:2e5", "uniform:1e5:5e5"], {"fading": "none"}, [1, 1, 0]),
    ],
)
def test_a_point_has_the_statistics_of_a_run_of_its_own(name, values, fixed, with_interval):
    rows = summary(**fixed, **{name: values})
    assert [np.isfinite(row["mean_high"]) for row in rows[::2]] == with_interval
    for place, value in enumerate(values):
        for row, alone in zip(rows[2 * place :], summary(**fixed, **{name: value}), strict=False):
            for key in (key for key in alone if key.startswith(("mean", "saved", "median"))):
                assert row[key] == pytest.approx(alone[key], rel=1e-12, nan_ok=True), key


def test_tasks_that_cannot_meet_the_deadline_are_outages_and_the_notes_say_why():
    rows = summary(task_bits_1="uniform:100kbit:300kbit", fading="none")
    assert rows[0]["outage"] == 0 and rows[0]["mean_low"] < rows[0]["mean_high"] < np.inf
    # The relay alone is late from 240 kbit on.
    assert rows[1]["outage_low"] < 0.3 < rows[1]["outage_high"] and np.isnan(rows[1]["mean_high"])
    assert any("For relay" in note and "almost no time" in note for note in rows.notes)
    notes = summary(mean_gain="uniform:0:1e-6", fading="none").notes
    assert any("a parameter's distribution reaches" in note for note in notes)


def test_a_file_with_a_users_distribution_gives_its_statistics_again(cli):
    summary(task_bits=stats.gamma(9, scale=2e4), out="r.h5", **PEAKS)
    assert np.isfinite(mcsim.load("r.h5").summary()[0]["mean_high"])
    assert cli("verify r.h5").code == 0
