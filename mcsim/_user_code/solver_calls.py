"""Ask a user's solver for its outcomes. It is called as a policy is, but checked on fewer draws."""

from typing import Any

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._model.draws import Draws
from mcsim._model.outcomes import outcomes_of
from mcsim._model.policy import Scheme
from mcsim._model.scenario import numbers
from mcsim_kernels.array_types import Floats
from mcsim_kernels.problem.outputs import GIVEN_COST, GIVEN_STATUS, NOT_CONVERGED, OPTIMAL
from . import mixing
from .policy_calls import PolicyAtPoint, describe_draw

COST_UNIT = 1e-15  # in J, of the costs that are compared. Files hold answers in it.
_PILOT_DRAWS = 32


class SolverAtPoint(PolicyAtPoint):
    """Its decisions are the rows of `outcomes_of`."""

    _mixing_calls = mixing.FEW_MILD_CALLS
    _change_of_form = "it must return an Allocation in every call or in none"

    def seen(self, draws: Draws) -> Draws:
        """Its energy is taken as it is, so it needs the true gains and not their estimates."""
        return draws._replace(estimates=None)

    def decide(self, draws: Draws, first: int) -> Floats:
        outcomes = super().decide(draws, first)
        status = outcomes[GIVEN_STATUS]
        if status.max() == NOT_CONVERGED:
            consequence = "such draws are counted as not_converged"
            self._warn_of(status == NOT_CONVERGED, "failed", consequence, draws, first)
        if not outcomes[GIVEN_COST].all():
            consequence = "the saving on such a draw is counted as 0. For an outage, return inf"
            is_free = (outcomes[GIVEN_COST] == 0) & (status == OPTIMAL)
            self._warn_of(is_free, "gave an energy of 0", consequence, draws, first)
        return outcomes

    def _warn_of(self, found: Any, fault: str, consequence: str, draws: Draws, first: int) -> None:
        if found.any() and not self._has_warned(fault):
            place = int(found.argmax())
            draw = self.seen(draws).part(slice(place, place + 1))
            words = describe_draw(self._experiment, self._point, draw)
            self._warn(fault, f"{fault} at trial {first + place}, for {words}; {consequence}")

    def decide_pilot(self, draws: Draws) -> Floats:
        """A few draws stand for all, since each may take milliseconds."""
        step = max(draws.count // _PILOT_DRAWS, 1)
        outcomes = super().decide(draws.part(slice(None, None, step)), 0)
        return np.repeat(outcomes, step, axis=1)[:, : draws.count]

    def normalised(self, decisions: Floats, draws: Draws) -> Floats:
        """The cost alone: inf without an allocation, and NaN where the solver failed."""
        status = decisions[GIVEN_STATUS]
        with np.errstate(over="ignore"):
            costs = np.where(status == OPTIMAL, decisions[GIVEN_COST] / COST_UNIT, np.inf)
        return np.where(status == NOT_CONVERGED, np.nan, costs)[None]

    def _read(self, answer: Any, draws: Draws, is_trial: bool) -> Floats:
        weight = None
        if self._experiment.has_delay_weight:
            weight = draws.values.get("delay_weight", numbers(self.scenario)["delay_weight"])
        return outcomes_of(answer, draws.count, weight)

    def _is_worth_checking(self, decisions: Floats) -> bool:
        """A cost has no thresholds to wait for, so its first draws tell."""
        return not self._is_checked


def scheme_at_point(scheme: Scheme, experiment: Experiment, point: int) -> PolicyAtPoint:
    kind = PolicyAtPoint if scheme.solver is None else SolverAtPoint
    return kind(scheme, experiment, point)
