"""The Lagrangian dual. Any multipliers bound the optimum below, wherever they came from.

mu prices the users' deadline and nu the relay's. A radio's price is what a second of its slot
costs besides the radiated power: its share of the deadlines' prices, and its circuit power.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import lambertw

from .equations import Claim
from .problem import ROUNDING, Array, Problem

_TIGHT = 1e-14  # No better multipliers are sought for a gap below this.
Line = tuple[Array, Array, Array]  # (a, b, c) stands for a mu + b nu = c.


class Bound(NamedTuple):
    """Its rounding error is about what the deadline's last digit is worth.

    Just above the shortest deadline, that is more than the gap that is allowed.
    """

    value: Array
    rounding: Array

    @property
    def highest(self) -> Array:
        return self.value + self.rounding


class _Prices(NamedTuple):
    mu: Array
    nu: Array
    radios: Array


class _Reading(NamedTuple):
    """What an allocation's rates and speeds say about the multipliers."""

    prices: _Prices  # the least at which each stage runs as fast as it does
    airtime: Array  # the time per bit of the broadcast,
    users: Array  # of the users' CPUs,
    relay: Array  # and of the relay's
    profit: Array  # the energy saved by one more broadcast bit

    def break_even(self, a: Array, b: Array, c: Array) -> Line:
        """Where that bit's time costs its profit, if the broadcast's price is a mu + b nu + c."""
        airtime = self.airtime
        return self.users + a * airtime, b * airtime - 2 * self.relay, self.profit - c * airtime


def _level_at(rate: Array) -> Array:
    """e^x (x - 1) + 1: the price at which a rate is best, over the cost of one unit of SNR."""
    series = rate**2 * (1 / 2 + rate * (1 / 3 + rate * (1 / 8 + rate / 30)))
    return np.where(rate < 1e-3, series, rate * np.exp(rate) - np.expm1(rate))


def _best_rate(level: Array, caps: Array) -> Array:
    root = np.sqrt(2 * level)
    rate = np.where(level < 1e-6, root * (1 - root / 3 + 11 / 72 * root**2), np.inf)
    is_hard = (level >= 1e-6) & (level < np.inf)
    rate[is_hard] = 1 + lambertw((level[is_hard] - 1) / np.e).real
    return np.minimum(rate, caps)


def _crossings(lines: list[Line]) -> Iterator[tuple[Array, Array]]:
    for (a, b, c), (d, e, f) in itertools.combinations(lines, 2):
        determinant = a * e - b * d
        if np.any(determinant):
            mu, nu = (c * e - b * f) / determinant, (a * f - c * d) / determinant
            yield np.maximum(mu, 0.0), np.maximum(nu, 0.0)


class _Dual:
    """Costs are in a unit for each draw, since the prices of a cost near 1e300 would overflow."""

    def __init__(self, problem: Problem, unit: Array) -> None:
        self._problem, p = problem, problem.parameters
        weights, self._cycles = problem.per_node("weight") / unit, p["cycles_per_bit"]
        self._per_snr = np.where(weights > 0, weights / problem.snr / p["amplifier_efficiency"], 0)
        self._circuits = weights * problem.per_node("circuit_power")
        # The two users are one CPU, as slow as the slower one.
        heat = weights * problem.per_node("capacitance")
        per_bit = self._cycles * heat * problem.per_node("cpu") ** 2
        self._heat = np.array([heat[0] + heat[1], heat[2]])
        self._top, self._has_dvfs = problem.top_speeds, problem.has_dvfs[1:]
        self._fixed_energy = np.array([per_bit[0] + per_bit[1], per_bit[2]])

    def _sending(self, rate: Array) -> tuple[Array, Array]:
        """Each radio's time per bit, and what it radiates for one."""
        per_nat = self._problem.time_per_nat
        growth = np.where(rate > 0, np.expm1(rate) / rate, 1.0)
        return per_nat / rate, per_nat * self._per_snr * growth

    def _computing(self, speed: Array) -> tuple[Array, Array]:
        """The time and the energy per bit of the users' CPUs and of the relay's."""
        energy = np.where(self._has_dvfs, self._cycles * self._heat * speed**2, self._fixed_energy)
        return self._cycles / speed, energy

    def _best_speed(self, prices: _Prices) -> Array:
        speed = np.fmin(np.cbrt([prices.mu, prices.nu]) / np.cbrt(2 * self._heat), self._top)
        return np.where(self._has_dvfs, speed, self._top)

    def value(self, prices: _Prices) -> tuple[Array, Array]:
        """The dual function, and the sum of its terms' sizes."""
        problem, deadlines = self._problem, np.array([prices.mu, prices.nu])
        level = np.where(self._per_snr > 0, prices.radios / self._per_snr, np.inf)
        time, energy = self._sending(_best_rate(level, problem.caps))
        radios = energy + np.where(prices.radios > 0, prices.radios * time, 0.0)
        radios = np.where(problem.caps > 0, radios, np.inf)
        time, energy = self._computing(self._best_speed(prices))
        users, relay = energy + np.where(deadlines > 0, deadlines * time, 0.0)
        sharing = [
            np.where(shared > 0, shared * (radios[2] + users), 0.0)
            + problem.relay_bits(shared) * relay
            for shared in problem.shared_range
        ]
        costs = problem.bits[0] * radios[0] + problem.bits[1] * radios[1] + np.minimum(*sharing)
        lease = (prices.mu + prices.nu) * problem.parameters["deadline"]
        return np.where((prices.radios >= 0).all(axis=0), costs - lease, np.nan), costs + lease

    def _read(self, rate: Array, speed: Array) -> _Reading:
        mu, nu = 2 * self._heat * speed**3 * self._has_dvfs
        prices = _Prices(mu, nu, np.nan_to_num(self._per_snr * _level_at(rate)))
        airtime, radiated = self._sending(rate)
        times, energies = self._computing(speed)
        users, relay = np.where(speed > 0, times, 0.0)
        profit = 2 * energies[1] - energies[0] - radiated[2]
        return _Reading(prices, airtime[2], users, relay, profit)

    def candidates(self, hint: Claim) -> Iterator[_Prices]:
        """Multipliers, of which some are the best if the hint is optimal.

        A rate or a speed gives its stage's price, or the least price if it is at its limit. A
        split between the ends must break even. Each of these is a line in the plane of mu and nu,
        and the best multipliers are where two of the lines cross.
        """
        rate = np.log1p(hint.power * self._problem.snr)
        speed = np.array([hint.cpu[:2].min(axis=0), hint.cpu[2]])
        search = self._for_equal_slots if self._problem.has_equal_slots else self._for_free_slots
        # A link may be so weak that the few bits worth sending at its peak are lost in rounding.
        rates = rate, np.array([*rate[:2], self._problem.caps[2]])
        # So may the speed for those bits. It is then the limit, or what other multipliers imply.
        speeds = speed, np.where(speed > 0.999 * self._top, self._top, speed)
        for speed, rate in itertools.product(speeds, rates):
            yield from search(self._read(rate, speed))
        for rate in rates if self._problem.has_equal_slots else ():
            for prices in search(self._read(rate, speeds[0])):
                yield from search(self._read(rate, self._best_speed(prices)))

    def _for_free_slots(self, read: _Reading) -> Iterator[_Prices]:
        mu, nu, radios = read.prices
        slots = np.maximum(radios - self._circuits, 0.0)
        lines = [(1, 1, slots[:2].max(axis=0)), (1, 0, np.maximum(mu, slots[2])), (0, 1, nu)]
        lines.append(read.break_even(1, 0, self._circuits[2]))
        # These are for a radio whose price is lost in the rounding of its circuit power.
        lines += [(1, 0, mu), (1, 1, slots[:2].min(axis=0))]
        for mu, nu in _crossings(lines):
            yield _Prices(mu, nu, np.array([mu + nu, mu + nu, mu]) + self._circuits)

    def _for_equal_slots(self, read: _Reading) -> Iterator[_Prices]:
        """Equal slots may divide 3 mu + 2 nu and the circuit powers among them in any way."""
        radios, circuits = read.prices.radios, self._circuits.sum(axis=0)
        cpus: list[Line] = [(0, 1, read.prices.nu), (1, 0, read.prices.mu)]
        slower = (self._problem.bits / self._problem.caps[:2]).argmax(axis=0)

        def divided(mu: Array, nu: Array, broadcast: Array, taker: Array) -> _Prices:
            """One radio takes the rest. If that is only rounding, it should be a dear one."""
            known, takes = np.array([*radios[:2], broadcast]), np.arange(3)[:, None] == taker
            rest = 3 * mu + 2 * nu + circuits - np.where(takes, 0.0, known).sum(axis=0)
            return _Prices(mu, nu, np.where(takes, rest, known))

        total, even = (3, 2, radios.sum(axis=0) - circuits), read.break_even(0, 0, radios[2])
        for mu, nu in _crossings([total, *cpus, even]):  # No radio is at its peak.
            yield divided(mu, nu, radios[2], radios.argmax(axis=0))
        for mu, nu in _crossings([*cpus, even]):  # The slower uplink is.
            yield divided(mu, nu, radios[2], slower)
        even = read.break_even(3, 2, circuits - radios[0] - radios[1])
        for mu, nu in _crossings([*cpus, even]):  # The broadcast is, or both are.
            price = (read.profit - read.users * mu + 2 * read.relay * nu) / read.airtime
            for taker in (2, radios[:2].argmax(axis=0), slower):
                yield divided(mu, nu, price, taker)


def lower_bound(problem: Problem, hint: Claim) -> Bound:
    """A bound below the optimum, which is tight if the hint is optimal."""
    best, is_open = Bound(*np.zeros((2, hint.energy.size))), np.isfinite(hint.energy)
    unit = np.sqrt(np.where(is_open & (hint.energy > 1), hint.energy, 1.0))
    for prices in _Dual(problem, unit).candidates(hint):
        draws = np.flatnonzero(is_open)
        if not draws.size:
            break
        dual = _Dual(problem.of_draws(draws), unit[draws])
        value, size = dual.value(_Prices(*(values[..., draws] for values in prices)))
        found = Bound(value * unit[draws], ROUNDING * size * unit[draws])
        is_better = np.isfinite(found.highest) & (found.highest > best.highest[draws])
        for kept, new in zip(best, found, strict=True):
            kept[draws[is_better]] = new[is_better]
        # Half of the rounding is left over for an answer that another solver rounded otherwise.
        is_open &= best.value + best.rounding / 2 < hint.energy * (1 - _TIGHT)
    return best
