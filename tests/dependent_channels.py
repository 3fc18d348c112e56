"""Channels whose draws are not independent, each beside independent draws of the same kind."""

import numpy as np
from scipy import signal


def rayleigh(scenario, rng, n):
    return 1e-6 * rng.exponential(size=(n, 4))


def gauss_markov(scenario, rng, n, *, correlation=0.999):
    noise = rng.standard_normal((2, 4, n))
    noise[..., 1:] *= np.sqrt(1 - correlation**2)
    parts = signal.lfilter([1], [1, -correlation], noise)
    return 0.5e-6 * (parts**2).sum(axis=0).T


def _at(distances, rng, n):
    return np.tile((distances / 10) ** -3, 2) * rayleigh(None, rng, n)


def placed_once(scenario, rng, n):
    return _at(rng.uniform(5, 20, size=2), rng, n)


def placed_for_each_draw(scenario, rng, n):
    return _at(rng.uniform(5, 20, size=(n, 2)), rng, n)


def seeding_itself(channel, seed):
    return lambda scenario, rng, n: channel(scenario, np.random.default_rng(seed), n)


def one_slow_link(scenario, rng, n):
    gains = rayleigh(None, rng, n)
    gains[:, 0] = 1e-6 * rng.exponential()
    return gains
