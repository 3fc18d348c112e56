"""The names that a delay weight brings were free in 1.2.0 for parameters of one's own."""

import dataclasses
import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import mcsim
from helpers import ROOT
from mcsim import InputError
from mcsim._base.errors import InputWarning
from mcsim._experiment.own_parameters import is_reserved

pytestmark = pytest.mark.filterwarnings("error")
QUICK = {"trials": 16, "quiet": True}
NAMES = ["delay_weight", "delay", "cost", "energy_median", "delay_p95_low", "delay_mean"]


def policy_taking(argument):
    """Its share is that argument, which may have a default."""
    names = {}
    exec(f"def policy(s, gains, *, {argument}): return {argument.partition('=')[0]}", names)
    return mcsim.Scheme("mine", names["policy"])


def energies(results):
    return results.to_pandas()["energy"].tolist()


def with_shares(*shares):
    return energies(mcsim.run(scheme=policy_taking("part"), part=list(shares), **QUICK))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("name", NAMES)
def test_the_users_name_wins(name):
    results = mcsim.run(sweep={name: [0.2, 0.8]}, scheme=policy_taking(name), out="r.h5", **QUICK)
    assert energies(results) == with_shares(0.2, 0.8)
    assert [row[name] for row in results.summary(**{name: 0.8})] == [0.8]
    assert results.scenario == results.scenario() and results.scenario.delay_weight == 0
    assert "mW" not in results.summary().brief_text()
    with h5py.File("r.h5") as file:
        assert file[name][:].tolist() == [0.2, 0.8]
        assert file[name].attrs["units"] == b"1"


@pytest.mark.parametrize("name", NAMES)
def test_a_run_that_needs_both_is_refused(name):
    weighted = mcsim.Scenario(delay_weight=0.05)
    with pytest.raises(InputError, match=f"{name}: mcsim uses this name .* with a delay weight"):
        mcsim.run(weighted, scheme=policy_taking(f"{name}=0.5"), **{name: 0.2})
    with pytest.raises(InputError, match=f"needs a value for {name}; .* so rename it"):
        mcsim.run(weighted, scheme=policy_taking(name))


def test_an_argument_that_keeps_its_default_needs_no_name():
    def channel(scenario, rng, n, *, delay=3):
        return delay * 1e-6 * rng.exponential(size=(n, 4))

    results = mcsim.run(channels=channel, delay_weight=0.05, scheme="proposed", **QUICK)
    assert results.to_pandas()["delay"].between(0.2, 0.71).all()


def test_share_stays_free_with_a_weight():
    results = mcsim.run(scheme=policy_taking("share"), share=[0, 1], delay_weight=0.05, **QUICK)
    ends = mcsim.run(scheme=["relay", "local"], delay_weight=0.05, **QUICK)
    assert energies(results) == pytest.approx(energies(ends), rel=1e-9)


def test_every_name_that_a_weighted_run_adds_is_reserved_in_it():
    def names(out, **settings):
        results = mcsim.run(out=out, keep="all", scheme="proposed", **QUICK, **settings)
        with h5py.File(out) as file:
            return {*results.summary()[0], *results.to_pandas(), *file}

    added = names("a.h5", delay_weight=[0.01, 0.1]) - names("b.h5", deadline=[0.6, 0.7])
    assert {"cost", "delay_mean"} < added
    assert [name for name in added if is_reserved(name) or not is_reserved(name, True)] == []


def test_a_copy_of_a_scenario_does_not_set_the_users_argument():
    fields = dataclasses.asdict(mcsim.Scenario())
    scheme = policy_taking("delay_weight=0.8")
    assert energies(mcsim.run(scheme=scheme, **fields, **QUICK)) == with_shares(0.8)
    fields["delay_weight"] = 0.0
    assert energies(mcsim.run(scheme=scheme, **fields, **QUICK)) == with_shares(0.0)


@pytest.mark.parametrize(
    "settings", [{"delay_weight": "50 mW"}, {"delay_weight": 0.05, "deadline": math.inf}]
)
def test_whoever_meant_mcsims_weight_is_told_why_it_is_not(settings):
    with pytest.raises(InputError, match=r"argument of your own code.* rename that argument"):
        mcsim.run(scheme=policy_taking("delay_weight"), **settings)


def test_an_argument_that_the_weight_does_not_reach_gets_a_warning():
    with pytest.warns(InputWarning, match=r"stays 0\.8 .* read scenario\.delay_weight"):
        mcsim.run(mcsim.Scenario(delay_weight=1), scheme=policy_taking("delay_weight=0.8"), **QUICK)


@pytest.mark.exhaustive
def test_the_flag_is_mcsims_and_set_is_the_users(cli):
    Path("p.py").write_text("def mine(s, gains, *, delay_weight=0.5): return delay_weight")
    flags = "--scheme p.py:mine --deadline 0.7 --trials 16"
    assert "argument of your own code" in cli(f"run {flags} --set delay_weight=0.2 --out a.h5").err
    assert energies(mcsim.load("a.h5")) == with_shares(0.2)
    assert "stays 0.5" in cli(f"run {flags} --delay-weight 0.2 --out b.h5").err
    assert "cost" in mcsim.load("b.h5").to_pandas()
    for command in ("run", "outage"):
        both = cli(f"{command} {flags} --delay-weight 1W --set delay_weight=0.2")
        both.assert_refused("--set delay_weight", "rename")
    cli("run --set delay_weight=0.2").assert_refused("give it as --delay-weight")


def timed(scenario, gains, *, delay_weight, delay=0.06):
    return delay_weight, [delay, delay, 0.05]


# Release 1.2.0 made the file with these, and `trials=16`.
OLD_RUN = {"scheme": mcsim.Scheme("mine", timed), "delay_weight": [0.2, 0.5], "delay": 0.07}


def test_a_file_of_release_1_2_stays_a_run_without_a_weight(cli):
    out = shutil.copy(ROOT / "tests/data/version_3_own_delay_weight.h5", "old.h5")
    assert cli(f"verify {out} --all").code == 0
    assert mcsim.load(out).sweep == {"delay_weight": (0.2, 0.5)}
    extended = mcsim.run(out=out, trials=32, quiet=True, **OLD_RUN)
    fresh = mcsim.run(trials=32, quiet=True, **OLD_RUN)
    assert np.isfinite(energies(fresh)).all()
    assert energies(extended) == pytest.approx(energies(fresh), rel=1e-12)
    assert "cost" not in extended.to_pandas()
    assert cli(f"verify {out} --all").code == 0
