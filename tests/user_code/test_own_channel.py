"""A channel that is a function of the user's, and the parameters of the user's own."""

import dataclasses
import functools
from pathlib import Path

import h5py
import numpy as np
import pytest

import mcsim
from mcsim import InputError, RunError
from mcsim._experiment.own_parameters import is_reserved

LINKS = ["fading_h1f", "fading_h2f", "fading_h1b", "fading_h2b"]
ONE = {"scheme": "proposed", "quiet": True}
pytestmark = pytest.mark.filterwarnings("error::mcsim._base.errors.InputWarning")


def surface(scenario, rng, n, *, elements=16, gain=1e-6):
    return gain * rng.exponential(size=(n, 4, elements)).mean(axis=2)


def channel_count(**settings):
    mcsim.run(out="r.h5", overwrite=True, trials=10, **settings, **ONE)
    with h5py.File("r.h5") as file:
        return len(file["fading"]) if file["fading"].ndim == 3 else 1


def test_a_batch_has_a_generator_of_the_seed_and_its_number_alone():
    frame = mcsim.run(channels=surface, elements=3, seed=5, trials=5000, **ONE).to_pandas()
    seeds = np.random.SeedSequence(5).spawn(2)
    batches = [surface(None, np.random.default_rng(x), 4096, elements=3) for x in seeds]
    gains = np.vstack(batches)[:5000]
    assert np.array_equal(frame[LINKS], gains)
    assert np.array_equal(frame["energy"], mcsim.solve(mcsim.Scenario(), gains).energy)


@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_coefficients_with_a_mean_gain_reciprocity_and_shadowing(kind):
    def constant(scenario, rng, n):
        return np.tile(np.array([1j, 2, 3 + 4j, 1], kind), (n, 1))

    settings = {"mean_gain": 1e-6, "shadowing": 4, "trials": 50, **ONE}
    shadows = mcsim.run(fading="none", **settings).to_pandas()[LINKS].to_numpy()
    for reciprocal, powers in ((False, [1, 4, 25, 1]), (True, [1, 4, 1, 4])):
        frame = mcsim.run(channels=constant, reciprocal=reciprocal, **settings).to_pandas()
        assert frame[LINKS].to_numpy() == pytest.approx(shadows * powers, rel=1e-15)
        expected = mcsim.solve(mcsim.Scenario(), 1e-6 * frame[LINKS].to_numpy())
        assert frame["energy"].to_numpy() == pytest.approx(expected.energy, rel=1e-12)


def test_policies_decide_on_the_estimates_and_pay_on_the_gains():
    def stale(scenario, rng, n):
        gains = rng.exponential(size=(n, 4))
        return gains, gains[:, ::-1] / 2

    def policy(scenario, estimates, *, threshold=1e-7):
        return 1.0 * (estimates[:, 0] > threshold)

    scheme = mcsim.Scheme("mine", policy)
    settings = {"mean_gain": 1e-6, "threshold": [2e-7, 5e-7], "trials": 900, "quiet": True}
    results = mcsim.run(channels=stale, scheme=scheme, **settings)
    frame = results.to_pandas(threshold=5e-7)
    gains = 1e-6 * frame[LINKS].to_numpy()
    expected = mcsim.evaluate(mcsim.Scenario(), gains, 1.0 * (gains[:, 3] / 2 > 5e-7))
    assert frame["energy"].to_numpy() == pytest.approx(expected.energy, rel=1e-12)


def test_it_sees_the_trials_random_parameters():
    def by_task(scenario, rng, n):
        return np.tile(scenario.task_bits_2[:, None], 4) * 1e-11

    settings = {"task_bits": "uniform:100kbit:200kbit", "trials": 13000, **ONE}
    frame = mcsim.run(channels=by_task, shard="1/3", **settings).to_pandas()
    assert np.array_equal(frame["fading_h1b"], frame["task_bits_2"] * 1e-11)


@pytest.mark.parametrize(
    ("look", "channels"),
    [
        (lambda scenario: 1, 1),
        (lambda scenario: scenario.deadline, 2),
        (lambda scenario: scenario.task_bits_2, 3),
        (lambda scenario: scenario.deadline > 0.8 and scenario.task_bits_1, 6),
        (lambda scenario: vars(scenario)["deadline"], 6),
        (lambda scenario: dataclasses.replace(scenario, bandwidth=2e6).deadline, 6),
        (lambda scenario: mcsim.solve(scenario, [1e-6] * 4), 6),
    ],
)
def test_points_share_the_draws_unless_it_reads_what_they_differ_in(look, channels):
    def channel(scenario, rng, n):
        look(scenario)
        return surface(scenario, rng, n, elements=1)

    sweep = {"deadline": [0.7, 1], "task_bits": [1e5, 1.2e5, 1.4e5]}
    assert channel_count(channels=channel, sweep=sweep) == channels


def test_a_late_look_at_an_axis_is_an_error_and_not_a_wrong_number():
    calls = []

    def late(scenario, rng, n):
        calls.append(n)
        return np.full((n, 4), 1e-6 * (scenario.deadline if len(calls) > 3 else 1))

    with pytest.raises(RunError, match=r"late failed.*read scenario\.deadline in every call"):
        mcsim.run(channels=late, deadline=[0.7, 1], trials=20000, **ONE)


def test_whole_numbers_are_ints_unless_the_default_is_a_float():
    seen = set()

    def channel(scenario, rng, n, *, count, size=1, level=1.0, other=None, model="kept"):
        seen.add(repr((count, size, level, other, model)))
        return np.full((n, 4), 1e-6)

    results = mcsim.run(channels=channel, set={"count": 2}, size=[3, 0.5], level=4, trials=1, **ONE)
    assert seen == {"(2, 3, 4.0, None, 'kept')", "(2, 0.5, 4.0, None, 'kept')"}
    assert results.sweep == {"size": (3, 0.5)}


def test_setting_what_was_left_at_its_default_is_another_run():
    scheme = mcsim.Scheme("mine", lambda scenario, gains, *, share=0.5: share)
    mcsim.run(scheme=scheme, trials=9, out="r.h5", quiet=True)
    with pytest.raises(InputError, match=r"share not set there, 0\.6 here"):
        mcsim.run(scheme=scheme, share=0.6, trials=9, out="r.h5", quiet=True)


def test_a_partial_keeps_its_keywords():
    bound, given = (
        mcsim.run(trials=9, **settings, **ONE).to_pandas()["energy"]
        for settings in (
            {"channels": functools.partial(surface, elements=2)},
            {"channels": surface, "elements": 2},
        )
    )
    assert bound.equals(given)


CODE = """
def surface(scenario, rng, n, *, elements=16, gain=1e-6):
    return gain * rng.exponential(size=(n, 4, elements)).mean(axis=2)
"""


def test_flags_and_files_give_what_keywords_do(cli):
    Path("mine.py").write_text(CODE)
    flags = "--deadline 0.7 --trials 50 --channels mine.py:surface"
    assert "elements = [2, 4]" in cli(f"run {flags} --set elements=2,4 --set gain=-50dB").err
    expected = mcsim.run(channels=surface, elements=[2, 4], gain=1e-5, trials=50, quiet=True)
    assert mcsim.load("results.h5").to_pandas().equals(expected.to_pandas())
    Path("again.toml").write_text(cli("scenario results.h5").out)
    cli("run again.toml --out again.h5").assert_refused("FILE.py:NAME, with --channels")
    assert cli("run again.toml --channels mine.py:surface --out again.h5").code == 0
    assert mcsim.load("again.h5").to_pandas().equals(expected.to_pandas())
    assert cli("summary results.h5 --where elements=4 --format csv").out.count("\n") == 4
    cli(f"run {flags} --set size=2").assert_refused("size", "elements, gain")
    cli(f"run {flags} --set elements").assert_refused("elements=16,32")
    cli("run --channels mine.py:surfase").assert_refused("did you mean surface")


@pytest.mark.parametrize("key", ["channels", "task_bits"])
def test_a_scenario_file_loads_no_code(cli, key):
    Path("mine.py").write_text("open('loaded', 'w')\n" + CODE)
    Path("s.toml").write_text(f'{key} = "mine.py:surface"')
    cli("run s.toml").assert_refused("loads code")
    assert not Path("loaded").exists()


def test_every_name_beside_an_own_parameter_is_reserved():
    scheme = ["proposed", mcsim.Scheme("mine", lambda scenario, gains: 0.5)]
    settings = {"task_bits": ["choice:1e5:2e5", 1e5], "fading": "rician:1,2", "keep": "all"}
    results = mcsim.run(scheme=scheme, trials=5, out="r.h5", quiet=True, **settings)
    with h5py.File("r.h5") as file:
        names = {*file, *results.summary()[0], *results.to_pandas(), *results.to_xarray().variables}
    assert [name for name in names if not is_reserved(name)] == ["share"]  # It gives way.


def test_a_policys_argument_may_still_share_a_name_with_a_setting():
    scheme = mcsim.Scheme("mine", lambda scenario, gains, *, seed=0.25, deadline=1: seed * deadline)
    with pytest.warns(UserWarning, match="has an argument (seed|deadline), which stays"):
        results = mcsim.run(scheme=["fixed:0.25", scheme], seed=3, deadline=0.8, trials=9)
    assert len({row["median"] for row in results.summary()}) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"element": 3}, "did you mean elements"),
        ({"deadlin": "700 ms"}, "did you mean deadline"),
        ({"set": {"deadline": 3}}, "give it as `deadline`"),
        ({"elements": "many"}, "elements=many"),
        ({"elements": "choice:1"}, "write it as choice:A:B"),
        ({"elements": [2, 2]}, "repeated"),
        ({"fading": "rayleigh"}, "replaces `fading`"),
        ({"channels": lambda scenario, rng, n, *, k: 0}, "needs a value for k"),
        ({"channels": lambda scenario, rng, n, *, energy=1: 0, "energy": 2}, "rename"),
    ],
)
def test_bad_parameters(settings, message):
    with pytest.raises(InputError, match=message):
        mcsim.run(**{"channels": surface, "trials": 5, **ONE} | settings)


def spoilt(gains, value):
    gains[7, 2] = value
    return gains


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda gains: 1 / 0, "ZeroDivisionError.*from trial 8192 on"),
        (lambda gains: gains.T, r"shape \(4, 4096\).*from trial 8192 on"),
        (lambda gains: np.stack([gains, gains], -1), r"float64 of shape \(4096, 4, 2\)"),
        (lambda gains: None, "not None"),
        (lambda gains: spoilt(gains, np.nan), "h1b is nan, at trial 8199"),
        (lambda gains: spoilt(gains + 0j, np.inf), "h1b is inf, at trial 8199"),
        (lambda gains: spoilt(gains, -60), "h1b is -60.*at trial 8199"),
        (lambda gains: (gains, spoilt(gains.copy(), np.nan)), "estimates.*at trial 8199"),
        (lambda gains: np.ma.masked_greater(gains, 1e-6), "masked"),
    ],
)
def test_a_fault_names_the_function_and_the_trial(spoil, message):
    def faulty(scenario, rng, n):
        gains = rng.exponential(1e-6, (n, 4))
        return spoil(gains) if rng.bit_generator.seed_seq.spawn_key == (2,) else gains

    with pytest.raises(InputError, match=f"the channel faulty failed: .*{message}"):
        mcsim.run(channels=faulty, trials=10000, **ONE)


@pytest.mark.parametrize(
    ("channel", "settings", "message"),
    [
        (lambda s, rng, n: np.random.exponential(1e-6, (n, 4)), {}, "other randomness"),
        (lambda s, rng, n: rng.exponential(1, (n, 4)), {}, "no path loss"),
        (lambda s, rng, n: rng.exponential(1e-6, (n, 4)), {"mean_gain": 1e-6}, "twice"),
        (lambda s, rng, n: rng.exponential(s.mean_gain_1, (n, 4)), {"distance": 30}, "twice"),
    ],
)
def test_warnings(channel, settings, message):
    with pytest.warns(UserWarning, match=message):
        mcsim.run(channels=channel, trials=5, **settings, **ONE)


def test_gains_near_one_are_in_order_beside_a_noise_to_match():
    def unit(scenario, rng, n):
        return rng.exponential(size=(n, 4))

    assert mcsim.run(channels=unit, noise_power=1e-3, trials=5, **ONE).trials == 5


def test_outage_counts_its_draws_plainly_and_says_so():
    peaks = {"user_peak_power": 0.1, "relay_peak_power": 0.1, "deadline": 0.5}
    settings = {"channels": surface, "elements": [1, 2], "trials": 20000, **peaks, **ONE}
    rows, counted = mcsim.outage(**settings).summary(), mcsim.run(**settings).summary()
    assert [row["outage"] for row in rows] == [row["outage"] for row in counted]
    assert rows[0]["outage"] > 0 and "plain" in " ".join(rows.notes)
