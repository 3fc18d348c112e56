"""Solve draws at some of an experiment's points, with each scheme's solver or policy."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from mcsim._base.user_code import CodeError
from mcsim._experiment.experiment import Experiment
from mcsim._model.draws import Draws
from mcsim._model.policy import Scheme
from mcsim._model.schemes import OPTIMAL_SOLVER, scheme_of
from mcsim._model.systems import (
    SolverNeeds,
    choose_solvers,
    columns_of,
    give_decisions,
    give_outcomes,
    input_addresses,
    optimal_solver,
    row_addresses,
    suits_fixed_cpus,
)
from mcsim._user_code.solver_calls import scheme_at_point
from mcsim_kernels.array_types import Flags, Floats, Integers, Record
from mcsim_kernels.compiler.children import Step, compile_together
from mcsim_kernels.compiler.tasks import Work
from mcsim_kernels.driver.job import Job, new_scratch
from mcsim_kernels.driver.outcomes import load_outcomes_address
from mcsim_kernels.driver.simulate import compile_simulate, simulate
from mcsim_kernels.problem.constants import INPUTS
from mcsim_kernels.problem.system import SolverChoice

Policies = Mapping[str, Scheme | None]
_CHOICE_FIELDS = list(SolverChoice._fields)
_CHOICE = np.dtype([(name, np.int64) for name in _CHOICE_FIELDS])
_INPUTS = frozenset(INPUTS)


class KernelCalls:
    """Making one compiles what the experiment needs, and no more.

    `varying` has each set of names that the draws' values will have. Any other is compiled for
    when it comes. With `only_outages`, a scheme that is a range of shares is not solved, and its
    feasible draws get an energy of 0. `callers_steps` compile the caller's own kernels meanwhile,
    as for `compile_together`.
    """

    def __init__(
        self,
        experiment: Experiment,
        policies: Policies,
        threads: int,
        only_outages: bool = False,
        varying: Iterable[Collection[str]] = ((),),
        callers_steps: Sequence[Step] = (),
    ) -> None:
        self._experiment = experiment
        self._threads = threads
        self._scratch = new_scratch(threads)
        self._columns = columns_of(experiment.points)
        self._systems = experiment.systems
        self._policies = {
            experiment.scheme.index(name): policy for name, policy in policies.items() if policy
        }
        self._policy_at = cache(
            lambda scheme, point: scheme_at_point(self._policies[scheme], experiment, point)
        )
        self._solved_by: list[str | None] = []
        for name in experiment.scheme:
            solved_by = scheme_of(name).solved_by
            needs_no_solver = name in experiment.solvers or (
                only_outages and solved_by == OPTIMAL_SOLVER
            )
            self._solved_by.append(None if needs_no_solver else solved_by)
        self._known_choices: dict[frozenset[str], Record] = {}
        steps = [*callers_steps, compile_simulate]
        if experiment.solvers:
            steps.append(load_outcomes_address)
        for names in varying:
            for _, of_schemes in self._needs(_INPUTS.intersection(names)):
                steps += [step for needs in of_schemes for step in needs.steps().values()]
        compile_together(list(dict.fromkeys(steps)), threads)

    def solve(
        self,
        points: Sequence[int],
        draws: Sequence[Draws],
        first: int | None,
        bounds: Integers,
        arrays: Mapping[str, Any],
        afterwards: Sequence[Work] = (),
    ) -> Job:
        """Fill the job's `arrays`, from one `Draws` for each point.

        `first` is the first trial. A pilot has none, and draws that a user's code fails on are
        then outages.
        """
        systems = self._systems_of(np.asarray(points, np.int64), draws, int(bounds[-1]))
        kept_alive: list[Floats] = []  # The kernel has only the decisions' addresses.
        for (row, point), scheme in itertools.product(enumerate(points), self._policies):
            system = systems[row, scheme]
            if system["is_infeasible"] or not draws[row].count:
                continue
            policy = self._policy_at(scheme, point)
            try:
                if first is None:
                    decisions = policy.decide_pilot(draws[row])
                else:
                    decisions = policy.decide(draws[row], first)
            except CodeError:
                if first is not None:
                    raise
                system["is_infeasible"] = True
                continue
            decisions = np.ascontiguousarray(decisions)
            kept_alive.append(decisions)
            if self._experiment.is_solver[scheme]:
                give_outcomes(system, decisions, draws[row].count)
                continue
            give_decisions(system, decisions, draws[row].count)
            has_times = len(decisions) > 1
            if has_times:  # Only a policy's answer tells.
                is_wide = bool(system["widen"])
                needs = SolverNeeds("given_times", "", is_wide, self._experiment.has_delay_weight)
                systems[_CHOICE_FIELDS][row, scheme] = choose_solvers(needs)
        job = Job(systems, bounds, **arrays, **self._scratch)
        simulate(job, len(points) * (len(bounds) - 1), self._threads, *afterwards)
        return job

    def _needs(self, varying: frozenset[str]) -> Iterator[tuple[Flags, list[SolverNeeds]]]:
        """The points that are solved alike if these inputs vary, and each scheme's needs there."""
        are_fixed_cpus = suits_fixed_cpus(self._columns, varying)[:, 0]
        for is_fixed_cpus in set(are_fixed_cpus.tolist()):
            optimal = optimal_solver(self._experiment.solver, is_fixed_cpus)
            shared = optimal, bool(varying), self._experiment.has_delay_weight
            yield (
                are_fixed_cpus == is_fixed_cpus,
                [SolverNeeds(x, *shared) for x in self._solved_by],
            )

    def _choices(self, varying: frozenset[str]) -> Record:
        """The `SolverChoice` of each point and scheme, if these inputs vary."""
        if varying not in self._known_choices:
            choices = np.empty(self._systems.shape, _CHOICE)
            for points, needs in self._needs(varying):
                choices[points] = np.array(list(map(choose_solvers, needs)), _CHOICE)
            self._known_choices[varying] = choices
        return self._known_choices[varying]

    def _systems_of(self, points: Integers, draws: Sequence[Draws], trials: int) -> Record:
        """Copies of the points' systems, with their draws' addresses and the solvers for them."""
        systems = self._systems[points]
        if not len(points):
            return systems
        # Thousands of points may share one `Draws`, which is then looked at once.
        by_id = {id(each): each for each in draws}
        distinct = list(by_id.values())
        if any(each.count < trials for each in distinct):
            raise ValueError(f"the kernels need draws for {trials} trials")
        place_of_id = {key: place for place, key in enumerate(by_id)}
        places = np.array([place_of_id[id(each)] for each in draws])  # of each point in `distinct`

        links = [row_addresses(each.fading, each.count) for each in distinct]
        inputs = [input_addresses(each.values, each.count) for each in distinct]
        systems["links"] = np.array(links)[places, None]
        systems["varying"] = np.array(inputs)[places, None]

        varying_names = [_INPUTS.intersection(each.values) for each in distinct]
        for varying in set(varying_names):
            rows = np.array([names == varying for names in varying_names])[places]
            systems[_CHOICE_FIELDS][rows] = self._choices(varying)[points[rows]]
            if varying:  # Each draw then has a shortest deadline of its own.
                systems["is_infeasible"][rows] = False
        return systems
