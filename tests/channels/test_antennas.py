"""The relay's beams, against a semidefinite programme and against explicit vectors."""

import warnings

import cvxpy as cp
import mpmath
import numpy as np
import pytest
from scipy import stats

import mcsim
from mcsim import InputError

LINKS = ["fading_h1f", "fading_h2f", "fading_h1b", "fading_h2b"]
ONE = {"scheme": "proposed", "quiet": True}


def vectors(rng, n, antennas):
    shape = (n, 4, antennas)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def rayleigh_vectors(scenario, rng, n, *, antennas=2):
    return vectors(rng, n, antennas)


def fading_of(results, **where):
    return results.to_pandas(**where)[LINKS].to_numpy()


def beamed(h, mean_gains=(1e-6, 1e-6)):
    """The gains that mcsim makes of these vectors."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*repeats its draws")
        results = mcsim.run(
            channels=lambda scenario, rng, n: np.resize(h, (n, *h.shape[1:])),
            mean_gain_1=mean_gains[0],
            mean_gain_2=mean_gains[1],
            trials=len(h),
            **ONE,
        )
    return fading_of(results) * np.tile(mean_gains, 2)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(("antennas", "ratio"), [(2, 1), (2, 0.2), (3, 4), (6, 0.5)])
def test_the_broadcast_beam_solves_the_semidefinite_programme(antennas, ratio):
    h = vectors(np.random.default_rng(antennas), 12, antennas)
    gains = beamed(h, (1e-6, ratio * 1e-6)) * 1e6
    assert gains[:, :2] == pytest.approx((abs(h[:, :2]) ** 2).sum(-1) * [1, ratio], rel=1e-14)
    for draw, found in zip(h, gains, strict=True):
        beam, weakest = cp.Variable((antennas, antennas), hermitian=True), cp.Variable()
        heard = [cp.real(x.conj() @ beam @ x) for x in (draw[2], np.sqrt(ratio) * draw[3])]
        limits = [beam >> 0, cp.real(cp.trace(beam)) == 1, *(x >= weakest for x in heard)]
        best = cp.Problem(cp.Maximize(weakest), limits).solve(cp.CLARABEL)
        assert found[2:].min() == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("apart", [1e-3, 1e-6, 1e-9])
def test_channels_that_are_nearly_alike_keep_their_digits(apart):
    rng = np.random.default_rng(1)
    h = vectors(rng, 8, 3)
    h[:, 3] = h[:, 2] + apart * vectors(rng, 8, 3)[:, 0]
    h[:, 3] *= (np.linalg.norm(h[:, 2], axis=1) / np.linalg.norm(h[:, 3], axis=1))[:, None]
    with mpmath.workdps(60):
        for draw, found in zip(h, beamed(h) * 1e6, strict=True):
            one, other = (mpmath.matrix(x.tolist()) for x in draw[2:])
            a, b = sorted(mpmath.norm(x) ** 2 for x in (one, other))
            c = abs((one.H * other)[0])
            expected = a if c >= a else (a * b - c**2) / (a + b - 2 * c)
            assert found[2:].min() == pytest.approx(float(expected), rel=1e-13)


def test_dead_parallel_and_orthogonal_vectors():
    h = np.ones((3, 4, 2), complex)
    h[0, 2], h[1, 3], h[2, 2:] = 0, 2j, np.eye(2)
    assert (beamed(h)[:, 2:] * 1e6).min(axis=1) == pytest.approx([0, 2, 0.5])


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("antennas", [2, 3, 5, 16, 17])
@pytest.mark.parametrize(
    "extras", [{}, {"reciprocal": True, "shadowing": 6, "relay_position": "uniform:0.2:0.6"}]
)
def test_built_in_draws_agree_with_explicit_vectors(antennas, extras):
    shared = {"distance": 20, "relay_position": 0.4, "trials": 8000, **ONE, **extras}
    built_in = fading_of(mcsim.run(relay_antennas=antennas, **shared))
    explicit = fading_of(mcsim.run(channels=rayleigh_vectors, antennas=antennas, seed=1, **shared))
    features = [np.c_[x, x[:, 2] / x[:, 3], x[:, 0] * x[:, 2]] for x in (built_in, explicit)]
    assert stats.ks_2samp(*features).pvalue.min() > 1e-4


def test_the_most_antennas():
    gains = fading_of(mcsim.run(relay_antennas=1024, trials=20000, **ONE))
    assert stats.kstest(gains[:, 0], stats.gamma(1024).cdf).pvalue > 1e-3


def test_the_energies_of_the_papers_system():
    rows = mcsim.run(relay_antennas=[1, 2, 4, 8], trials=4e6, keep="summary", **ONE).summary()
    assert [row["median"] * 1e3 for row in rows] == pytest.approx(
        [7.46, 5.33, 4.42, 3.89], abs=0.01
    )
    assert [row["mean"] * 1e3 for row in rows[1:]] == pytest.approx([5.53, 4.45, 3.90], abs=0.01)


def test_one_antenna_keeps_a_seeds_draws():
    swept, plain = (mcsim.run(trials=500, **x, **ONE) for x in ({"relay_antennas": [1, 4]}, {}))
    assert np.array_equal(fading_of(swept, relay_antennas=1), fading_of(plain))


def test_points_share_a_channel_unless_its_beam_turns():
    def channels(**sweep):
        run = mcsim.run(relay_antennas=2, deadline=[0.7, 1], trials=10, **sweep, **ONE)
        return len(run.stored.experiment.groups["fading"].first_points)

    assert channels(distance=[10, 17, 23], relay_position=0.3) == 1
    assert channels(relay_position=[0.3, 0.5, 0.6]) == 3


@pytest.mark.exhaustive
def test_outage_samples_by_importance():
    peaks = {"user_peak_power": 0.01, "relay_peak_power": 0.01, "relay_position": 0.4}
    settings = {"deadline": 0.5, "relay_antennas": [2, 3], "shadowing": 2, **peaks, **ONE}
    counted = mcsim.run(trials=2e6, keep="summary", **settings).summary()
    for plain, weighted in zip(counted, mcsim.outage(**settings).summary(), strict=True):
        assert 0 < plain["outage_low"] < weighted["outage_high"]
        assert weighted["outage_low"] < plain["outage_high"]
    rare = mcsim.outage(**settings | {"relay_antennas": 5, "shadowing": 0, "deadline": 0.9})
    assert rare.summary()[0]["outage"] < 1e-8 and rare.summary()[0]["ended_by"] == "precision"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"relay_antennas": 0}, "from 1 to 1,024"),
        ({"relay_antennas": 1025}, "from 1 to 1,024"),
        ({"relay_antennas": 2.5}, "whole numbers"),
        ({"relay_antennas": "choice:1:2"}, "relay_antennas=.*discrete"),
        (
            {"relay_antennas": 2, "fading": "rician:3"},
            "not rician:3.*FILE.py:NAME, with `channels`",
        ),
        ({"relay_antennas": [1, 2], "fading": "rayleigh,none"}, "not none"),
        ({"relay_antennas": 2, "channels": np.ones((5, 4))}, r"\(n, 4, antennas\)"),
    ],
)
def test_bad_antennas(settings, message):
    with pytest.raises(InputError, match=message):
        mcsim.run(trials=5, **settings)
