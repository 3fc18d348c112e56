"""A Scenario of arrays against one Scenario for each draw."""

import dataclasses

import numpy as np
import pytest

import mcsim
from mcsim._experiment.request import check_settings, open_request
from mcsim._model.draws import Draws
from mcsim._model.scenario import numbers
from mcsim._model.solve import solve_point
from mcsim._model.systems import columns_of, system_records
from mcsim._running.kernel_calls import KernelCalls
from mcsim_kernels.driver.job import bytes_per_solve, results_in
from mcsim_kernels.problem.constants import INPUTS
from systems_at_random import EVERY_SCHEME, general_systems

FIELDS = [field.name for field in dataclasses.fields(mcsim.Allocation)]
NAMES = [name for name in INPUTS if not name.startswith("mean_gain")]
GENERAL = [name for name in NAMES if any(x in name for x in ("weight", "circuit"))]
PEAKS = {"user_peak_power_1": 0.3, "user_peak_power_2": 0.2, "relay_peak_power": 0.1}


def assert_same_bits(found, parts):
    for name in FIELDS:
        expected = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(getattr(found, name), expected, err_msg=name)


def one_at_a_time(arrays, **settings):
    count = len(next(iter(arrays.values())))
    rows = [{name: float(values[n]) for name, values in arrays.items()} for n in range(count)]
    return [mcsim.Scenario(**settings | row) for row in rows]


def random_arrays(names, count=200):
    """Some deadlines cannot be met, and some bands are so narrow that the offset is large."""
    cases = general_systems(31, count)
    arrays = {name: np.array([numbers(s)[name] for s, _ in cases]) for name in names}
    arrays["deadline"][::7] *= 0.2
    arrays["cycles_per_bit"][::5] *= 0.05
    return arrays, np.concatenate([gains for _, gains in cases])


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("scheme", EVERY_SCHEME)
@pytest.mark.parametrize("dvfs", ["none", "users", "relay", "all"])
def test_the_general_model_gives_the_bits_of_one_scenario_a_draw(scheme, dvfs):
    arrays, gains = random_arrays(NAMES)
    # Alone, a draw with neither DVFS nor circuit power would get the solver for fixed CPUs.
    arrays["relay_circuit_power"][arrays["user_circuit_power"] == 0] += 1e-9 * (dvfs == "none")
    found = mcsim.solve(mcsim.Scenario(dvfs=dvfs, **arrays), gains, scheme)
    alone = zip(one_at_a_time(arrays, dvfs=dvfs), gains, strict=True)
    assert_same_bits(found, [mcsim.solve(s, draw, scheme) for s, draw in alone])
    assert set(found.status) == {mcsim.Status.OPTIMAL, mcsim.Status.INFEASIBLE}


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_fixed_cpus_give_the_bits_of_one_scenario_a_draw(scheme):
    arrays, gains = random_arrays([name for name in NAMES if name not in GENERAL])
    found = mcsim.solve(mcsim.Scenario(**arrays), gains, scheme)
    alone = zip(one_at_a_time(arrays), gains, strict=True)
    assert_same_bits(found, [mcsim.solve(s, draw, scheme) for s, draw in alone])
    assert set(found.status) == {mcsim.Status.OPTIMAL, mcsim.Status.INFEASIBLE}


@pytest.mark.parametrize("scheme", ["proposed", "relay", "local", "binary"])
def test_the_grid_gives_the_bits_of_one_scenario_a_draw(scheme):
    names = [x for x in NAMES if x not in GENERAL and x != "amplifier_efficiency"]
    arrays, gains = random_arrays(names, 30)
    for name in ("user_cpu", "user_capacitance", "user_peak_power"):
        arrays[f"{name}_2"] = arrays[f"{name}_1"]
    found = mcsim.solve(mcsim.Scenario(**arrays), gains, scheme, "grid")
    alone = zip(one_at_a_time(arrays), gains, strict=True)
    assert_same_bits(found, [mcsim.solve(s, draw, scheme, "grid") for s, draw in alone])
    assert set(found.status) == {mcsim.Status.OPTIMAL, mcsim.Status.INFEASIBLE}


@pytest.mark.parametrize("dvfs", ["none", "all"])
@pytest.mark.parametrize("name", NAMES)
def test_each_parameter_may_vary_alone(name, dvfs):
    """A later block works out only what follows from the parameters that vary."""
    settings = {**PEAKS, "user_circuit_power": 1e-3, "relay_circuit_power": 2e-3, "deadline": 0.9}
    settings["dvfs"] = dvfs
    if name == "delay_weight":
        settings[name] = 1.0
    arrays = {name: numbers(mcsim.Scenario(**settings))[name] * np.geomspace(1e-3, 1, 150)}
    draw = [1e-6, 4e-7, 2e-6, 1e-6]
    found = mcsim.solve(mcsim.Scenario(**settings | arrays), draw)
    assert_same_bits(found, [mcsim.solve(s, draw) for s in one_at_a_time(arrays, **settings)])
    assert len(set(found.energy)) > 1


@pytest.mark.parametrize("has_times", [False, True])
def test_decisions_are_scored_in_each_draws_own_system(has_times):
    arrays, gains = random_arrays(NAMES)
    rng = np.random.default_rng(1)
    shares = rng.random(len(gains))
    tau = rng.uniform(0, 0.2, (len(gains), 3)) * arrays["deadline"][:, None]
    times = tau if has_times else [None] * len(gains)
    scenario = mcsim.Scenario(dvfs="all", **arrays)
    found = mcsim.evaluate(scenario, gains, shares, tau if has_times else None)
    alone = zip(one_at_a_time(arrays, dvfs="all"), gains, shares, times, strict=True)
    assert_same_bits(found, [mcsim.evaluate(*case) for case in alone])
    assert 0.1 < np.isfinite(found.energy).mean() < 0.9


@pytest.mark.parametrize("settings", [{}, {"dvfs": "users", "relay_circuit_power": 1e-3}])
def test_order_and_threads_change_no_bit(settings):
    rng = np.random.default_rng(2)
    count = 20_000
    bits = rng.uniform(5e4, 5e5, count)
    gains = rng.exponential(1e-6, (count, 4))
    cycles = 10 ** rng.uniform(1, 3.3, count)
    order = rng.permutation(count)

    def energies(draws, threads):
        arrays = {"task_bits_1": bits[draws], "cycles_per_bit": cycles[draws]}
        scenario = mcsim.Scenario(**arrays, **settings)
        return mcsim.solve(scenario, gains[draws], threads=threads).energy

    np.testing.assert_array_equal(energies(slice(None), 1)[order], energies(order, 2))


@pytest.mark.parametrize("count", [3, 500])
def test_one_draw_serves_for_many_decisions(count):
    scenario = mcsim.Scenario()
    draw = [1e-6] * 4
    shares = np.linspace(0, 1, count)
    found = mcsim.evaluate(scenario, draw, shares)
    assert_same_bits(found, [mcsim.evaluate(scenario, draw, share) for share in shares])
    tau = np.outer(np.linspace(0.01, 0.2, count), [1, 1, 1])
    found = mcsim.evaluate(scenario, [draw], 0.5, tau)
    assert_same_bits(found, [mcsim.evaluate(scenario, draw, 0.5, times) for times in tau])


def test_lengths_that_differ_are_named():
    scenario = mcsim.Scenario(task_bits=np.full(3, 1e5))
    with pytest.raises(mcsim.InputError, match="task_bits has 3 values, but gains has 5 draws"):
        mcsim.solve(scenario, np.full((5, 4), 1e-6))
    with pytest.raises(mcsim.InputError, match=r"share must have shape \(3,\)"):
        mcsim.evaluate(scenario, [1e-6] * 4, [0.5, 0.5])


def test_the_grid_refuses_arrays_beyond_the_paper():
    for arrays, words in [
        ({"relay_weight": np.array([1, 0.5])}, "relay_weight=0.5"),
        ({"user_cpu_1": np.array([3e8, 4e8])}, "users that differ in `user_cpu`"),
    ]:
        with pytest.raises(mcsim.InputError, match=words):
            mcsim.solve(mcsim.Scenario(**arrays), [1e-6] * 4, solver="grid")


def test_points_with_draws_of_their_own_share_a_job():
    """The first point's own deadline is too short, but not that of its draws."""
    rng = np.random.default_rng(3)
    count = 5000
    experiment = open_request(*check_settings({"deadline": [0.2, 0.7, 0.8, 0.9]}, {}))[0].experiment
    fading = rng.exponential(1, (2, 4, 2 * count))[..., 7 : 7 + count]
    draws = [
        Draws(fading[0], {"task_bits_1": rng.uniform(1e4, 2e5, count), "distance": np.ones(count)}),
        Draws(fading[1]),
        Draws(fading[0], {"mean_gain_2": rng.uniform(1e-7, 1e-5, count)}),
        Draws(fading[1], {"relay_circuit_power": rng.uniform(0, 1e-2, count)}),
    ]
    draws[0].values["task_bits_2"] = draws[0].values["task_bits_1"]
    shape = (*experiment.shape, count)
    arrays = results_in(np.empty(np.prod(shape) * bytes_per_solve(False), np.uint8), shape, False)
    bounds = np.array([0, 1000, count])
    job = KernelCalls(experiment, {}, 2).solve(range(4), draws, 0, bounds, arrays)
    for point, scheme in np.ndindex(experiment.shape):
        values = {**experiment.points[point], **draws[point].values}
        expected = solve_point(values, draws[point].fading, experiment.scheme[scheme], "exact")
        np.testing.assert_array_equal(job.cost[point, scheme], expected.energy)
        assert np.isfinite(expected.energy).any()


def test_a_dvfs_scale_is_a_correctly_rounded_cube_root():
    mpmath = pytest.importorskip("mpmath")
    points = [numbers(s) | {"dvfs": 3.0} for s, _ in general_systems(32, 200)]
    s = system_records(columns_of(points), ["proposed"])["lanes"][:, 0]
    with mpmath.workdps(40):
        expected = [float(mpmath.cbrt(x)) for x in 2 * s["user_energy"] * s["a"] * s["a"]]
    np.testing.assert_array_equal(s["user_dvfs_scale"], expected)


def test_nearly_equal_tasks_leave_the_relay_their_exact_difference():
    """Their sum is rounded, by far more than the last digit of their difference."""
    bits = np.random.default_rng(4).uniform(1e5, 1.001e5, (2, 50))
    scenario = mcsim.Scenario(task_bits_1=bits[0], task_bits_2=bits[1])
    found = mcsim.solve(scenario, [1e-6] * 4, "local").computing_energy[:, 2]
    np.testing.assert_allclose(found, 1e3 * 1e-28 * 6e8**2 * abs(bits[0] - bits[1]), rtol=1e-15)
