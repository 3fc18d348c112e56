"""Random parameters and each kind of channel, in files: what a policy sees, and what is refused."""

import h5py
import numpy as np
import pytest
import xarray
from scipy import stats

import mcsim
from helpers import assert_same_run, committed

TASKS = {"task_bits": "uniform:100kbit:200kbit", "distance": "uniform:10m:40m"}


def run(**settings):
    return mcsim.run(**{"trials": 300, "quiet": True, "scheme": "relay"} | settings)


def stale(scenario, rng, n, *, error=0.1):
    gains = rng.exponential(1e-6, (n, 4))
    return gains, gains * np.exp(error * rng.normal(size=(n, 4)))


def shares(results):
    return 1 - results.to_xarray().alpha_1.squeeze("scheme")


def test_a_policy_sees_each_trials_parameters_and_mean_gains():
    def policy(scenario, gains):
        assert scenario.cycles_per_bit.shape == scenario.mean_gain_1.shape == (len(gains),)
        assert not scenario.cycles_per_bit.flags.writeable
        return scenario.cycles_per_bit / 2000 / (1 + gains[:, 1] * 1e6)

    distributions = {"cycles_per_bit": "uniform:500:1000", "distance": "uniform:10m:40m"}
    results = run(scheme=mcsim.Scheme("mine", policy), keep="all", out="r.h5", **distributions)
    with h5py.File("r.h5") as file:
        gains = file["drawn_mean_gain_2"][:] * file["fading"][1]
        expected = file["drawn_cycles_per_bit"][:] / 2000 / (1 + gains * 1e6)
    np.testing.assert_allclose(shares(results).squeeze(), expected, atol=1e-12)


def test_a_policy_decides_on_estimates_with_its_own_parameters():
    def estimated(scenario, rng, n):
        return np.full((n, 4), 1e-6), np.full((n, 4), 2e-7)

    def policy(scenario, gains, *, scale, offset=0.1):
        return gains[:, 0] * scale + offset

    results = run(
        scheme=mcsim.Scheme("mine", policy), channels=estimated, scale=[1e6, 2e6], keep="all"
    )
    np.testing.assert_allclose(shares(results).squeeze()[:, 0], [0.3, 0.5])
    paid = [mcsim.evaluate(mcsim.Scenario(), [1e-6] * 4, x).energy[0] for x in (0.3, 0.5)]
    assert [row["mean"] for row in results.summary()] == pytest.approx(paid)


def test_a_policy_that_changes_for_some_tasks_is_refused():
    def scheme(limit):
        return mcsim.Scheme("mine", lambda s, gains: np.where(s.task_bits_1 > limit, 0.9, 0.5))

    run(scheme=scheme(1.5e5), out="r.h5", trials=50_000, **TASKS)
    assert run(scheme=scheme(1.5e5), out="r.h5", trials=50_400, **TASKS).trials == 50_400
    with pytest.raises(mcsim.InputError, match=r"policy mine has changed.*task_bits_1 = 1500"):
        run(scheme=scheme(1.501e5), out="r.h5", trials=50_400, **TASKS)


def other_gains(scenario, rng, n, *, error=0.1):
    gains, estimates = stale(scenario, rng, n, error=error)
    return gains * (1.01 if error > 0.15 else 1), estimates


def other_estimates(scenario, rng, n, *, error=0.1):
    return stale(scenario, rng, n, error=error * 1.01)


def no_estimates(scenario, rng, n, *, error=0.1):
    return stale(scenario, rng, n)[0]


def in_single_precision(scenario, rng, n, *, error=0.1):
    return tuple(x.astype("f4") for x in stale(scenario, rng, n, error=error))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("changed", [other_gains, other_estimates, no_estimates])
def test_a_changed_channel_is_refused(cli, changed):
    settings = {"error": [0.1, 0.2], "keep": "summary"}
    run(channels=stale, out="r.h5", **settings)
    with pytest.raises(mcsim.InputError, match="the channel has changed: for trial 0 at error"):
        run(channels=changed, out="r.h5", **settings)
    assert run(channels=in_single_precision, out="r.h5", trials=400, **settings).trials == 400
    for shard, channel in enumerate([stale, changed]):
        run(channels=channel, out=f"{shard}.h5", shard=(shard, 2), **settings)
    cli("merge 0.h5 1.h5 --out m.h5").assert_refused("the channel has changed", "estimates")


@pytest.mark.filterwarnings("ignore:.*cannot be repeated")
def test_a_channel_with_other_randomness_resumes_with_a_warning():
    other = np.random.default_rng(0)
    settings = {
        "channels": lambda scenario, rng, n: other.exponential(1e-6, (n, 4)),
        "scheme": mcsim.Scheme("mine", lambda scenario, gains: gains[:, 2] > 1e-6),
    }
    run(out="r.h5", **settings)
    with pytest.warns(UserWarning, match="cannot be checked"):
        assert run(out="r.h5", trials=400, **settings).trials == 400


class Rippled:
    """Uniform tasks with a ripple that moves neither their ends nor their mean."""

    def __init__(self, height):
        self.height = height

    def ppf(self, chances):
        return 1e5 * (1 + chances + self.height * np.sin(2 * np.pi * chances))


def test_a_changed_distribution_is_refused(cli):
    run(task_bits=Rippled(0.0), out="r.h5")
    assert run(task_bits=Rippled(0.0), out="r.h5", trials=400).trials == 400
    with pytest.raises(
        mcsim.InputError, match=r"`task_bits_1` has changed: for the quantile.*kbit"
    ):
        run(task_bits=Rippled(0.01), out="r.h5", trials=400)
    for shard in range(2):
        run(task_bits=Rippled(shard / 100), out=f"{shard}.h5", shard=(shard, 2))
    cli("merge 0.h5 1.h5 --out m.h5").assert_refused("--task-bits-1 has changed")


@pytest.mark.parametrize("piece", ["channels", "task_bits"])
def test_a_failing_channel_or_distribution_keeps_what_was_committed(piece):
    left = [1.5e6]

    def spend(draws):
        left[0] -= draws
        if left[0] < 0:
            raise OSError("the licence server is down")

    class Flaky:
        def ppf(self, chances):
            spend(np.size(chances))
            return 1e5 * (1 + chances)

    def channel(scenario, rng, n):
        spend(n)
        return rng.exponential(1e-6, (n, 4))

    code = channel if piece == "channels" else Flaky()
    settings = {piece: code, "trials": 2e6, "keep": "summary", "threads": 1}
    with pytest.raises(mcsim.RunError, match=r"licence server.*from trial"):
        run(out="r.h5", **settings)
    assert 0 < committed("r.h5") < 1.5e6
    left[0] = np.inf
    for out in ("r.h5", "whole.h5"):
        run(out=out, **settings)
    assert_same_run("r.h5", "whole.h5")


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_other_tools_find_a_column_for_each_axis(engine):
    tasks = [1e5, "uniform:100kbit:200kbit", stats.gamma(9, scale=1e4)]
    run(out="a.h5", fading=["rayleigh", "rician:3"], shadowing=[0, 4], task_bits=tasks)
    with xarray.open_dataset("a.h5", engine=engine) as data:
        assert list(data.fading_law[:4]) == ["rayleigh", "rayleigh", "rician", "rician"]
        np.testing.assert_array_equal(data.fading_parameter[:4], [np.nan, np.nan, 3, 3])
        assert list(data.shadowing[:4]) == [0, 4, 0, 4] and data.shadowing.units == "dB"
        kinds = [text.partition(":")[0] for text in data.task_bits_law.values[::4]]
        assert kinds == ["", "uniform", "distribution"]
    run(out="b.h5", relay_antennas=[1, 4])
    run(out="c.h5", channels=stale, error=[0.1, 0.2])
    for path, name, values in [("b.h5", "relay_antennas", [1, 4]), ("c.h5", "error", [0.1, 0.2])]:
        with xarray.open_dataset(path, engine=engine) as data:
            assert list(data[name]) == values and "shadowing" not in data
    with xarray.open_dataset("c.h5", engine=engine, group="summary/answers") as data:
        assert data.packed.dims == ("answer_byte",)
