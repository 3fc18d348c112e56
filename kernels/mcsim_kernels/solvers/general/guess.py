"""Forecast the general model's optimum in float32. See docs/solvers.md.

This follows the path of `dual`, but a lane searches only once: the time taken at a threshold tells
it where. Times are in deadlines, bits in M, and prices and costs in watts. Nothing here need be
right: `polish` checks each forecast, and leaves a poor one to the exact solver.
"""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, polynomial, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import FOUR, HALF, ONE, SIX, THREE, TWO, ZERO
from mcsim_kernels.problem.block import LANES, relay_bits, rows

USERS, RELAY = range(2)  # The rows of the CPUs.
# On the first three pieces a broadcast bit breaks even, and m lets all finish together or fills one
# deadline. On the others m is fixed, and the price is mu or nu.
BALANCED, USERS_FILL, RELAY_FILLS, SHARED, RELAY_ALONE = map(np.float32, range(5))

_TINY, _HUGE, _NEVER = map(np.float32, (1e-30, 1e38, np.inf))  # The first stands for 0.
_THIRD, _NEARLY, _LARGEST_STEP, _LEAST_PART = map(np.float32, (1 / 3, 0.8, 5, 1e-4))
# d ln U / d ln y as a rational function of U, within 0.6%.
_RESPONSE_ABOVE, _RESPONSE_BELOW = single.singles((12, 5, 1)), single.singles((24, 18, 6, 1))


def _rows(*names: str, count: int = 0) -> list[tuple[Any, ...]]:
    return rows(*names, count=count, kind=np.float32)


FORECAST = np.dtype(
    [
        *_rows("worth", "idling", "limit", "load", count=3),  # worth is SNR per watt of cost
        *_rows("least_pace", "stretch", "energy", count=2),
        *_rows("saving", "most", "least_left"),  # the greatest m, and what it leaves the relay
        # The price is base + excess. At the base, the exchange takes `base_time`.
        *_rows("piece", "base", "excess", "base_time", "last_step", "last_span"),
        *_rows("far_end"),  # the distance in ln(excess) to the other end of the bracket
        *_rows("cube_root", "mu", "theta", "push"),  # push is d theta / d ln(excess)
        # A rate is before its limit. An elasticity is -d ln(time) / d ln(excess), or 0 at a limit.
        *_rows("rate", "elasticity", count=3),
        *_rows("pace", "pace_elasticity", count=2),
        *_rows("pace_floor"),  # the relay's least pace, or 0
        *_rows("idle_rate", "idle_sharing", "idle_loss"),  # with mu = 0
        # Of one shared bit: its time, how fast that falls, its part at a limit, and its cost above
        # that of the relay at full speed.
        *_rows("sharing", "sharing_fall", "sharing_fixed", "loss", "cost"),
        *_rows("split", "is_between"),  # m, and whether it is balanced
        *_rows("uplinks", "time", "fall", "fixed"),  # the last three: of the whole exchange
        *_rows("is_late", "sharing_step"),  # The relay ends after the users even at full speed.
        *_rows("slowdown", count=2),  # the pace over the least
        *_rows("users_bind", "relay_binds"),
    ]
)


@stage
def pose(block: Record, system: Record, is_free: bool) -> None:
    f = block.forecast
    for slot in range(3):
        for i in range(LANES):
            s = lane(system, i)
            node = s.nodes[slot]
            f.worth[slot, i] = block.gain[slot, i] * node.per_cost
            f.idling[slot, i], f.limit[slot, i] = node.weight * node.circuit, block.cap[slot, i]
            f.load[slot, i] = select(slot == 2, s.b * s.max_shared_bits * s.per_deadline, node.load)
    for i in range(LANES):
        s = lane(system, i)
        scale, per_bit = s.max_shared_bits * s.per_deadline, 1.0 / s.max_shared_bits
        f.least_pace[USERS, i], f.least_pace[RELAY, i] = s.a * scale, s.r * scale
        has_work = is_free | (relay_bits(s, block.shared_bits[i]) > 0.0)
        f.stretch[USERS, i] = s.user_dvfs_scale * scale
        f.stretch[RELAY, i] = select(has_work, s.relay_dvfs_scale * scale, 0.0)
        f.energy[USERS, i], f.energy[RELAY, i] = s.user_energy * scale, s.relay_energy * scale
        f.saving[i] = s.saving * scale
        f.most[i] = block.shared_bits[i] * per_bit
        f.least_left[i] = relay_bits(s, block.shared_bits[i]) * per_bit


@stage
def forecast(f: Record, is_free: bool, steps: int) -> None:
    """Leave the rates, the paces and m, and which of m and the deadlines bind."""
    for i in range(LANES):
        f.piece[i], f.base[i], f.excess[i] = BALANCED if is_free else SHARED, ZERO, ZERO
        f.pace_floor[i] = f.least_pace[RELAY, i]
    _set_sharing(f)
    worthwhile = 0
    for i in range(LANES):
        f.idle_rate[i], f.idle_sharing[i], f.idle_loss[i] = f.rate[2, i], f.sharing[i], f.loss[i]
        worthwhile += _is_worthwhile(f, i)
    if worthwhile:
        _break_even(f, steps - 1)
    _set_relay(f)
    _set_uplinks(f)
    _choose_piece(f, is_free)
    _guess(f)
    for steps_left in range(steps - 1, -1, -1):
        _set_sharing(f)
        _set_relay(f)
        _set_uplinks(f)
        _find_step(f)
        for i in range(LANES if steps_left else 0):
            f.excess[i] = fma(single.expm1(f.last_step[i]), f.excess[i], f.excess[i])
    _conclude(f, steps)


@inline
def _start_radio(f: Record, slot: int, i: int, price: Any) -> None:
    level = f.worth[slot, i] * (price + f.idling[slot, i])
    f.rate[slot, i] = single.inverse_u_start(greater(lesser(level, _HUGE), _TINY))


@inline
def _end_radio(f: Record, slot: int, i: int, price: Any, push: Any) -> tuple[Any, Any, Any]:
    """The slot's time, how fast that falls, and the time again if it is at its limit."""
    f.rate[slot, i] = rate = single.inverse_u_end(f.rate[slot, i])
    below = (price + f.idling[slot, i]) * polynomial(rate, _RESPONSE_BELOW)
    is_free, time = rate < f.limit[slot, i], f.load[slot, i] / lesser(rate, f.limit[slot, i])
    elasticity = select(is_free, push * polynomial(rate, _RESPONSE_ABOVE) / below, ZERO)
    f.elasticity[slot, i] = elasticity
    return time, time * elasticity, ZERO if is_free else time


@stage
def _set_sharing(f: Record) -> None:
    """mu, the broadcast and the users' speed."""
    for i in range(LANES):
        price = f.base[i] + f.excess[i] + _TINY
        f.mu[i] = mu = _TINY if f.piece[i] == RELAY_ALONE else price
        f.cube_root[i] = single.inverse_cube_root(price)
        _start_radio(f, 2, i, mu)
    for i in range(LANES):
        is_priced, mu = f.piece[i] != RELAY_ALONE, f.mu[i]
        push, stretched = f.excess[i] if is_priced else ZERO, f.stretch[USERS, i] * f.cube_root[i]
        time, fall, fixed = _end_radio(f, 2, i, mu, push)
        is_slowed = is_priced & (stretched > f.least_pace[USERS, i])
        f.pace[USERS, i] = pace = select(is_slowed, stretched, f.least_pace[USERS, i])
        f.pace_elasticity[USERS, i] = elasticity = select(is_slowed, _THIRD * push / mu, ZERO)
        f.sharing[i], f.sharing_fall[i] = time + pace, fma(pace, elasticity, fall)
        f.sharing_fixed[i], f.cost[i] = fixed + (ZERO if is_slowed else pace), time
    for i in range(LANES):
        mu, pace = f.mu[i], f.pace[USERS, i]
        radiated = single.expm1(lesser(f.rate[2, i], f.limit[2, i])) / f.worth[2, i]
        cost = fma(f.cost[i], radiated + f.idling[2, i], mu * f.sharing[i])
        is_slowed, slowed = pace > f.least_pace[USERS, i], fma(HALF * mu, pace, cost)
        f.cost[i] = select(is_slowed, slowed, cost + f.energy[USERS, i])
        f.loss[i] = select(is_slowed, fma(-TWO, f.energy[RELAY, i], slowed), cost - f.saving[i])


@inline
def _is_worthwhile(f: Record, i: int) -> bool:
    """Whether a broadcast bit pays even while time is free."""
    return (f.idle_loss[i] < ZERO) & (f.stretch[RELAY, i] == ZERO) & (f.piece[i] == BALANCED)


@stage
def _break_even(f: Record, steps: int) -> None:
    """Raise `base` to where a worthwhile bit ceases to pay. Its cost rises nearly as a power."""
    for i in range(LANES):
        gain, load = -f.idle_loss[i], f.load[2, i]
        rate = greater(HALF * single.log1p(gain * f.worth[2, i] / load), f.idle_rate[i])
        stretch = f.stretch[USERS, i]
        mu = gain / (f.least_pace[USERS, i] + load / lesser(rate, f.limit[2, i]))
        slowed = gain / (stretch + HALF * stretch)
        f.base[i] = select(_is_worthwhile(f, i), lesser(slowed * np.sqrt(slowed), mu), ZERO)
    for _ in range(steps):
        _set_sharing(f)
        for i in range(LANES):
            mu, rise = f.base[i], f.loss[i] - f.idle_loss[i]
            power = lesser(greater(rise / (mu * f.sharing[i]), ONE), TWO)
            step = -power * single.log1p(f.loss[i] / -f.idle_loss[i])
            f.base[i] = select(_is_worthwhile(f, i), fma(single.expm1(step), mu, mu), ZERO)
    _set_sharing(f)


@stage
def _set_relay(f: Record) -> None:
    """The relay's speed, nu and m, and the time from the end of the uplinks."""
    for i in range(LANES):  # The relay's pace is to break even, or to end with the users.
        piece, time, least = f.piece[i], f.sharing[i], f.least_pace[RELAY, i]
        per_cost, per_time = ONE / f.cost[i], ONE / time
        even = least * np.sqrt(SIX * f.energy[RELAY, i] * per_cost) if piece < SHARED else _NEVER
        last = _NEVER if piece == RELAY_FILLS else f.most[i] * time / f.least_left[i]
        is_alone = piece == RELAY_ALONE
        pace = f.stretch[RELAY, i] * f.cube_root[i] if is_alone else lesser(even, last)
        is_slowed = (f.stretch[RELAY, i] > ZERO) & (pace > f.pace_floor[i]) & (pace < _NEVER)
        f.pace[RELAY, i] = pace = select(is_slowed, pace, least)
        f.is_between[i] = select((piece < SHARED) & (pace < last), ONE, ZERO)
        when_even = HALF * f.excess[i] * time * per_cost
        elasticity = when_even if even < last else f.sharing_fall[i] * per_time
        f.pace_elasticity[RELAY, i] = select(is_slowed, _THIRD if is_alone else elasticity, ZERO)
    for i in range(LANES):
        piece, excess, least = f.piece[i], f.excess[i], f.least_pace[RELAY, i]
        per_pace, is_slowed = ONE / f.pace[RELAY, i], f.pace[RELAY, i] > least
        speed, is_adjustable = least * per_pace, f.stretch[RELAY, i] > ZERO
        own = TWO * f.energy[RELAY, i] * per_pace * speed * speed if is_adjustable else ZERO
        even = HALF * f.loss[i] * per_pace
        is_even = (piece < SHARED) & ~is_slowed & (even > own)
        rise = THREE * own * f.pace_elasticity[RELAY, i]
        rise = HALF * excess * f.sharing[i] * per_pace if is_even else rise
        theta = f.mu[i] + (even if is_even else own)
        f.theta[i] = select(piece == RELAY_ALONE, excess + _TINY, theta)
        f.push[i] = select(piece == RELAY_ALONE, excess, excess + rise)
    for i in range(LANES):
        time, pace, most = f.sharing[i], f.pace[RELAY, i], f.most[i]
        stretching, fixed = f.pace_elasticity[RELAY, i], f.sharing_fixed[i]
        total, share = fma(TWO, most, f.least_left[i]), ONE / fma(TWO, pace, time)
        balanced = total * pace * share
        users, relay = most * time, f.least_left[i] * pace
        busy, fall, busy_fixed = users, most * f.sharing_fall[i], most * fixed
        if (relay > users) | (f.piece[i] == RELAY_ALONE):
            busy, fall = relay, relay * stretching
            busy_fixed = ZERO if stretching > ZERO else relay
        if f.is_between[i] > ZERO:
            busy = balanced * time
            slowing = time * (time * share) * stretching
            fall = balanced * fma(TWO * pace * share, f.sharing_fall[i], slowing)
            busy_fixed = ZERO if stretching > ZERO else total * pace * fixed / fma(TWO, pace, fixed)
        f.split[i] = select(f.is_between[i] > ZERO, balanced, most)
        f.time[i], f.fall[i], f.fixed[i] = busy, fall, busy_fixed


@stage
def _set_uplinks(f: Record) -> None:
    """Set them by theta, and add them to the time."""
    for i in range(LANES):
        _start_radio(f, 0, i, f.theta[i])
        _start_radio(f, 1, i, f.theta[i])
    for i in range(LANES):
        first, first_fall, first_fixed = _end_radio(f, 0, i, f.theta[i], f.push[i])
        second, second_fall, second_fixed = _end_radio(f, 1, i, f.theta[i], f.push[i])
        f.uplinks[i] = first + second
        f.time[i] += first + second
        f.fall[i] += first_fall + second_fall
        f.fixed[i] += first_fixed + second_fixed


@stage
def _choose_piece(f: Record, is_free: bool) -> None:
    """A lane that is late at the threshold searches up from there. Any other one has an m that
    fills a deadline, or else searches up from the price 0."""
    hurried = may_idle = 0
    for i in range(LANES):
        is_late, below = f.time[i] > ONE, RELAY_FILLS if is_free else RELAY_ALONE
        if _is_worthwhile(f, i):
            below = USERS_FILL if fma(f.most[i], f.sharing[i], f.uplinks[i]) > ONE else SHARED
        f.piece[i] = piece = select(is_late, f.piece[i], below)
        f.base[i] = select(piece == SHARED, ZERO, f.base[i])
        f.base_time[i] = select(is_late, f.time[i], select(piece < SHARED, ZERO, _NEVER))
        is_slowed = (f.stretch[RELAY, i] > ZERO) & (f.is_between[i] == ZERO)
        hurried += (piece == RELAY_FILLS) & is_slowed
    if hurried:  # These relays kept up with the users at m = M. A bit breaks even at a lower nu.
        _set_relay(f)
        _set_uplinks(f)
    for i in range(LANES):
        most, left, pace, spare = f.most[i], f.least_left[i], f.pace[RELAY, i], ONE - f.uplinks[i]
        total, may_fill = fma(TWO, most, left), f.piece[i] == RELAY_FILLS
        is_none = may_fill & (total * pace <= spare)
        is_alone = is_none | (may_fill & (left * pace > spare))
        f.piece[i] = select(is_alone, RELAY_ALONE, f.piece[i])
        f.base_time[i] = select(is_alone, _NEVER, f.base_time[i])
        f.most[i], f.least_left[i] = select(is_none, ZERO, most), select(is_none, total, left)
        # A limit that is known not to bind would only put a kink in the search.
        is_within = (f.piece[i] == RELAY_ALONE) & ((pace > f.pace_floor[i]) | (not is_free))
        f.pace_floor[i], f.theta[i] = select(is_within, ZERO, f.pace_floor[i]), _TINY
        may_idle += _may_idle(f, i)
    if may_idle:
        _set_uplinks(f)
        for i in range(LANES):
            users = f.most[i] * f.idle_sharing[i]
            time = f.uplinks[i] + greater(users, f.least_left[i] * f.least_pace[RELAY, i])
            f.base_time[i] = select(_may_idle(f, i), time, f.base_time[i])


@inline
def _is_hasty(f: Record, slot: int, i: int) -> bool:
    """Whether the radio takes a finite time even at the price 0."""
    return (f.idling[slot, i] > ZERO) | (f.worth[slot, i] == _NEVER)


@inline
def _may_idle(f: Record, i: int) -> bool:
    is_bounded = (f.stretch[RELAY, i] == ZERO) & _is_hasty(f, 0, i) & _is_hasty(f, 1, i)
    return is_bounded & (f.base_time[i] == _NEVER)


@inline
def _priced(f: Record, slot: int, i: int, share: Any) -> tuple[Any, Any, Any]:
    """A slot's load, and that times ln(worth). One whose energy is free has only a time."""
    load, is_free = f.load[slot, i] * share, f.worth[slot, i] == _NEVER
    priced, time = select(is_free, ZERO, load), select(is_free, load / f.limit[slot, i], ZERO)
    return priced, priced * single.rough_log(f.worth[slot, i]), time


@stage
def _guess(f: Record) -> None:
    """The price if all slots had one rate and one gain, or if a CPU took most of the time."""
    for i in range(LANES):
        piece, most, left = f.piece[i], f.most[i], f.least_left[i]
        a, r = f.least_pace[USERS, i], f.least_pace[RELAY, i]
        airtime = f.load[2, i] / lesser(f.limit[2, i], TWO)
        likely = lesser(fma(TWO, most, left) * r / (fma(TWO, r, a) + airtime), most)
        split = select(piece == RELAY_ALONE, ZERO, select(piece == BALANCED, likely, most))
        first, second, third = _priced(f, 0, i, ONE), _priced(f, 1, i, ONE), _priced(f, 2, i, split)
        load = greater(first[0] + second[0] + third[0], _TINY)
        busy = select(split == ZERO, left * r, split * a)
        rate = load / greater(ONE - busy - (first[2] + second[2] + third[2]), _LEAST_PART)
        growth = single.rough_exp(rate - (first[1] + second[1] + third[1]) / load)
        # u(x) is about e^x x^2 (3 + x) / (6 + 4x + x^2).
        radios = growth * rate * rate * (THREE + rate) / fma(rate, FOUR + rate, SIX)

        stretch = select(
            piece == RELAY_ALONE, left * f.stretch[RELAY, i], split * f.stretch[USERS, i]
        )
        cpu = stretch * stretch * stretch
        full = cpu / (busy * busy * busy)  # The CPU then reaches its limit.
        is_slowed = (radios < full) | ((f.pace_floor[i] == ZERO) & (cpu > ZERO))
        price = select(is_slowed, lesser(fma(THREE, cpu, radios), _NEARLY * full), radios)
        # The base supplies a part of the price.
        gap = (ONE - ONE / f.base_time[i]) * (TWO + rate)
        price *= lesser(greater(gap / fma(HALF, gap, ONE), _LEAST_PART), ONE)
        f.excess[i] = select(f.base_time[i] > ONE, price, ZERO)
        f.last_step[i], f.last_span[i], f.far_end[i] = ZERO, ZERO, _NEVER


@stage
def _find_step(f: Record) -> None:
    """A power of (time saved since the base) / (time not at a limit) is nearly linear in
    ln(excess). The last step measures that power."""
    for i in range(LANES):
        time, fixed, base_time = f.time[i], f.fixed[i], lesser(f.base_time[i], np.float32(1e9))
        free, saved = time - fixed, greater(base_time - time, _TINY)
        span = free * saved / (f.fall[i] * (free + saved))
        ratio = (base_time - ONE) * free / ((ONE - fixed) * saved)
        power = (span - f.last_span[i]) / f.last_step[i]
        power = power if abs(power) < _HUGE else greater(ONE - THREE / span, ZERO)
        distance = single.log1p(ratio - ONE)
        bend = lesser(greater(power, -ONE), ONE) * distance
        step = span * distance / lesser(greater(fma(-HALF, bend, ONE), HALF), TWO)
        step, last = _bounded(step, time > ONE), f.last_step[i]
        far_end = abs(last) if step * last < ZERO else f.far_end[i] - abs(last)
        step = step if abs(step) < far_end else HALF * (far_end if time > ONE else -far_end)
        f.last_span[i], f.far_end[i] = span, far_end
        f.last_step[i] = select(f.excess[i] > ZERO, step, ZERO)


@inline
def _bounded(step: Any, is_slow: bool) -> Any:
    """A step that is too long, NaN or in the wrong direction becomes the longest."""
    size = step if is_slow else -step
    size = size if (size >= ZERO) & (size < _LARGEST_STEP) else _LARGEST_STEP
    return size if is_slow else -size


@stage
def _conclude(f: Record, steps: int) -> None:
    """The last step is small, and is applied to the settings themselves."""
    slowed = 0
    for i in range(LANES):
        piece, is_pressed = f.piece[i], f.base[i] + f.excess[i] > ZERO
        is_full = f.pace[RELAY, i] == f.least_pace[RELAY, i]
        is_late = is_full & (f.is_between[i] == ZERO) & (f.sharing[i] < _hidden_time(f, i))
        is_late &= piece != RELAY_ALONE
        binds = (piece == BALANCED) | (piece == RELAY_ALONE) | is_late | ~is_full
        f.relay_binds[i] = select((binds & is_pressed) | (piece == RELAY_FILLS), ONE, ZERO)
        f.users_bind[i] = select(is_pressed & (piece != RELAY_ALONE), ONE, ZERO)
        f.is_late[i], f.sharing_step[i] = select(is_late, ONE, ZERO), f.last_step[i]
        slowed += _waits_slowed(f, i)
    if slowed:
        _slow_users(f, steps)
    for i in range(LANES):
        step, sharing_step = f.last_step[i], f.sharing_step[i]
        f.rate[0, i], f.rate[1, i] = _next_rate(f, 0, i, step), _next_rate(f, 1, i, step)
        f.slowdown[USERS, i] = _next_slowdown(f, USERS, i, sharing_step)
        f.slowdown[RELAY, i] = _next_slowdown(f, RELAY, i, step)
        waits = (f.is_late[i] > ZERO) & ~_waits_slowed(f, i)
        useful = f.load[2, i] / (_hidden_time(f, i) - f.least_pace[USERS, i])
        rate = _next_rate(f, 2, i, sharing_step)
        f.rate[2, i] = select(waits, greater(useful, f.idle_rate[i]), rate)
        f.users_bind[i] = select(waits & (useful <= f.idle_rate[i]), ZERO, f.users_bind[i])
    for i in range(LANES):
        piece, spare = f.piece[i], ONE - f.uplinks[i]
        users = spare / f.sharing[i]
        relay = fma(HALF, f.least_left[i] - spare / f.pace[RELAY, i], f.most[i])
        fills = (piece == USERS_FILL) | (piece == RELAY_FILLS)
        f.split[i] = select(fills, select(piece == USERS_FILL, users, relay), f.split[i])
        f.is_between[i] = select(fills, ONE, f.is_between[i])


@inline
def _next_rate(f: Record, slot: int, i: int, step: float) -> float:
    return fma(f.rate[slot, i] * step, f.elasticity[slot, i], f.rate[slot, i])


@inline
def _next_slowdown(f: Record, cpu: int, i: int, step: float) -> float:
    slowdown = f.pace[cpu, i] / f.least_pace[cpu, i]
    return greater(fma(-slowdown * step, f.pace_elasticity[cpu, i], slowdown), ONE)


@inline
def _hidden_time(f: Record, i: int) -> Any:
    """The time of a shared bit at which the users end with the relay at full speed."""
    return f.least_left[i] * f.least_pace[RELAY, i] / f.most[i]


@inline
def _waits_slowed(f: Record, i: int) -> bool:
    return (f.is_late[i] > ZERO) & (f.stretch[USERS, i] * f.most[i] > ZERO)


@stage
def _slow_users(f: Record, steps: int) -> None:
    """Where the relay is late, theta is settled, and mu falls until the users end with it."""
    for i in range(LANES):
        root = f.stretch[USERS, i] / _hidden_time(f, i)
        f.base[i] = select(_waits_slowed(f, i), ZERO, f.base[i])
        f.excess[i] = select(_waits_slowed(f, i), TWO * root * root * root, f.excess[i])
    for steps_left in range(steps - 1, -1, -1):
        _set_sharing(f)
        for i in range(LANES):
            mu, time, target = f.excess[i], f.sharing[i], _hidden_time(f, i)
            free = time - f.sharing_fixed[i]
            distance = single.log1p((time - target) / (target - f.sharing_fixed[i]))
            step = _bounded(distance * free / f.sharing_fall[i], time > target)
            waits = _waits_slowed(f, i)
            f.sharing_step[i] = select(waits, step, f.sharing_step[i])
            f.excess[i] = select(waits & (steps_left > 0), fma(single.expm1(step), mu, mu), mu)
