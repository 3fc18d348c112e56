"""Compile every kernel into the cache, by the least work that needs each."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from mcsim._base.cpus import default_threads
from mcsim._channels.fading_models import FADING_MODELS
from mcsim._channels.importance import WeightedChannels
from mcsim._experiment.request import check_settings, open_request
from mcsim._model.lambert import lambertw
from mcsim._model.links import LINKS
from mcsim._model.scenario import Scenario
from mcsim._model.schemes import SCHEMES, SOLVERS
from mcsim._model.solve import solve
from mcsim._model.systems import wires
from mcsim_kernels import compile_listeners
from mcsim_kernels.compiler.tasks import pool
from mcsim_kernels.driver.outage_sums import sum_outages
from .orchestrator import Run
from .stopping import Stop

_MOST_HELPERS = 3  # The first step takes as long as their shares then do.


def _run_and_merge() -> None:
    run = Run(*check_settings({}, {"trials": 1, "quiet": True}), Stop())
    run.execute()
    for part in run.results.parts if run.results else ():
        (part.tally + part.tally).flattened()


def _draw(fading: str) -> None:
    WeightedChannels(fading, seed=0, reciprocal=False, shadowing=1.0).draw(range(1))


def _draw_the_rest() -> None:
    """Shadowing, antennas, a random geometry and a user's vectors."""

    def vectors(_scenario: Scenario, _rng: object, n: int) -> object:
        return np.ones((n, len(LINKS), 2), complex)

    geometry = {"distance": "uniform:10:20"}
    for options in ({"shadowing": 1, "relay_antennas": 2}, {"channels": vectors}):
        open_request(*check_settings(geometry, options))[1].draw(0, range(1))


def _sum_outages() -> None:
    sum_outages(np.ones(1), np.ones(1), np.zeros(1, np.int8), 1.0, 1)


def _lambertw(shifted: bool) -> None:
    for size in (1, 1 << 17):
        lambertw(np.ones(size), shifted=shifted, threads=1)


def _steps() -> list[Callable[[], object]]:
    methods = dict.fromkeys([*(kind.method for kind in SCHEMES.values()), "policy", "timed"])
    kinds = [*((method, "exact") for method in methods), *(("optimal", x) for x in SOLVERS)]
    return [
        _run_and_merge,
        partial(solve, Scenario(), [1.0] * len(LINKS)),
        *(partial(wires, *kind, True, is_wide) for is_wide in (False, True) for kind in kinds),
        *(partial(wires, "optimal", "exact", False, is_wide) for is_wide in (False, True)),
        *(
            partial(_draw, f"{name}:1" if law.symbol else name)
            for name, law in FADING_MODELS.items()
        ),
        _draw_the_rest,
        _sum_outages,
        *(partial(_lambertw, shifted) for shifted in (False, True)),
        pool.prepare,
    ]


def _start_helper(number: int, count: int) -> "subprocess.Popen[bytes]":
    """It finds its modules where this process does, and not in the working folder."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(number), str(count)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stderr=subprocess.DEVNULL,
    )


def warm_cache() -> None:
    """Numba compiles on one core, so other processes work through the steps from the far end."""
    count = min(default_threads() - 1, _MOST_HELPERS)
    with contextlib.ExitStack() as exits:
        waiting = list(range(count))

        def start_helpers() -> None:
            while waiting:
                with contextlib.suppress(OSError):  # Whatever they leave is compiled here.
                    exits.callback(exits.enter_context(_start_helper(waiting.pop(), count)).kill)

        compile_listeners.append(start_helpers)
        exits.callback(compile_listeners.remove, start_helpers)
        for step in _steps():
            step()


if __name__ == "__main__":
    for step in _steps()[:0:-1][int(sys.argv[1]) :: int(sys.argv[2])]:
        step()
