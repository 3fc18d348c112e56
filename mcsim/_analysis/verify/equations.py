"""The paper's equations and the Lagrangian dual, in NumPy and SciPy alone.

Nothing here is shared with the kernels. An allocation that meets the constraints bounds the
optimum from above, and any multipliers bound it from below, wherever either came from.
"""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import lambertw

Array = Any  # One value for each draw, or one for all.

_LN2 = np.log(2)
_ROUNDING = 8 * np.finfo(float).eps
# No draw overflows if it can meet its deadline with every SNR below e to this power.
_SAFE_RATE = 500.0


@dataclasses.dataclass(frozen=True)
class Problem:
    """Draws of one scheme. `gains` is |h|^2 with shape (link, draw)."""

    parameters: Mapping[str, Array]
    gains: Array
    shares: tuple[float, float]  # the scheme's least and greatest m / M

    @cached_property
    def snr(self) -> Array:
        """SNR per watt of the three slots."""
        forward_1, forward_2, *back = self.gains / self.parameters["noise_power"]
        return np.array([forward_1, forward_2, np.minimum(*back)])

    @cached_property
    def peaks(self) -> list[Array]:
        return [self.parameters[f"{node}_peak_power"] for node in ("user", "user", "relay")]

    @cached_property
    def caps(self) -> Array:
        """The three slots' rates at peak power, in nats/s/Hz."""
        pairs = zip(self.snr, self.peaks, strict=True)
        return np.array([np.where(snr > 0, np.log1p(snr * peak), 0.0) for snr, peak in pairs])

    @property
    def bits(self) -> tuple[Array, Array]:
        return self.parameters["task_bits_1"], self.parameters["task_bits_2"]

    @property
    def shared_range(self) -> tuple[Array, Array]:
        """The least and the most bits that the scheme may broadcast."""
        most = np.minimum(*self.bits)
        return most * self.shares[0], most * self.shares[1]

    @property
    def time_per_nat(self) -> Array:
        return _LN2 / self.parameters["bandwidth"]

    def time_per_bit(self, node: str) -> Array:
        return self.parameters["cycles_per_bit"] / self.parameters[f"{node}_cpu"]

    def energy_per_bit(self, node: str) -> Array:
        p = self.parameters
        return p["cycles_per_bit"] * p[f"{node}_capacitance"] * p[f"{node}_cpu"] ** 2


def energy(problem: Problem, alpha: Array, tau: Array, power: Array) -> Array:
    """E_1 + E_2 + E_3 + 2 C_u + C_r. The arguments have one row for each variable."""
    bits_1, bits_2 = problem.bits
    users = ((1 - alpha[0]) * bits_1 + (1 - alpha[1]) * bits_2) * problem.energy_per_bit("user")
    relay = (alpha[0] * bits_1 + alpha[1] * bits_2) * problem.energy_per_bit("relay")
    return (tau[:3] * power).sum(axis=0) + users + relay


def violation(problem: Problem, alpha: Array, tau: Array, power: Array) -> Array:
    """The largest relative excess over any of the constraints; inf if a value is NaN."""
    deadline, (bits_1, bits_2) = problem.parameters["deadline"], problem.bits
    carried = tau[:3] * np.log1p(power * problem.snr) / problem.time_per_nat
    # The shorter task's alpha resolves the broadcast bits best.
    shared = np.where(bits_1 <= bits_2, (1 - alpha[0]) * bits_1, (1 - alpha[1]) * bits_2)
    relay_time = problem.time_per_bit("relay") * (alpha[0] * bits_1 + alpha[1] * bits_2)
    relay_time -= _ROUNDING * problem.time_per_bit("relay") * (bits_1 + bits_2)  # That of alpha.
    least, most = problem.shared_range
    shortest, longest = np.minimum(bits_1, bits_2), np.maximum(bits_1, bits_2)
    excesses = [
        1 - carried[0] / bits_1,
        1 - carried[1] / bits_2,
        (shared - carried[2]) / shortest,
        np.abs((1 - alpha[0]) * bits_1 - (1 - alpha[1]) * bits_2) / longest,
        np.maximum(least - shared, shared - most) / shortest,
        (problem.time_per_bit("user") * shared - tau[3]) / deadline,
        (relay_time - tau[2] - tau[3]) / deadline,
        tau.sum(axis=0) / deadline - 1,
        *-alpha,
        *(alpha - 1),
        *(-tau / deadline),
        *(
            np.where(x > peak, x / peak - 1, 0)
            for x, peak in zip(power, problem.peaks, strict=True)
        ),
        np.where((power >= 0).all(axis=0), 0, np.inf),
    ]
    return np.nan_to_num(np.max(excesses, axis=0), nan=np.inf, posinf=np.inf)


def least_time(problem: Problem, highest_rate: float = np.inf) -> Array:
    """The shortest exchange, with every transmitter at its peak or at the given rate."""
    per_bit = problem.time_per_nat / np.minimum(problem.caps, highest_rate)
    user, relay, total = (
        problem.time_per_bit("user"),
        problem.time_per_bit("relay"),
        sum(problem.bits),
    )
    shared = np.clip(relay * total / (per_bit[2] + user + 2 * relay), *problem.shared_range)
    users_time = np.where(shared > 0, (per_bit[2] + user) * shared, 0.0)
    relay_time = np.where(shared < problem.shared_range[1], 0.0, relay * (total - 2 * shared))
    busy = np.maximum(users_time, np.where(shared > 0, relay_time, relay * total))
    return per_bit[0] * problem.bits[0] + per_bit[1] * problem.bits[1] + busy


def may_overflow(problem: Problem) -> Array:
    return least_time(problem, _SAFE_RATE) > problem.parameters["deadline"] * (1 - 1e-12)


def _price_at(rate: Array) -> Array:
    """SNR times the price of time at which a rate is optimal: e^x (x - 1) + 1."""
    series = rate**2 * (1 / 2 + rate * (1 / 3 + rate * (1 / 8 + rate / 30)))
    return np.where(rate < 1e-3, series, rate * np.exp(rate) - np.expm1(rate))


def _cost_per_bit(problem: Problem, slot: int, price: Array) -> Array:
    """The least of energy + price * time with which a slot can carry one bit."""
    snr = problem.snr[slot]
    level = price * snr
    root = np.sqrt(2 * level)
    series = root * (1 - root / 3 + 11 / 72 * root**2)
    exact = 1 + lambertw((np.maximum(level, 1e-6) - 1) / np.e).real
    rate = np.minimum(np.where(level < 1e-6, series, exact), problem.caps[slot])
    cost = problem.time_per_nat * (np.expm1(rate) + level) / (snr * rate)
    return np.where(
        rate > 0, cost, np.where(problem.caps[slot] > 0, problem.time_per_nat / snr, np.inf)
    )


def _dual(problem: Problem, mu: Array, nu: Array) -> Array:
    """The dual function, with mu on the users' deadline and nu on the relay's.

    It is raised by its own rounding error, which exceeds the gap just above the shortest deadline.
    """
    theta, (bits_1, bits_2) = mu + nu, problem.bits
    relay_cost = problem.energy_per_bit("relay") + nu * problem.time_per_bit("relay")
    user_cost = 2 * problem.energy_per_bit("user") + mu * problem.time_per_bit("user")
    broadcast_cost = _cost_per_bit(problem, 2, mu) + user_cost
    sharing = [
        np.where(shared > 0, shared * broadcast_cost, 0.0)
        + (bits_1 + bits_2 - 2 * shared) * relay_cost
        for shared in problem.shared_range
    ]
    uplinks = bits_1 * _cost_per_bit(problem, 0, theta) + bits_2 * _cost_per_bit(problem, 1, theta)
    lease = theta * problem.parameters["deadline"]
    rounding = _ROUNDING * (lease + (bits_1 + bits_2) * relay_cost)
    return uplinks + np.minimum(*sharing) - lease + rounding


def lower_bound(problem: Problem, power: Array) -> Array:
    """A bound below the optimum, from the multipliers that these powers suggest.

    Each way in which the two deadlines can bind suggests a pair, and the best pair counts.
    """
    rate = np.log1p(power * problem.snr)
    prices = np.nan_to_num(_price_at(rate) / problem.snr)
    uplink_price, broadcast_price = np.maximum(prices[0], prices[1]), prices[2]
    user, relay = problem.time_per_bit("user"), problem.time_per_bit("relay")
    saving = 2 * (problem.energy_per_bit("relay") - problem.energy_per_bit("user"))
    pairs = [
        (0.0, uplink_price),
        (broadcast_price, uplink_price - broadcast_price),
        (prices.max(axis=0), 0.0),
    ]
    for broadcast_rate in filter(lambda x: np.isfinite(x).any(), (rate[2], problem.caps[2])):
        # These pairs make one more broadcast bit break even.
        airtime = problem.time_per_nat / broadcast_rate
        time, profit = airtime + user, saving - airtime * np.expm1(broadcast_rate) / problem.snr[2]
        matching = (2 * relay * uplink_price + profit) / (time + 2 * relay)
        pairs.append((profit / time, 0.0))
        pairs += [(mu, (mu * time - profit) / (2 * relay)) for mu in (matching, broadcast_price)]
    bound = np.zeros(rate.shape[1])
    for mu, nu in pairs:
        value = _dual(problem, np.maximum(mu, 0.0), np.maximum(nu, 0.0))
        bound = np.maximum(bound, np.where(np.isfinite(value), value, 0.0))
    return bound
