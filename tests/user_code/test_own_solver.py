"""A user's solver as a scheme: what it returns is stored and tallied as it is."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np
import pint
import pytest
from scipy.special import gammainc

import mcsim
from helpers import assert_same_run, committed
from mcsim._base.errors import InputWarning

SYSTEM = {"task_bits_1": 1.2e5, "task_bits_2": 2e5, "user_peak_power": "20 mW", "quiet": True}


def run(solver, **settings):
    schemes = ["proposed", mcsim.Scheme("mine", solver=solver)]
    return mcsim.run(**{"scheme": schemes, "trials": 1000} | SYSTEM | settings)


def row_of(results, scheme="mine", **where):
    (row,) = results.summary(scheme=scheme, **where)
    return row


def optimum(scenario, gains):
    return mcsim.solve(scenario, gains).energy


def inverse_gain(scenario, gains, *, factor=1.0):
    return factor * 1e-9 / gains[:, 0]


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("weight", [{}, {"delay_weight": "uniform:5mW:50mW"}])
def test_the_optimum_as_a_solver_has_the_trials_and_statistics_of_proposed(weight):
    exact = {"mean_gain": 2.0**-20, "noise_power": 2.0**-30}  # Both then get the same SNRs.
    results = run(mcsim.solve, deadline=[0.5, 0.8], keep="all", trials=3000, **exact, **weight)
    data = results.to_xarray()
    for name in data.data_vars:
        if "scheme" in data[name].dims:
            np.testing.assert_allclose(*data[name].transpose("scheme", ...), 1e-12, err_msg=name)
    ours, theirs = (row_of(results, scheme, deadline=0.5) for scheme in ("proposed", "mine"))
    assert ours["infeasible"] > 30
    for name in (
        "outage",
        "outage_high",
        "median",
        "mean",
        "tau_3_mean",
        "power_1_median",
        "split",
    ):
        assert theirs[name] == pytest.approx(ours[name], rel=1e-3), name
    assert np.isnan(theirs["mean_low"])


def test_energies_are_taken_as_they_are_and_other_columns_are_nan():
    results = run(inverse_gain, deadline=0.01, factor=[1, 3], keep="all")
    frame = results.to_pandas(scheme="mine", factor=3)
    np.testing.assert_allclose(frame.energy, 3e-3 / frame.fading_h1f, 1e-14)
    assert frame[["alpha_1", "tau_2", "power_relay", "cpu_1"]].isna().all(axis=None)
    row = row_of(results, factor=3)
    assert row["median"] == pytest.approx(frame.energy.median(), rel=1e-3)
    assert row["mean"] == pytest.approx(frame.energy.mean(), rel=1e-12)
    absent = ("alpha_1_mean", "power_1_median", "split", "all_relay", "shortest_deadline")
    assert np.isnan([row[name] for name in absent]).all()
    with pytest.raises(mcsim.InputError, match="for mine, which its solver does not give"):
        results.plot("breakdown", scheme="mine")
    assert (row["outage"], row_of(results, "proposed", factor=3)["outage"]) == (0, 1)


def test_an_allocation_may_have_any_of_its_fields_and_quantities():
    units = pint.UnitRegistry()

    def with_powers(scenario, gains):
        power = np.column_stack([gains[:, 0], gains[:, 1], np.full(len(gains), np.nan)]) * 1e6
        return mcsim.Allocation(2 * gains[:, 0] * 1e6 * units.mJ, power=power * units.mW)

    results = run(with_powers)
    fading = results.to_pandas(scheme="mine")
    row = row_of(results)
    assert row["mean"] == pytest.approx(2e-3 * fading.fading_h1f.mean(), rel=1e-12)
    assert row["power_2_median"] == pytest.approx(1e-3 * fading.fading_h2f.median(), rel=1e-2)
    assert np.isnan([row["power_relay_median"], row["tau_1_mean"]]).all()


def test_a_delay_weight_needs_the_delay():
    def with_delay(scenario, gains):
        return inverse_gain(scenario, gains), 1e5 * gains[:, 1]

    frame = run(with_delay, delay_weight="20 mW").to_pandas(scheme="mine")
    np.testing.assert_allclose(frame.cost, 1e-3 / frame.fading_h1f + 2e-3 * frame.fading_h2f, 1e-14)
    with pytest.raises(mcsim.InputError, match=r"must return \(energy, delay\)"):
        run(inverse_gain, delay_weight="20 mW")


@pytest.mark.exhaustive
def test_the_interval_of_a_negative_saving_holds():
    def better(scenario, gains):
        """The saving is -X / 10 for an exponential X."""
        return optimum(scenario, gains) / (1 + 1e5 * gains[:, 0])

    settings = {"trials": 200, "user_peak_power": "inf", "keep": "summary"}
    rows = [row_of(run(better, seed=seed, **settings)) for seed in range(200)]
    held = sum(x["saved_by_proposed_low"] <= -0.1 <= x["saved_by_proposed_high"] for x in rows)
    assert held >= 184  # 95% would give fewer in 2 of 100 such tests.
    assert max(row["saved_by_proposed_high"] for row in rows) < 0


def test_a_mean_below_the_optimums_is_not_put_down_to_omitted_draws():
    results = run(lambda s, gains: np.where(gains[:, 0] < 3e-7, np.inf, optimum(s, gains) / 2))
    assert row_of(results)["saved_by_proposed"] == pytest.approx(-1)
    assert "*" in repr(results.summary()) and "**" not in repr(results.summary())
    low, high = results.plot("saving").get_ylim()
    assert low < -100 < high


def test_a_saving_that_rare_draws_dominate_has_no_interval():
    results = run(lambda scenario, gains: 1e3 * gains[:, 0], trials=20_000)
    assert np.isnan(row_of(results)["saved_by_proposed_low"])
    assert "may not exist" in " ".join(results.summary().notes)


def test_nan_counts_as_not_converged_and_widens_the_intervals():
    def fragile(scenario, gains):
        return np.where(gains[:, 1] < 1e-7, np.nan, inverse_gain(scenario, gains))

    with pytest.warns(InputWarning, match="solver mine failed at trial .* not_converged"):
        results = run(fragile)
    row, whole = row_of(results), row_of(run(inverse_gain))
    failed = (results.to_pandas(scheme="mine").fading_h2f < 0.1).sum()
    assert (row["not_converged"], row["optimal"], row["outage"]) == (failed, 1000 - failed, 0)
    assert row["outage_high"] > failed / 1000
    assert row["median_low"] < whole["median"] < row["median_high"]


@pytest.mark.parametrize(
    ("answer", "phrase"),
    [
        (lambda gains: -gains[:, 0], "energy must be at least 0"),
        (lambda gains: gains, "must have shape"),
        (lambda gains: 0.01, "must have shape"),
        (lambda gains: None, "real numbers"),
        (lambda gains: gains[:, 0] > 0, "not bool"),
        (lambda gains: mcsim.Allocation(gains[:, 0], status=np.full(len(gains), 9)), "status"),
        (lambda gains: mcsim.Allocation(gains[:, 0], tau=gains[:, :3]), "tau must have shape"),
        (lambda gains: mcsim.Allocation(gains[:, 0], power=np.log10(gains[:, :3])), "in W"),
        (lambda gains: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_wrong_answer_is_refused(answer, phrase):
    with pytest.raises(mcsim.InputError, match=f"the solver mine failed.*{phrase}"):
        run(lambda scenario, gains: answer(gains))


def test_a_failure_keeps_the_trials_before_it_and_the_cure_resumes():
    whole = run(inverse_gain, trials=200_000, out="whole.h5")
    fading = whole.to_pandas(scheme="mine").fading_h2f[100_000:]

    def faulty(scenario, gains):
        return np.where(gains[:, 1] == 1e-6 * fading[190_000], -1, inverse_gain(scenario, gains))

    with pytest.raises(mcsim.RunError, match="trial 190000"):
        run(faulty, trials=200_000, out="r.h5")
    assert 0 < committed("r.h5") <= 190_000
    with pytest.raises(mcsim.InputError, match=r"the solver mine has changed.*an energy of"):
        run(lambda s, gains: 1.001 * inverse_gain(s, gains), trials=200_000, out="r.h5")
    with pytest.raises(mcsim.InputError, match="the solver mine there, the policy mine here"):
        policy = mcsim.Scheme("mine", lambda scenario, gains: 0.5)
        run(inverse_gain, scheme=["proposed", policy], trials=200_000, out="r.h5")
    run(inverse_gain, trials=200_000, out="r.h5")
    assert_same_run("r.h5", "whole.h5")


def test_a_solver_that_mixes_its_draws_is_noticed():
    with pytest.warns(InputWarning, match="solver mine gave two answers"):
        run(lambda scenario, gains: inverse_gain(scenario, gains) / gains.max())


@pytest.mark.parametrize(("trials", "most"), [(200, 1.75), (1000, 1.2), (100_000, 1.012)])
def test_the_checks_take_few_draws_beside_the_runs(trials, most):
    sizes = []

    def counting(scenario, gains):
        sizes.append(len(gains))
        return inverse_gain(scenario, gains)

    with warnings.catch_warnings(action="error"):
        run(counting, trials=trials, out="r.h5")
    assert trials < sum(sizes) <= most * trials


def test_a_solver_gets_the_true_gains_and_not_their_estimates():
    def channel(scenario, rng, n):
        return rng.exponential(1e-6, (n, 4)), rng.exponential(1e-6, (n, 4))

    frame = run(inverse_gain, channels=channel).to_pandas(scheme="mine")
    np.testing.assert_allclose(frame.energy, 1e-9 / frame.fading_h1f, 1e-14)


def test_rare_outages_of_a_solver():
    def with_threshold(scenario, gains):
        return np.where(gains[:, 0] < 1e-9, np.inf, 1e-3)

    mine = mcsim.Scheme("mine", solver=with_threshold)
    outages = mcsim.outage(scheme=mine, fading="nakagami:3", precision="3%", quiet=True)
    assert row_of(outages)["outage"] == pytest.approx(gammainc(3, 3e-3), rel=0.05)
    mine = dataclasses.replace(mine, solver=inverse_gain)
    outages = mcsim.outage(scheme=mine, energy_budget="100 J", precision="3%", quiet=True)
    assert row_of(outages)["outage"] == pytest.approx(1e-5, rel=0.05)


def test_commands_load_a_solver_and_verify_says_that_it_cannot_check_it(cli):
    Path("model.py").write_text(
        "import mcsim\nmine = mcsim.Scheme('mine', solver=lambda s, gains: 1e-9 / gains[:, 0])"
    )
    schemes = "--scheme proposed model.py:mine"
    for shard in range(2):
        assert cli(f"run {schemes} --deadline 0.7 --trials 600 --shard {shard}/2").code == 0
    assert cli("merge results-0.h5 results-1.h5 --out r.h5").code == 0
    verified = cli("verify r.h5")
    assert verified.code == 0
    assert "Not checked: any of its answers" in verified.out
    assert "apart from the answers of mine" in verified.out
    Path("again.toml").write_text(cli("scenario r.h5").out)
    assert cli(f"run again.toml {schemes} --out again.h5").code == 0
    assert_same_run("again.h5", "r.h5")
