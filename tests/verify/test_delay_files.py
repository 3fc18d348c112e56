"""`mcsim verify` on the files of runs with a delay weight."""

import dataclasses
import re
from pathlib import Path

import h5py
import numpy as np
import pytest

import mcsim
from mcsim._verify.trials import check_trials
from mcsim_kernels.driver.tally_format import AT_LIMIT
from systems_at_random import EVERY_SCHEME

SIMPLE = "--delay-weight 20mW --deadline 0.5,inf --scheme proposed --task-bits-2 1.7e5 --quiet"
GENERAL = (
    "--task-bits-2 1.4e5 --user-cpu-2 0.5GHz --user-peak-power-1 30mW --relay-peak-power 0.1W "
    "--user-weight-2 3 --user-circuit-power 2mW --amplifier-efficiency 0.4 "
    f"--noise-power 1e-14 --mean-gain 1e-11 --scheme {' '.join(EVERY_SCHEME)}"
)
POLICIES = """
import numpy as np

def share(scenario, gains):
    return 0.6

def times(scenario, gains):
    return np.full(len(gains), 0.6), np.full((len(gains), 3), 0.06)
"""


def failed_checks(outcome):
    assert outcome.code == 1, outcome
    return set(re.findall(r"^FAILED: (.*?), worst", outcome.out, re.M))


def alter(name, index, factor):
    with h5py.File("results.h5", "r+") as file:
        file[name][index] *= factor


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("keep", ["energy", "summary", "all"])
@pytest.mark.parametrize(
    "flags",
    [
        SIMPLE,
        "--delay-weight 1mW,0.1W --deadline 0.5,0.7,inf",
        "--delay-weight 0,10mW --deadline 0.5,0.9 --user-peak-power 30mW --shard 1/2",
        f"--delay-weight 0,5mW,1W --deadline 0.45,0.9 --dvfs none,all {GENERAL}",
        f"--delay-weight 30mW --deadline inf --dvfs users --relay-weight 0 {GENERAL}",
        f"--delay-weight uniform:0:50mW --deadline uniform:0.3:1 --dvfs relay {GENERAL}",
        "--delay-weight uniform:1mW:50mW --deadline 0.6,inf --task-bits uniform:1e5:2e5",
    ],
)
def test_a_true_file_passes(cli, keep, flags):
    assert cli(f"run {flags} --trials 300 --keep {keep} --quiet --out r.h5").code == 0
    for extent in ("--trials 50", "--all"):
        outcome = cli(f"verify r.h5 {extent}")
        assert outcome.code == 0, outcome.out
    checks = ["duality gap", "cost against CVXPY", "cost against its status"]
    checks += [f"{plural} against their sum" for plural in ("costs", "energies", "delays")]
    assert all(check in outcome.out for check in checks), outcome.out
    assert "energy against CVXPY" not in outcome.out


@pytest.mark.exhaustive
@pytest.mark.parametrize("keep", ["energy", "all"])
@pytest.mark.parametrize(
    ("name", "plural"), [("delay", "delays"), ("cost", "costs"), ("energy", "energies")]
)
def test_an_altered_value_fails_under_its_own_name(cli, keep, name, plural):
    cli(f"run {SIMPLE} --trials 500 --keep {keep}")
    alter(name, np.s_[1, 0, 477], 1 - 1e-6)
    outside_the_sample = failed_checks(cli("verify results.h5 --trials 5"))
    assert outside_the_sample == {f"{plural} against their sum"}
    inside = failed_checks(cli("verify results.h5 --all")) - outside_the_sample
    assert inside == {f"{name} against its allocation", "cost against energy and delay"}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["cost", "energy", "delay"])
@pytest.mark.parametrize("factor", [np.nan, np.inf, -1])
def test_a_value_that_is_no_cost_energy_or_delay_fails(cli, name, factor):
    cli(f"run {SIMPLE} --trials 20")
    alter(name, np.s_[1, 0, 3], factor)
    assert "cost against energy and delay" in failed_checks(cli("verify results.h5"))


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["delay_p95", "delay_median_low", "delay_mean", "energy_median"])
def test_an_altered_statistic_fails(cli, name):
    cli(f"run {SIMPLE} --trials 200 --keep summary")
    alter(f"summary/{name}", np.s_[1, 0], 1 + 1e-6)
    outcome = cli("verify results.h5 --trials 5")
    assert failed_checks(outcome) == {"statistics against tallies"} and name in outcome.out


@pytest.mark.exhaustive
@pytest.mark.parametrize("keep", ["summary", "energy"])
def test_the_tallies_of_the_energy_and_the_delay_are_recounted(keep):
    settings = {"deadline": 0.5, "scheme": "proposed", "trials": 200, "keep": keep, "quiet": True}
    run, other = (mcsim.run(delay_weight=weight, **settings).stored for weight in (0.02, 0.021))

    def failing():
        return {name for name, it in check_trials(run, 200).checks.items() if it.failures}

    assert not failing()
    components = run.tally.components
    counts = components["delay"].counts.copy()
    assert 0 < counts[0, 0, AT_LIMIT] < 200
    counts[0, 0, AT_LIMIT] += 1
    components["delay"] = dataclasses.replace(components["delay"], counts=counts)
    assert failing() == {"delays at the deadline against their count"}
    components.update(other.tally.components)
    assert {"delays missing from histograms", "energies missing from histograms"} <= failing()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("keep", "name", "factor", "check"),
    [
        ("summary", "summary/median_high", 0.5, "policy's quantiles below the optimum's"),
        ("energy", "cost", 0.5, "policy below the optimum"),
        ("energy", "energy", 1 + 1e-8, "cost against energy and delay"),
        ("energy", "delay", 2, "delay beyond the deadline"),
        ("all", "cost", 1 + 1e-8, "cost against its allocation"),
        ("all", "delay", 1 - 1e-8, "delay against its allocation"),
    ],
)
def test_a_policy_is_checked_without_its_code(cli, keep, name, factor, check):
    Path("policy.py").write_text(POLICIES)
    flags = "--delay-weight 1mW,20mW --deadline 0.7,inf --dvfs all --user-peak-power 0.1W --quiet"
    schemes = "--scheme policy.py:share policy.py:times"
    assert cli(f"run {flags} --trials 300 --keep {keep} {schemes}").code == 0
    Path("policy.py").unlink()
    outcome = cli("verify results.h5")
    assert outcome.code == 0 and "times is a policy" in outcome.out, outcome.out
    alter(name, np.s_[:], factor)
    assert check in failed_checks(cli("verify results.h5"))
