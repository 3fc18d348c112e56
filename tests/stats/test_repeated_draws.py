"""Rows that repeat count once, from a function or a recording, unless they only look repeated."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import mcsim
from dependent_channels import gauss_markov, rayleigh
from mcsim._base.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error::mcsim._base.errors.InputWarning")
ONE = {"scheme": "proposed", "quiet": True}


def first_row(call=mcsim.run, **settings):
    return call(**ONE | settings).summary()[0]


def rounded(gains, step):
    return 10 ** (np.round(10 * np.log10(gains) / step) * step / 10)


@pytest.mark.parametrize("step", [None, 0.01])
def test_a_resampled_recording_counts_as_a_function_does(step):
    rng = np.random.default_rng(0)
    rows = rayleigh(None, rng, 300)
    rows = rounded(rows, step) if step else rows
    for channel in (rng.choice(rows, 6000), lambda scenario, rng, n: rng.choice(rows, n)):
        with pytest.warns(InputWarning, match="about 300 rows.*independent=True"):
            row = first_row(channels=channel, trials=6000)
        assert row["effective_trials"] == pytest.approx(1 / (1 / 300 + 1 / 6000), rel=0.02)


ROUNDED = {
    "four links": lambda gains: rounded(gains, 1),
    "reciprocal": lambda gains: rounded(gains, 1)[:, [0, 1, 0, 1]],
    "one level for all": lambda gains: rounded(gains, 1)[:, [0] * 4],
    "one link, in tenths": lambda gains: np.where([1, 0, 0, 0], rounded(gains, 0.1), 1e-6),
    "a converter's steps": lambda gains: (np.ceil(np.sqrt(gains[:, [0] * 4]) * 4e4) / 4e4) ** 2,
}


@pytest.mark.parametrize("form", ROUNDED.values(), ids=ROUNDED)
def test_rounded_levels_raise_no_alarm(form):
    def channel(scenario, rng, n):
        return form(rayleigh(scenario, rng, n))

    recordings = [channel(None, np.random.default_rng(n), n) for n in (200, 1000, 20_000)]
    for source, trials in [(channel, 5000), *((rows, len(rows)) for rows in recordings)]:
        assert first_row(channels=source, trials=trials)["effective_trials"] == trials


def on_a_grid(scenario, rng, n):
    place = rng.integers(5, 55, size=(n, 1))
    return 1e-2 * np.hstack([place, 60 - place] * 2) ** -3.0


@pytest.mark.parametrize("call", [mcsim.run, partial(mcsim.outage, user_peak_power=0.02)])
def test_a_channel_of_few_values_has_a_way_out(call):
    with pytest.warns(InputWarning, match="on a grid, give independent=True"):
        assert first_row(call, channels=on_a_grid, trials=8192)["effective_trials"] == 50
    row = first_row(call, channels=on_a_grid, trials=8192, independent=True)
    assert row["effective_trials"] == row["trials"]


def test_that_way_out_is_a_setting_of_the_run(cli):
    np.save("grid.npy", on_a_grid(None, np.random.default_rng(0), 5000))
    command = "run --channels grid.npy --deadline 0.7 --scheme proposed"
    assert "give --independent" in cli(f"{command} --out once.h5").err
    assert "warning" not in cli(f"{command} --independent --trials 2000").err
    cli(command).assert_refused("--independent True there, False here")
    Path("again.toml").write_text(cli("scenario results.h5").out)
    assert "Resuming from 2,000" in cli("run again.toml --trials 5000").err
    assert mcsim.load("results.h5").summary()[0]["effective_trials"] == 5000
    assert cli("verify results.h5").code == 0


def test_it_hides_no_correlation():
    row = first_row(channels=gauss_markov, trials=131_072, independent=True)
    assert row["effective_trials"] < 1000


def test_a_parameter_of_the_users_keeps_the_name():
    def channel(scenario, rng, n, *, independent=0):
        return (1 + independent) * rayleigh(scenario, rng, n)

    for where in ({"independent": [0, 1]}, {"sweep": {"independent": [0, 1]}}):
        weak, strong = mcsim.run(channels=channel, trials=99, **ONE, **where).summary()
        assert (weak["independent"], strong["independent"]) == (0, 1)
        assert weak["median"] > strong["median"]


@pytest.mark.parametrize("rows", [20, 50])
def test_a_short_recording_says_that_it_is_too_short_to_check(rows):
    def notes(**settings):
        return " ".join(mcsim.run(**ONE, **settings).summary().notes)

    for seed in range(5):
        recording = gauss_markov(None, np.random.default_rng(seed), rows, correlation=0.99)
        said = notes(channels=recording)
        assert f"{rows} rows is too short to check" in said or "too few independent" in said
    long = rayleigh(None, np.random.default_rng(0), 1000)
    assert "too short" not in notes(channels=long, trials=rows)
    assert "too short" not in notes(channels=long[:rows], independent=True)
