"""Outage probabilities by quadrature, for the paper's values and one peak power at all nodes.

At their caps the three slots' times are independent, and a draw is in outage when they add up to
more than the deadline leaves. Nothing here comes from mcsim.
"""

import math

import numpy as np
from scipy import special

BITS, A, R, B = 1.8e5, 1e3 / 3e8, 1e3 / 6e8, math.log(2) / 1e6
SNR = 1e-6 / 1e-9
SHARES = {"relay": 0.0, "local": 1.0, "fixed:0.5": 0.5}


def cdf_of(fading):
    name, _, shape = fading.partition(":")
    if name == "rician":  # A Poisson mixture of gamma variates, which keeps its digits in the tail.
        k, terms = float(shape), np.arange(150)
        chances = np.exp(terms * math.log(k) - k - special.gammaln(terms + 1))
        return lambda x: sum(
            p * special.gammainc(n + 1, (k + 1) * x) for n, p in enumerate(chances)
        )
    m = float(shape or 1)
    return lambda x: special.gammainc(m, m * x)


def tabulated(cdf):
    logs = np.linspace(-45, 5, 20001)
    table = np.log(np.maximum(cdf(np.exp(logs)), 1e-300))
    return lambda x: np.exp(np.interp(np.log(np.maximum(x, 1e-300)), logs, table))


def shadowed(cdf, decibels):
    """The distribution of a gain times a log-normal factor."""
    z = np.linspace(-9, 9, 181)
    chances, factors = np.exp(-z * z / 2), 10 ** (z * decibels / 10)
    return tabulated(lambda x: chances @ cdf(x / factors[:, None]) / chances.sum())


def gain_for(time, peak):
    """The gain at which a whole task takes this long."""
    with np.errstate(all="ignore"):
        return np.where(time > 0, np.expm1(B * BITS / time) / (peak * SNR), np.inf)


def time_for(gain, peak):
    return B * BITS / np.log1p(peak * SNR * gain)


def busy_time(scheme, broadcast):
    """What follows the uplinks, if broadcasting a whole task takes this long."""
    if scheme == "binary":
        return np.minimum(busy_time("relay", broadcast), busy_time("local", broadcast))
    per_bit = broadcast / BITS + A
    shared = BITS * SHARES[scheme] if scheme in SHARES else 2 * R * BITS / (per_bit + 2 * R)
    return np.maximum(shared * per_bit, 2 * R * (BITS - shared))


def cells(cdf, count):
    """The middles and the chances of cells of the gain, evenly spaced in dB where it has any."""
    logs = np.linspace(-45, 25, 7001)
    values = cdf(np.exp(logs))
    ends = logs[values > 1e-18][0], logs[values < 1 - 1e-10][-1]
    edges = np.linspace(*ends, count + 1)
    return np.exp((edges[1:] + edges[:-1]) / 2), np.diff(cdf(np.exp(edges)))


def outage(deadline, peak, cdf, scheme="proposed"):
    """For independent links."""
    gains, chances = cells(cdf, 4000)
    times = time_for(gains, peak)
    spares = np.linspace(0, deadline, 1001)[:, None]
    # Conditioning on the quicker uplink leaves a smooth integrand.
    is_quick = np.clip((spares / 2 - times) / np.abs(np.gradient(times)) + 0.5, 0, 1)
    slower = cdf(gain_for(spares - times, peak))
    too_slow = cdf(gain_for(spares[:, 0] / 2, peak)) ** 2 + 2 * (is_quick * slower) @ chances
    gains, chances = cells(lambda x: cdf(x) * (2 - cdf(x)), 400_000)  # the weaker downlink
    left = deadline - busy_time(scheme, time_for(gains, peak))
    return float(chances @ np.exp(np.interp(left, spares[:, 0], np.log(too_slow))))


def reciprocal_outage(deadline, peak, cdf, scheme="proposed"):
    """For one gain for each user, of which the weaker also sets the broadcast."""
    gains, chances = cells(cdf, 400_000)
    times = time_for(gains, peak)
    needed = gain_for(deadline - times - busy_time(scheme, times), peak)
    return float(2 * chances @ np.maximum(cdf(needed) - cdf(gains), 0))


def relay_budget_outage(deadline, budget, cdf):
    """The chance that computing at the relay costs more than a budget, with no peak powers.

    A split of the uplinks' time keeps the budget if the second gain is at least some value, and
    the best split asks the least.
    """
    spare, allowed = deadline - 2 * R * BITS, budget - 2 * BITS * 1e3 * 1e-28 * 6e8**2
    taus = np.linspace(0, spare, 402)[1:-1, None]
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        costs = taus * np.expm1(B * BITS / taus) / SNR
        gains, chances = cells(cdf, 20_000)
        left = allowed - costs / gains
        needed = np.where(left > 0, costs[::-1] / left, np.inf).min(axis=0)
    return float(2 * chances @ np.maximum(cdf(needed) - cdf(gains), 0))
