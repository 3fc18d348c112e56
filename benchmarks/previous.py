"""This checkout against the last release, which runs in a process of its own."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial

import measure
import peers
from measure import MCSIM, PEAKS, child, paired, pinned, release
from rows import Row, at_least, at_most
from studies import ANTENNAS, RANDOM_PARAMETERS

LAST_RELEASE, ITS_VERSION = "c643f35", "1.3.0"
AS_FAST = 0.97
_PAIRS = 21
_THREE = {"scheme": ["proposed", "relay", "local"]}
_AT_ONE_DEADLINE = {"deadline": 0.8, "trials": 4e6}
# Each is a function of `measure`, and its keywords.
_CASES = {
    "`proposed` on one thread": ("per_solve", {}),
    "the default run's computing on one thread": ("per_solve", _THREE),
    "the shortest deadline of the benchmark": ("per_solve", {"deadline": 0.35, "trials": 4e6}),
    "peak powers": ("per_solve", PEAKS),
    "the general model": ("per_solve", peers.GENERAL),
    "`--dvfs all`": ("per_solve", {"dvfs": "all"}),
    "circuit power alone": ("per_solve", {"user_circuit_power": 1e-3}),
    "a delay weight": ("per_solve", {"delay_weight": 0.05}),
    "`binary`": ("per_solve", {"scheme": "binary"}),
    "`equal-time`": ("per_solve", {"scheme": "equal-time"}),
    "`grid`": ("per_solve", {"solver": "grid", "trials": 8192}),
    "random parameters": ("per_solve", RANDOM_PARAMETERS),
    "the same at one deadline": ("per_solve", RANDOM_PARAMETERS | _AT_ONE_DEADLINE),
    "the same with three schemes": ("per_solve", RANDOM_PARAMETERS | _THREE),
    "the same with DVFS": ("per_solve", RANDOM_PARAMETERS | {"dvfs": "all"}),
    "1 to 16 antennas": ("per_solve", {"relay_antennas": ANTENNAS, "trials": 2e5}),
    "a policy of a constant share": ("per_policy_solve", {}),
    "an outage near 1e-8": ("per_outage", {}),
    "`lambertw`": ("per_lambertw", {}),
    "one draw a call": ("per_call", {}),
    "the same with a new `Scenario`": ("per_call", {"is_new": True}),
}
# These also sum batches, to check the draws for dependence.
_OWN_CHANNEL_CASES = {
    "a user's channel, the default sweep": _THREE,
    "the same with energies kept": _THREE | {"keep": "energy"},
    "the same at one point and scheme": _AT_ONE_DEADLINE,
}


def _compared(theirs: Callable[..., float], what: str, name: str, settings: dict) -> Row:
    ours = partial(getattr(measure, name), **settings)
    pair = paired(ours, partial(theirs, name, **settings), _PAIRS)
    return at_least(f"{what}, against {ITS_VERSION}", pair, AS_FAST)


def previous() -> Iterator[Row]:
    with pinned(), release(LAST_RELEASE) as (theirs, _):
        for what, (name, settings) in _CASES.items():
            yield _compared(theirs, what, name, settings)
        for what, settings in _OWN_CHANNEL_CASES.items():
            yield _compared(theirs, what, "per_own_channel_solve", settings)

    with release(LAST_RELEASE) as (theirs, paths):
        yield _compared(
            theirs,
            "the default run's computing on two threads",
            "per_solve",
            _THREE | {"threads": 2},
        )
        our_run = partial(child, *MCSIM, "run")
        their_run = partial(our_run, PYTHONPATH=paths)
        pair = paired(lambda: our_run().seconds, lambda: their_run().seconds, 15)
        yield at_least(f"default run, whole process, against {ITS_VERSION}", pair, AS_FAST)


_FIRST_SOLVE = "import mcsim; mcsim.solve(mcsim.Scenario(), [1e-6] * 4)"
_RANDOM_TASKS_AND_DVFS = "--task-bits", RANDOM_PARAMETERS["task_bits"], "--dvfs", "all"
_FIRST_COMMANDS = {
    "`run --trials 1e6`": (*MCSIM, "run", "--trials", "1e6"),
    "the same with random tasks and DVFS": (*MCSIM, "run", *_RANDOM_TASKS_AND_DVFS),
    "a first `mcsim.solve`": (sys.executable, "-c", _FIRST_SOLVE),
}


def first() -> Iterator[Row]:
    """What a new user waits for, and what random parameters cost."""
    with release(LAST_RELEASE) as (theirs, paths):
        for what, command in _FIRST_COMMANDS.items():
            ours = partial(_with_empty_cache, *command)
            pair = paired(ours, partial(ours, PYTHONPATH=paths), rounds=5, warms_up=False)
            target = 0.8 if what == "`run --trials 1e6`" else 1.03
            yield at_most(f"{what}, with an empty cache, against {ITS_VERSION}", pair, target)
        with pinned():
            ours = partial(_with_empty_cache, *_FIRST_COMMANDS["`run --trials 1e6`"])
            pair = paired(ours, partial(ours, PYTHONPATH=paths), rounds=5, warms_up=False)
            yield at_most(f"that `run` on one core, against {ITS_VERSION}", pair, 0.8)

        what = "random tasks, cycles and position, in fixed solves"
        pair = paired(partial(measure.per_solve, **RANDOM_PARAMETERS), measure.per_solve, 15)
        yield at_most(what, pair, 1.7)
        fixed = partial(theirs, "per_solve")
        pair = paired(partial(fixed, **RANDOM_PARAMETERS), fixed, 15)
        yield at_most(f"the same in {ITS_VERSION}", pair, None)


def _with_empty_cache(*command: object, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return child(*command, NUMBA_CACHE_DIR=cache, **environment).seconds
