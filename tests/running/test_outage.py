import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import mcsim
import outage_oracle as oracle
from helpers import ROOT
from mcsim._channels.importance import WeightedChannels
from mcsim._running import progress

PEAKS = "--user-peak-power 1 --relay-peak-power 1"
ENDS = ("outage_low", "outage", "outage_high")


def rows(peak=1.0, **settings):
    settings = {"deadline": 0.7, "scheme": "proposed", "threads": 1, "trials": 2e7} | settings
    peaks = {"user_peak_power": peak, "relay_peak_power": peak}
    return mcsim.outage(quiet=True, **peaks | settings).summary()


def assert_agrees(row, truth, precision=0.02):
    """Within four standard deviations, which is twice the interval."""
    assert row["ended_by"] == "precision"
    assert (1 - precision) * row["outage"] <= row["outage_low"] < row["outage"]
    assert row["outage"] < row["outage_high"] <= (1 + precision) * row["outage"]
    assert abs(row["outage"] - truth) < row["outage_high"] - row["outage_low"]


def peak_for(outage, cdf):
    """Roughly the peak power that gives this outage at 0.7 s."""

    def excess(log):
        return np.log(
            max(2 * float(cdf(oracle.gain_for(np.array(0.2), np.exp(log)))), 1e-99) / outage
        )

    return float(np.exp(optimize.brentq(excess, -12, 60)))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("fading", ["rayleigh", "rician:3", "rician:20", "nakagami:3"])
def test_agrees_with_quadrature_from_common_to_rare(fading):
    cdf, found = oracle.tabulated(oracle.cdf_of(fading)), []
    for level in (0.2, 1e-4, 1e-8, 3e-12):
        peak = peak_for(level, cdf)
        found.append(oracle.outage(0.7, peak, cdf))
        assert_agrees(rows(peak, fading=fading, precision="2%")[0], found[-1])
    assert found[0] > 0.1 and found[-1] < 1e-11


def test_other_schemes_and_a_policy_agree_with_quadrature():
    cdf = oracle.cdf_of("nakagami:2")
    half = mcsim.Scheme("half", lambda scenario, gains: 0.5)
    schemes = ["relay", "local", "binary", "fixed:0.5"]
    *built_in, policy = rows(fading="nakagami:2", scheme=[*schemes, half], precision="2%")
    for row in built_in:
        assert_agrees(row, oracle.outage(0.7, 1.0, oracle.tabulated(cdf), row["scheme"]))
    assert policy | {"scheme": "fixed:0.5"} == built_in[-1]


@pytest.mark.parametrize(
    ("fading", "shadowing", "peak"),
    [("nakagami:0.5", 0, 1e12), ("rician:8", 0, 10.0), ("nakagami:3", 8, 30.0), ("none", 4, 0.2)],
)
def test_reciprocal_links_and_shadowing_agree_with_quadrature(fading, shadowing, peak):
    if fading == "none":
        cdf = lambda x: stats.norm.cdf(10 * np.log10(x) / shadowing)  # noqa: E731
    else:
        cdf = oracle.cdf_of(fading)
        cdf = oracle.shadowed(oracle.tabulated(cdf), shadowing) if shadowing else cdf
    cdf = oracle.tabulated(cdf) if fading == "rician:8" else cdf
    truth = oracle.reciprocal_outage(0.7, peak, cdf)
    row = rows(peak, fading=fading, shadowing=shadowing, reciprocal=True, precision="2%")[0]
    assert_agrees(row, truth)
    assert truth < 1e-5


def test_shadowing_of_independent_links_agrees_with_quadrature():
    """The relay's scheme has no broadcast, so the links that it uses are independent."""
    cdf = oracle.shadowed(oracle.cdf_of("nakagami:2"), 6)
    row = rows(1e4, fading="nakagami:2", shadowing="6dB", scheme="relay", precision="2%")[0]
    assert_agrees(row, oracle.outage(0.7, 1e4, cdf, "relay"))


@pytest.mark.parametrize(("fading", "budget"), [("rayleigh", 0.02), ("nakagami:3", 1.0)])
def test_an_energy_budget_agrees_with_quadrature(fading, budget):
    settings = {"deadline": 0.9, "scheme": "relay", "fading": fading, "precision": "2%"}
    row = rows(np.inf, energy_budget=budget, **settings)[0]
    assert_agrees(row, oracle.relay_budget_outage(0.9, budget, oracle.cdf_of(fading)))


def test_every_scheme_agrees_with_a_plain_run_of_the_general_model():
    settings = {
        "scheme": ["proposed", "local", "binary", "equal-time"],
        **{"deadline": 0.8, "user_peak_power": 0.02, "relay_peak_power": 0.05, "dvfs": "all"},
        **{"user_circuit_power": 0.01, "shadowing": 5, "fading": "rician:2", "quiet": True},
    }
    energy = mcsim.run(trials=1e5, seed=1, **settings).to_xarray().energy.values
    for budget in (None, 0.012):
        table = mcsim.outage(energy_budget=budget, precision="2%", **settings).summary()
        for row, plain in zip(table, (energy > (budget or 1e300)).mean(axis=-1), strict=True):
            margin = 4 * np.sqrt(plain / 1e5)
            assert 0.01 < plain < 0.9
            assert row["outage_low"] - margin < plain < row["outage_high"] + margin


@pytest.mark.parametrize("fading", ["nakagami:0.5", "nakagami:1e6", "rician:0", "rician:1e6"])
@pytest.mark.parametrize("shadowing", [0, 1e-20, 30])
def test_weights_average_to_one_at_the_ends_of_every_range(fading, shadowing):
    channels = WeightedChannels(fading, 3, False, shadowing)
    gains, weights = channels.draw(range(100_000))
    assert abs(weights.mean() - 1) < 4 * stats.sem(weights)
    assert weights.max() == pytest.approx(channels.greatest_weight) and 0 < gains.min() < 1


@pytest.mark.parametrize(
    ("fading", "reciprocal", "shadowing", "mean_log_gain", "mean_weight"),
    [
        ("rayleigh", False, 0, -5.921766612186956, 1.0018035637052787),
        ("rayleigh", True, 8, -8.201832539112932, 1.0015293350799555),
        ("nakagami:0.7", False, 4, -9.574742973438354, 1.0090851123734472),
        ("none", False, 30, -8.475441067857428, 1.0029161187983915),
    ],
)
def test_a_seed_keeps_the_weighted_draws_of_release_1_1(
    fading, reciprocal, shadowing, mean_log_gain, mean_weight
):
    channels = WeightedChannels(fading, 2**63 + 5, reciprocal, shadowing)
    for threads in (1, 2):
        gains, weights = channels.draw(range(777, 30_000), threads)
        found = np.log(gains).mean(), weights.mean()
        assert found == pytest.approx((mean_log_gain, mean_weight), rel=1e-13)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("trials", [100, 3000, 30_000])
def test_intervals_cover_the_truth(trials):
    truth = oracle.outage(0.5, 1.0, oracle.tabulated(oracle.cdf_of("nakagami:3")))
    settings = {"deadline": 0.5, "fading": "nakagami:3", "trials": trials}
    found = [rows(seed=seed, **settings)[0] for seed in range(200)]
    misses = sum(not row["outage_low"] <= truth <= row["outage_high"] for row in found)
    assert stats.binomtest(misses, len(found), 0.05, "greater").pvalue > 0.01


def test_an_outage_too_rare_to_draw_is_still_inside_its_interval():
    (row,) = rows(1e14, trials=1e6)
    assert row["ended_by"] == "trials" and row["outage_high"] > 2 * oracle.gain_for(0.4, 1e14)


def test_threads_and_other_rows_change_no_result():
    alone = rows(precision="2%")[0]
    for threads in (1, 2, 3):
        others = {"scheme": ["proposed", "relay"], "deadline": [0.5, 0.7], "threads": threads}
        assert rows(precision="2%", **others)[2] == alone
    assert rows(precision="2%", seed=1)[0] != alone


ALWAYS = mcsim.Scheme("mine", lambda scenario, gains: 1.0)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"peak": np.inf}, 0),
        ({"peak": np.inf, "scheme": ["binary", "equal-time"], "shadowing": 8}, 0),
        ({"peak": np.inf, "scheme": "relay", "user_peak_power": np.inf, "relay_peak_power": 0}, 0),
        ({"fading": "none", "scheme": ["proposed", ALWAYS], "deadline": 0.9}, 0),
        ({"peak": 0.0, "scheme": ["proposed", ALWAYS]}, 1),
        ({"deadline": 0.25, "scheme": ["proposed", ALWAYS]}, 1),
        ({"deadline": 0.5, "scheme": ["relay", "binary"]}, 1),
        ({"fading": "none", "scheme": ALWAYS, "deadline": 0.5}, 1),
        ({"energy_budget": "1 mJ", "scheme": ["proposed", "equal-time", ALWAYS]}, 1),
    ],
)
def test_a_certain_answer_takes_no_trials(settings, expected):
    for row in rows(**settings):
        assert [row[name] for name in ENDS] == [expected] * 3
        assert (row["trials"], row["ended_by"]) == (0, "exact")


def test_the_table_says_what_ended_each_row(cli):
    out = cli(f"outage {PEAKS} --deadline 0.5 --trials 4e5 --precision 2% --scheme local").out
    assert re.search(r"local +1 +0 +exact", out) and "just above 0.6 s" in out
    flags = f"outage {PEAKS} --deadline 0.7 --scheme local"
    assert re.search(r"\d \[.*\] +131,072 +precision", cli(f"{flags} --precision 20%").out)
    out = cli(f"{flags} --trials 1000").out
    assert re.search(r"1,000 +trials", out) and "1 row reached the cap of 1,000 trials" in out


def test_csv_json_and_python_give_the_same_rows(cli):
    flags = f"outage {PEAKS} --deadline 0.25,0.7 --scheme proposed --trials 1e4 --format"
    expected = list(rows(deadline=[0.25, 0.7], trials=1e4))
    assert json.loads(cli(f"{flags} json").out) == expected
    table = list(csv.DictReader(cli(f"{flags} csv").out.splitlines()))
    assert table == [{name: str(x) for name, x in row.items()} for row in expected]


def test_the_figure_shows_the_rows_and_the_budget(cli):
    settings = {"deadline": [0.5, 0.7], "scheme": "proposed", "trials": 1e4, "quiet": True}
    outages = mcsim.outage(energy_budget="50 mJ", **settings)
    ax = outages.plot()
    assert "50 mJ" in ax.get_ylabel()
    assert list(ax.lines[0].get_ydata()) == [row["outage"] for row in outages.summary()]
    assert cli(["outage", ROOT / "data/peak_power.toml", "--trials=100", "--out=o.pdf"]).code == 0
    assert Path("o.pdf").read_bytes().startswith(b"%PDF")


def test_progress_counts_towards_the_likely_end_and_not_the_cap(cli, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.0)
    outcome = cli(f"outage {PEAKS} --deadline 0.7 --scheme proposed --precision 2% --format json")
    expected = int(re.search(r"of ([\d,]+) trials \(", outcome.err)[1].replace(",", ""))
    assert 0.5 < expected / json.loads(outcome.out)[0]["trials"] < 2


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_prints_the_estimates_so_far(cli, monkeypatch, threads):
    def update(self, trials):
        if trials > 2e5:
            raise KeyboardInterrupt

    monkeypatch.setattr(progress.Progress, "update", update)
    outcome = cli(f"outage {PEAKS} --precision 0.001% --trials 1e12 --threads {threads}")
    outcome.assert_refused("interrupted", code=130)
    assert re.search(r"proposed .*\] +262,144 +Ctrl-C", outcome.err)


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--channels gains.csv", "density, which recorded channels do not have"),
        ("recorded.toml", "density, which recorded channels do not have"),
        ("--energy-budget 0", "--energy-budget 0: must be one energy"),
        ("--energy-budget 1mJ,2mJ", "must be one energy"),
        ("--energy-budget 5W", "--energy-budget 5W"),
        ("--precision 5", "--precision 5"),
        ("--format xml", "--format xml"),
        ("--out figure.h5", ".png"),
        ("--solver grid --dvfs all", "does not cover"),
    ],
)
def test_bad_input(cli, flags, phrase):
    Path("recorded.toml").write_text('channels = "gains.csv"')
    cli(f"outage {flags}").assert_refused(phrase)


def test_options_of_run_are_refused_unless_a_scenario_file_has_them():
    with pytest.raises(mcsim.InputError, match="`keep` is an option of run"):
        mcsim.outage(keep="all")
    Path("s.toml").write_text('keep = "all"\nout = "r.h5"\ndeadline = 0.7')
    assert len(mcsim.outage("s.toml", quiet=True).summary()) == 3 and not Path("r.h5").exists()
