"""Compile every kernel into the cache, by the least work that needs each."""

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
from mcsim._stats.batches import Batches
from mcsim_kernels import dispatch
from mcsim_kernels.compiler.children import Step, compile_together
from mcsim_kernels.compiler.tasks import pool
from mcsim_kernels.driver.component_tally import compile_component_tally
from mcsim_kernels.driver.flatten import compile_flatten
from mcsim_kernels.driver.histogram import repack_address
from mcsim_kernels.driver.one_block import compile_solve_one_block
from mcsim_kernels.driver.outage_sums import sum_outages
from mcsim_kernels.driver.outcomes import load_outcomes_address
from mcsim_kernels.driver.simulate import compile_simulate
from mcsim_kernels.driver.varying import widen_address
from .orchestrator import Invocation


def _run_one_trial() -> None:
    Invocation(*check_settings({}, {"trials": 1, "quiet": True}), Stop()).execute()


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


def warm_cache() -> None:
    steps: list[Step] = [compile_simulate]
    for is_wide in (False, True):
        for name in (*dispatch.SOLVERS, "solve_block"):
            steps.append(dispatch.PartToCompile(name, is_wide))
    steps += [repack_address, compile_flatten, widen_address, load_outcomes_address, _draw_the_rest]
    steps += [compile_solve_one_block, _sum_outages, Batches.compile, compile_component_tally]
    for name, model in FADING_MODELS.items():
        steps.append(partial(_draw, f"{name}:1" if model.symbol else name))
    steps += [partial(_lambertw, shifted) for shifted in (False, True)]
    compile_together(steps, default_threads())
    _run_one_trial()
    pool.prepare()
