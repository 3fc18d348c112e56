"""The checks of `verify`, applied to an allocation that is in no file."""

import dataclasses

import numpy as np

from mcsim._model.scenario import numbers
from mcsim._verify.answers import Answers, claim_of, problem_of
from mcsim._verify.dual import lower_bound
from mcsim._verify.report import Report


def failed_checks(scenario, gains, check):
    """How often each check fails, of those that `check(answers)` makes."""
    report = Report("")
    check(Answers(report, numbers(scenario), gains.T, str))
    return {name: found.failures for name, found in report.checks.items() if found.failures}


def failed_as_optimum(scenario, gains, scheme, claimed):
    return failed_checks(scenario, gains, lambda it: it.check_optimum(scheme, claimed, "exact"))


def bound_from_a_wrong_hint(rng, scenario, gains, scheme, best, decades):
    """The hint's powers and CPU speeds are off by about one of these numbers of decades."""
    power, cpu = 10 ** rng.normal(0, rng.choice(decades), (2, *best.cpu.shape))
    hint = dataclasses.replace(best, power=best.power * power, cpu=best.cpu * cpu)
    with np.errstate(all="ignore"):
        return lower_bound(problem_of(numbers(scenario), gains.T, scheme), claim_of(hint))
