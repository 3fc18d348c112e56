"""The commands for one draw."""

import re

import pytest

import mcsim

GAINS = [1e-6, 2e-6, 3e-6, 4e-6]
FLAG = "--gains 1e-6,2e-6,3e-6,4e-6"


def row(out, name):
    return re.split(r"\s\s+", re.search(rf"^{name} +(.*)", out, re.M)[1])


def test_evaluate_prints_the_decision_beside_the_optimum(cli):
    scenario = mcsim.Scenario(dvfs="all")
    out = cli(f"evaluate {FLAG} --dvfs all --share 0.5 --tau 50ms,0.06,0.04").out
    scored = mcsim.evaluate(scenario, GAINS, 0.5, [0.05, 0.06, 0.04]), mcsim.solve(scenario, GAINS)
    assert out.splitlines()[1].split() == ["decision", "proposed"]
    assert row(out, "energy") == [f"{x.energy[0] * 1e3:.6g} mJ" for x in scored]
    assert (row(out, "tau_1")[0], row(out, "alpha_1")[0]) == ("50 ms", "0.5")


def test_evaluate_without_times_equals_the_fixed_scheme(cli):
    fixed = row(cli(f"solve {FLAG} --scheme fixed:0.25").out, "energy")
    assert row(cli(f"evaluate {FLAG} --share 0.25").out, "energy")[:1] == fixed


def test_evaluate_takes_rounding_as_the_limit(cli):
    for rounded, meant in [
        ("--share 1.0000005", "--share 1"),
        ("--share -5e-7", "--share 0"),
        ("--share 1e-9 --tau 0.04,0.04,-1e-10", "--share 0 --tau 0.04,0.04,0"),
    ]:
        out = cli(f"evaluate {FLAG} {rounded}").out
        assert row(out, "status")[0] == "optimal" and out == cli(f"evaluate {FLAG} {meant}").out


def test_evaluate_says_why_a_decision_is_infeasible(cli):
    outcome = cli(f"evaluate {FLAG} --share 0.5 --tau 0.2,0.2,0.2")
    assert outcome.code == 0 and row(outcome.out, "status") == ["infeasible", "optimal"]
    assert "The decision is infeasible: it misses the deadline or a peak power." in outcome.out


def test_solve_prints_every_scheme_with_the_digits_that_tell_them_apart(cli):
    schemes = "proposed relay local binary equal-time fixed:0.5"
    out = cli(f"solve {FLAG} --scheme {schemes} --noise-power -174dBm/Hz --deadline 0.9").out
    names = [x for line in re.findall(r"^ +(.*)", out, re.M) for x in line.split()]
    assert names == schemes.split() and max(map(len, out.splitlines())) <= 100
    out = cli(f"solve {FLAG} --scheme proposed equal-time --noise-power -174dBm/Hz").out
    assert len(set(row(out, "energy"))) == 2


@pytest.mark.parametrize(
    ("command", "phrase"),
    [
        ("evaluate --share 1.5", "--share 1.5: must be from 0 to 1"),
        ("evaluate --share 1.000002", "must be from 0 to 1"),
        ("evaluate --share half", "--share half"),
        ("evaluate --share 0.5 --tau 0.1,0.1", "--tau 0.1,0.1: must be three times"),
        ("evaluate --share 0.5 --tau 0.1,-0.1,0.1", "must be three times of at least 0"),
        ("evaluate", "--share"),
        ("solve --scheme mine.py:policy", "must be one of proposed"),
        ("solve --scheme equal-time --solver grid", "does not cover"),
    ],
)
def test_bad_input(cli, command, phrase):
    cli(f"{command} {FLAG}").assert_refused(phrase)
