"""Solve draws at some of an experiment's points, with each scheme's solver or policy."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._model.policy import Scheme
from mcsim._model.scenario import scenario_of
from mcsim._model.schemes import scheme_of
from mcsim_kernels.array_types import Floats, Integers
from mcsim_kernels.compiler.tasks import Work
from mcsim_kernels.driver import job as jobs
from mcsim_kernels.driver.job import Job
from mcsim_kernels.driver.simulate import simulate
from mcsim_kernels.relay import methods
from mcsim_kernels.relay.system import is_feasible
from .policies import PolicyError, decide

Policies = Mapping[str, Scheme | None]
_WIRES = ["solver", "inner_solver", "fallback", "decisions"]


class KernelCalls:
    """Making one compiles what the experiment needs, and no more."""

    def __init__(
        self, experiment: Experiment, policies: Policies, threads: int, only_outages: bool = False
    ) -> None:
        self._experiment, self._threads = experiment, threads
        self._policies = {
            experiment.scheme.index(x): policy for x, policy in policies.items() if policy
        }
        self._systems, self._scratch = experiment.systems.copy(), jobs.new_scratch(threads)
        kinds = [scheme_of(name).method for name in experiment.scheme]
        kinds = ["outage" if only_outages and kind == "optimal" else kind for kind in kinds]
        self._systems[_WIRES] = [
            [methods.wiring(point, kind, experiment.solver) for kind in kinds]
            for point in experiment.points
        ]
        self._scenario = cache(lambda point: scenario_of(experiment.point(point)))

    def solve(
        self,
        points: Sequence[int],
        fading: Floats,
        first: int | None,
        bounds: Integers,
        arrays: Mapping[str, Any],
        poll: Callable[[], None],
        afterwards: Sequence[Work] = (),
    ) -> Job:
        """Fill the job's `arrays`. `first` is the first trial; without one, a policy may fail."""
        systems = self._systems[list(points)]
        decisions: list[Floats] = []
        for (row, point), (scheme, policy) in itertools.product(
            enumerate(points), self._policies.items()
        ):
            system = systems[row, scheme]
            if not (fading.size and is_feasible(system["deadline"], system["shortest_deadline"])):
                continue
            try:
                decision = decide(
                    policy, self._scenario(point), fading, first or 0, self._place(point), poll
                )
            except PolicyError:
                if first is not None:
                    raise
                system["shortest_deadline"] = math.inf
                continue
            system["decisions"] = len(decisions)
            if len(decision) > 1:
                system["solver"] = methods.address("timed")
            decisions.append(decision)
        stacked = np.zeros((len(decisions), max(map(len, decisions), default=0), fading.shape[1]))
        for rows, decision in zip(stacked, decisions, strict=True):
            rows[: len(decision)] = decision
        job = Job(
            systems=systems,
            fading=fading,
            decisions=stacked,
            bounds=bounds,
            **arrays,
            **self._scratch,
        )
        simulate(job, len(points) * (len(bounds) - 1), self._threads, *afterwards)
        return job

    def _place(self, point: int) -> str:
        place = ", ".join(self._experiment.point_words(point))
        return place and f" at {place}"
