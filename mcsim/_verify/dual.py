"""The Lagrangian dual. Any multipliers bound the optimum below, wherever they came from.

mu is the multiplier of the users' deadline and nu that of the relay's, as in docs/model.md. With
the deadlines so charged for, each radio and each CPU minimises its own cost per bit:

    a radio   (its weighted power + its slot's cost per second) x seconds per bit
    a CPU     its weighted energy per bit + mu or nu x seconds per bit

A slot's cost per second is its weighted circuit power, plus the multipliers of the deadlines that
it counts towards: theta = mu + nu for an uplink, and mu for the broadcast. The total is linear in
m, so its least is at an end of the scheme's range. That total less (theta - lambda) T is the bound.

lambda is the delay weight, which is a floor under theta. Only what exceeds it is the price of the
deadline, so theta = lambda wherever there is time to spare, and always if T is infinite.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import lambertw

from .equations import Claim
from .problem import (
    BROADCAST,
    RELAY,
    ROUNDING,
    UPLINK_1,
    UPLINK_2,
    UPLINKS,
    USER_1,
    USER_2,
    USERS,
    Array,
    Problem,
)

_TIGHT = 1e-14  # No better multipliers are sought for a gap below this.


class Bound(NamedTuple):
    """Its rounding error is about the effect of the deadline's last digit.

    Just above the shortest deadline, that is more than the gap that is allowed.
    """

    value: Array
    rounding: Array

    @property
    def highest(self) -> Array:
        return self.value + self.rounding


class _Multipliers(NamedTuple):
    mu: Array
    nu: Array
    slot_costs: Array  # (slot, draw): per second, besides the radiated power


class _Line(NamedTuple):
    """The multipliers at which of_mu * mu + of_nu * nu = total."""

    of_mu: Array
    of_nu: Array
    total: Array


class _Implied(NamedTuple):
    """What an allocation's rates and speeds say about the multipliers."""

    least: _Multipliers  # the least at which each radio and CPU runs as fast as it does
    broadcast_time: Array  # These three are in seconds per bit.
    users_time: Array
    relay_time: Array
    saving: Array  # the energy saved by one more shared bit

    def break_even(self, of_mu: Array, of_nu: Array, constant: Array) -> _Line:
        """Where that bit's time costs what it saves.

        The broadcast's cost per second is taken to be of_mu * mu + of_nu * nu + constant.
        """
        return _Line(
            self.users_time + of_mu * self.broadcast_time,
            of_nu * self.broadcast_time - 2 * self.relay_time,
            self.saving - constant * self.broadcast_time,
        )


def _level_at(rate: Array) -> Array:
    """e^x (x - 1) + 1: the slot's cost at which x is the best rate, over that of a unit of SNR."""
    series = rate**2 * (1 / 2 + rate * (1 / 3 + rate * (1 / 8 + rate / 30)))
    return np.where(rate < 1e-3, series, rate * np.exp(rate) - np.expm1(rate))


def _best_rate(level: Array, peak_rates: Array) -> Array:
    """The inverse of `_level_at`: 1 + W((level - 1) / e), or its series near the branch point."""
    root = np.sqrt(2 * level)
    series = root * (1 - root / 3 + 11 / 72 * root**2)
    rate = np.where(level < 1e-6, series, np.inf)
    needs_w = (level >= 1e-6) & (level < np.inf)
    rate[needs_w] = 1 + lambertw((level[needs_w] - 1) / np.e).real
    return np.minimum(rate, peak_rates)


def _crossings(lines: list[_Line]) -> Iterator[tuple[Array, Array]]:
    """mu and nu, where each two of the lines cross."""
    for one, other in itertools.combinations(lines, 2):
        determinant = one.of_mu * other.of_nu - one.of_nu * other.of_mu
        if np.any(determinant):
            mu = (one.total * other.of_nu - one.of_nu * other.total) / determinant
            nu = (one.of_mu * other.total - one.total * other.of_mu) / determinant
            yield np.maximum(mu, 0.0), np.maximum(nu, 0.0)


def _users_and_relay(by_node: Array) -> Array:
    return np.array([by_node[USER_1] + by_node[USER_2], by_node[RELAY]])


class _Dual:
    """Costs are in a unit for each draw, since the multipliers of a cost near 1e300 overflow.

    The two users count as one CPU, as slow as the slower one. What is by CPU has two rows: theirs
    and the relay's.
    """

    def __init__(self, problem: Problem, unit: Array) -> None:
        self._problem = problem
        weights = problem.per_node("weight") / unit
        self._delay_weight = problem.parameters["delay_weight"] / unit

        efficiency = problem.parameters["amplifier_efficiency"]
        self._cost_per_snr = np.where(weights > 0, weights / problem.snr / efficiency, 0)
        self._circuits = weights * problem.per_node("circuit_power")

        self._cycles_per_bit = problem.parameters["cycles_per_bit"]
        capacitances = weights * problem.per_node("capacitance")
        energy_per_bit = self._cycles_per_bit * capacitances * problem.per_node("cpu") ** 2
        self._capacitances = _users_and_relay(capacitances)
        self._energy_without_dvfs = _users_and_relay(energy_per_bit)
        self._has_dvfs = problem.has_dvfs[[USER_1, RELAY]]

    def _sending(self, rate: Array) -> tuple[Array, Array]:
        """Each radio's seconds per bit, and the cost of what it radiates for a bit."""
        bit_time = self._problem.bit_time
        snr_per_rate = np.where(rate > 0, np.expm1(rate) / rate, 1.0)
        return bit_time / rate, bit_time * self._cost_per_snr * snr_per_rate

    def _computing(self, speed: Array) -> tuple[Array, Array]:
        """Each CPU's seconds and energy per bit."""
        with_dvfs = self._cycles_per_bit * self._capacitances * speed**2
        energy = np.where(self._has_dvfs, with_dvfs, self._energy_without_dvfs)
        return self._cycles_per_bit / speed, energy

    def _best_speed(self, multipliers: _Multipliers) -> Array:
        """With DVFS, f = cbrt(multiplier / (2 w eta)), up to its limit."""
        top_speeds = self._problem.top_speeds
        speed = np.cbrt([multipliers.mu, multipliers.nu]) / np.cbrt(2 * self._capacitances)
        return np.where(self._has_dvfs, np.fmin(speed, top_speeds), top_speeds)

    def _radios_cost_per_bit(self, slot_costs: Array) -> Array:
        peak_rates = self._problem.peak_rates
        level = np.where(self._cost_per_snr > 0, slot_costs / self._cost_per_snr, np.inf)
        time, energy = self._sending(_best_rate(level, peak_rates))
        cost = energy + np.where(slot_costs > 0, slot_costs * time, 0.0)
        return np.where(peak_rates > 0, cost, np.inf)

    def _cpus_cost_per_bit(self, multipliers: _Multipliers) -> Array:
        per_second = np.array([multipliers.mu, multipliers.nu])
        time, energy = self._computing(self._best_speed(multipliers))
        return energy + np.where(per_second > 0, per_second * time, 0.0)

    def _deadline_cost(self, multipliers: _Multipliers) -> Array:
        """(theta - lambda) T. A theta below lambda gives the bound of that smaller weight."""
        price = multipliers.mu + multipliers.nu - self._delay_weight
        # A distant deadline would magnify the rounding of a theta that is meant to be lambda.
        has_price = price > ROUNDING * self._delay_weight
        return np.where(has_price, price * self._problem.parameters["deadline"], 0.0)

    def value(self, multipliers: _Multipliers) -> tuple[Array, Array]:
        """The dual function, and the sum of its terms' sizes."""
        problem = self._problem
        radios = self._radios_cost_per_bit(multipliers.slot_costs)
        users, relay = self._cpus_cost_per_bit(multipliers)
        uplinks = (problem.bits * radios[UPLINKS]).sum(axis=0)
        at_ends = [
            np.where(shared_bits > 0, shared_bits * (radios[BROADCAST] + users), 0.0)
            + problem.relay_bits(shared_bits) * relay
            for shared_bits in problem.shared_range
        ]
        costs = uplinks + np.minimum(*at_ends)
        deadlines = self._deadline_cost(multipliers)
        is_valid = (multipliers.slot_costs >= 0).all(axis=0)
        return np.where(is_valid, costs - deadlines, np.nan), costs + deadlines

    def _implied_by(self, rate: Array, speed: Array) -> _Implied:
        mu, nu = 2 * self._capacitances * speed**3 * self._has_dvfs
        slot_costs = np.nan_to_num(self._cost_per_snr * _level_at(rate))
        sending_time, sending_energy = self._sending(rate)
        computing_time, (users_energy, relay_energy) = self._computing(speed)
        users_time, relay_time = np.where(speed > 0, computing_time, 0.0)
        saving = 2 * relay_energy - users_energy - sending_energy[BROADCAST]
        least = _Multipliers(mu, nu, slot_costs)
        return _Implied(least, sending_time[BROADCAST], users_time, relay_time, saving)

    def candidates(self, hint: Claim) -> Iterator[_Multipliers]:
        """Multipliers, of which some are the best if the hint is optimal.

        A rate or a speed gives the cost of its second, or the least cost if it is at its limit. An
        m between the ends must break even. With time to spare, theta is the delay weight. Each of
        these is a line in the plane of mu and nu, and the best multipliers are where two cross.
        """
        problem = self._problem
        search = self._for_equal_slots if problem.has_equal_slots else self._for_free_slots
        hinted_rate = np.log1p(hint.power * problem.snr)
        hinted_speed = np.array([hint.cpu[USERS].min(axis=0), hint.cpu[RELAY]])
        # A link may be so weak that the few bits to be sent at its peak are lost in rounding.
        broadcast_at_peak = np.array([*hinted_rate[UPLINKS], problem.peak_rates[BROADCAST]])
        rates = hinted_rate, broadcast_at_peak
        # So may the speed for those bits. It is then the limit, or what other multipliers imply.
        is_near_limit = hinted_speed > 0.999 * problem.top_speeds
        speeds = hinted_speed, np.where(is_near_limit, problem.top_speeds, hinted_speed)
        for speed, rate in itertools.product(speeds, rates):
            yield from search(self._implied_by(rate, speed))
        if problem.has_equal_slots:
            for rate in rates:
                for multipliers in search(self._implied_by(rate, hinted_speed)):
                    yield from search(self._implied_by(rate, self._best_speed(multipliers)))

    def _time_to_spare(self) -> list[_Line]:
        """theta = lambda. With no delay weight that is the origin, where other lines cross."""
        return [_Line(1, 1, self._delay_weight)] if np.any(self._delay_weight) else []

    def _for_free_slots(self, implied: _Implied) -> Iterator[_Multipliers]:
        least = implied.least
        of_slots = np.maximum(least.slot_costs - self._circuits, 0.0)
        lines = [
            *self._time_to_spare(),
            _Line(1, 1, of_slots[UPLINKS].max(axis=0)),
            _Line(1, 0, np.maximum(least.mu, of_slots[BROADCAST])),
            _Line(0, 1, least.nu),
            implied.break_even(1, 0, self._circuits[RELAY]),
            # These are for a slot whose multiplier is lost in the rounding of its circuit power.
            _Line(1, 0, least.mu),
            _Line(1, 1, of_slots[UPLINKS].min(axis=0)),
        ]
        for mu, nu in _crossings(lines):
            theta = mu + nu
            yield _Multipliers(mu, nu, np.array([theta, theta, mu]) + self._circuits)

    def _for_equal_slots(self, implied: _Implied) -> Iterator[_Multipliers]:
        """Equal slots may divide 3 mu + 2 nu and the circuit powers among them in any way."""
        costs = implied.least.slot_costs
        circuits = self._circuits.sum(axis=0)
        cpus = [_Line(0, 1, implied.least.nu), _Line(1, 0, implied.least.mu)]
        common = [*self._time_to_spare(), *cpus]
        slower_uplink = (self._problem.bits / self._problem.peak_rates[UPLINKS]).argmax(axis=0)

        def divided(mu: Array, nu: Array, broadcast_cost: Array, slot: Array) -> _Multipliers:
            """This slot takes the rest. If that is only rounding, it should be a costly one."""
            known = np.array([*costs[UPLINKS], broadcast_cost])
            takes_rest = np.arange(3)[:, None] == slot
            rest = 3 * mu + 2 * nu + circuits - np.where(takes_rest, 0.0, known).sum(axis=0)
            return _Multipliers(mu, nu, np.where(takes_rest, rest, known))

        # No radio is at its peak.
        all_slots = _Line(3, 2, costs.sum(axis=0) - circuits)
        break_even = implied.break_even(0, 0, costs[BROADCAST])
        for mu, nu in _crossings([all_slots, *common, break_even]):
            yield divided(mu, nu, costs[BROADCAST], costs.argmax(axis=0))

        # The slower uplink is.
        for mu, nu in _crossings([*common, break_even]):
            yield divided(mu, nu, costs[BROADCAST], slower_uplink)

        # The broadcast is, or both are.
        break_even = implied.break_even(3, 2, circuits - costs[UPLINK_1] - costs[UPLINK_2])
        for mu, nu in _crossings([*common, break_even]):
            net_saving = implied.saving - implied.users_time * mu + 2 * implied.relay_time * nu
            for slot in (BROADCAST, costs[UPLINKS].argmax(axis=0), slower_uplink):
                yield divided(mu, nu, net_saving / implied.broadcast_time, slot)


def lower_bound(problem: Problem, hint: Claim) -> Bound:
    """A bound below the optimum, which is tight if the hint is optimal."""
    best = Bound(np.zeros(hint.cost.size), np.zeros(hint.cost.size))
    has_gap = np.isfinite(hint.cost)
    unit = np.sqrt(np.where(has_gap & (hint.cost > 1), hint.cost, 1.0))
    for multipliers in _Dual(problem, unit).candidates(hint):
        draws = np.flatnonzero(has_gap)
        if not draws.size:
            break
        dual = _Dual(problem.of_draws(draws), unit[draws])
        value, size = dual.value(_Multipliers(*(values[..., draws] for values in multipliers)))
        found = Bound(value * unit[draws], ROUNDING * size * unit[draws])
        is_better = np.isfinite(found.highest) & (found.highest > best.highest[draws])
        best.value[draws[is_better]] = found.value[is_better]
        best.rounding[draws[is_better]] = found.rounding[is_better]
        # Half of the rounding is left over for an answer that another solver rounded otherwise.
        has_gap &= best.value + best.rounding / 2 < hint.cost * (1 - _TIGHT)
    return best
