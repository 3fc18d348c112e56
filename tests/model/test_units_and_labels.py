"""Every way in obeys the units and labels of what it is given, or refuses them."""

import dataclasses
import datetime
from functools import partial
from types import SimpleNamespace

import astropy.table
import astropy.units as u
import h5py
import numpy as np
import pandas
import pint
import pytest
import xarray

import mcsim
from mcsim import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Q = pint.UnitRegistry().Quantity
LINKS = ["h1f", "h2f", "h1b", "h2b"]
MIXED = ["h1f", "h1b", "h2f", "h2b"]
SYSTEM = Scenario(task_bits_2=1.2e5, noise_density="-150dBm/Hz", user_peak_power="23dBm")
RUN = {"trials": 50, "quiet": True, "scheme": "proposed"}


def gains_of(rng, n):
    return rng.exponential([1e-10, 4e-10, 2e-11, 3e-12], (n, 4))


GAINS = gains_of(np.random.default_rng(0), 50)
MILLISECONDS = {
    "pint": lambda x: Q(np.array(x), "ms"),
    "a list of pint": lambda x: [Q(each, "ms") for each in x],
    "astropy": lambda x: x * u.ms,
    "astropy's table": lambda x: astropy.table.QTable({"t": x * u.ms})["t"],
    "timedelta64": lambda x: np.array(x, "m8[ms]").astype("m8[ns]"),
    "timedelta": lambda x: [datetime.timedelta(milliseconds=each) for each in x],
    "pandas": lambda x: pandas.Series(pandas.to_timedelta(x, "ms")),
    "pint in xarray": lambda x: xarray.DataArray(Q(np.array(x), "ms")),
}


def energies(policy=None, **settings):
    if policy:
        settings["scheme"] = mcsim.Scheme("mine", policy)
    return mcsim.run(SYSTEM, **RUN | settings).to_pandas()["energy"].tolist()


@pytest.mark.parametrize("form", MILLISECONDS.values(), ids=MILLISECONDS)
def test_times(form):
    assert Scenario(deadline=form([700, 800])).deadline.tolist() == [0.7, 0.8]
    assert Scenario(deadline=form([700, 800])[1]).deadline == 0.8
    results = mcsim.run(deadline=form([700, 800]), **RUN)
    assert results.sweep == {"deadline": (0.7, 0.8)}
    assert results.summary(deadline=form([800]))[0]["deadline"] == 0.8
    scored = mcsim.evaluate(Scenario(), [1e-6] * 4, 0.5, form([100, 100, 50]))
    assert scored.energy == pytest.approx(8.72e-3, rel=1e-3)
    expected = energies(lambda s, gains: (0.5, [0.1, 0.1, 0.05]))
    assert np.isfinite(expected).all()
    assert energies(lambda s, gains: (0.5, form([100, 100, 50]))) == expected
    with pytest.raises(InputError, match="s is not a unit of frequency"):
        Scenario(relay_cpu=form([700, 800]))


@pytest.mark.parametrize(
    ("name", "quantity", "text"),
    [
        ("relay_cpu", Q(6e8, "1/s"), "600 MHz"),
        ("relay_cpu", 0.6 / u.ns, "600 MHz"),
        ("relay_cpu", 6e8 * u.cycle / u.s, "600 MHz"),
        ("user_peak_power", Q(200, "mW").to_base_units(), "200 mW"),
        ("user_peak_power", (200 * u.mW).decompose(), "200 mW"),
        ("user_peak_power", 23 * u.dB(u.mW), "23 dBm"),
        ("noise_density", Q(-174, "dBm/Hz"), "-174 dBm/Hz"),
        ("noise_power", Q(-204, "dBW/Hz"), "-174 dBm/Hz"),
        ("noise_power", -174 * u.dB(u.mW / u.Hz), "-174 dBm/Hz"),
        ("task_bits_1", 22.5 * u.kbyte, "180 kbit"),
        ("mean_gain_1", Q(1, "nW") / Q(10, "mW"), "-70 dB"),
        ("mean_gain_1", -70 * u.dB, "-70 dB"),
        ("amplifier_efficiency", 35 * u.percent, "0.35"),
    ],
)
def test_a_quantity_is_read_as_its_text_is(name, quantity, text):
    expected = Scenario(**{name: text})
    assert Scenario(**{name: quantity}) == expected
    assert mcsim.run(**{name: quantity}, **RUN).scenario == expected
    is_pint = hasattr(quantity, "magnitude")
    numbers = np.full(2, quantity.magnitude if is_pint else quantity.value)
    array = Q(numbers, quantity.units) if is_pint else numbers << quantity.unit
    found = getattr(Scenario(**{name: array}), name)
    np.testing.assert_allclose(found, getattr(expected, name), rtol=1e-14)


@pytest.mark.parametrize(
    "value",
    [
        700 * u.kg,
        [700] * u.Unit("1000 s"),
        Q(700, "degC"),
        np.timedelta64(1, "M"),
        np.array([1], "m8[M]"),
        np.array(["2020"], "M8[ns]"),
        Q(np.array([0.7j]), "s"),
    ],
)
def test_what_is_no_time_is_refused(value):
    for call in (Scenario, partial(mcsim.run, **RUN)):
        with pytest.raises(InputError, match="deadline"):
            call(deadline=value)


def test_an_attribute_that_names_another_unit_is_refused():
    def labelled(values, unit):
        return xarray.DataArray(values, attrs={"units": unit})

    assert Scenario(deadline=labelled([0.7], "seconds")).deadline.tolist() == [0.7]
    assert energies(channels=labelled(GAINS, "linear")) == energies(channels=GAINS)
    assert Scenario(deadline=astropy.table.Column([700], unit="ms")).deadline.tolist() == [0.7]
    for call in (
        lambda: Scenario(deadline=labelled([700], "ms")),
        lambda: Scenario(deadline=labelled(700, "ms")),
        lambda: mcsim.solve(SYSTEM, labelled([60, 70, 60, 70], "dB")),
        lambda: mcsim.evaluate(SYSTEM, GAINS, labelled(0.5, "%")),
        lambda: energies(lambda s, gains: (0.5, labelled([100, 100, 50], "milliseconds"))),
    ):
        with pytest.raises(InputError, match="its attribute units is"):
            call()


def test_shares_allocations_options_and_quantiles():
    half = energies(lambda s, gains: 0.005)
    assert energies(lambda s, gains: np.full(len(gains), 0.5) * u.percent) == half
    assert energies(lambda s, gains: Q(0.5, "%")) == half
    with pytest.raises(InputError, match=r"share .* takes no unit such as s"):
        mcsim.evaluate(SYSTEM, GAINS, Q(0.5, "s"))

    def in_milliseconds(scenario, gains):
        best = mcsim.solve(scenario, gains)
        return dataclasses.replace(best, tau=Q(1000 * best.tau, "ms"))

    assert energies(in_milliseconds) == pytest.approx(energies(), rel=1e-9)
    tasks = SimpleNamespace(ppf=lambda chance: Q(100 + 100 * chance, "kbit"))
    drawn = energies(task_bits_1="uniform:100kbit:200kbit")
    assert energies(task_bits_1=tasks) == pytest.approx(drawn, rel=1e-9)
    assert energies(out="r.h5", time_limit=datetime.timedelta(hours=1)) == energies()
    with pytest.raises(InputError, match="trials"):
        energies(trials=50 * u.s)


def frame(gains):
    return pandas.DataFrame(gains, columns=LINKS)[MIXED]


def labelled_array(gains, dimension="path"):
    values = frame(gains).to_numpy()
    return xarray.DataArray(values, dims=["time", dimension], coords={dimension: MIXED})


LABELLED = {
    "DataFrame": frame,
    "other words": lambda gains: frame(gains).rename(
        columns=lambda link: link.replace("f", " uplink").replace("b", " downlink")
    ),
    "dict": lambda gains: frame(gains).to_dict("list"),
    "records": lambda gains: frame(gains).to_records(index=False),
    "astropy": lambda gains: astropy.table.Table.from_pandas(frame(gains)),
    "xarray": labelled_array,
    "xarray, transposed": lambda gains: labelled_array(gains).T,
    "xarray, no index": lambda gains: labelled_array(gains).rename(path="p").drop_indexes("p"),
    "Dataset": lambda gains: labelled_array(gains).to_dataset("path"),
    "a link a row": lambda gains: frame(gains).T,
}


@pytest.mark.parametrize("form", LABELLED.values(), ids=LABELLED)
def test_links_go_by_their_labels_at_every_way_in(form):
    expected = mcsim.solve(SYSTEM, GAINS).energy.tolist()
    assert mcsim.solve(SYSTEM, form(GAINS)).energy.tolist() == expected
    assert energies(channels=form(GAINS)) == pytest.approx(expected, rel=1e-12)

    def true_gains(scenario, rng, n):
        return gains_of(rng, n), gains_of(rng, n)

    def labelled(scenario, rng, n):
        return tuple(map(form, true_gains(scenario, rng, n)))

    assert energies(mcsim.solve, channels=labelled) == energies(mcsim.solve, channels=true_gains)


def test_the_links_of_coefficients_with_antennas():
    def vectors(scenario, rng, n):
        return rng.normal(size=(n, 4, 3, 2)) @ [1e-5, 1e-5j] * np.arange(1, 5)[:, None]

    def labelled(scenario, rng, n):
        array = xarray.DataArray(vectors(scenario, rng, n), {"link": LINKS}, ["n", "link", "m"])
        return array.sel(link=MIXED)

    assert energies(channels=labelled) == energies(channels=vectors)


def test_a_table_in_a_dataset_keeps_its_coordinate():
    table = xarray.Dataset({"H": labelled_array(GAINS)})
    assert energies(channels=table) == energies(channels=GAINS)


@pytest.mark.parametrize("level", [lambda x: Q(x, "dB"), lambda x: x * u.dB])
def test_gains_in_decibels(level):
    levels = level(10 * np.log10(GAINS))
    expected = pytest.approx(energies(channels=GAINS), rel=1e-11)
    assert mcsim.solve(SYSTEM, levels).energy.tolist() == expected
    assert energies(channels=levels, channel_values="db") == expected
    with pytest.raises(InputError, match=r'its unit dB suggests .* channel_values="db"'):
        energies(channels=levels)
    drawn = energies(channels=lambda s, rng, n: gains_of(rng, n))
    in_db = energies(channels=lambda s, rng, n: level(10 * np.log10(gains_of(rng, n))))
    assert in_db == pytest.approx(drawn, rel=1e-11)


def test_a_received_power_is_no_gain_but_other_columns_may_have_units():
    with pytest.raises(InputError, match="mW is not a unit of power ratio"):
        mcsim.solve(SYSTEM, GAINS * u.mW)
    with pytest.raises(InputError, match="its unit is mW, but a power gain is a plain ratio"):
        energies(channels=GAINS * u.mW)
    table = astropy.table.QTable.from_pandas(frame(GAINS))
    table["speed"] = np.arange(50) * u.m / u.s
    assert energies(channels=table) == energies(channels=GAINS)


def test_packed_values_of_an_open_file():
    with h5py.File("packed.h5", "w") as file:
        file["gains"] = np.array([[100, 200, 300, 400]], "i2")
        file["gains"].attrs["scale_factor"] = 2.0**-40
        found = mcsim.solve(SYSTEM, file["gains"]).energy
    assert found == mcsim.solve(SYSTEM, np.array([100, 200, 300, 400]) * 2.0**-40).energy


WAYS_IN = {
    "solve": lambda form: mcsim.solve(SYSTEM, form(GAINS)),
    "a function": lambda form: energies(channels=lambda s, rng, n: form(gains_of(rng, n))),
}


@pytest.mark.parametrize("way_in", WAYS_IN.values(), ids=WAYS_IN)
def test_labels_that_speak_against_the_reading(way_in):
    with pytest.raises(InputError, match="up1, down1, up2, down2 are not in the order"):
        way_in(partial(pandas.DataFrame, columns=["up1", "down1", "up2", "down2"]))
    with pytest.raises(InputError, match="must name each of"):
        way_in(partial(pandas.DataFrame, columns=["h1f", "h1b", "a", "b"]))
    with pytest.warns(UserWarning) as warned:
        way_in(lambda gains: (-10 * np.log10(frame(gains))).add_suffix("_dB"))
    assert "'h1f_dB' suggests levels in dB" in str(warned[0].message)
    with pytest.warns(UserWarning, match="'h1f_abs' suggests amplitudes"):
        way_in(lambda gains: np.sqrt(frame(gains)).add_suffix("_abs"))
    with pytest.warns(UserWarning, match="task_bits_1 is not read"):
        way_in(lambda gains: frame(gains).assign(task_bits_1=5e4))
    way_in(lambda gains: frame(gains).add_suffix("_dB"))  # They have been converted.


def test_a_column_that_the_scenario_has_been_given_needs_no_warning():
    table = frame(GAINS).assign(task_bits_1=np.linspace(5e4, 2e5, 50))
    scenario = Scenario(task_bits_1=table["task_bits_1"], noise_power=1e-12)
    assert (mcsim.solve(scenario, table).energy == mcsim.solve(scenario, GAINS).energy).all()


def test_times_go_by_their_labels():
    times = {"tau_3": 0.05, "tau_4": 0.3, "tau_1": 0.11, "tau_2": 0.08}
    expected = mcsim.evaluate(SYSTEM, GAINS, 0.5, [0.11, 0.08, 0.05]).energy.tolist()
    table = pandas.DataFrame([times] * 50)
    durations = table.apply(pandas.to_timedelta, unit="s")
    for tau in (times, pandas.Series(times), table, durations):
        assert mcsim.evaluate(SYSTEM, GAINS, 0.5, tau).energy.tolist() == expected
    unlabelled = durations[["tau_1", "tau_2", "tau_3"]].set_axis(list("abc"), axis=1)
    assert mcsim.evaluate(SYSTEM, GAINS, 0.5, unlabelled).energy.tolist() == expected
    found = energies(lambda s, gains: (0.5, times), channels=GAINS)
    assert found == pytest.approx(expected, rel=1e-12)
