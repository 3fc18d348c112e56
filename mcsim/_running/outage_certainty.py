"""Find the points and schemes whose outage is 0 or 1 whatever the draw, and so need no trials."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcsim._base.user_code import silenced
from mcsim._experiment.sampler import Sampler
from mcsim._experiment.values import least_of
from mcsim._model.decisions import DecisionError
from mcsim._model.links import MAX_GAIN
from mcsim._model.parameters import PAIRS, PARAMETERS
from mcsim._model.schemes import OPTIMUM
from mcsim._model.settings import PEAK_OF
from mcsim._user_code.policy_calls import PolicyAtPoint
from mcsim_kernels.array_types import Floats
from .kernel_calls import Policies

_LEAST_GAIN = 1e-100  # No draw is weaker, whatever the fading model and the shadowing.
# A link carries nothing if one of these is 0, which is the only outage without a deadline.
_LINK_FACTORS = (*PAIRS["mean_gain"], "reference_gain", *PEAK_OF.values())
_USES_EVERY_LINK = "local"
_FEW_TRIALS = range(8)


class Verdict(NamedTuple):
    """On one draw."""

    is_infeasible: bool
    is_outage: bool  # infeasible, or over the budget
    has_failed: bool  # as a user's solver may


# Solves a point and a scheme with one gain on every link, and random parameters at their means.
Judge = Callable[[int, str, float], Verdict]


class OutageCertainty:
    """A row's certain outage is 0 or 1, or NaN if it takes trials."""

    def __init__(
        self, sampler: Sampler, policies: Policies, has_budget: bool, judge: Judge
    ) -> None:
        self._experiment = sampler.experiment
        self._sampler = sampler
        self._policies = policies
        self._has_budget = has_budget
        self._judge = judge

    def table(self) -> Floats:
        """With shape (point, scheme)."""
        experiment = self._experiment
        certain = np.ones(experiment.shape)
        for point, scheme in np.argwhere(experiment.is_feasible).tolist():
            certain[point, scheme] = self._of_row(point, experiment.scheme[scheme])
        return certain

    def _of_row(self, point: int, scheme: str) -> float:
        experiment = self._experiment
        is_policy = scheme in experiment.policies
        is_solver = scheme in experiment.solvers
        may_share_freely = is_policy and not is_solver and self._allows_any_share(point)
        if may_share_freely and self._gives_no_times(point, scheme):
            return 0.0
        if self._random_parameters_matter(point, is_policy):
            return math.nan
        channel = experiment.channels[point]
        if channel.fading == "none" and not channel.shadowing:
            verdict = self._judge(point, scheme, 1.0)
            return math.nan if verdict.has_failed else float(verdict.is_outage)
        if is_solver:  # Nothing is known of its model.
            return math.nan
        return self._from_extreme_gains(point, scheme, is_policy)

    def _from_extreme_gains(self, point: int, scheme: str, is_policy: bool) -> float:
        """A stronger link never harms a built-in scheme, so two draws decide.

        It may harm a policy, of which we know only that it fails wherever the optimum does.
        """
        at_best = self._judge(point, OPTIMUM if is_policy else scheme, MAX_GAIN)
        if self._has_budget and self._experiment.points[point]["delay_weight"] > 0:
            # A stronger link may then be used to finish sooner, for more energy.
            return 1.0 if at_best.is_infeasible else math.nan
        if at_best.is_outage:
            return 1.0
        if is_policy:
            return math.nan
        least_gain = 0.0 if self._sampler.function else _LEAST_GAIN
        return math.nan if self._judge(point, scheme, least_gain).is_outage else 0.0

    def _random_parameters_matter(self, point: int, is_policy: bool) -> bool:
        """If they do not, their means can stand for them."""
        distributions = self._experiment.distributions(point)
        if self._has_budget or is_policy:
            return bool(distributions)
        if self._has_no_deadline(point):
            factors = [x for name, x in distributions.items() if name in _LINK_FACTORS]
            return any(least_of(factor) == 0 for factor in factors)
        return any(name in PARAMETERS and name != "delay_weight" for name in distributions)

    def _has_no_deadline(self, point: int) -> bool:
        return bool(self._experiment.table["deadline"][point] == math.inf)

    def _allows_any_share(self, point: int) -> bool:
        if self._has_budget or not self._has_no_deadline(point):
            return False
        return self._of_row(point, _USES_EVERY_LINK) == 0

    def _gives_no_times(self, point: int, name: str) -> bool:
        """One call tells, since a policy returns times in every call or in none."""
        scheme = self._policies[name]
        assert scheme
        policy = PolicyAtPoint(scheme, self._experiment, point)
        try:
            with silenced():
                return len(policy.ask(self._sampler.draw(point, _FEW_TRIALS))) == 1
        except DecisionError:  # The search meets it again, and names the trial.
            return False
