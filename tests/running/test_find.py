"""`find` gives the value that meets a target, with an honest interval, or says why it cannot."""

import json
import math
import re
import signal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mcsim
from figure_reading import assert_legible, legend, notes, points

pytestmark = pytest.mark.filterwarnings("error")
TASKS = ("task_bits", ("10 kbit", "1 Mbit"), {"median": "10 mJ"})
DEADLINES = ("deadline", (0.2, 2.0), {"p95": "20 mJ"})
CELL = {"noise_density": "-165 dBm/Hz", "distance": 600, "path_loss_exponent": 3.76}
CELL |= {"reference_gain": "-15.3 dB", "user_peak_power": "23 dBm", "relay_peak_power": "30 dBm"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def find(*question, **settings):
    return mcsim.find(*question, **{"trials": 4000, "scheme": "proposed", "quiet": True} | settings)


def interval(row, name):
    return row[f"{name}_low"], row[name], row[f"{name}_high"]


def test_the_value_is_the_quantile_of_each_draws_own_threshold():
    gains = np.random.default_rng(1).exponential(1e-6, (20_001, 4))
    low, high = np.full(len(gains), 1e4), np.full(len(gains), 1e6)
    for _ in range(30):
        middle = np.sqrt(low * high)
        fits = mcsim.solve(mcsim.Scenario(task_bits=middle), gains).energy <= 0.01
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    (row,) = find(*TASKS, channels=gains, trials=len(gains))
    start, value, end = interval(row, "task_bits")
    assert value == pytest.approx(np.median(low), abs=0.15 * (end - start))
    assert (row["target_met"], row["crossing"], row["reaches_end"]) == ("below", "smooth", False)
    needed = np.quantile(low, 0.5 + np.array([-0.98, 0.98]) / math.sqrt(len(gains)))
    assert start <= needed[0] and needed[1] <= end and end - start < 1.5 * np.ptp(needed)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("question", "scheme", "truth"), [(TASKS, "proposed", 208.2e3), (DEADLINES, "local", 0.914)]
)
def test_the_intervals_hold_and_are_no_wider_than_needed(question, scheme, truth):
    """The truths are from 2e6 draws' own thresholds."""
    rows = [find(*question, scheme=scheme, trials=1e4, seed=seed)[0] for seed in range(100)]
    low, value, high = np.transpose([interval(row, question[0]) for row in rows])
    assert ((low <= truth) & (truth <= high)).sum() >= 88
    assert (high - low).mean() <= 1.5 * 2 * 1.96 * value.std()


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("scheme", "outage", "truth"), [("relay", 1.56426e-9, 0.9), ("proposed", 9.78050e-9, 0.5)]
)
def test_a_deadline_for_a_rare_outage(scheme, outage, truth):
    """The outages are from quadrature."""
    settings = {"user_peak_power": 1, "relay_peak_power": 1, "fading": "nakagami:3"}
    (row,) = find("deadline", (0.3, 2), {"outage": outage}, scheme=scheme, trials=3e5, **settings)
    assert truth - 0.01 < row["deadline_low"] < truth < row["deadline_high"] < truth + 0.01


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("name", "between", "statistic", "target", "settings"),
    [
        (
            "task_bits_1",
            (1e4, 4e5),
            "outage",
            0.03,
            CELL | {"task_bits_2": 1e5, "shadowing": "4dB"},
        ),
        ("delay_weight", (0, 1), "delay_median", 0.5, {"deadline": 0.9, "dvfs": "all"}),
        ("distance", (5, 50), "mean", 0.01, {"fading": "nakagami:3", "cycles_per_bit": "700,900"}),
        ("bandwidth", (1e5, 1e7), "p95", 0.03, {"task_bits": "uniform:1e5:2e5"}),
    ],
)
def test_a_run_at_the_value_meets_the_target(name, between, statistic, target, settings):
    row = find(name, between, {statistic: target}, **settings, trials=2e4)[0]
    at_value = mcsim.run(**settings, **{name: row[name]}, scheme="proposed", trials=2e4, quiet=True)
    assert at_value.summary()[0][statistic] == pytest.approx(target, rel=0.01)


def test_each_row_of_a_table_of_points_and_each_axis_has_its_own_value():
    table = pd.DataFrame({"label": ["slow", "fast"], "relay_cpu": [6e8, 9e8]})
    rows = find(*TASKS, sweep=table, deadline=[0.5, 0.9], scheme="relay")
    (alone,) = find(*TASKS, relay_cpu=9e8, deadline=0.5, scheme="relay")
    assert [(x["label"], x["deadline"]) for x in rows][2] == ("fast", 0.5)
    assert interval(rows[2], "task_bits") == interval(alone, "task_bits")


def test_a_parameter_of_a_solver_has_the_value_of_its_formula():
    mine = mcsim.Scheme("mine", solver=lambda scenario, gains, *, k=1.0: k * 1e-9 / gains[:, 0])
    (row,) = find("k", (0.1, 100), {"median": "10 mJ"}, scheme=mine, trials=1e5)
    assert row["k_low"] < 10 * math.log(2) < row["k_high"] < 1.03 * row["k_low"]


def test_a_size_is_tried_at_whole_numbers():
    def surface(scenario, rng, n, *, elements=4):
        return rng.exponential(1e-7, (n, 4, elements)).sum(axis=-1)

    (row,) = rows = find("elements", (1, 40), {"median": "9 mJ"}, channels=surface)
    least = row["elements"]
    near = mcsim.run(channels=surface, elements=[least - 1, least], trials=4000, quiet=True)
    fewer, enough = near.summary(scheme="proposed")
    assert fewer["median"] > 0.009 >= enough["median"] and f" {least:.0f} [" in repr(rows)


@pytest.mark.parametrize(
    ("question", "settings", "crossing", "target_met"),
    [
        (("deadline", (0.7, 2), {"median": 1}), {}, "none", "everywhere"),
        (("deadline", (0.1, 2), {"median": 1e-4}), {}, "none", "nowhere"),
        (("relay_position", (0.05, 0.95), {"median": 0.009}), {}, "several", "in part"),
        (("user_cpu", (1e7, 3e9), {"median": 0.01}), {}, "several", "in part"),
        (("deadline", (0.2, 2), {"mean": 0.02}), {}, "no interval", "unknown"),
    ],
)
def test_it_never_guesses(question, settings, crossing, target_met):
    (row,) = rows = find(*question, **settings)
    assert np.isnan(interval(row, question[0])).all() and rows.notes
    assert (row["crossing"], row["target_met"]) == (crossing, target_met)


def test_a_jump_is_named_and_its_value_meets_the_target():
    """At its peak power a user sends at B log2(1 + P g / noise), and the relay needs 0.6 s."""
    settings = {"fading": "none", "user_peak_power": 0.05, "scheme": "relay", "trials": 10}
    (row,) = find("deadline", (0.2, 2), {"median": "30 mJ"}, **settings)
    limit = 0.6 + 2 * 1.8e5 / (1e6 * math.log2(1 + 0.05 * 1e-6 / 1e-9))
    assert row["crossing"] == "jump" and limit <= row["deadline"] < limit * (1 + 1e-5)


def test_an_interval_that_reaches_the_end_of_the_range_says_so():
    (free,) = find(*TASKS)
    end = (free["task_bits"] + free["task_bits_high"]) / 2
    (row,) = rows = find("task_bits", (1e5, end), TASKS[2])
    assert row["reaches_end"] and row["task_bits_high"] == end and "reaches the end" in repr(rows)
    assert "range's end" in legend(rows.plot(style="ieee"))[-1]
    (row,) = find("task_bits", (1e5, (free["task_bits"] + free["task_bits_low"]) / 2), TASKS[2])
    assert (row["crossing"], row["target_met"]) == ("none", "unknown")


def test_the_rows_export_combine_and_plot():
    question = ("user_peak_power", ("0 dBm", "40 dBm"))
    settings = {"deadline": [0.5, 0.9], "scheme": "proposed,relay"}
    rows, looser = (find(*question, {"outage": x}, **settings) for x in (0.02, 0.1))
    ax = rows.plot(labels={"proposed": "Optimal"})
    assert_legible(ax.figure)
    assert ax.get_ylabel() == "User peak power (dBm)"
    powers = [row["user_peak_power"] for row in rows]
    np.testing.assert_allclose(points(ax, "Optimal"), [[0.5, 0.9], powers[::2]])
    assert "Relay computing: meets the target nowhere in the range at 0.5 s" in notes(ax)
    assert json.loads(rows.to_json())[1]["user_peak_power"] is None
    assert "user peak power (dBm)" in rows.to_latex()
    assert f"& {10 * math.log10(powers[0]) + 30:.2f} &" in rows.to_latex(
        statistic="user_peak_power"
    )
    assert "proposed_low" in rows.to_csv(statistic="user_peak_power")

    both = mcsim.combine([rows, looser]).plot(by="target", scheme="proposed")
    np.testing.assert_allclose(points(both, "outage <= 0.02")[1], powers[::2])
    with pytest.raises(mcsim.InputError, match="find the same parameter"):
        mcsim.combine([rows, mcsim.run(trials=10, quiet=True)])


def test_the_command(cli):
    line = "find task_bits --between 10kbit,1Mbit --target median=10mJ --trials 4000 --quiet"
    done = cli(f"{line} --deadline 0.5,0.7 --scheme proposed --format csv --out f.png")
    assert done.out == find(*TASKS, deadline=[0.5, 0.7]).to_csv() and "Wrote f.png" in done.err
    one_row = cli("find deadline --between 0.2,2 --target p95=20mJ --trials 100 --scheme local")
    assert one_row.out.count("smooth") == 1


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("task_bit --between 1e4,1e6 --target median=10mJ", "did you mean task_bits"),
        ("task_bits --between 1e4 --target median=10mJ", "two finite values"),
        ("deadline --between 0.5,inf --target median=10mJ --delay-weight 1", "two finite values"),
        ("dvfs --between none,all --target median=10mJ", "two finite values"),
        ("deadline --between 0.5,1 --target median", "one statistic and its value"),
        ("deadline --between 0.5,1 --target saving=0.1", "no statistic to meet"),
        ("deadline --between 0.5,1 --target median=1s", "--target"),
        ("deadline --between 0.5,1 --target outage=2", "below 1"),
        ("deadline --between 0.5,1 --target delay_p95=1", "--delay-weight"),
        ("deadline --between 0.5,1 --target median=1 --energy-budget 1", "needs an outage"),
        ("task_bits --between 1e4,1e6 --target median=1 --task-bits-2 1e5", "cannot be set too"),
    ],
)
def test_bad_questions(cli, words, phrase):
    cli(f"find {words}").assert_refused(phrase)


def test_settings_that_do_not_apply_are_refused():
    with pytest.raises(mcsim.InputError, match="does not apply to find"):
        find(*TASKS, out="f.h5")
    for name in ("task_bits", "task_bits_1"):
        with pytest.raises(mcsim.InputError, match=f"the column {name} sets what"):
            find(*TASKS, sweep=[{name: 1e5}, {name: 2e5}])


@pytest.mark.parametrize("draws", [1e5, 4e5, 8e5])
def test_ctrl_c_gives_the_brackets_so_far(capsys, draws):
    """During the first search, before the second has an answer, and later."""
    sizes = []

    def interrupted(scenario, gains):
        sizes.append(len(gains))
        if sum(sizes) - sizes[-1] <= draws < sum(sizes):
            signal.raise_signal(signal.SIGINT)
        return mcsim.solve(scenario, gains).energy

    with pytest.raises(KeyboardInterrupt):
        find(*TASKS, scheme=mcsim.Scheme("mine", solver=interrupted), trials=1e5, quiet=False)
    bracket = re.search(r"\[([\d.]+), ([\d.]+)\] +below +unfinished", capsys.readouterr().err)
    assert float(bracket[1]) < 208.2 < float(bracket[2])


def test_a_range_from_zero_is_searched_down_to_its_crossing():
    question = {"target": {"outage": 0.05}, "noise_density": "-174 dBm/Hz"}
    (row,), (near,) = (find("user_peak_power", x, **question) for x in [(0, "10 W"), (1e-8, 1e-6)])
    assert row["crossing"] == "smooth"
    assert row["user_peak_power"] == pytest.approx(near["user_peak_power"], rel=0.05)


def test_a_recording_too_short_for_an_outage_gives_no_value():
    gains = np.random.default_rng(0).exponential(1e-6, (4000, 4))
    (row,) = find("user_peak_power", ("0 dBm", "90 dBm"), {"outage": 1e-6}, channels=gains)
    assert row["crossing"] == "too few trials" and math.isnan(row["user_peak_power"])


def test_combined_searches_keep_the_values_and_order_their_targets():
    missed, found = (find("deadline", (0.2, end), {"median": 0.007}) for end in (0.5, 2))
    looser = find("deadline", (0.2, 2), {"median": 0.011})
    rows = mcsim.combine([looser, missed, found], scheme="proposed", fading="rayleigh")
    assert [row["deadline"] for row in rows] == [found[0]["deadline"], looser[0]["deadline"]]


def test_an_error_names_the_value_that_was_tried():
    mine = mcsim.Scheme("mine", lambda scenario, gains, *, part=0.5: part)
    with pytest.raises(mcsim.InputError, match=r"mine failed at part = 1\.125:"):
        find("part", (0, 2), {"median": 0.01}, scheme=mine)
