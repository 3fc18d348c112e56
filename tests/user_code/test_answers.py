"""A policy is known by its answers: only one that answers alike resumes."""

import importlib.util
import os
import re
import shutil
import signal
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import mcsim
from helpers import (
    MCSIM,
    ROOT,
    an_hour_passing_midway,
    assert_same_run,
    committed,
    execute,
    need,
    need_tools,
)
from mcsim._base.errors import InputWarning
from mcsim._store.answers import Answers, to_stored
from mcsim._store.stored_run import open_run
from mcsim._user_code import policy_calls
from mcsim._user_code.recognition import recogniser
from mcsim._user_code.recognition.questions import Questions

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*cannot be repeated")
CHANGED = "the policy mine has changed"


def run(policy, **settings):
    settings = {"trials": 200, "out": "r.h5", "quiet": True} | settings
    return mcsim.run(scheme=[mcsim.Scheme("mine", policy)], **settings)


def assert_refused(policy, **settings):
    with pytest.raises(mcsim.InputError, match=CHANGED) as caught:
        run(policy, **settings)
    return str(caught.value)


def stop_midway(policy, **settings):
    with an_hour_passing_midway():
        assert not run(policy, trials=1e6, time_limit=3000, **settings).finished


def constant(share):
    return lambda scenario, gains: share


def smooth(scenario, gains):
    snr = gains[:, 2:].min(axis=1) / scenario.noise_power
    return snr / (snr + 100)


def except_where(condition):
    return lambda s, gains: np.where(condition(s, gains), 0.123, smooth(s, gains))


def lengths(path="r.h5"):
    (answers,) = open_run(path).header.answers.values()
    return [len(replies) for replies in answers.lists()]


@pytest.fixture
def every_question(monkeypatch):
    """A run of few trials is asked as much as one of millions."""
    monkeypatch.setattr(Questions, "fewest_questions", 16384)


def forest(seed):
    from sklearn.ensemble import RandomForestRegressor

    x = np.random.default_rng(0).normal(size=(100, 4))
    labels = np.random.default_rng(seed).random(100)
    model = RandomForestRegressor(5, random_state=0).fit(x, labels)
    return lambda scenario, gains: model.predict(np.log10(gains) + 6).clip(0, 1)


def spline(seed):
    curve = CubicSpline(np.arange(-9, -3), np.random.default_rng(seed).random(6))
    return lambda scenario, gains: curve(np.log10(gains[:, 2])).clip(0, 1)


def from_a_file(seed):
    np.save("weights.npy", np.random.default_rng(seed).normal(size=4))
    return lambda scenario, gains: 1 / (1 + np.exp(np.log10(gains * 1e6) @ np.load("weights.npy")))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("fitted", [forest, spline, from_a_file])
def test_a_retrained_model_is_refused_and_the_same_one_resumes(fitted):
    run(fitted(1))
    stop_midway(fitted(1), out="open.h5", keep="summary")
    before, done = Path("r.h5").read_bytes(), committed("open.h5")
    for settings in ({}, {"trials": 400}, {"out": "open.h5", "trials": 1e6, "keep": "summary"}):
        assert_refused(fitted(2), **settings)
    assert Path("r.h5").read_bytes() == before and committed("open.h5") == done > 0
    assert run(fitted(1), out="open.h5", trials=done + 1, keep="summary").finished
    assert run(fitted(1), trials=400).trials == 400
    assert_refused(fitted(2), trials=400)


def test_the_refusal_gives_a_draw_and_both_answers():
    def halved(scenario, gains):
        return smooth(scenario, gains) / 2

    run(smooth, deadline=[0.6, 0.9])
    pattern = r"h2b = (\S+) at deadline = 0.6 s, it gave share (\S+) there and share (\S+) here"
    gains, *shares = re.search(pattern, assert_refused(halved, deadline=[0.6, 0.9])).groups()
    share = smooth(mcsim.Scenario(), np.array([gains.split(",")], float))[0]
    assert list(map(float, shares)) == pytest.approx([share, share / 2], rel=1e-5)


def test_changed_times_are_refused():
    run(lambda scenario, gains: (0.5, [0.05, 0.05, 0.05]))
    message = assert_refused(lambda scenario, gains: (0.5, [0.05, 0.05, 0.0501]))
    assert "share 0.5 with 0.0714286, 0.0714286, 0.0715714 of the deadline here" in message
    assert "and share 0.5 here" in assert_refused(constant(0.5))


@pytest.mark.exhaustive
@pytest.mark.parametrize("fading", ["rayleigh", "rician:20"])
def test_a_change_of_one_decision_in_a_thousand_at_one_point_is_refused(every_question, fading):
    settings = {"deadline": "0.4:1.2:0.1", "fading": fading, "noise_power": "-174dBm/Hz"}
    run(smooth, **settings)
    sample = mcsim.run(scheme="relay", fading=fading, seed=1, trials=1e6, quiet=True)
    draws = sample.to_xarray().fading.values * 1e-6
    for n, level in enumerate(np.linspace(0.02, 0.97, 18)):
        low, high = np.quantile(draws[n % 4], [level, level + 0.001])

        def is_moved(scenario, gains, n=n, low=low, high=high):
            is_here = np.isclose(scenario.deadline, 0.4 + n % 9 / 10)
            return is_here & (low < gains[:, n % 4]) & (gains[:, n % 4] < high)

        assert_refused(except_where(is_moved), **settings)


def test_a_policy_is_asked_about_the_recorded_channels(every_question):
    gains = np.random.default_rng(0).uniform(1e-6, 1.1e-6, (2000, 4))
    settings = {"channels": gains, "trials": None}
    run(smooth, **settings)
    assert_refused(except_where(lambda s, g: np.isin(g[:, 0], gains[-2:, 0])), **settings)


@pytest.mark.parametrize("link", range(4))
def test_a_change_that_acts_only_in_deep_fades_or_on_strong_links_is_refused(link):
    run(smooth)
    for low, high in [(0, 1e-16), (1e-13, 1e-12), (1e-4, 1)]:
        assert_refused(
            except_where(lambda s, g, a=low, b=high: (a < g[:, link]) & (g[:, link] < b))
        )


def test_single_precision_is_no_change(every_question):
    rng = np.random.default_rng(0)
    layers = [rng.normal(size=shape) / 3 for shape in [(4, 32), (32, 32), (32, 4)]]

    def network(kind):
        def policy(scenario, gains):
            x = np.log10(gains.astype(kind)) + 6
            for weights in layers:
                x = np.tanh(x @ weights.astype(kind))
            parts = np.exp(3 * x) / np.exp(3 * x).sum(axis=1, keepdims=True)
            return parts[:, 3], parts[:, :3] * scenario.deadline / 3

        return policy

    run(network(np.float64), deadline=[0.7, 0.9])
    assert run(network(np.float32), deadline=[0.7, 0.9], trials=300).trials == 300


def test_a_borderline_draw_that_single_precision_tips_over_is_no_change(every_question):
    draws = run(smooth, out=None).to_xarray().fading.values[0] * 1e-6
    limit = next(x for x in draws if np.float32(x) > x)
    policies = [
        lambda s, g, kind=kind: g[:, 0].astype(kind).astype(float) > limit for kind in ("f8", "f4")
    ]
    assert sum(policies[0](None, draws[:, None]) != policies[1](None, draws[:, None])) == 1
    run(policies[0], deadline=[0.6, 0.7, 0.8, 0.9])
    assert run(policies[1], deadline=[0.6, 0.7, 0.8, 0.9], trials=300).trials == 300


def test_changes_too_small_to_notice_do_not_add_up():
    run(constant(0.5))
    run(constant(0.50003), trials=300)
    assert_refused(constant(0.50006), trials=400)


def raising(is_extreme):
    if is_extreme.any():
        raise ValueError("out of range")
    return 0.0


def warning(is_extreme):
    if is_extreme.any():
        warnings.warn("out of range", stacklevel=1)
    return 0 * np.log(1.0 - is_extreme).clip(-1)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("fault", [raising, warning, lambda bad: np.where(bad, np.nan, 0.0)])
def test_a_policy_that_fails_only_on_extreme_draws_runs_and_is_still_known(every_question, fault):
    def fragile(policy):
        return lambda s, g: policy(s, g) + fault((g.min(axis=1) < 1e-14) | (g.max(axis=1) > 1e-4))

    run(fragile(smooth))
    run(fragile(smooth), trials=300)
    assert_refused(fragile(except_where(lambda s, g: g[:, 1] < 1e-12)), trials=300)
    assert run(smooth, trials=400).trials == 400  # Mending it changes none of its trials.


def test_a_policy_that_now_fails_does_not_get_the_old_results():
    run(smooth)
    assert "a failure here (it raised KeyError" in assert_refused(lambda s, g: {}["weights"])
    assert "but is nan" in assert_refused(lambda s, g: smooth(s, g) + np.log(g[:, 0] > 1e-13) * 0)


def sometimes(chance, condition=lambda scenario: True):
    rng = np.random.default_rng(0)
    return except_where(lambda s, g: condition(s) & (rng.random(len(g)) < chance))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("policy", [sometimes(0.5), sometimes(0.002)])
def test_a_random_policy_resumes_and_merges_with_a_warning(every_question, cli, policy):
    run(policy)
    for trials in (200, 300):
        with pytest.warns(InputWarning, match="two answers for one draw, so it cannot be checked"):
            assert run(policy, trials=trials).trials == trials
    assert_refused(constant(0.5), trials=300)
    for shard in range(2):
        run(policy, shard=(shard, 2), out=f"{shard}.h5")
    outcome = cli("merge 0.h5 1.h5 --out m.h5")
    assert outcome.code == 0 and "cannot be checked" in outcome.err


def test_a_policy_that_is_random_at_one_point_resumes_and_one_made_random_does_not():
    policy = sometimes(0.1, lambda scenario: scenario.deadline == 0.7)
    run(policy, deadline=[0.6, 0.7, 0.8])
    with pytest.warns(InputWarning, match="cannot be checked"):
        run(policy, deadline=[0.6, 0.7, 0.8])
    run(smooth, overwrite=True)
    assert_refused(sometimes(0.1))


def test_overwriting_builds_only_on_trials_of_the_same_policy():
    run(constant(0.2))
    stop_midway(constant(0.4), overwrite=True)
    done = committed("r.h5.partial")
    run(constant(0.2))
    assert committed("r.h5.partial") == done > 0
    for out in ("r.h5", "whole.h5"):
        run(constant(0.6), trials=done + 1, overwrite=True, out=out)
    assert_same_run("r.h5", "whole.h5")


def test_a_run_in_memory_asks_nothing():
    seen = []
    run(lambda scenario, gains: seen.append(len(gains)) or 0.5, out=None)
    assert sum(seen) < 1000


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"trials": 1}, 256),
        ({"trials": 7000}, 700),
        ({"trials": 50_000}, 5000),
        ({"trials": 200_000}, 16384),
        ({"trials": 50_000, "shard": (3, 10)}, 500),
        ({"trials": 1e7, "precision": 0.01}, 1000),
        ({"trials": 50_000, "time_limit": 600}, 3000),
    ],
)
def test_the_questions_are_a_tenth_of_the_trials_within_limits(settings, count):
    run(smooth, deadline=[0.7, 0.9], keep="summary", **settings)
    assert lengths() == [count, min(count, 1024)] * 2


def test_ranks_are_asked_by_their_own_part_of_the_trials():
    run(smooth, trials=20_000)
    assert recogniser._question_count(Questions, open_run("r.h5").header, None, processes=4) == 500


@pytest.mark.parametrize("trials", [3000, 30_000])
def test_asking_is_a_bounded_part_of_the_run(trials):
    sizes = []
    run(lambda scenario, gains: sizes.append(len(gains)) or 0.5, trials=trials)
    assert trials < sum(sizes) <= 1.4 * trials + 400


def test_a_slow_machine_stores_the_same_answers(monkeypatch):
    clock = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(policy_calls, "time", SimpleNamespace(perf_counter=lambda: clock.seconds))

    def policy(scenario, gains, *, seconds=0.0):
        clock.seconds += seconds * len(gains)
        return smooth(scenario, gains) + raising(gains.min(axis=1) < 1e-15)

    run(policy, trials=5000, out="fast.h5")
    run(partial(policy, seconds=1.0), trials=5000, out="slow.h5")
    assert open_run("slow.h5").header.answers == open_run("fast.h5").header.answers


def test_shards_with_few_and_many_answers_are_compared(cli):
    settings = {"deadline": [0.6, 0.9], "trials": 400_000, "keep": "summary"}
    run(smooth, shard=(0, 2), out="few.h5", time_limit=100, **settings)
    run(smooth, shard=(1, 2), out="many.h5", **settings)
    run(except_where(lambda s, g: g[:, 0] < 1e-7), shard=(1, 2), out="other.h5", **settings)
    assert lengths("few.h5") == [500] * 4
    assert lengths("many.h5") == [16384, 1024] * 2
    cli("merge few.h5 other.h5 --out r.h5").assert_refused(CHANGED, "h2b = ", "share 0.123 there")
    assert cli("merge few.h5 many.h5 --out r.h5").code == 0
    assert lengths() == lengths("many.h5")
    assert run(smooth, **settings | {"trials": 400_100}).trials == 400_100


def test_an_extension_keeps_the_answers_and_adds_more():
    run(smooth)
    assert_refused(constant(0.5), trials=9000)
    run(smooth, trials=9000)
    assert lengths() == [900, 900]


def test_the_papers_sweep_is_asked_everything():
    run(constant(0.5), deadline="0.4:1.2:0.1", trials=170_000, keep="summary")
    assert lengths() == [16384, 1024] * 9


def test_lists_that_a_file_holds_only_in_part_are_checked_and_completed():
    """Release 1.2.0 cut them short, each at any length, when its time ran out."""
    settings = {"deadline": [0.7, 0.8, 0.9]}
    run(smooth, trials=50_000, out="long.h5", **settings)
    whole = open_run("long.h5").header.answers["the policy mine"]
    cut = [x[:length] for x, length in zip(whole.lists(), [4097, 9, 0, 0, 8, 0], strict=True)]
    index, packed = to_stored({"the policy mine": Answers.of(cut, whole.floor, 4114, 0)})
    run(smooth, **settings)
    with h5py.File("r.h5", "r+") as file:
        del file["summary/answers/packed"]
        file["summary/answers/packed"] = packed
        file["summary/answers"].attrs["index"] = index
    assert_refused(except_where(lambda s, g: (s.deadline == 0.7) & (g[:, 0] < 1e-8)), **settings)
    assert_refused(except_where(lambda s, g: s.deadline == 0.9), **settings)
    run(lambda s, g: smooth(s, np.squeeze(g)), trials=300, **settings)
    assert lengths() == [4097, *[256] * 5]


@pytest.mark.exhaustive
def test_a_large_sweep_is_asked_less_at_every_point(every_question):
    settings = {"deadline": np.linspace(0.61, 1.2, 400), "keep": "summary", "trials": 10}
    run(smooth, **settings)
    assert min(lengths()) == 1024 and sum(lengths()) <= 2**21
    assert_refused(except_where(lambda s, g: abs(g[:, 0] / 1e-6 - 0.1) < 0.0005), **settings)
    assert_refused(except_where(lambda s, g: s.deadline == settings["deadline"][77]), **settings)


def test_answers_take_little_space(every_question):
    for policy, most in [(smooth, 60_000), (lambda s, g: g[:, 2] > 3e-7, 10_000)]:
        run(policy, keep="summary", overwrite=True)
        with h5py.File("r.h5") as file:
            assert 0 < file["summary/answers/packed"].size < most


def test_a_stop_while_asking_waits_for_one_call_and_harms_nothing():
    run(smooth)
    before, calls = Path("r.h5").read_bytes(), []

    def interrupted(scenario, gains):
        calls.append(os.kill(os.getpid(), signal.SIGINT))
        return smooth(scenario, gains)

    for out in ("r.h5", "new.h5"):
        with pytest.raises(KeyboardInterrupt):
            run(interrupted, trials=300, out=out)
    assert len(calls) == 2 and os.listdir() == ["r.h5"] and Path("r.h5").read_bytes() == before


@pytest.mark.exhaustive
def test_mpi_refuses_a_changed_policy_and_ranks_that_disagree():
    need_tools("mpiexec")
    need(importlib.util.find_spec("mpi4py"), "mpi4py is not installed")
    text = "from mpi4py import MPI\ndef mine(scenario, gains): return {}"
    command = "mpiexec", "-n", 2, *MCSIM, "run", "--mpi", "--scheme", "p.py:mine", "--trials"
    Path("p.py").write_text(text.format("MPI.COMM_WORLD.rank / 2"))
    execute(*command, 100).assert_refused("rank 1 has other code", "share 0.5 there")
    Path("p.py").write_text(text.format(0.5))
    assert execute(*command, 100).code == 0
    Path("p.py").write_text(text.format(0.6))
    execute(*command, 200).assert_refused(CHANGED)


class TestVersion2:
    """The fixtures hold `smooth` under the name mine."""

    SETTINGS = {"deadline": (0.7, 0.9), "noise_power": "-174dBm/Hz", "user_peak_power": 0.1}  # noqa: RUF012

    @pytest.fixture(autouse=True)
    def fixtures(self):
        shutil.copytree(ROOT / "tests/data", ".", dirs_exist_ok=True)
        Path("version_2_policy_killed").rename("killed.h5.partial")

    @pytest.mark.parametrize("out", ["version_2_policy.h5", "killed.h5"])
    def test_a_policy_is_checked_against_the_stored_trials(self, cli, out):
        settings = self.SETTINGS | {"out": out, "trials": 300}
        assert mcsim.load(out).summary()[0]["near_misses"] == 0
        assert cli(f"verify {out} --all").code == 0
        assert "an energy of" in assert_refused(constant(0.9), **settings)
        assert run(lambda s, g: smooth(s, g).astype("f4"), **settings).trials == 300
        assert cli(f"verify {out} --all").code == 0
        assert_refused(except_where(lambda s, g: g[:, 0] < 1e-13), **settings)

    def test_without_trials_there_is_a_warning(self, cli):
        old, settings = "version_2_policy_shard.h5", self.SETTINGS | {"keep": "summary"}
        with pytest.warns(InputWarning, match="mine cannot be checked"):
            assert run(smooth, out=old, shard=(0, 2), **settings).finished
        run(smooth, out="new.h5", shard=(1, 2), **settings)
        outcome = cli(f"merge new.h5 {old} --out r.h5")
        assert outcome.code == 0 and "mine cannot be checked" in outcome.err
        with pytest.warns(InputWarning, match="mine cannot be checked"):
            assert run(smooth, trials=300, **settings).trials == 300

    def test_shards_with_different_hashes_do_not_merge(self, cli):
        shutil.copy("version_2_policy_shard.h5", "other.h5")
        with h5py.File("other.h5", "r+") as file:
            settings = file.attrs["settings"].replace('mine = "', 'mine = "0')
            file.attrs.update(settings=settings, shard="1/2", first_trial=100)
        cli("merge version_2_policy_shard.h5 other.h5 --out r.h5").assert_refused(CHANGED)

    def test_the_names_that_version_3_takes_stay_the_users(self):
        names = ["summary/answers", "summary/near_misses", "summary/tallies/near_misses"]
        with h5py.File("version_2_policy.h5", "r+") as file:
            for name in names:
                file[name] = np.full((2, 1), 7)
        results = run(smooth, out="version_2_policy.h5", trials=300, **self.SETTINGS)
        assert [row["near_misses"] for row in results.summary()] == [0, 0]
        with h5py.File("version_2_policy.h5") as file:
            assert all((file[f"{name}_user"][:] == 7).all() for name in names)
