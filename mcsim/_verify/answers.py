"""Hold claimed answers against the model's equations and its dual."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mcsim._model.allocation import Allocation, Status
from mcsim._model.schemes import OPTIMUM, SOLVER_OPTIONS, scheme_of
from mcsim._model.solve import solve_point
from mcsim._model.systems import UNIT_MEAN_GAINS
from mcsim_kernels.problem.system import DECISION_SLACK
from .dual import Bound, lower_bound
from .equations import Audit, Claim, excess, sum_error
from .problem import ROUNDING, Array, Problem, least_time
from .report import Report

CONSTRAINT_LIMIT = 1e-10
COST_LIMIT = 1e-10
# Two releases may differ by this much, on the worst-conditioned draws.
SOLVER_ERROR = 1e-8
# A deadline or a decision this close to a limit may count as being on either side of it.
_MARGIN = 1e-12
# No draw overflows if it can meet its deadline with every SNR below e to this power.
_SAFE_RATE = 500.0


def claim_of(allocation: Allocation) -> Claim:
    return Claim(*(getattr(allocation, name).T for name in Claim._fields))


def problem_of(point: Mapping[str, Array], gains: Array, scheme: str) -> Problem:
    record = scheme_of(scheme)
    return Problem(point, gains, record.shares, record.solved_by == "equal_time")


def convex_parts(scheme: str) -> tuple[str, ...]:
    """The schemes, each a convex problem, of which this one takes the best."""
    return ("relay", "local") if scheme_of(scheme).solved_by == "binary" else (scheme,)


def _hint(point: Mapping[str, Array], gains: Array, scheme: str) -> Allocation:
    """The allocation off which the multipliers are read. A poor one can only weaken a bound."""
    return solve_point(point, gains, scheme, "exact", 1)


def _lateness(problems: Sequence[Problem], highest_rate: float = np.inf) -> Array:
    """The shortest time of any of these problems over the deadline, less 1."""
    time = np.min([least_time(problem, highest_rate) for problem in problems], axis=0)
    # What never ends misses even an infinite deadline.
    return np.where(time == np.inf, np.inf, time / problems[0].parameters["deadline"] - 1)


class Answers:
    """The checks of one point's draws. `gains` is |h|^2, and `place` names a draw by index.

    A numeric parameter of `point` may be an array with a value for each draw. The checks speak
    of costs if the point has a delay weight, or if `run_has_delay_weight`.
    """

    def __init__(
        self,
        report: Report,
        point: Mapping[str, Array],
        gains: Array,
        place: Callable[[int], str],
        run_has_delay_weight: bool = False,
    ) -> None:
        self._report = report
        self._place = place
        self._point = {**point, **UNIT_MEAN_GAINS}  # The gains include the mean gains.
        self._gains = np.ascontiguousarray(gains)
        self._has_delay_weight = run_has_delay_weight or bool(np.any(point["delay_weight"]))
        self._cost_name = "cost" if self._has_delay_weight else "energy"

    def _add(self, name: str, limit: float, errors: Array, where: Array = True) -> None:
        draws = np.flatnonzero(np.broadcast_to(where, errors.shape))
        self._report.add(name, limit, errors[draws], lambda index: self._place(draws[index]))

    def _problem(self, scheme: str) -> Problem:
        return problem_of(self._point, self._gains, scheme)

    def _has_cause(self, scheme: str, status: Array) -> Array:
        """Whether a draw is shown to be in outage, or to overflow, as its status says."""
        if (status == Status.OPTIMAL).all():
            return np.zeros(status.shape, bool)
        problems = [self._problem(part) for part in convex_parts(scheme)]
        lateness = _lateness(problems)
        may_overflow = (lateness < _MARGIN) & (_lateness(problems, _SAFE_RATE) > -_MARGIN)
        return np.select(
            [status == Status.INFEASIBLE, status == Status.OVERFLOW],
            [lateness >= -_MARGIN, may_overflow],
            False,
        )

    def _lowest_bound(self, scheme: str) -> Bound:
        """The lowest of the parts' bounds, each at the exact solver's multipliers."""
        values, roundings = [], []
        for part in convex_parts(scheme):
            hint = _hint(self._point, self._gains, part)
            bound = lower_bound(self._problem(part), claim_of(hint))
            values.append(np.where(self._has_cause(part, hint.status), np.inf, bound.value))
            roundings.append(bound.rounding)
        lowest = np.argmin(np.add(values, roundings), axis=0)
        return Bound(np.choose(lowest, values), np.choose(lowest, roundings))

    @np.errstate(all="ignore")
    def check_allocation(
        self,
        scheme: str,
        claimed: Allocation,
        leeway: Array = 0.0,
        tolerance: float = 0.0,
        drift: float = 0.0,
    ) -> None:
        """A feasible draw must meet the constraints, and cost what it says, give or take leeway.

        The energy's part of a cost with a delay weight may be off by the fraction `drift` too.
        """
        is_feasible = claimed.status == Status.OPTIMAL
        claim = claim_of(claimed)
        audits = [Audit(self._problem(part), claim) for part in convex_parts(scheme)]
        violation = np.min([audit.violation(tolerance) for audit in audits], axis=0)
        self._add("constraint excess", CONSTRAINT_LIMIT, violation, is_feasible)
        audit = audits[0] if len(audits) == 1 else Audit(self._problem(scheme), claim)
        cost_error = audit.cost_error(leeway)
        if self._has_delay_weight:
            self._add("cost against its allocation", COST_LIMIT, cost_error, is_feasible)
            energy_error = audit.energy_error(leeway + drift * claim.energy)
        else:  # The cost is the energy.
            energy_error = np.maximum(audit.energy_error(leeway), cost_error)
        self._add("energy against its allocation", COST_LIMIT, energy_error, is_feasible)
        self._add("nodes against the allocation", COST_LIMIT, audit.node_error(), is_feasible)
        is_infinite = np.array([claim.cost, claim.energy, claim.delay]) == np.inf
        belies_status = (is_infinite == is_feasible).any(axis=0)
        self._add(f"{self._cost_name} against its status", 0, belies_status)

    @np.errstate(all="ignore")
    def check_delay(self, delay: Array, claimed: Allocation, is_solved_again: bool) -> None:
        """A stored delay must be the sum of the allocation's four slots."""
        slots = claimed.tau.sum(axis=1)
        error = np.abs(delay / slots - 1) - SOLVER_ERROR * is_solved_again
        is_feasible = claimed.status == Status.OPTIMAL
        self._add("delay against its allocation", COST_LIMIT, error, is_feasible)

    @np.errstate(all="ignore")
    def check_sum(self, cost: Array, energy: Array, delay: Array) -> None:
        """What holds of these three whatever the allocation, and so of a policy's too."""
        error = sum_error(cost, energy, delay, self._point["delay_weight"])
        self._add("cost against energy and delay", COST_LIMIT, error)
        latest = self._point["deadline"] * (1 + DECISION_SLACK)
        lateness = excess(delay, latest, latest)
        self._add("delay beyond the deadline", CONSTRAINT_LIMIT, lateness, cost != np.inf)

    @np.errstate(all="ignore")
    def check_decision(self, claimed: Allocation) -> None:
        """A policy's allocation, which may pass the deadline or a peak power by rounding."""
        self.check_allocation(OPTIMUM, claimed, tolerance=DECISION_SLACK)
        if self._has_delay_weight:
            gap = Audit(self._problem(OPTIMUM), claim_of(claimed)).finishing_gap()
            is_feasible = claimed.status == Status.OPTIMAL
            self._add("CPU speeds against the best", COST_LIMIT, gap, is_feasible)

    @np.errstate(all="ignore")
    def check_optimum(
        self, scheme: str, claimed: Allocation, solver: str, is_solved_again: bool = False
    ) -> None:
        """Every draw must be optimal to within the limits, or be shown to have no optimum.

        An allocation that is solved again for a stored cost may have been rounded otherwise.
        """
        is_feasible = claimed.status == Status.OPTIMAL
        if solver == "exact" and convex_parts(scheme) == (scheme,):
            bound = lower_bound(self._problem(scheme), claim_of(claimed))
        else:
            bound = self._lowest_bound(scheme)
        if is_solved_again:
            # The cost is flat at its least, so it is known better than how it divides.
            self.check_allocation(scheme, claimed, bound.rounding, drift=SOLVER_ERROR)
        else:
            self.check_allocation(scheme, claimed)
        gap = excess(claimed.cost, bound.highest, claimed.cost)
        self._add("duality gap", SOLVER_OPTIONS[solver].gap, gap, is_feasible)
        lacks_cause = ~self._has_cause(scheme, claimed.status)
        self._add("outage or overflow without cause", 0, lacks_cause, ~is_feasible)

    @np.errstate(all="ignore")
    def floor(self) -> Array:
        """What no decision can cost less than, even one that uses all of its tolerance."""
        # A wider band raises every rate that a power allows.
        point = self._point | {
            name: self._point[name] * (1 + DECISION_SLACK) for name in ("deadline", "bandwidth")
        }
        problem = problem_of(point, self._gains, OPTIMUM)
        bound = lower_bound(problem, claim_of(_hint(point, self._gains, OPTIMUM)))
        # The bound's rounding is the effect of a deadline that is off by ROUNDING.
        floor = bound.value - bound.rounding * (4 * _MARGIN / ROUNDING)
        return np.where(_lateness([problem]) > 4 * _MARGIN, np.inf, floor)

    @np.errstate(all="ignore")
    def check_floor(self, cost: Array) -> None:
        floor = self.floor()
        self._add("policy below the optimum", COST_LIMIT, excess(floor, cost, floor))
