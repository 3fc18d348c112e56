"""What two calls of a channel, or the rows of a recording, show of their dependence."""

import math
from functools import partial

import numpy as np
import pytest

from dependent_channels import gauss_markov, placed_once, rayleigh, seeding_itself
from mcsim._channels.dependence import Dependence, dependence_of_calls
from mcsim._channels.recorded.recording import open_recording

CALL = 4096


def probe(channel, seed=0):
    rngs = np.random.default_rng(seed).spawn(2)
    return dependence_of_calls(*(channel(None, rng, CALL).T for rng in rngs))


def blocks(length):
    return lambda scenario, rng, n: rayleigh(None, rng, n // length).repeat(length, axis=0)


def doppler(cycles):
    def channel(scenario, rng, n):
        angles, phases = rng.uniform(0, 2 * np.pi, (2, 8, 4))
        turns = 2 * np.pi * cycles * np.linspace(0, 1, n)[:, None, None] * np.cos(angles)
        return abs(np.exp(1j * (turns + phases)).sum(axis=1)) ** 2

    return channel


INDEPENDENT = {
    "Rayleigh": rayleigh,
    "quantised": lambda scenario, rng, n: 1.0 + rng.integers(4, size=(n, 4)),
    "rarely blocked": lambda scenario, rng, n: 1.0 * (rng.random((n, 4)) > 1e-3),
    "log-normal": lambda scenario, rng, n: rng.lognormal(0, 4, (n, 4)),
    "one constant link": lambda scenario, rng, n: rayleigh(None, rng, n) * [1, 1, 1, 0] + 1e-7,
    "constant": lambda scenario, rng, n: np.full((n, 4), 1e-6),
    "zero": lambda scenario, rng, n: np.zeros((n, 4)),
}
DEPENDENT = {
    "0.9": partial(gauss_markov, correlation=0.9),
    "0.999": gauss_markov,
    "placed once": placed_once,
    **{f"blocks of {length}": blocks(length) for length in (8, 512, 2048, 4096)},
    **{f"{cycles} Doppler cycles": doppler(cycles) for cycles in (0.05, 3, 100)},
}


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_draws_seldom_raise_an_alarm(kind):
    found = [probe(INDEPENDENT[kind], seed) for seed in range(50)]
    assert sum(x != Dependence(2 * CALL) for x in found) <= 1


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kind", DEPENDENT)
def test_dependence_is_seen_and_not_taken_for_a_repeat(kind):
    found = [probe(DEPENDENT[kind], seed) for seed in range(30)]
    assert all(x.inflation > 1 for x in found)
    assert {(x.distinct_draws, x.pool) for x in found} == {(math.inf, math.inf)}


def test_repeats_are_seen_whatever_else_is_drawn():
    fixed = rayleigh(None, np.random.default_rng(1), CALL)

    def distinct(channel):
        return probe(lambda scenario, rng, n: channel(rng, n)).distinct_draws

    assert distinct(lambda rng, n: fixed) == CALL
    assert distinct(lambda rng, n: fixed * rng.uniform(1, 9, 4)) == CALL
    assert distinct(lambda rng, n: np.c_[fixed[:, :1], rayleigh(None, rng, n)[:, 1:]]) == CALL
    assert CALL < distinct(lambda rng, n: fixed * rng.lognormal(0, 1, (n, 4))) < 3 * CALL
    assert probe(seeding_itself(DEPENDENT["0.9"], 1)).distinct_draws < CALL / 5


@pytest.mark.parametrize("rows", [500, 10_000, 200_000])
def test_the_size_of_a_resampled_set_is_found(rows):
    gains = rayleigh(None, np.random.default_rng(1), rows)
    assert probe(lambda scenario, rng, n: rng.choice(gains, n)).pool == pytest.approx(rows, 0.25)


@pytest.mark.parametrize("period", [100, 70_000])
def test_a_recording_that_repeats_itself(period):
    rows = rayleigh(None, np.random.default_rng(1), period)
    assert open_recording(rows).dependence == Dependence(period)
    assert open_recording(np.tile(rows, (3, 1))[:-5]).dependence.distinct_draws == period


@pytest.mark.parametrize("kind", ["quantised", "rarely blocked", "constant"])
def test_a_recording_of_few_values_is_no_repeat(kind):
    rows = INDEPENDENT[kind](None, np.random.default_rng(1), 3000)
    assert open_recording(rows, values="power").dependence == Dependence(3000)
