"""A batched Newton solver in NumPy, for the paper's model with tasks of one length.

It is as strong a peer as NumPy allows: regimes are told apart in closed form, once for a draw
and all deadlines, and one Newton iteration moves all three rates, with no inner loop. The
notation is that of docs/solvers.md.
"""

from collections.abc import Sequence

import numpy as np

import mcsim

_BATCH = 8192  # The arrays of a batch stay in the cache.
# A step this small leaves under 1e-6 in the rates, and the energy's error is the square of that.
_LAST_STEP = 2e-4


def _level(rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """u(x) = e^x (x - 1) + 1, and e^x."""
    snr = np.expm1(rate)
    return rate + (rate - 1) * snr, snr + 1


def _rough_rate(level: np.ndarray) -> np.ndarray:
    return np.log1p(np.sqrt(2 * level) + level / 4)


def _rate(level: np.ndarray) -> np.ndarray:
    rate = _rough_rate(level)
    for _ in range(3):
        found, growth = _level(rate)
        rate += np.log(level / found) * found / (rate * growth)
    return rate


def _search(
    snr: np.ndarray, nats: float, budget: float, multiplier: tuple, rest: tuple, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The uplinks' rates, and the rate x that sets their multiplier, with which time just runs out.

    That is A u(x) + B e^x + C for `multiplier` (A, B, C). Beside the uplinks, p / (q + x) of the
    budget is taken, for `rest` (p, q). x is above `least`.
    """
    (p, q), (slope, offset, constant) = rest, multiplier
    lead = np.maximum((2 * nats + p) / budget - q, 1.05 * least)
    all_rates, all_leads, places = np.empty_like(snr), np.empty_like(lead), np.arange(lead.size)
    rates = None
    for _ in range(100):
        level, growth = _level(lead)
        theta = slope * level + growth * offset * slope + constant
        steepness = (lead + offset) * growth * slope / theta  # of log theta in x
        wanted = snr * theta
        rates = _rough_rate(wanted) if rates is None else rates
        level, growth = _level(rates)
        gain = level / (rates * rates * growth)  # of log rate in log theta
        lag = np.log(wanted / level)
        times, other = nats / rates, p / (q + lead)
        pull = times * gain
        total = times[0] + times[1] + other
        # The inverse of the time is nearly linear in x.
        surplus = total * (total / budget - 1) - (pull[0] * lag[0] + pull[1] * lag[1])
        step = surplus / ((pull[0] + pull[1]) * steepness + other / (q + lead))
        step = np.maximum(step, 0.8 * (least - lead))
        moves = gain * (lag + step * steepness)
        rates *= np.maximum(1 + moves, 0.3)
        lead += step
        is_open = np.maximum(np.abs(moves).max(axis=0), np.abs(step / lead)) > _LAST_STEP
        if 2 * np.count_nonzero(is_open) <= lead.size:
            all_rates[:, places], all_leads[places] = rates, lead
            if not is_open.any():
                return all_rates, all_leads
            kept = np.flatnonzero(is_open)
            snr, rates, lead, slope, least, places = (
                x.take(kept, axis=-1) for x in (snr, rates, lead, slope, least, places)
            )
    raise ArithmeticError("Newton's iteration did not converge")


def _solve_batch(s: mcsim.Scenario, deadlines: Sequence[float], gains: np.ndarray) -> np.ndarray:
    bits, cycles = s.task_bits_1, s.cycles_per_bit
    b, a, r = np.log(2) / s.bandwidth, cycles / s.user_cpu, cycles / s.relay_cpu
    at_relay = 2 * cycles * s.relay_capacitance * s.relay_cpu**2
    saving = at_relay - 2 * cycles * s.user_capacitance * s.user_cpu**2
    nats, work = b * bits, 2 * r * bits
    snr = np.ascontiguousarray(gains.T[:2]) / s.noise_power
    back = np.minimum(gains[:, 2], gains[:, 3]) / s.noise_power

    # At the border of its regimes, one more broadcast bit breaks even with one deadline binding.
    pays = saving * back > b
    level = 1 + (np.maximum(saving * back, b) / a - 1) * np.exp(b / a)
    even = np.where(pays, _rate(level) - b / a, 0.0)
    even_rates = _rate(snr * np.where(pays, _level(even)[0] / back, (b / back - saving) / (2 * r)))
    even_uplinks = (nats / even_rates).sum(axis=0)
    even_speed = even / (b + a * even)  # bits broadcast and computed in a second
    balanced = work * even_speed / (1 + 2 * r * even_speed)

    energies = np.empty((len(deadlines), len(gains)))
    for energy, deadline in zip(energies, deadlines, strict=True):
        shared = (deadline - even_uplinks) * even_speed
        both_bind = even_uplinks + work - 2 * r * balanced > deadline
        rates, lead = even_rates.copy(), even.copy()
        if (at := np.flatnonzero(both_bind)).size:
            span = a + 2 * r
            multiplier = span / (2 * r * back[at]), b / span, -saving / (2 * r)
            rest, budget = (2 * r * work * b / span**2, b / span), deadline - work * a / span
            rates[:, at], x = _search(snr[:, at], nats, budget, multiplier, rest, even[at])
            lead[at], shared[at] = x, work * x / (b + span * x)
        if (at := np.flatnonzero(~both_bind & (shared > bits))).size:
            multiplier, budget = (1 / back[at], 0.0, 0.0), deadline - a * bits
            rates[:, at], lead[at] = _search(
                snr[:, at], nats, budget, multiplier, (nats, 0), 0 * at
            )
            shared[at] = bits
        if (at := np.flatnonzero(~both_bind & ~pays)).size:
            multiplier, budget = (1 / snr[0, at], 0.0, 0.0), deadline - work
            rates[:, at], _ = _search(snr[:, at], nats, budget, multiplier, (0, 0), 0 * at)
        # The uplinks take exactly the time that is left, so the allocation is feasible.
        broadcast = b * shared / np.maximum(lead, 1e-300)
        left = deadline - np.maximum(broadcast + a * shared, work - 2 * r * shared)
        times = nats / rates
        times *= left / (times[0] + times[1])
        sent = times * np.expm1(nats / times) / snr
        energy[:] = sent[0] + sent[1] + broadcast * np.expm1(lead) / back
        energy += at_relay * bits - saving * shared
    return energies


def solve(scenario: mcsim.Scenario, deadlines: Sequence[float], gains: np.ndarray) -> np.ndarray:
    """energy[deadline, draw] for gains[draw, link], at deadlines that can be met."""
    batches = (gains[n : n + _BATCH] for n in range(0, len(gains), _BATCH))
    return np.hstack([_solve_batch(scenario, deadlines, batch) for batch in batches])
