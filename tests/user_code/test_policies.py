"""A user's own scheme in a run."""

import importlib.util
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mcsim
from helpers import MCSIM, assert_same_run, committed, execute, need, need_tools, succeed
from mcsim._base import stopping
from mcsim._base.errors import InputWarning
from mcsim._running import engine
from mcsim._user_code import policy_calls

FILE = """
import numpy as np
import mcsim

open("loaded", "w").close()
LIMIT = 3e-7

def split(scenario, gains):
    return np.where(gains[:, 2:].min(axis=1) > LIMIT, 0.9, 0.3)

def with_times(scenario, gains):
    return split(scenario, gains), np.full((len(gains), 3), scenario.deadline / 20)

timed = mcsim.Scheme("my times", with_times)

def fragile(scenario, gains):
    return np.where(gains[:, 0] < 1e-10, np.nan, 0.5)
"""
RUN = "run --deadline 0.6,0.9 --keep all --scheme proposed mine.py:split mine.py:timed"
BUILT_IN = ["proposed", "relay", "local", "binary", "equal-time", "fixed:0.3"]


@pytest.fixture(autouse=True)
def mine(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("mine.py").write_text(FILE)
    names = {}
    exec(FILE, names)
    Path("loaded").unlink()
    return SimpleNamespace(**names)


def run(*schemes, **settings):
    return mcsim.run(scheme=list(schemes), **{"trials": 5000, "quiet": True} | settings)


def test_a_policy_is_scored_as_evaluate_scores_it_on_the_runs_draws(mine):
    settings = {"mean_gain_2": 3e-6, "deadline": [0.6, 0.9], "keep": "all", "shadowing": 3}
    results = run("proposed", mcsim.Scheme("split", mine.split), mine.timed, **settings)
    data = results.to_xarray()
    np.testing.assert_array_equal(data.fading, run("relay", **settings).to_xarray().fading)
    gains = data.fading.values.T * [1e-6, 3e-6, 1e-6, 3e-6]
    for deadline in (0.6, 0.9):
        s = results.scenario(deadline=deadline)
        decisions = {"split": [mine.split(s, gains)], "my times": mine.with_times(s, gains)}
        for name, decision in decisions.items():
            expected = mcsim.evaluate(s, gains, *decision)
            found = data.sel(deadline=deadline, scheme=name)
            np.testing.assert_allclose(found.energy, expected.energy, rtol=1e-12)
            np.testing.assert_array_equal(found.status, expected.status)
            row = results.summary(deadline=deadline, scheme=name)[0]
            assert row["outage"] == np.isinf(expected.energy).mean() < 1


@pytest.mark.parametrize("model", [{}, {"dvfs": "all", "user_peak_power": 0.1}])
def test_bits_depend_on_neither_threads_nor_other_schemes_and_points(mine, model):
    schemes = [*BUILT_IN, mcsim.Scheme("split", mine.split), mine.timed]
    settings = {"trials": 9001, "keep": "all"} | model
    whole = run(*schemes, deadline=[0.5, 0.8], threads=3, **settings).to_xarray()
    for scheme in schemes:
        alone = run(scheme, deadline=0.8, threads=1, **settings).to_xarray()
        assert np.isfinite(alone.energy).any()
        for name in set(alone.data_vars) - {"fading"}:
            expected = whole[name].sel(deadline=0.8, scheme=str(scheme))
            np.testing.assert_array_equal(alone[name].squeeze(), expected, f"{scheme} {name}")


@pytest.mark.parametrize("noise", ["-60 dBm", "-174 dBm/Hz"])
def test_saved_by_proposed_equals_numpys(mine, noise):
    results = run(*BUILT_IN, mine.timed, noise_power=noise, deadline=0.8, user_peak_power=0.02)
    energy = results.to_xarray().energy.values
    proposed, *others = results.summary()
    assert np.isnan(proposed["saved_by_proposed"])
    for row, own in zip(others, energy[1:], strict=True):
        saved = 1 - energy[0][np.isfinite(own)] / own[np.isfinite(own)]
        assert row["saved_by_proposed_trials"] == saved.size > 0 and saved.min() > -1e-10
        assert row["saved_by_proposed"] == pytest.approx(saved.mean(), rel=1e-12, abs=1e-15)
        assert row["saved_by_proposed_low"] <= saved.mean() + 1e-15 < row["saved_by_proposed_high"]
    assert np.isnan(run("relay", "local").summary()[1]["saved_by_proposed"])


@pytest.mark.exhaustive
def test_extending_and_merging_equal_one_run(cli):
    assert cli(f"{RUN} --trials 9001 --out whole.h5").code == 0
    cli(f"{RUN} --trials 2000")
    assert "Resuming from 2,000" in cli(f"{RUN} --trials 9001").err
    assert_same_run("results.h5", "whole.h5")
    for shard in range(2):
        cli(f"{RUN} --trials 9001 --shard {shard}/2")
    assert cli("merge results-1.h5 results-0.h5 --out merged.h5").code == 0
    assert_same_run("merged.h5", "whole.h5")


@pytest.mark.exhaustive
def test_mpi_equals_one_run_and_reports_a_failure_once(cli):
    need_tools("mpiexec")
    need(importlib.util.find_spec("mpi4py"), "mpi4py is not installed")
    flags = f"{RUN} binary --trials 9001 --dvfs none,all --shadowing 4dB"
    cli(f"{flags} --out whole.h5")
    succeed("mpiexec", "-n", 2, *MCSIM, *flags.split(), "--mpi")
    assert_same_run("results.h5", "whole.h5")
    flags = "run --scheme mine.py:fragile --trials 1e5 --out failed.h5 --mpi"
    execute("mpiexec", "-n", 2, *MCSIM, *flags.split()).assert_refused("fragile", "nan, at trial")


def test_no_file_gets_code_loaded(cli, mine):
    scheme = mcsim.Scheme("mine.py:split", mine.split)
    for shard in range(2):
        run("proposed", scheme, trials=40, deadline=[0.6, 0.9], shard=(shard, 2), out=f"{shard}.h5")
    for command in (
        "merge 0.h5 1.h5 --out r.h5",
        "summary r.h5 --scheme mine.py:split",
        "plot r.h5 --out r.png",
        "verify r.h5",
    ):
        assert cli(command).code == 0, command
    Path("again.toml").write_text(cli("scenario r.h5").out)
    Path("fixed:mine.py").write_text(FILE)
    for command in ("run", "outage"):
        cli(f"{command} again.toml").assert_refused("never loads code")
        for text in ('"mine.py:split"', '"relay,mine.py:split"', '["fixed:mine.py:split"]'):
            Path("s.toml").write_text(f"scheme = {text}")
            cli(f"{command} s.toml").assert_refused("mine.py:split")
    assert not Path("loaded").exists()
    assert cli("run again.toml --scheme proposed mine.py:split").code == 0
    assert Path("loaded").exists()


def at_the_weakest(fault):
    """A policy that goes wrong on one draw of 5,000, and the number of that trial."""
    fading = run("relay").to_xarray().fading.values[0]
    limit = 1e-6 * fading.min()
    return lambda scenario, gains: fault(gains[:, 0] <= limit), fading.argmin()


@pytest.mark.parametrize(
    ("fault", "phrase"),
    [
        (lambda bad: np.where(bad, np.nan, 0.5), "share must be from 0 to 1, but is nan"),
        (lambda bad: np.where(bad, 1.5, 0.5), "share must be from 0 to 1, but is 1.5"),
        (lambda bad: -1.0 * bad, "share must be from 0 to 1, but is -1.0"),
        (lambda bad: np.ma.array(0.0 * bad, mask=bad), "but is nan"),
        (lambda bad: (0.5, np.where(bad[:, None], np.inf, [0.1] * 3).astype("f4")), "tau must be"),
        (lambda bad: [1 / int(not x) for x in bad], r"ZeroDivisionError.*test_policies.py, line"),
        (lambda bad: sys.exit(3) if bad.any() else 0.5, "SystemExit: 3"),
    ],
)
def test_a_faulty_decision_names_the_policy_and_the_trial(fault, phrase):
    policy, trial = at_the_weakest(fault)
    pattern = f"^the policy mine failed at deadline = 0.6 s: .*{phrase}.*, at trial {trial}$"
    with pytest.raises(mcsim.InputError, match=pattern):
        run(mcsim.Scheme("mine", policy), deadline=[0.6, 0.9])


@pytest.mark.parametrize(
    ("answer", "phrase"),
    [
        (lambda n: None, "share must be real numbers, not None"),
        (lambda n: np.zeros((n, 2)), r"share must have shape \(\d+,\), not \(\d+, 2\)"),
        (lambda n: np.zeros(n, complex), "not complex128"),
        (lambda n: [np.zeros(n), np.zeros((n, 3))], "share is not an array"),
        (lambda n: (np.zeros(n), np.zeros((n, 4))), r"tau must have shape \(\d+, 3\)"),
        (lambda n: (0.5, [0.1] * 3) if n > 16 else 0.5, "times in every call or in none"),
    ],
)
def test_a_wrong_kind_of_answer(answer, phrase):
    with pytest.raises(mcsim.InputError, match=f"policy mine failed: .*{phrase}.*from trial"):
        run(mcsim.Scheme("mine", lambda scenario, gains: answer(len(gains))))


def test_a_failure_keeps_the_trials_so_far_and_the_run_resumes():
    drawn = [0]

    def flaky(scenario, gains):
        drawn[0] += len(gains)
        if drawn[0] > 45_000:
            raise OSError("the licence server is down")
        return 0.5

    settings = {"trials": 400_000, "threads": 1}
    with pytest.raises(mcsim.RunError, match="licence server"):
        run(mcsim.Scheme("mine", flaky), out="r.h5", **settings)
    assert 0 < committed("r.h5") < 45_000
    for out in ("r.h5", "whole.h5"):
        drawn[0] = -np.inf
        run(mcsim.Scheme("mine", flaky), out=out, **settings)
    assert_same_run("r.h5", "whole.h5")


@pytest.mark.parametrize(("per_call", "per_draw", "longest"), [(0, 0.005, 0.25), (1, 1e-6, 2)])
def test_a_slow_policy_is_called_briefly_but_not_needlessly(
    monkeypatch, per_call, per_draw, longest
):
    """On a clock that only the policy advances."""
    seconds = []
    clock = SimpleNamespace(monotonic=lambda: sum(seconds), perf_counter=lambda: sum(seconds))
    for module in (engine, policy_calls, stopping):
        monkeypatch.setattr(module, "time", clock)

    def slow(scenario, gains):
        seconds.append(per_call + per_draw * len(gains))
        return 0.5

    results = run(mcsim.Scheme("slow", slow), trials=1e6, out="r.h5", time_limit=30, threads=1)
    assert not results.finished and results.trials >= 4096
    assert max(seconds) <= longest and sum(seconds) <= 30 + longest


@pytest.mark.parametrize(
    "policy",
    [
        lambda scenario, gains: np.random.default_rng().random(len(gains)),
        lambda scenario, gains: gains[:, 2] / gains[:, 2].max(),
    ],
)
def test_a_policy_that_cannot_be_repeated_gets_a_warning(policy):
    with pytest.warns(InputWarning, match="mine gave two answers for one draw"):
        run(mcsim.Scheme("mine", policy))


@pytest.mark.parametrize(
    ("word", "phrase"),
    [
        ("absent.py:split", "absent.py: no such file"),
        ("mine.py:spilt", "did you mean split?"),
        ("mine.py:LIMIT", "has no policy LIMIT"),
        ("mine.py", "FILE.py:NAME"),
        (
            "broken.py:f",
            "could not be loaded: ZeroDivisionError: division by zero (broken.py, line 2",
        ),
        ("other.py:local", "local is a built-in scheme"),
        ("mine.py:split,other.py:split", "two schemes are named split"),
        ("fixed:2", "from 0 to 1"),
    ],
)
def test_a_scheme_that_cannot_be_loaded(cli, word, phrase):
    Path("broken.py").write_text("x = 1\n1 / 0")
    Path("other.py").write_text("local = split = lambda s, g: 1")
    cli(f"run --scheme {word}").assert_refused(phrase)


def test_names_and_policies_are_checked(mine):
    for name, policy in [("", mine.split), (" a", mine.split), ("Relay", mine.split), ("a", 0.5)]:
        with pytest.raises(mcsim.InputError):
            mcsim.Scheme(name, policy)
    with pytest.raises(mcsim.InputError, match="give a policy a name"):
        run(mine.split)
    assert run("mine.py:split", "mine.py:split", "FIXED:.50").schemes == ("fixed:0.5", "split")
