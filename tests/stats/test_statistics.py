import numpy as np
import pytest
from scipy import integrate, stats

import mcsim
from mcsim._stats.intervals import clopper_pearson, quantile_ranks, student_margin
from mcsim_kernels.driver.tally_format import AVERAGED

QUANTILES = {"p05": 0.05, "median": 0.5, "p95": 0.95, "p99": 0.99}


def run(**settings):
    return mcsim.run(quiet=True, **settings)


def assert_matches_numpy(results):
    data = results.to_xarray().load()
    assert np.isfinite(data.energy).any(), "infinite energies would all be equal"
    for row in results.summary():
        point = data.sel({name: row[name] for name in results.sweep})
        cell = point.sel(scheme=row["scheme"])
        energy, feasible = cell.energy.values, cell.status.values == 0
        ordered, n = np.sort(energy), energy.size
        assert row["outage"] == np.mean(cell.status.values == 1)
        interval = stats.binomtest(row["infeasible"], n).proportion_ci()
        assert (row["outage_low"], row["outage_high"]) == pytest.approx(interval, rel=1e-6)
        for name, q in QUANTILES.items():
            expected = np.quantile(np.minimum(energy, 1e308), q)
            assert row[name] == pytest.approx(expected if expected < 1e300 else np.inf, 1e-3, 0)
            low, high = (int(rank) for rank in stats.binom.interval(0.95, n, q))
            ends = ordered[low - 1] if low else 0, ordered[high] if high < n else np.inf
            assert row[f"{name}_low"] <= ends[0] and ends[1] <= row[f"{name}_high"]
            assert (row[f"{name}_low"], row[f"{name}_high"]) == pytest.approx(ends, 1e-3, 0)
        if not feasible.any():
            assert np.isnan([row["mean"], row["split"], row["power_1_median"]]).all()
            continue
        assert row["mean"] == pytest.approx(energy[cell.status != 1].mean(), rel=1e-12)
        for name in AVERAGED:
            mean = cell[name].values[feasible].mean()
            assert row[f"{name}_mean"] == pytest.approx(mean, rel=1e-12, abs=0), name
        for name in ("power_1", "power_2", "power_relay"):
            median = np.median(cell[name].values[feasible])
            assert row[f"{name}_median"] == pytest.approx(median, rel=1e-3, abs=0)
        alpha = np.minimum(cell.alpha_1, cell.alpha_2).values[feasible]
        fractions = np.mean(alpha == 1), np.mean(alpha == 0), np.mean((alpha > 0) & (alpha < 1))
        assert (row["all_relay"], row["all_local"], row["split"]) == pytest.approx(fractions)
        baseline = point.energy.sel(scheme=["relay", "local"]).min("scheme").values
        both = feasible & np.isfinite(baseline)
        if row["scheme"] == "proposed" and both.any():
            saving = np.mean(1 - energy[both] / baseline[both])
            assert (row["saving"], row["saving_trials"]) == pytest.approx((saving, both.sum()))
        optimum = point.energy.sel(scheme="proposed").values
        paired = feasible & np.isfinite(optimum)
        if row["scheme"] != "proposed" and paired.any():
            saved = np.mean(1 - optimum[paired] / energy[paired])
            found = row["saved_by_proposed"], row["saved_by_proposed_trials"]
            assert found == pytest.approx((saved, paired.sum()))


@pytest.mark.parametrize("trials", [1, 2, 37, 20_000])
@pytest.mark.parametrize("limits", [{}, {"user_peak_power": 0.03, "task_bits_2": 1e5}])
def test_statistics_match_numpy_at_every_keep_level(trials, limits):
    settings = {"deadline": [0.302, 0.5, 0.7, 1.0], "trials": trials, **limits}
    results = run(keep="all", **settings)
    assert_matches_numpy(results)
    assert run(keep="summary", **settings).summary().to_csv() == results.summary().to_csv()


def test_quantiles_hold_over_forty_decades():
    np.save("wide.npy", 10 ** np.random.default_rng(0).uniform(-30, 10, (3000, 4)))
    assert_matches_numpy(run(channels="wide.npy", keep="all", deadline=[0.7, 0.9]))


@pytest.mark.exhaustive
def test_intervals_cover_the_truth_as_often_as_they_claim():
    settings = {
        "user_peak_power": 0.05,
        "relay_peak_power": 0.1,
        "scheme": "relay",
        "deadline": 0.8,
    }
    truth = run(trials=2e7, seed=10**6, keep="summary", **settings).summary()[0]

    # The relay scheme is in outage when its uplinks, at 50 mW, need more than 0.2 s together.
    def chance_of_service(gain_1):
        left = 0.2 - 0.18 / np.log2(1 + 50 * gain_1)
        return np.exp(-gain_1 - (2 ** min(0.18 / left, 500) - 1) / 50)

    truth["outage"] = 1 - integrate.quad(chance_of_service, (2**0.9 - 1) / 50, 60, limit=500)[0]
    rows = [
        run(trials=4000, seed=seed, keep="summary", **settings).summary()[0] for seed in range(400)
    ]
    for name in ("median", "p05", "outage", "mean"):
        covered = np.mean(
            [row[f"{name}_low"] <= truth[name] <= row[f"{name}_high"] for row in rows]
        )
        assert 0.92 <= covered <= 0.985, name


def binomial_cdf(counts, trials, probability):
    """Older versions of SciPy are a count off at 1e12 trials, where Edgeworth's series is exact."""
    if trials < 1e10:
        return stats.binom.cdf(counts, trials, probability)
    spread = np.sqrt(trials * probability * (1 - probability))
    z = (np.array(counts) + 0.5 - trials * probability) / spread
    skew = (1 - 2 * probability) / spread
    return stats.norm.cdf(z) - skew * (z**2 - 1) * stats.norm.pdf(z) / 6


@pytest.mark.parametrize("probability", [0.05, 0.5, 0.95, 0.99])
def test_interval_ranks_are_the_binomial_quantiles(probability):
    for trials in [*range(400), *(10**power + 1 for power in range(3, 13))]:
        low, high = quantile_ranks(trials, probability)
        at_most = binomial_cdf([low, low + 1, high - 1, high], trials, probability)
        assert at_most[0] <= 0.025 < at_most[1] and at_most[2] < 0.975 <= at_most[3], trials


@pytest.mark.parametrize("trials", [1, 2, 50, 10_000])
def test_outage_intervals_match_scipy(trials):
    events = np.array([0, 1, trials // 3, trials - 1, trials])
    expected = [stats.binomtest(count, trials).proportion_ci() for count in events]
    np.testing.assert_allclose(np.transpose(clopper_pearson(events, trials)), expected, rtol=1e-6)


def test_no_outage_still_has_an_upper_bound():
    row = run(trials=1000).summary()[0]
    assert (row["outage_low"], row["outage"]) == (0, 0)
    assert row["outage_high"] == pytest.approx(1 - 0.025 ** (1 / 1000))


@pytest.mark.parametrize(
    ("settings", "with_interval", "phrase"),
    [
        ({}, [], "grows like 1/gain"),
        ({"fading": "rician:10"}, [], "grows like 1/gain"),
        ({"fading": "nakagami:1"}, [], "grows like 1/gain"),
        ({"fading": "nakagami:2"}, [], "variance is infinite"),
        ({"fading": "nakagami:2.5"}, ["proposed", "relay", "local"], None),
        ({"fading": "none"}, ["proposed", "relay", "local"], None),
        ({"user_peak_power": 1, "relay_peak_power": 1}, ["proposed", "relay", "local"], None),
        ({"user_peak_power": 1, "fading": "nakagami:3"}, ["relay"], "next to an outage"),
        (
            {"relay_peak_power": 1, "fading": "nakagami:3"},
            ["proposed", "relay"],
            "next to an outage",
        ),
    ],
)
def test_the_mean_has_an_interval_only_where_it_may(settings, with_interval, phrase):
    summary = run(trials=500, deadline=0.8, **settings).summary()
    assert [row["scheme"] for row in summary if np.isfinite(row["mean_low"])] == with_interval
    assert [phrase in note for note in summary.notes] == ([True] if phrase else [])


USERS, RELAY = {"user_peak_power": 1}, {"relay_peak_power": 1}
ALL = ["proposed", "relay", "local", "binary", "equal-time", "fixed:0.5"]


@pytest.mark.parametrize(
    ("settings", "with_interval", "phrase"),
    [
        ({"dvfs": "all", "user_circuit_power": 0.1}, ALL, None),
        (USERS | RELAY | {"fading": "rayleigh"}, ALL, None),
        ({"fading": "none", "shadowing": 8}, ALL, None),
        # The relay alone is feasible wherever the users are, and bounds the binary choice.
        (USERS, ["relay", "binary", "equal-time"], "next to an outage"),
        (USERS | {"user_cpu": 4e8}, ["relay", "equal-time", "fixed:0.5"], "next to an outage"),
        # The longer task keeps the relay busy while it broadcasts.
        (USERS | {"task_bits_2": 2e4}, ALL, None),
        (RELAY, ["proposed", "relay", "binary", "equal-time"], "next to an outage"),
        (RELAY | {"deadline": 0.59, "user_cpu": 6e8}, ["equal-time"], "next to an outage"),
        ({"user_peak_power_1": 1}, ["equal-time"], "next to an outage"),
        ({"user_peak_power_2": 1} | RELAY, ["equal-time"], "next to an outage"),
        (
            USERS | {"task_bits_2": 2e4, "fading": "rayleigh", "reciprocal": True},
            ["relay"],
            "The mean energy exists",
        ),
    ],
)
def test_the_means_interval_in_the_general_model(settings, with_interval, phrase):
    settings = {"deadline": 0.9, "fading": "nakagami:3", "scheme": ALL} | settings
    summary = run(trials=200, **settings).summary()
    assert [row["scheme"] for row in summary if np.isfinite(row["mean_low"])] == with_interval
    notes = [note for note in summary.notes if "is infeasible" not in note]
    assert [phrase in note for note in notes] == ([True] if phrase else [])


@pytest.mark.parametrize(("limits", "has_interval"), [({}, False), (USERS | RELAY, True)])
def test_a_policys_mean_has_an_interval_only_if_it_is_bounded(limits, has_interval):
    halves = mcsim.Scheme("halves", lambda scenario, gains: np.full(len(gains), 0.5))
    summary = run(trials=200, scheme=halves, fading="nakagami:9", **limits).summary()
    assert np.isfinite(summary[0]["mean_high"]) == has_interval
    assert any("policy's worst case" in note for note in summary.notes) != has_interval


def test_draws_that_cost_nothing_count_towards_the_spread():
    free_users = {"user_weight": 0, "user_peak_power": 1, "relay_capacitance": 0}
    results = run(trials=2000, scheme="binary", **free_users, **RELAY, deadline=0.65, user_cpu=6e8)
    energy, row = results.to_pandas().energy.values, results.summary()[0]
    energy = energy[np.isfinite(energy)]
    assert 0.5 < np.mean(energy == 0) < 1 and row["median_high"] == 0 < row["p99"]
    assert row["mean"] - row["mean_low"] >= min(1.96 * stats.sem(energy), row["mean"])


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({}, "the sample mean climbs with the trial count"),
        ({"fading": "rician:20"}, "a run of this length is unlikely to hold one"),
        ({"noise_power": "-174dBm/Hz"}, "gains only about"),
    ],
)
def test_the_note_on_deep_fades_says_what_holds_for_this_run(settings, phrase):
    (note,) = run(trials=1e4, deadline=0.8, **settings).summary().notes
    assert phrase in note and ("climbs" in note) == (not settings)


def test_overflows_are_counted_and_shown():
    summary = run(trials=100, deadline=0.300001, scheme="proposed").summary()
    row = summary[0]
    assert (row["overflow"], row["outage"], row["median"], row["mean"]) == (100, 0, np.inf, np.inf)
    assert "100 draws needed more than float64" in repr(summary)
    assert "overflow" in summary.brief_text()


def test_precision_ends_a_run_reproducibly(cli):
    def widest(path):
        rows = [row for row in mcsim.load(path).summary() if np.isfinite(row["median"])]
        return max(
            abs(r[end] / r["median"] - 1) for r in rows for end in ("median_low", "median_high")
        )

    flags = "run --precision 1% --deadline 0.5,0.7"
    assert "ended by --precision 1%" in cli(f"{flags} --trials 1e9 --out a.h5").out
    trials = mcsim.load("a.h5").trials
    assert widest("a.h5") <= 0.01 and trials < 1e5
    assert "nothing to compute" in cli(f"{flags} --trials 1e9 --out a.h5").out

    assert "ended by the --trials cap" in cli(f"{flags} --trials {trials * 0.6:.0f} --out b.h5").out
    assert widest("b.h5") > 0.01
    cli(f"{flags} --threads 1 --out b.h5")
    assert mcsim.load("b.h5").to_pandas().equals(mcsim.load("a.h5").to_pandas())


def test_precision_claims_nothing_without_a_finite_median(cli):
    assert "1,000 trials, with no finite median" in cli("run --precision 1% --deadline 0.1").out


def test_precision_gives_up_only_on_a_median_that_is_surely_infinite():
    settings = {"deadline": 0.8, "scheme": "relay", "precision": "1%", "keep": "summary"}
    assert run(user_peak_power="5mW", seed=2, trials=1000, **settings).summary()[0]["outage"] > 0.5
    row = run(user_peak_power="5mW", seed=2, **settings).summary()[0]
    assert row["outage"] == pytest.approx(0.484, abs=0.01)
    assert row["median_high"] <= 1.01 * row["median"] < np.inf
    assert run(user_peak_power="2mW", **settings).trials == 1000


def test_students_margin_matches_scipy_on_both_sides_of_its_series():
    counts = np.array([2, 30, 500, 501, 502, 10**4, 10**12])
    margin = student_margin(counts - 1.0, counts, counts > 0)
    np.testing.assert_allclose(margin, stats.t.ppf(0.975, counts - 1), rtol=1e-10)
