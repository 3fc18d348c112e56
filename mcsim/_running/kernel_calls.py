"""Solve draws at some of an experiment's points, with each scheme's solver or policy."""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._model.draws import Draws
from mcsim._model.policy import Scheme
from mcsim._model.schemes import scheme_of
from mcsim._model.systems import (
    columns_of,
    input_addresses,
    is_fast_case,
    row_addresses,
    system_records,
    wires,
)
from mcsim._user_code.loading import CodeError
from mcsim._user_code.policy_calls import PolicyAtPoint
from mcsim_kernels.array_types import Floats, Integers, Record
from mcsim_kernels.compiler.tasks import Work
from mcsim_kernels.driver import job as jobs
from mcsim_kernels.driver.job import Job
from mcsim_kernels.driver.simulate import simulate
from mcsim_kernels.problem.constants import INPUTS
from mcsim_kernels.problem.system import WIRES

Policies = Mapping[str, Scheme | None]
_WIRING = np.dtype([(name, np.int64) for name in WIRES])
_INPUTS = frozenset(INPUTS)


class KernelCalls:
    """Making one compiles what the experiment needs, and no more.

    `varying` has each set of names that the draws' values will have. Any other is compiled for
    when it comes.
    """

    def __init__(
        self,
        experiment: Experiment,
        policies: Policies,
        threads: int,
        only_outages: bool = False,
        varying: Iterable[Collection[str]] = ((),),
    ) -> None:
        self._experiment, self._threads = experiment, threads
        self._policies = {
            experiment.scheme.index(x): policy for x, policy in policies.items() if policy
        }
        self._columns, self._scratch = columns_of(experiment.points), jobs.new_scratch(threads)
        self._systems = system_records(self._columns, experiment.scheme)
        methods = [scheme_of(name).method for name in experiment.scheme]
        self._methods = ["outage" if only_outages and x == "optimal" else x for x in methods]
        self._wirings: dict[frozenset[str], Record] = {}
        for names in varying:
            self._wiring(_INPUTS.intersection(names))
        self._policy_at = cache(
            lambda scheme, point: PolicyAtPoint(self._policies[scheme], experiment, point)
        )

    def solve(
        self,
        points: Sequence[int],
        draws: Sequence[Draws],
        first: int | None,
        bounds: Integers,
        arrays: Mapping[str, Any],
        poll: Callable[[], None],
        afterwards: Sequence[Work] = (),
    ) -> Job:
        """Fill the job's `arrays`, from one `Draws` for each point.

        `first` is the first trial; without one, a policy may fail.
        """
        systems = self._systems_of(np.asarray(points, np.int64), draws, int(bounds[-1]))
        decisions: list[Floats] = []  # They must outlive the kernel, which has their addresses.
        for (row, point), scheme in itertools.product(enumerate(points), self._policies):
            system = systems[row, scheme]
            if system["is_infeasible"] or not draws[row].count:
                continue
            try:
                decision = self._policy_at(scheme, point).decide(draws[row], first or 0, poll)
            except CodeError:
                if first is not None:
                    raise
                system["is_infeasible"] = True
                continue
            decisions.append(np.ascontiguousarray(decision))
            system["decided"][: len(decision)] = row_addresses(decisions[-1], draws[row].count)
            if len(decision) > 1:
                timed = wires("timed", "exact", False, bool(system["widen"]))
                systems[list(WIRES)][row, scheme] = timed
        job = Job(systems, bounds, **arrays, **self._scratch)
        simulate(job, len(points) * (len(bounds) - 1), self._threads, *afterwards)
        return job

    def _wiring(self, varying: frozenset[str]) -> Record:
        """The wires of each point and scheme, if these inputs vary."""
        if varying not in self._wirings:
            wiring, solver = np.empty(self._systems.shape, _WIRING), self._experiment.solver
            fast_cases = is_fast_case(self._columns, varying)[:, 0]
            for is_fast in set(fast_cases.tolist()):
                found = [wires(x, solver, is_fast, bool(varying)) for x in self._methods]
                wiring[fast_cases == is_fast] = np.array(found, _WIRING)
            self._wirings[varying] = wiring
        return self._wirings[varying]

    def _systems_of(self, points: Integers, draws: Sequence[Draws], trials: int) -> Record:
        """The points' systems, wired for their draws and with the addresses of these."""
        systems = self._systems[points]
        if not len(points):
            return systems
        distinct = {id(x): x for x in draws}
        if any(x.count < trials for x in distinct.values()):
            raise ValueError(f"the kernels need draws for {trials} trials")
        places = {key: place for place, key in enumerate(distinct)}
        which = np.array([places[id(x)] for x in draws])
        links = [row_addresses(x.fading, x.count) for x in distinct.values()]
        inputs = [input_addresses(x.values, x.count) for x in distinct.values()]
        systems["links"] = np.array(links)[which, None]
        systems["varying"] = np.array(inputs)[which, None]
        names = [_INPUTS.intersection(x.values) for x in distinct.values()]
        for varying in set(names):
            rows = np.array([x == varying for x in names])[which]
            systems[list(WIRES)][rows] = self._wiring(varying)[points[rows]]
            if varying:  # Each draw then has a shortest deadline of its own.
                systems["is_infeasible"][rows] = False
        return systems
