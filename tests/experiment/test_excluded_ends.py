"""A continuous distribution may touch an end that its parameter's range excludes."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcsim
from helpers import assert_same_run
from mcsim import InputError
from mcsim._model.parameters import PARAMETERS
from mcsim._stats.tails import Tail, tails

ONE = {"scheme": "proposed", "quiet": True}
POSITIVE = {name: parameter.low for name, parameter in PARAMETERS.items() if parameter.low > 0}


def drawn(name, distribution, trials=2000):
    results = mcsim.run(trials=trials, **{name: distribution}, **ONE)
    return results.to_pandas()[name].to_numpy()


@pytest.mark.parametrize(
    ("name", "text", "high"),
    [("relay_position", "uniform:0:1", 1), ("task_bits_1", "uniform:0:300kbit", 3e5)],
)
def test_the_values_and_the_mean_are_those_of_the_distribution_as_written(name, text, high):
    chances = drawn(name, f"uniform:{high / 4}:{high / 2}") * 4 / high - 1
    assert drawn(name, text) == pytest.approx(high * chances, abs=1e-14 * high)
    assert mcsim.run(trials=1, **{name: [text]}, **ONE).sweep[name] == (high / 2,)


@pytest.mark.exhaustive_but_first
@pytest.mark.filterwarnings("ignore:.*a bare number is in Hz")
@pytest.mark.parametrize(
    ("name", "text", "end"),
    [
        *((name, f"uniform:0:{200 * low}", low) for name, low in POSITIVE.items()),
        ("relay_position", "uniform:0.9998:1", 1 - 1e-6),
    ],
)
def test_a_draw_at_the_very_end_has_the_energy_of_that_fixed_value(name, text, end):
    # This keeps the gains at the least distance in the range of a fixed value.
    settings = {"path_loss_exponent": 2} if name == "distance" else {}
    settings |= {"trials": 2000, **ONE}
    frame = mcsim.run(**{name: text}, **settings).to_pandas()
    is_at_end = frame[name] == end
    assert is_at_end.any() and PARAMETERS[name].admits(frame[name]).all()
    assert (frame["energy"] >= 0).all()
    fixed = mcsim.run(**{name: end}, **settings).to_pandas()
    expected = fixed["energy"][is_at_end].to_numpy()
    assert frame["energy"][is_at_end].to_numpy() == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("name", "distribution", "expected"),
    [
        ("task_bits_1", "normal:0:100kbit", stats.halfnorm(0, 1e5)),
        ("relay_position", "normal:1:0.2", stats.truncnorm(-5, 0, 1, 0.2)),
        ("task_bits_1", stats.uniform(0, 1e3), stats.uniform(0, 1e3)),
        ("relay_position", stats.beta(0.5, 0.5), stats.beta(0.5, 0.5)),
    ],
)
def test_other_distributions_may_touch_an_end_too(name, distribution, expected):
    values = drawn(name, distribution)
    assert PARAMETERS[name].admits(values).all()
    assert stats.kstest(values, expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"relay_position": 0}, "must be from"),
        ({"relay_position": "uniform:0:1,1"}, "must be from"),
        ({"relay_position": "choice:0.5:1"}, "1 is out of range"),
        ({"relay_position": "uniform:1:1"}, "1 is out of range"),
        ({"relay_position": "normal:0:0"}, "0 is out of range"),
        ({"relay_position": "uniform:-0.001:1"}, "-0.001 is out of range"),
        ({"task_bits": "uniform:0:10"}, "10.00% of its values are out of range"),
        ({"task_bits": "uniform:0:0.5"}, "100.00% of its values are out of range"),
        ({"task_bits": "normal:0:0.01"}, "100.00% of its values are out of range"),
        ({"task_bits": stats.uniform(0, 10)}, "10.00% of its values are out of range"),
        ({"task_bits": stats.randint(0, 1000)}, "0.10% of its values are out of range"),
    ],
)
def test_what_takes_the_end_or_lies_well_beyond_the_range_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        mcsim.run(trials=1, **settings, **ONE)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"relay_position": "uniform:0:1"}, Tail.FINITE_VARIANCE),
        ({"distance": "uniform:0:50m"}, Tail.FINITE_VARIANCE),
        ({"noise_power": "uniform:0:1nW"}, Tail.FINITE_VARIANCE),
        ({"task_bits": "uniform:0:300kbit"}, Tail.FINITE_VARIANCE),
        ({"task_bits": "uniform:0:500kbit"}, Tail.NO_TIME_LEFT),
        ({"deadline": "uniform:0:1"}, Tail.NO_TIME_LEFT),
        ({"bandwidth": "uniform:0:2MHz"}, Tail.OPEN_DISTRIBUTION),
        ({"amplifier_efficiency": "uniform:0:1"}, Tail.OPEN_DISTRIBUTION),
    ],
)
def test_the_mean_has_an_interval_only_where_the_end_leaves_it_one(settings, expected):
    results = mcsim.run(trials=2000, fading="nakagami:4", **settings, **ONE)
    assert tails(results.stored.experiment)[0, 0] == expected
    (row,) = results.summary()
    assert np.isfinite(row["mean_high"]) == (expected == Tail.FINITE_VARIANCE)


def test_a_swept_scenario_file_is_resumed_and_verified(cli):
    Path("s.toml").write_text(
        "deadline = 0.8\n"
        'task_bits = ["uniform:0:200", "uniform:0:300kbit"]\n'
        'relay_position = "uniform:0:0.0002,uniform:0:1"\n'
    )
    assert cli("run s.toml --trials 1000 --out whole.h5").code == 0
    assert cli("run s.toml --trials 400").code == 0
    Path("again.toml").write_text(cli("scenario results.h5").out)
    assert "Resuming from 400" in cli("run again.toml --trials 1000").err
    assert_same_run("results.h5", "whole.h5")
    assert len(mcsim.load("results.h5").summary(task_bits="150kbit", scheme="local")) == 2
    assert cli("verify results.h5").code == 0
