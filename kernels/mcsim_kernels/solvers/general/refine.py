"""The exact solver outside its fast case: correct a forecast in float64. See docs/solvers.md.

Near its forecast setting, each stage's time is a quadratic in its price. Two of Newton's steps in
mu, nu and m then meet the deadlines that bind, and let a broadcast bit break even. The result
counts only if the correction was small and the optimality conditions hold. A draw that fails gets
a better forecast, and failing that goes to the exact solver.
"""

import math

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, polynomial, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import expm1, inverse_cube_root
from mcsim_kernels.problem.block import (
    LANES,
    chooses_share,
    count_unsolved,
    relay_bits,
    rounded_up,
    rows,
    set_slot,
)
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL
from mcsim_kernels.solvers.attempts import solver_from
from . import guess
from .guess import FORECAST, RELAY, USERS

Triple = tuple[float, float, float]

# The stages are the three slots and then the CPUs. An uplink's time is for its task, and the other
# times are for one bit.
_BROADCAST, _USERS, _RELAY = 2, 3 + USERS, 3 + RELAY
_TRIAL = np.dtype(
    [
        *rows("rate", "snr", count=3),
        *rows("time", "free_time", count=5),  # The latter is 0 for a stage at its limit.
        # To first order, a stage's speed is to grow by the fraction gradient * price + intercept.
        *rows("gradient", "intercept", count=5),
        *rows("saved", count=5),  # the fraction by which its time shrinks
        *rows("loss", "doubt"),  # what one more broadcast bit costs, and how well that is known
        *rows("mu", "nu", "split", "mu_step", "nu_step"),
        *rows("is_sound", kind=np.int64),
    ]
)
FIELDS = [("forecast", FORECAST), ("trial", _TRIAL)]

_QUICK_STEPS, _THOROUGH_STEPS = 3, 6
# A setting's error is about the cube of its correction, and the energy's the square of that.
_LARGEST_CORRECTION = 1.5e-3
_LEAST_RATE = 1e-5  # Below this, u(x) loses too many digits.
_FASTEST = 100.0  # float32 has run out before this rate.
# A deadline may be missed by these fractions of the time that can change, and of itself.
_GAP, _ROUNDING = 1e-12, 1e-15
_CPU_BEND = 2.0  # A time shrinks by the fraction change - bend * change^2.
_SNR_SERIES = (1.0, 1 / 2, 1 / 6, 1 / 24)
_GEOMETRIC_SERIES = (1.0, 1.0, 1.0, 1.0)


@stage
def _attempt(block: Record, system: Record, is_thorough: bool) -> None:
    steps = _THOROUGH_STEPS if is_thorough else _QUICK_STEPS
    is_free = chooses_share(system)
    guess.pose(block, system, is_free)
    guess.forecast(block.forecast, is_free, steps)
    _correct(block, system)
    if is_thorough and count_unsolved(block):
        _revise_forecast(block, system)
        _correct(block, system)


solve = solver_from(_attempt, "general")


@stage
def _revise_forecast(block: Record, system: Record) -> None:
    """Start from a correction that was too large, or that took a stage past its limit."""
    f, t = block.forecast, block.trial
    for slot in range(3):
        for i in range(LANES):
            change = _change(t, slot, i, t.mu[i] + select(slot == _BROADCAST, 0.0, t.nu[i]))
            f.rate[slot, i] = t.rate[slot, i] * (1.0 + change)
    for i in range(LANES):
        users, relay = _change(t, _USERS, i, t.mu[i]), _change(t, _RELAY, i, t.nu[i])
        f.slowdown[USERS, i] = greater(f.slowdown[USERS, i] * _slowing(users), 1.0)
        f.slowdown[RELAY, i] = greater(f.slowdown[RELAY, i] * _slowing(relay), 1.0)
        split = t.split[i] / lane(system, i).max_shared_bits
        f.split[i] = select(f.is_between[i] > 0.0, split, f.split[i])


@inline
def _slowing(change: float) -> float:
    return inverse_cube_root(fma(3.0, change, 1.0))


@stage
def _correct(block: Record, system: Record) -> None:
    is_free = chooses_share(system)
    _take_forecast(block, system, is_free)
    _linearise(block, system)
    _take_first_step(block, system)
    _take_second_step(block, system)
    _settle_stages(block, system)
    _check_conditions(block, system, is_free)
    _accept(block)


@stage
def _take_forecast(block: Record, system: Record, is_free: bool) -> None:
    f, t = block.forecast, block.trial
    for slot in range(3):
        for i in range(LANES):
            rate = f.rate[slot, i] if f.rate[slot, i] < f.limit[slot, i] else math.inf
            t.rate[slot, i] = rate = lesser(rate, block.cap[slot, i])
            t.snr[slot, i] = expm1(lesser(rate, _FASTEST))
    for i in range(LANES):
        chosen = lane(system, i).max_shared_bits * f.split[i]
        t.split[i] = select(is_free, chosen, block.shared_bits[i])


@inline
def _linearise_slot(
    block: Record, s: Record, slot: int, i: int, nats: float, is_held: bool
) -> None:
    """A slot that is held keeps its rate at any price."""
    t, node = block.trial, s.nodes[slot]
    rate, snr, worth = t.rate[slot, i], t.snr[slot, i], block.gain[slot, i] * node.per_cost
    steepness = fma(rate, snr, rate)  # d level / dx
    scale, level = 1.0 / (rate * steepness), fma(rate, snr, rate - snr)
    t.time[slot, i] = time = nats * steepness * scale
    t.free_time[slot, i] = select((rate < block.cap[slot, i]) & ~is_held, time, 0.0)
    t.gradient[slot, i] = select(is_held, 0.0, worth * scale)
    t.intercept[slot, i] = select(is_held, 0.0, fma(worth, _idling(s, slot), -level) * scale)


@inline
def _idling(s: Record, slot: int) -> float:
    return s.nodes[slot].weight * s.nodes[slot].circuit


@inline
def _linearise_cpu(
    t: Record, cpu: int, i: int, least: float, energy: float, slowdown: float, is_held: bool
) -> None:
    """It would choose this speed at the price 2 energy / (least slowdown^3)."""
    t.time[cpu, i] = time = least * slowdown
    t.free_time[cpu, i] = select((slowdown > 1.0) & ~is_held, time, 0.0)
    t.gradient[cpu, i] = select(is_held, 0.0, time * slowdown * slowdown * (1.0 / (6.0 * energy)))
    t.intercept[cpu, i] = select(is_held, 0.0, -1.0 / 3.0)


@stage
def _linearise(block: Record, system: Record) -> None:
    f, t = block.forecast, block.trial
    for slot in range(2):
        for i in range(LANES):
            s = lane(system, i)
            is_held = (s.nodes[slot].weight == 0.0) & (t.rate[slot, i] == block.cap[slot, i])
            _linearise_slot(block, s, slot, i, s.b * s.nodes[slot].bits, is_held)
    for i in range(LANES):
        s = lane(system, i)
        is_unused = _is_unused(block, i) & ((_idling(s, 2) == 0.0) | ~chooses_share(system))
        is_held = (s.nodes[2].weight == 0.0) & (t.rate[2, i] == block.cap[2, i])
        _linearise_slot(block, s, _BROADCAST, i, s.b, is_held | is_unused)
        per_worth = s.loss * s.nodes[2].weight / block.gain[2, i]
        sending = t.time[2, i] * fma(t.snr[2, i], per_worth, _idling(s, 2))
        t.loss[i] = select(is_unused, s.b * per_worth, sending)  # The former is at the rate 0.
    for i in range(LANES):
        s = lane(system, i)
        users_stand = _is_unused(block, i) & (s.user_dvfs_scale > 0.0)
        relay_stands = (relay_bits(s, t.split[i]) == 0.0) & (s.relay_dvfs_scale > 0.0)
        relay_stands &= f.is_between[i] == 0.0
        users_held = users_stand | (s.user_dvfs_scale == 0.0)
        relay_held = relay_stands | (s.relay_dvfs_scale == 0.0)
        users = 1.0 if users_held else np.float64(f.slowdown[USERS, i])
        relay = 1.0 if relay_held else np.float64(f.slowdown[RELAY, i])
        _linearise_cpu(t, _USERS, i, s.a, s.user_energy, users, users_held)
        _linearise_cpu(t, _RELAY, i, s.r, s.relay_energy, relay, relay_held)
        users, relay = users * users, relay * relay
        spent = 0.0 if users_stand else s.user_energy * relay
        saved = 0.0 if relay_stands else 2.0 * s.relay_energy * users
        t.loss[i] += (spent - saved) / (users * relay)


@inline
def _is_unused(block: Record, i: int) -> bool:
    """Whether nothing is broadcast."""
    return (block.trial.split[i] == 0.0) & (block.forecast.is_between[i] == 0.0)


@inline
def _change(t: Record, row: int, i: int, price: float) -> float:
    return fma(t.gradient[row, i], price, t.intercept[row, i])


@inline
def _fall(t: Record, row: int, i: int) -> float:
    """-d time / d price."""
    return t.free_time[row, i] * t.gradient[row, i]


@inline
def _time(t: Record, row: int, i: int, saved: float) -> float:
    return fma(-t.free_time[row, i], saved, t.time[row, i])


@inline
def _lateness(
    s: Record, uplinks: float, split: float, sharing: float, pace: float
) -> tuple[float, float]:
    """That of the users and of the relay."""
    late = uplinks - s.deadline
    return fma(split, sharing, late), fma(relay_bits(s, split), pace, late)


@inline
def _solve_symmetric(diagonal: Triple, off: Triple, sides: Triple) -> Triple:
    """Three equations by Cramer's rule. `off` has the elements 12, 13 and 23."""
    (p, q, r), (pq, pr, qr), (first, second, third) = diagonal, off, sides
    c11, c22, c33 = fma(q, r, -qr * qr), fma(p, r, -pr * pr), fma(p, q, -pq * pq)
    c12, c13, c23 = fma(pr, qr, -pq * r), fma(pq, qr, -q * pr), fma(pq, pr, -p * qr)
    scale = 1.0 / fma(p, c11, fma(pq, c12, pr * c13))
    return (
        scale * fma(c11, first, fma(c12, second, c13 * third)),
        scale * fma(c12, first, fma(c22, second, c23 * third)),
        scale * fma(c13, first, fma(c23, second, c33 * third)),
    )


@inline
def _newton(
    block: Record, s: Record, i: int, errors: Triple, sharing: float, pace: float
) -> Triple:
    """The steps in mu, nu and m, from the users' and the relay's lateness and a bit's loss. One
    that is at its bound has the equation step = 0."""
    f, t = block.forecast, block.trial
    has_mu, has_nu, has_m = f.users_bind[i] > 0.0, f.relay_binds[i] > 0.0, f.is_between[i] > 0.0
    uplinks, split = _fall(t, 0, i) + _fall(t, 1, i), t.split[i]
    users = fma(split, _fall(t, _BROADCAST, i) + _fall(t, _USERS, i), uplinks)
    relay = fma(relay_bits(s, split), _fall(t, _RELAY, i), uplinks)
    diagonal = users if has_mu else 1.0, relay if has_nu else 1.0, 0.0 if has_m else 1.0
    off = (
        uplinks if has_mu & has_nu else 0.0,
        -sharing if has_mu & has_m else 0.0,
        2.0 * pace if has_nu & has_m else 0.0,
    )
    sides = errors[0] if has_mu else 0.0, errors[1] if has_nu else 0.0, errors[2] if has_m else 0.0
    return _solve_symmetric(diagonal, off, sides)


@inline
def _time_at_zero(t: Record, row: int, i: int) -> float:
    return _time(t, row, i, t.intercept[row, i])


@stage
def _take_first_step(block: Record, system: Record) -> None:
    """From the prices 0, with times that are linear in them."""
    t = block.trial
    for i in range(LANES):
        s = lane(system, i)
        uplinks = _time_at_zero(t, 0, i) + _time_at_zero(t, 1, i)
        sharing = _time_at_zero(t, _BROADCAST, i) + _time_at_zero(t, _USERS, i)
        users, relay = _lateness(s, uplinks, t.split[i], sharing, _time_at_zero(t, _RELAY, i))
        sharing, pace = t.time[_BROADCAST, i] + t.time[_USERS, i], t.time[_RELAY, i]
        t.mu[i], t.nu[i], step = _newton(block, s, i, (users, relay, t.loss[i]), sharing, pace)
        t.split[i] += step


@inline
def _bend(t: Record, slot: int, i: int) -> float:
    return fma(0.5, t.rate[slot, i], 1.5)


@inline
def _respond(t: Record, row: int, i: int, price: float, bend: float) -> tuple[float, float]:
    """The stage's time at this price to second order, and its change to first."""
    change = _change(t, row, i, price)
    t.saved[row, i] = saved = change * fma(-bend, change, 1.0)
    return _time(t, row, i, saved), change


@inline
def _regret(t: Record, row: int, i: int, change: float) -> float:
    """What the forecast setting costs above the best one, to second order."""
    regret = 0.5 * t.free_time[row, i] * change * change / t.gradient[row, i]
    return regret if t.free_time[row, i] > 0.0 else 0.0


@stage
def _take_second_step(block: Record, system: Record) -> None:
    t = block.trial
    for i in range(LANES):
        s, mu, nu = lane(system, i), t.mu[i], t.nu[i]
        first, first_change = _respond(t, 0, i, mu + nu, _bend(t, 0, i))
        second, second_change = _respond(t, 1, i, mu + nu, _bend(t, 1, i))
        third, third_change = _respond(t, _BROADCAST, i, mu, _bend(t, _BROADCAST, i))
        users, users_change = _respond(t, _USERS, i, mu, _CPU_BEND)
        pace, relay_change = _respond(t, _RELAY, i, nu, _CPU_BEND)
        t.is_sound[i] = (
            _is_small(t, 0, i, first_change, t.rate[0, i])
            & _is_small(t, 1, i, second_change, t.rate[1, i])
            & _is_small(t, _BROADCAST, i, third_change, t.rate[2, i])
            & _is_small(t, _USERS, i, users_change, _CPU_BEND)
            & _is_small(t, _RELAY, i, relay_change, _CPU_BEND)
        )
        shared = _regret(t, _BROADCAST, i, third_change) + _regret(t, _USERS, i, users_change)
        left = 2.0 * _regret(t, _RELAY, i, relay_change)
        loss = fma(mu, t.time[_BROADCAST, i] + t.time[_USERS, i], t.loss[i])
        loss = fma(-2.0 * nu, t.time[_RELAY, i], loss) + (left - shared)

        sharing = third + users
        users_late, relay_late = _lateness(s, first + second, t.split[i], sharing, pace)
        mu_step, nu_step, step = _newton(block, s, i, (users_late, relay_late, loss), sharing, pace)
        t.mu[i], t.nu[i], t.split[i] = mu + mu_step, nu + nu_step, t.split[i] + step
        t.loss[i] = fma(mu_step, sharing, fma(-2.0 * nu_step, pace, loss))
        t.doubt[i] = left + shared
        t.mu_step[i], t.nu_step[i] = mu_step, nu_step


@inline
def _is_small(t: Record, row: int, i: int, change: float, steepness: float) -> bool:
    is_small = abs(fma(change, steepness, change)) < _LARGEST_CORRECTION
    return is_small | (t.free_time[row, i] == 0.0)


@inline
def _settle(
    t: Record, row: int, i: int, price: float, step: float, steepness: float
) -> tuple[float, bool]:
    """Move a stage's time to its price. Returns the fraction saved, and whether the move was small.
    At its limit, a stage must want to go faster."""
    is_free = t.free_time[row, i] > 0.0
    saved = fma(t.gradient[row, i], step, t.saved[row, i]) if is_free else 0.0
    t.time[row, i] = fma(-t.time[row, i], saved, t.time[row, i])
    is_content = is_free | (_change(t, row, i, price) >= 0.0)
    return saved, is_content & _is_small(t, row, i, saved, steepness)


@inline
def _settle_slot(block: Record, slot: int, i: int, price: float, step: float) -> bool:
    t = block.trial
    rate, snr = t.rate[slot, i], t.snr[slot, i]
    saved, is_sound = _settle(t, slot, i, price, step, rate)
    rise = rate * saved * polynomial(saved, _GEOMETRIC_SERIES)
    t.snr[slot, i] = fma(fma(snr, rise, rise), polynomial(rise, _SNR_SERIES), snr)
    return is_sound & (rate > _LEAST_RATE) & (rate + rise <= lesser(block.cap[slot, i], _FASTEST))


@stage
def _settle_stages(block: Record, system: Record) -> None:
    t = block.trial
    for i in range(LANES):
        theta, step = t.mu[i] + t.nu[i], t.mu_step[i] + t.nu_step[i]
        first, second = (
            _settle_slot(block, 0, i, theta, step),
            _settle_slot(block, 1, i, theta, step),
        )
        t.is_sound[i] &= first & second
    for i in range(LANES):
        s, mu, nu = lane(system, i), t.mu[i], t.nu[i]
        is_moot = _is_unused(block, i) & (t.gradient[_BROADCAST, i] == 0.0)
        third = _settle_slot(block, _BROADCAST, i, mu, t.mu_step[i]) | is_moot
        _, users = _settle(t, _USERS, i, mu, t.mu_step[i], _CPU_BEND)
        _, relay = _settle(t, _RELAY, i, nu, t.nu_step[i], _CPU_BEND)
        are_within_limits = (t.time[_USERS, i] >= s.a) & (t.time[_RELAY, i] >= s.r)
        t.is_sound[i] &= third & users & relay & are_within_limits & (mu >= 0.0) & (nu >= 0.0)


@stage
def _check_conditions(block: Record, system: Record, is_free: bool) -> None:
    """m must be the best, each deadline must be met, and one that has a price must be filled."""
    f, t = block.forecast, block.trial
    for i in range(LANES):
        s, split, loss = lane(system, i), t.split[i], t.loss[i]
        is_between, relay_binds = f.is_between[i] > 0.0, f.relay_binds[i] > 0.0
        sharing, pace = t.time[_BROADCAST, i] + t.time[_USERS, i], t.time[_RELAY, i]
        is_even = abs(loss) <= _GAP * fma(t.mu[i], sharing, t.nu[i] * pace)
        is_inside = is_even & (split > 0.0) & (split <= s.max_shared_bits)
        is_at_end = (loss if split == 0.0 else -loss) >= t.doubt[i]  # A step inwards must not pay.
        is_best = is_inside if is_between else is_at_end | (not is_free)

        t.split[i] = split = select(is_between & relay_binds, rounded_up(s, split), split)
        users, relay = _lateness(s, t.time[0, i] + t.time[1, i], split, sharing, pace)
        users = abs(users) if f.users_bind[i] > 0.0 else users
        relay = abs(relay) if relay_binds else relay
        free = fma(split, t.free_time[_BROADCAST, i] + t.free_time[_USERS, i], t.free_time[0, i])
        free += fma(relay_bits(s, split), t.free_time[_RELAY, i], t.free_time[1, i])
        gap = fma(_GAP, free, _ROUNDING * s.deadline)
        t.is_sound[i] &= is_best & (users <= gap) & (relay <= gap)


@stage
def _accept(block: Record) -> None:
    t = block.trial
    for i in range(LANES):
        status, split = block.status[i], t.split[i]
        is_taken = (t.is_sound[i] != 0) & (status == NOT_CONVERGED)
        block.status[i] = select(is_taken, OPTIMAL, status)
        block.shared_bits[i] = select(is_taken, split, block.shared_bits[i])
        block.user_seconds_per_bit[i] = select(
            is_taken, t.time[_USERS, i], block.user_seconds_per_bit[i]
        )
        block.relay_seconds_per_bit[i] = select(
            is_taken, t.time[_RELAY, i], block.relay_seconds_per_bit[i]
        )
        set_slot(block, 0, i, is_taken, t.time[0, i], t.snr[0, i])
        set_slot(block, 1, i, is_taken, t.time[1, i], t.snr[1, i])
        time, snr = (split * t.time[2, i], t.snr[2, i]) if split > 0.0 else (0.0, 0.0)
        set_slot(block, 2, i, is_taken, time, snr)
