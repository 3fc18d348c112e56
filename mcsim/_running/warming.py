"""Compile every kernel into the cache, by the least work that needs each."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from mcsim._base.cpus import default_threads
from mcsim._base.stopping import Stop
from mcsim._channels.fading_models import FADING_MODELS
from mcsim._channels.importance import WeightedChannels
from mcsim._experiment.request import check_settings, open_request
from mcsim._model.lambert import lambertw
from mcsim._model.links import LINKS
from mcsim._model.scenario import Scenario
from mcsim._model.solve import solve
from mcsim._model.systems import choose_solvers
from mcsim._stats.batches import Batches
from mcsim_kernels import compile_listeners, dispatch
from mcsim_kernels.compiler.tasks import pool
from mcsim_kernels.driver.outage_sums import sum_outages
from .orchestrator import Invocation

_MOST_CHILDREN = 3  # With so many, each takes about as long as the first step does.


def _run_and_merge() -> None:
    run = Invocation(*check_settings({}, {"trials": 1, "quiet": True}), Stop())
    run.execute()
    if run.results:
        for part in run.results.parts:
            (part.tally + part.tally).flattened()


def _draw(fading: str) -> None:
    WeightedChannels(fading, seed=0, reciprocal=False, shadowing=1.0).draw(range(1))


def _draw_the_rest() -> None:
    """Shadowing, antennas, a random geometry and a user's vectors."""

    def vectors(_scenario: Scenario, _rng: object, n: int) -> object:
        return np.ones((n, len(LINKS), 2), complex)

    geometry = {"distance": "uniform:10:20"}
    for options in ({"shadowing": 1, "relay_antennas": 2}, {"channels": vectors}):
        _, sampler = open_request(*check_settings(geometry, options))
        sampler.draw(0, range(1))


def _sum_outages() -> None:
    sum_outages(np.ones(1), np.ones(1), np.zeros(1, np.int8), 1.0, 1)


def _lambertw(shifted: bool) -> None:
    for size in (1, 1 << 17):  # A few values and many have different kernels.
        lambertw(np.ones(size), shifted=shifted, threads=1)


def _steps() -> list[Callable[[], object]]:
    steps: list[Callable[[], object]] = [_run_and_merge]
    steps.append(partial(solve, Scenario(), [1.0] * len(LINKS)))
    for is_wide in (False, True):
        for solver in dispatch.SOLVERS:
            steps.append(partial(choose_solvers, solver, "fixed_cpus", is_wide))
    for name, model in FADING_MODELS.items():
        steps.append(partial(_draw, f"{name}:1" if model.symbol else name))
    steps += [_draw_the_rest, _sum_outages, Batches.compile]
    steps += [partial(_lambertw, shifted) for shifted in (False, True)]
    steps.append(pool.prepare)
    return steps


def _start_child(number: int, count: int) -> "subprocess.Popen[bytes]":
    """It finds its modules where this process does, and not in the working folder."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(number), str(count)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stderr=subprocess.DEVNULL,
    )


def _work_as_child(number: int, count: int) -> None:
    """Take turns with the other children, from the last step on. The first is the parent's."""
    backwards = list(reversed(_steps()[1:]))
    for step in backwards[number::count]:
        step()


def warm_cache() -> None:
    """Numba compiles on one core, so child processes work through the steps from the far end.
    They start only once something is missing from the cache."""
    count = min(default_threads() - 1, _MOST_CHILDREN)
    unstarted = list(range(count))
    with contextlib.ExitStack() as exits:

        def start_children() -> None:
            while unstarted:
                with contextlib.suppress(OSError):  # Whatever they leave is compiled here.
                    child = exits.enter_context(_start_child(unstarted.pop(), count))
                    exits.callback(child.kill)

        compile_listeners.append(start_children)
        exits.callback(compile_listeners.remove, start_children)
        for step in _steps():
            step()


if __name__ == "__main__":
    _work_as_child(number=int(sys.argv[1]), count=int(sys.argv[2]))
