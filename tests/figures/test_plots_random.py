"""Every kind of figure, for random scenarios, shows what the summary says."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcsim
from figure_reading import assert_legible, curve, flat, in_si, legend, notes, points, read, unit_of
from helpers import random_system
from mcsim._figures import KINDS
from mcsim._model.scenario import given_values
from mcsim._model.schemes import scheme_of

pytestmark = pytest.mark.filterwarnings("error")

SEEDS, TRIALS = range(4), 500
WORDS = {
    "deadline": "Deadline",
    "bandwidth": "Bandwidth",
    "relay_cpu": "Relay CPU speed",
    "task_bits_1": "User 1's task length",
    "mean_gain": "Mean gain",
    "user_peak_power": "User peak power",
}
EXTRAS = [
    {"dvfs": "all"},
    {"user_weight_1": 3, "relay_weight": 0.5},
    {"user_circuit_power": "5 mW", "amplifier_efficiency": 0.4},
    {"shadowing": "6dB"},
    {"noise_power": "-174 dBm/Hz"},
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


class Case:
    """A run with four values of one parameter and two of another."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        settings = given_values(random_system(rng, is_capped=seed % 2)[0])
        self.x, self.other = map(str, rng.choice(list(WORDS), 2, replace=False))
        for name, count in ((self.x, 4), (self.other, 2)):
            steps = np.sort(rng.choice(np.arange(-4, 5), count, replace=False))
            if name in ("mean_gain", "user_peak_power"):
                settings[name] = (1e-6 if name == "mean_gain" else 0.1) * 10 ** (0.4 * steps)
            else:
                settings[name] = [float(f"{settings[name] * 1.25**step:.3g}") for step in steps]
        for extra in EXTRAS:
            settings |= extra if rng.random() < 0.3 else {}
        others = ["relay", "local", "binary", "equal-time", "fixed:0.5"]
        schemes = ["proposed", *map(str, rng.choice(others, rng.integers(2, 5), replace=False))]
        fading = str(rng.choice(["rayleigh", "rician:5", "nakagami:3"]))
        self.results = mcsim.run(
            **settings, scheme=schemes, fading=fading, trials=TRIALS, seed=seed, quiet=True
        )
        self.style = ["screen", "ieee"][seed // 2 % 2]
        self.fixed = {self.other: rng.choice(self.results.sweep[self.other])}
        self.point = self.fixed | {self.x: rng.choice(self.results.sweep[self.x])}
        self.labels = {name: scheme_of(name).label for name in self.results.schemes}

    def plot(self, kind, **keywords):
        axes = self.results.plot(kind, style=self.style, **keywords)
        assert_legible(np.ravel(axes)[0].figure)
        return axes

    def column(self, name, scheme, where):
        return np.array([row[name] for row in self.results.summary(scheme=scheme, **where)])

    def table(self, name, scheme):
        """(other, x)"""
        values = self.results.sweep[self.other]
        return np.array([self.column(name, scheme, {self.other: value}) for value in values])


def close(drawn, expected):
    np.testing.assert_allclose(drawn, expected, rtol=1e-12, atol=0)


def check_median(case):
    for ax in case.plot("energy", x=case.x):
        words, value = flat(ax.get_title()).split(" = ")
        assert words == WORDS[case.other] and flat(ax.get_xlabel()).startswith(WORDS[case.x])
        where = {case.other: value}
        for scheme, label in case.labels.items():
            median = case.column("median", scheme, where)
            x, y = points(ax, label)
            close(x, case.column(case.x, scheme, where))
            close(y, np.where(np.isfinite(median), np.minimum(median, 1e290), np.nan))
            assert np.isfinite(median).all() or label in notes(ax)
            assert not (y < read(ax, "y", ax.get_ylim()[0])).any()


def check_mean(case):
    ax = case.plot("energy", statistic="mean", x=case.x, **case.fixed)
    optimum = points(ax, "Proposed")[1]
    for scheme, label in case.labels.items():
        drawn, mean = points(ax, label)[1], case.column("mean", scheme, case.fixed)
        is_drawn, is_whole = ~np.isnan(drawn), case.column("optimal", scheme, case.fixed) == TRIALS
        close(drawn[is_drawn], mean[is_drawn])
        assert is_drawn[is_whole].all() and (is_drawn.all() or label in notes(ax))
        assert not (drawn < optimum * (1 - 1e-12)).any()
        assert is_whole[is_drawn].all() or any("omits outages" in text for text in legend(ax))


def check_outage(case):
    ax = case.plot("outage", x=case.x, **case.fixed)
    for scheme, label in case.labels.items():
        outage = case.column("outage", scheme, case.fixed)
        close(points(ax, label)[1], np.where(outage > 0, outage, np.nan))
        assert ax.get_ylim()[0] < case.column("outage_high", scheme, case.fixed).min()


def check_saved(case):
    ax = case.plot("saving", x=case.x, **case.fixed)
    assert "Proposed" not in legend(ax) and unit_of(ax, "y") == "%"
    for scheme, label in list(case.labels.items())[1:]:
        saved = case.column("saved_by_proposed", scheme, case.fixed)
        close(points(ax, label)[1], 100 * saved)
        assert not (100 * saved > ax.get_ylim()[1]).any()
        assert not np.isnan(saved).any() or label in notes(ax)


def check_split(case):
    scheme = case.results.schemes[-1]
    ((upper,), (lower,)) = case.plot("split", x=case.x, scheme=scheme, **case.fixed)
    for user in (1, 2):
        expected = case.column(f"alpha_{user}_mean", scheme, case.fixed)
        close(points(upper, rf"$\alpha_{user}$")[1], expected)
    x, top = curve(upper, r"$\alpha_1$").get_xdata(), 0
    for slot in range(1, 5):
        (area,) = (a for a in lower.collections if a.get_label().startswith(rf"$\tau_{slot}$"))
        corners = np.vstack([np.empty((0, 2)), *(path.vertices for path in area.get_paths())])
        top = top + case.column(f"tau_{slot}_mean", scheme, case.fixed)
        drawn = [np.fmax.reduce(corners[corners[:, 0] == at, 1], initial=np.nan) for at in x]
        close(read(lower, "y", drawn), top)


def check_chances(kind, case):
    ax = case.plot(kind, **case.point)
    for scheme, label in case.labels.items():
        (row,) = case.results.summary(scheme=scheme, **case.point)
        if not row["optimal"]:
            assert label in notes(ax).partition(": no feasible draw")[0]
            continue
        x, y = points(ax, label)
        below = y if kind == "cdf" else 1 - y
        assert below[-1] == pytest.approx(row["optimal"] / TRIALS, abs=2e-3 / TRIALS)
        for name, share in {"p05": 0.05, "median": 0.5, "p95": 0.95}.items():
            if row[name] < 1e280:
                near = np.interp(row[name] * np.array([0.998, 1.002]), x, below)
                assert near[0] - 1 / TRIALS <= share <= near[1] + 1 / TRIALS


def check_convergence(case):
    ax = case.plot("convergence", **case.point)
    (row,) = case.results.summary(scheme="proposed", **case.point)
    counts, mean = points(ax, "Running mean of feasible draws")
    median = points(ax, "Running median")[1]
    assert counts[-1] == TRIALS
    if not row["overflow"]:
        close(mean[-1], np.minimum(row["mean"], 1e290))
    expected = row["median"] if np.isfinite(row["median"]) else np.nan
    assert median[-1] == pytest.approx(expected, rel=1e-3, nan_ok=True)


def check_breakdown(case):
    axes = case.plot("breakdown", x=case.x, **case.fixed)
    for ax, (scheme, label) in zip(axes, case.labels.items(), strict=True):
        assert flat(ax.get_title()).startswith(label)
        close_to_ticks(ax, "x", case.results.sweep[case.x])
        is_whole = case.column("optimal", scheme, case.fixed) == TRIALS
        assert len(ax.containers) == 6 or not is_whole.any()
        for bars in ax.containers:
            node, use = bars.get_label().lower().removeprefix("user ").split(", ")
            mean = case.column(f"{use}_energy_{node}_mean", scheme, case.fixed)
            places = [round(bar.get_center()[0]) for bar in bars]
            assert set(np.flatnonzero(is_whole)) <= set(places)
            for place, bar in zip(places, bars, strict=True):
                if bar.get_y() + bar.get_height() < ax.get_ylim()[1]:
                    drawn = read(ax, "y", [bar.get_height(), bar.get_y()])
                    assert drawn[0] == pytest.approx(mean[place], rel=1e-12, abs=1e-12 * drawn[1])


def close_to_ticks(ax, way, values):
    axis = getattr(ax, f"{way}axis")
    numbers = [
        float(label.get_text().replace("\N{MINUS SIGN}", "-")) for label in axis.get_ticklabels()
    ]
    close(in_si(numbers, unit_of(ax, way)), np.array(values)[axis.get_ticklocs()])


def check_saving(case):
    scheme = case.results.schemes[-1]
    for chosen, name, row in ((None, "saving", "proposed"), (scheme, "saved_by_proposed", scheme)):
        ax = case.plot("map", x=case.x, scheme=chosen)
        close_to_ticks(ax, "x", case.results.sweep[case.x])
        close_to_ticks(ax, "y", case.results.sweep[case.other])
        close(ax.collections[0].get_array().filled(np.nan), 100 * case.table(name, row))


def check_best(case):
    ax = case.plot("map", statistic="best", x=case.x)
    rivals = case.results.schemes[1:]
    medians = np.array([case.table("median", scheme) for scheme in rivals])
    named = {}
    for tiles in ax.collections:
        for path in tiles.get_paths():
            column, row = path.vertices[:4].mean(axis=0).round().astype(int)
            named[row, column] = tiles.get_label()
    assert len(named) == medians[0].size
    for (row, column), label in named.items():
        values = medians[:, row, column]
        if np.isfinite(values.min()):
            assert case.labels[rivals[values.argmin()]] in label.split(" or ")
        else:
            assert label == "No finite median"


CHECKS = {
    "energy": [check_median, check_mean],
    "outage": [check_outage],
    "saving": [check_saved],
    "split": [check_split],
    "distribution": [functools.partial(check_chances, "distribution")],
    "cdf": [functools.partial(check_chances, "cdf")],
    "convergence": [check_convergence],
    "breakdown": [check_breakdown],
    "map": [check_saving, check_best],
}
case_of = functools.cache(Case)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"cost", "delay", "tradeoff"}))
@pytest.mark.parametrize("seed", SEEDS)
def test_a_figure_shows_what_the_summary_says(seed, kind):
    for check in CHECKS[kind]:
        check(case_of(seed))
