"""What was probably not meant runs as typed, with a warning that gives the likely spelling."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import mcsim
from helpers import ROOT
from mcsim._experiment.gathering import gather_settings
from mcsim._experiment.options import checked
from mcsim._experiment.request import check_settings
from mcsim._model.parameters import NAMES

SMALL = "--trials 2 --scheme relay --quiet"
SLIPS = [
    ("deadline", "400ms:1200ms:25", (0.4,), "400ms:1200ms:25ms, or 400ms:1200ms:33.3333ms"),
    ("task_bits", "10:10:100", (10,), "10:100:10"),
    ("deadline", "1,10,500ms", (1, 10, 0.5), "1ms,10ms,500ms"),
    ("task_bits", "1,500", (1, 500), "did you mean 1500?"),
    ("mean_gain", "60dB,70dB", (1e6, 1e7), "did you mean -60dB?"),
    ("relay_cpu", "1,2", (1, 2), "did you mean 1GHz?"),
    ("noise_power", "60dBm,70dBm", (1e3, 1e4), "did you mean -60dBm"),
    ("noise_power", "-170dBm,-160dBm", (1e-20, 1e-19), "did you mean -170dBm/Hz?"),
    ("user_peak_power", "0.2,23", (0.2, 23), "did you mean 23dBm?"),
]


@pytest.mark.parametrize(("name", "text", "values", "spelling"), SLIPS)
def test_a_slip_runs_as_typed_with_one_warning(cli, name, text, values, spelling):
    flag = "--" + name.replace("_", "-")
    outcome = cli(f"run {flag} {text} {SMALL}")
    (line,) = outcome.err.splitlines()
    assert outcome.code == 0 and line.startswith(f"warning: {flag} {text}") and spelling in line
    assert mcsim.load("results.h5").sweep[name] == values
    Path("s.toml").write_text(f'{name} = "{text}"')
    line = line.replace(f"{flag} ", f"{name}=", 1)
    for arguments in ({name: text}, {"sweep": {name: text}}, {"scenario": "s.toml"}):
        with pytest.warns(UserWarning) as caught:
            mcsim.run(trials=2, quiet=True, **arguments)
        assert [(f"warning: {x.message}", x.filename) for x in caught] == [(line, __file__)]


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--mean-gain 60dB", "did you mean -60dB?"),
        ("--out table.csv", "did you mean table.h5?"),
        ("--deadline 0.7 --deadline=0.8", "write --deadline A,B"),
        ("--seed 1 --seed 2", "only the last is used"),
        ("--time-limit 600", "write 600m"),
    ],
)
def test_other_warnings_of_the_command_line(cli, flags, phrase):
    outcome = cli(f"run {flags} {SMALL}")
    (line,) = outcome.err.splitlines()
    assert outcome.code == 0 and line.startswith("warning: ") and phrase in line


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"deadline": [1, 10, "500ms"]}, "1ms,10ms,500ms"),
        ({"relay_cpu": [np.float64(2), np.float64(3)]}, "2GHz"),
        ({"out": "table.csv"}, "table.h5"),
        ({"deadline": 0.5, "sweep": {"deadline": [0.7]}}, "the sweep is used"),
    ],
)
def test_other_warnings_of_python(settings, phrase):
    with pytest.warns(UserWarning, match=phrase):
        mcsim.run(trials=2, quiet=True, **settings)


@pytest.mark.parametrize("value", [2, 2.0, np.float64(2), "2"])
def test_a_scenario_warns_once_however_its_number_is_typed(value):
    with pytest.warns(UserWarning, match="did you mean 2GHz") as caught:
        assert mcsim.run(mcsim.Scenario(relay_cpu=value), trials=2, quiet=True).scenario.relay_cpu
    assert len(caught) == 1


ORDINARY = {
    "deadline": ["0.4:1.2:0.1", "400ms:1200ms:100ms", "600ms,800ms", "1,2,5", [0.9, "700 ms"]],
    "relay_cpu": ["0.6GHz:1GHz:0.2GHz", ["0.6 GHz", "0.9 GHz"], np.array([6e8, 1e9]), 10**9],
    "task_bits": ["100,200,500", "1e5,2e5", "22.5kB", [1, 500], "100kbit:500kbit:100kbit"],
    "mean_gain": ["-70dB:-50dB:5dB", "-60dB", 1e-6, "0dB", 1],
    "noise_power": ["-174dBm/Hz", "-60 dBm", 1, "-100dBm,-90dBm"],
    "user_peak_power": ["10dBm:30dBm:10dB", "20 dBm", "inf", "0.1,1,inf", "100mW,inf", "40W"],
    "distance": ["50,100,200", "100,500", "25m"],
    "dvfs": ["none,all", "users"],
    "time_limit": ["55m", "30:00", 60, "60s"],
}


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [({"noise_power": 4e-21}, "-173.979dBm/Hz"), ({"relay_peak_power": 30}, "30dBm")],
)
def test_a_scenario_warns_of_a_level_without_its_unit(settings, phrase):
    with pytest.warns(UserWarning, match=phrase):
        mcsim.Scenario(**settings)


def test_a_power_that_was_given_in_dbm_is_shown_so(cli):
    powers = "--user-peak-power 0dBm:20dBm:10dB --relay-peak-power 30dBm --user-circuit-power 10mW"
    outcome = cli(f"run {powers} --deadline 0.7 --trials 9")
    for text in (outcome.err, repr(mcsim.load("results.h5"))):
        assert "[0 dBm, 10 dBm, 20 dBm]" in text and "relay_peak_power=30 dBm" in text
        assert "user_circuit_power=10 mW" in text
    for table in (outcome.out, cli("summary results.h5").out):
        assert re.search(r"^20 dBm +proposed", table, re.M)
    cli("summary results.h5 --where user_peak_power=5dBm").assert_refused(
        "has user_peak_power = 5 dBm"
    )
    scenario = mcsim.Scenario(user_peak_power="23 dBm", relay_peak_power=0.2)
    text = repr(mcsim.run(scenario, trials=9, quiet=True))
    assert "user_peak_power=23 dBm" in text and "relay_peak_power=200 mW" in text


def parameters_in_the_docs():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    commands = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    found = [(flag.replace("-", "_"), x) for flag, x in re.findall(r"--([\w-]+) (\S+)", commands)]
    return [(name, value.strip("\"'")) for name, value in found if name in NAMES]


def test_the_docs_spellings_get_no_warning():
    settings = parameters_in_the_docs()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name, value in settings:
            gather_settings(None, None, {name: value})
    assert len(settings) > 10 and [str(warning.message) for warning in caught] == []


def test_ordinary_spellings_get_no_warning():
    requests = [(None, {name: x}) for name, values in ORDINARY.items() for x in values]
    requests += [(path, {}) for path in (ROOT / "data").glob("*.toml")]
    requests += [(None, {"mean_gain": "30dB", "channels": "c.csv"})]
    Path("s.toml").write_text('mean_gain = "60dB"')
    requests += [("s.toml", {"mean_gain": "-60dB"})]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for scenario, settings in requests:
            check_settings(*gather_settings(scenario, None, settings | {"out": "r.h5"}))
    assert [str(warning.message) for warning in caught] == []


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("30:00", 1800),
        ("01:30:00", 5400),
        ("1-12", 129_600),
        ("1-12:30", 131_400),
        ("1-00:00:10", 86_410),
        ("1h30m", 5400),
        ("60", 60),
    ],
)
def test_time_limits(text, seconds):
    assert checked("time_limit", text) == seconds
