"""A parameter of the user's own may be a distribution."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcsim
from helpers import assert_same_run
from mcsim._base.errors import InputWarning

SYSTEM = {"task_bits_1": 1.2e5, "task_bits_2": 2e5, "deadline": 0.9, "quiet": True}
AT_RANDOM = mcsim.Scheme("random", lambda scenario, gains, *, u: u)


def run(**settings):
    with warnings.catch_warnings(action="error", category=InputWarning):
        return mcsim.run(**{"scheme": ["proposed", AT_RANDOM], "trials": 2000} | SYSTEM | settings)


def test_random_offloading_scores_each_trials_own_share():
    results = run(u="uniform:0:1")
    frame = results.to_pandas(scheme="random")
    assert stats.kstest(frame.u, "uniform").pvalue > 1e-3
    gains = 1e-6 * frame.filter(like="fading").to_numpy()
    scored = mcsim.evaluate(results.scenario, gains, frame.u.to_numpy())
    np.testing.assert_allclose(frame.energy, scored.energy, 1e-12)


def test_it_changes_no_other_draw_and_no_other_scheme():
    tasks = {"cycles_per_bit": "uniform:500:1000"}
    with_it = run(u="uniform:0:1", **tasks).to_pandas(scheme="proposed").drop(columns="u")
    assert with_it.equals(run(scheme="proposed", **tasks).to_pandas())


def test_numbers_and_distributions_make_an_axis(cli):
    results = run(u=[0.25, "uniform:0:1", stats.beta(2, 5)], out="r.h5", relay_cpu=[6e8, 8e8])
    values = results.to_xarray().u.values
    assert (values[0] == 0.25).all()
    np.testing.assert_allclose(values[2], stats.beta(2, 5).ppf(values[1]), 1e-9)
    rows = results.summary(scheme="random", relay_cpu=8e8)
    assert [row["u"] for row in rows] == pytest.approx([0.25, 0.5, 2 / 7])
    assert rows[1]["u_law"] == "uniform:0:1"
    assert results.summary(scheme="random", relay_cpu=8e8, u="uniform:0:1")[0]["u"] == 0.5
    assert cli("verify r.h5").code == 0
    with pytest.raises(mcsim.InputError, match="other settings"):
        run(u=[0.25, "uniform:0:1", stats.beta(4, 10)], out="r.h5", relay_cpu=[6e8, 8e8])


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        ("normal:-3:2", stats.norm(-3, 2).cdf),
        ("exponential:4", stats.expon(0, 4).cdf),
        ("uniform:-10dB:0dB", lambda x: np.log10(x) + 1),
        (stats.t(3), stats.t(3).cdf),
    ],
)
def test_it_may_have_any_sign_or_be_in_decibels(law, cdf):
    solver = mcsim.Scheme("mine", solver=lambda scenario, gains, *, z: 1 + z**2)
    frame = run(scheme=solver, z=law).to_pandas()
    assert stats.kstest(frame.z, cdf).pvalue > 1e-3
    np.testing.assert_array_equal(frame.energy, 1 + frame.z**2)


def test_a_channel_and_a_policy_get_the_same_values():
    def blocked(scenario, rng, n, *, u):
        return u[:, None] * np.full((n, 4), 1e-6)

    frame = run(channels=blocked, u="uniform:0.2:1", trials=9000, keep="all").to_pandas(
        scheme="random"
    )
    np.testing.assert_allclose(frame.fading_h2b, 1e-6 * frame.u, 1e-15)
    np.testing.assert_allclose(1 - frame.alpha_1, frame.u, 1e-12)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("law", ["uniform:0:1", "mine.py:law"])
def test_shards_and_the_scenario_file_repeat_it(cli, law):
    Path("mine.py").write_text(
        "import scipy.stats\nlaw = scipy.stats.beta(2, 2)\ndef drawn(s, gains, *, u): return u"
    )
    code = f"--scheme mine.py:drawn --set u={law}"
    for where in ("--out whole.h5", "--shard 0/2", "--shard 1/2"):
        assert cli(f"run {code} --deadline 0.9 --trials 900 {where}").code == 0
    assert cli("merge results-0.h5 results-1.h5 --out r.h5").code == 0
    assert_same_run("r.h5", "whole.h5")
    Path("again.toml").write_text(cli("scenario r.h5").out)
    again = cli("run again.toml --scheme mine.py:drawn --out again.h5")
    if law == "mine.py:law":
        again.assert_refused("give it again, with --set u=FILE.py:NAME")
    else:
        assert_same_run("again.h5", "whole.h5")


def test_its_outages_are_sampled():
    """The relay alone needs 0.6 s, and with a share u the time (1 - u) 0.6 s."""
    outages = mcsim.outage(
        scheme=AT_RANDOM, u="uniform:0:0.5", deadline=0.54, fading="none", quiet=True
    )
    assert outages.summary()[0]["outage"] == pytest.approx(0.2, rel=0.02)


@pytest.mark.parametrize(
    ("policy", "settings", "phrase"),
    [
        (lambda s, g, *, delay_weight: 0, {"delay_weight": "uniform:0:1"}, "rename that argument"),
        (lambda s, g, *, u, u_law: 0, {"u": "uniform:0:1", "u_law": 1}, "rename that argument"),
        (lambda s, g, *, u: u, {"u": "uniform:0:2"}, "share must be from 0 to 1"),
    ],
)
def test_refusals(policy, settings, phrase):
    with pytest.raises(mcsim.InputError, match=phrase):
        run(scheme=mcsim.Scheme("mine", policy), **settings)
