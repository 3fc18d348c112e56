"""`log:START:STOP:POINTS`, wherever a range is accepted."""

from pathlib import Path

import numpy as np
import pytest

import mcsim

FEW = {"trials": 16, "scheme": "relay", "quiet": True}


def scaled(scenario, rng, n, *, factor=1.0):
    return factor * rng.exponential(size=(n, 4))


@pytest.mark.parametrize(
    ("name", "written", "ends"),
    [
        ("user_peak_power", "log:1mW:1W:13", (1e-3, 1.0)),
        ("user_peak_power", "log:0dBm:1W:7", (1e-3, 1.0)),
        ("bandwidth", " LOG : 20 MHz : 700 kHz : 5", (2e7, 7e5)),
        ("mean_gain", "log:-70dB:-50dB:4", (1e-7, 1e-5)),
        ("relay_capacitance", "log:1e-29:1e-27:2", (1e-29, 1e-27)),
        ("shadowing", "log:1dB:8dB:4", (1.0, 8.0)),
        ("relay_antennas", "log:1:16:5", (1, 16)),
    ],
)
def test_it_is_numpys_geomspace_with_exact_ends(name, written, ends):
    values = mcsim.run(sweep={name: written}, **FEW).sweep[name]
    assert values == pytest.approx(np.geomspace(*ends, int(written.split(":")[-1])), rel=1e-14)
    assert (values[0], values[-1]) == ends


def test_decades_are_exact_and_a_list_may_hold_the_range():
    results = mcsim.run(user_circuit_power="0,log:1uW:1W:7,2W", **FEW)
    assert results.sweep["user_circuit_power"] == (0, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 2)


def test_it_works_in_flags_files_fading_models_and_own_parameters(cli):
    Path("a.toml").write_text('deadline = "log:0.5s:2s:3"\nfading = "nakagami:1,log:2:8:3"\n')
    outcome = cli("run a.toml --relay-cpu log:1GHz:4GHz:3 --trials 16 --scheme relay --out a.h5")
    assert outcome.code == 0 and "warning" not in outcome.err
    assert mcsim.load("a.h5").sweep == {
        "deadline": (0.5, 1.0, 2.0),
        "relay_cpu": (1e9, 2e9, 4e9),
        "fading": ("nakagami:1", "nakagami:2", "nakagami:4", "nakagami:8"),
    }
    own = mcsim.run(channels=scaled, factor="log:1e-7:1e-5:3", **FEW)
    assert own.sweep == {"factor": (1e-7, 1e-6, 1e-5)}


def test_a_point_is_chosen_by_the_digits_that_a_table_prints():
    results = mcsim.run(user_circuit_power="log:1mW:10mW:9", **FEW)
    assert "1.33352 mW" in repr(results.summary())
    with pytest.warns(UserWarning, match="the nearest is taken"):
        (row,) = results.summary(user_circuit_power="1.33352 mW")
    assert row["user_circuit_power"] == pytest.approx(10 ** (1 / 8 - 3), rel=1e-14)
    assert len(results.summary(user_circuit_power="log:1mW:10mW:3")) == 3


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--user-peak-power log:1mW:1W", "is log:START:STOP:POINTS"),
        ("--user-peak-power log:0:1W:5", "above 0"),
        ("--user-peak-power log:-3:0:5", "not exponents"),
        ("--user-peak-power log:1mW:inf:5", "finite ends"),
        ("--user-peak-power log:1:100mW:5", "write the unit on both"),
        ("--user-peak-power log:1W:1000mW:5", "ends that differ"),
        ("--user-peak-power log:1mW:1s:5", "not a unit of power"),
        ("--user-peak-power log:1mW:1W:1", "POINTS is a count from 2"),
        ("--user-peak-power log:1mW:1W:2.5", "POINTS is a count from 2"),
        ("--user-peak-power log:1mW:1W:3dB", "not a step"),
        ("--user-peak-power log:1mW:1W:1e9", "to 10,000"),
        ("--user-peak-power log:1mW:1W:inf", "to 10,000"),
        ("--user-peak-power 1mW:1W:13:log", "or log:START:STOP:POINTS"),
        ("--relay-antennas log:1:10:4", "whole numbers"),
        ("--amplifier-efficiency log:0.1:10:3", "out of range"),
    ],
)
def test_a_bad_one_is_refused_with_its_cause(cli, flag, cause):
    cli(f"run {flag} --trials 16").assert_refused(flag.split()[0], cause)
