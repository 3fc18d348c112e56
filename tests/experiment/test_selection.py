"""A selection is honoured or refused."""

import h5py
import numpy as np
import pytest

import mcsim
from mcsim import InputError

pytestmark = pytest.mark.filterwarnings("error::mcsim._base.errors.InputWarning")


def run(**settings):
    return mcsim.run(**{"trials": 3, "scheme": "proposed", "quiet": True} | settings)


def column(summary, *names):
    return [tuple(row[name] for name in names) for row in summary]


def test_a_name_for_both_users_chooses_where_they_are_alike():
    results = run(task_bits_1=[1e5, 2e5], task_bits_2=[1e5, 2e5, 3e5])
    assert column(results.summary(task_bits=1e5), "task_bits_1", "task_bits_2") == [(1e5, 1e5)]
    for wanted, message in [(3e5, "no point has task_bits"), ([1e5, 2e5], "form no grid")]:
        with pytest.raises(InputError, match=message):
            results.summary(task_bits=wanted)
    with pytest.raises(InputError, match="never have the same user_cpu"):
        run(user_cpu_1=4e8).summary(user_cpu=3e8)


def test_a_parameter_that_is_not_swept_is_checked_or_followed():
    results = run(bandwidth=[1e6, 2e6], noise_power="-150dBm/Hz")
    assert column(results.summary(noise_power=2e-12), "bandwidth") == [(2e6,)]
    assert len(results.summary(deadline=0.7)) == 2
    with pytest.raises(InputError, match=r"no point has deadline = 0\.8 s"):
        results.summary(deadline=0.8)


def test_a_nearby_value_says_so_unless_it_is_only_rounding():
    results = run(deadline=np.linspace(0.4, 1.2, 9))
    assert column(results.summary(deadline=0.8), "deadline") == [(np.linspace(0.4, 1.2, 9)[4],)]
    with pytest.warns(UserWarning, match="the nearest is taken: 0.5"):
        assert column(results.summary(deadline=0.5000001), "deadline") == [(0.5,)]


@pytest.mark.parametrize(
    ("name", "values"),
    [("user_cpu", [3e8, 4e8]), ("user_capacitance", [1e-28, 2e-28]), ("user_peak_power", [1, 2])],
)
def test_a_value_for_both_users_is_in_files_rows_and_attributes(cli, name, values):
    results = run(out="r.h5", **{name: values})
    with h5py.File("r.h5") as file:
        assert [list(file[name + end]) for end in ("", "_1", "_2")] == [values] * 3
    assert [row[name] for row in results.summary()] == values == list(results.to_xarray()[name])
    for chosen in (name, f"{name}_2"):
        out = cli(f"summary r.h5 --format csv --where {chosen}={values[1]}").out
        assert out == results.summary(**{name: values[1]}).to_csv() and out.count("\n") == 2
    assert run(**{name: values[1]}).to_xarray().attrs[name] == values[1]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("dvfs", ("all", "none", "relay")),
        ("user_cpu_2", (2e8, 4e8)),
        ("user_capacitance_1", (0.0, 2e-28)),
        ("user_peak_power_2", (0.002, 1.0)),
        ("user_weight", (0.5, 2.0)),
        ("user_weight_1", (0.5, 2.0)),
        ("relay_weight", (0.5, 2.0)),
        ("user_circuit_power", (0.0, 0.1)),
        ("relay_circuit_power", (0.0, 0.1)),
        ("amplifier_efficiency", (0.35, 1.0)),
    ],
)
def test_a_parameter_of_the_general_model_is_swept_and_chosen(cli, name, values):
    flag = f"--{name.replace('_', '-')} {','.join(map(str, values))}"
    assert cli(f"run {flag} --deadline 0.8 --fading none --trials 2 --scheme proposed").code == 0
    results = mcsim.load("results.h5")
    assert results.sweep == {name: values} and tuple(results.to_xarray()[name].values) == values
    assert tuple(results.to_pandas(trials=1)[name]) == values
    medians = set()
    for value in values:
        scenario = mcsim.Scenario(deadline=0.8, **{name: value})
        (row,) = results.summary(**{name: value})
        assert row[name] == value and results.scenario(**{name: value}) == scenario
        assert row["median"] == pytest.approx(mcsim.solve(scenario, [1e-6] * 4).energy[0], 1e-12)
        medians.add(row["median"])
    assert len(medians) > 1 and max(medians) < np.inf
