"""The dual of the general model: each stage's best setting at given prices. See docs/solvers.md.

mu is the price of a second before the users' deadline, and nu before the relay's. As time gets
scarcer they rise along a path, on each piece of which one price fixes all else. A lane's `piece`
says where it searches, and `add_up` how its price fares there.
"""

import math

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp, expm1, inverse_cube_root
from mcsim_kernels.maths.lambert import inverse_u_end, inverse_u_start
from mcsim_kernels.problem.block import (
    LANES,
    MAX_LEVEL,
    MAX_RATE,
    relay_bits,
    relay_computing_time,
    rows,
)

START = 0  # mu = 0, and nu makes the first broadcast bit break even
EVEN = 1  # nu = 0, and mu is to make a broadcast bit break even
BALANCED = 2  # nu makes a broadcast bit break even, and m lets all finish together
SHARED = 3  # m is fixed, and nu lets the relay finish with the users
BROADCAST = 4  # m is fixed, and mu is to let the users finish with the relay at full speed
RELAY = 5  # m and mu are fixed, and the price is that of the uplinks and the relay

LEAST_PRICE = 1e-200  # It stands for 0, and keeps every time finite.
_FASTEST = MAX_RATE + 2.0

DUAL_FIELDS = [
    *rows("piece", "is_between", kind=np.int64),  # the latter: m is balanced, and below M
    *rows("price", "mu", "nu", "theta"),
    *rows("level", "rate", "slowness", count=3),  # slowness is 1 / rate
    *rows("yield_", count=3),  # SNR per watt of cost
    *rows("elasticity", count=3),  # -d ln(time) / d ln(price), or 0 at a cap
    *rows("user_elasticity", "relay_elasticity"),
    *rows("stretched"),  # the time per bit of the CPU whose price is searched, before its limit
    *rows("user_pace", "relay_pace", "split"),  # the CPUs' times per bit, and m
    *rows("push"),  # d theta / d ln(price)
    # The root is where `demand`, which falls by `decline` in ln(price), meets `budget`.
    *rows("demand", "budget", "decline"),
]


@stage
def prepare(block: Record, system: Record) -> None:
    for slot in range(3):
        for i in range(LANES):
            # The energy of a radio without weight is free, so that it sends at its cap.
            per_cost = lane(system, i).nodes[slot].per_cost
            block.yield_[slot, i] = lesser(block.gain[slot, i] * per_cost, math.inf)
    for i in range(LANES):
        s = lane(system, i)
        block.split[i] = block.shared_bits[i]
        block.mu[i] = LEAST_PRICE
        block.user_pace[i] = s.a


@stage
def set_stages(block: Record, system: Record) -> None:
    """Set every stage by each lane's price."""
    _set_users(block, system)
    _set_radio(block, system, 2)
    _set_relay(block, system)
    for slot in range(2):
        _set_radio(block, system, slot)


@inline
def _idling(s: Record, slot: int) -> float:
    """The cost of a second of the slot's circuits."""
    return s.nodes[slot].weight * s.nodes[slot].circuit


@stage
def _set_radio(block: Record, system: Record, slot: int) -> None:
    """The best rate at the price `theta`, and its response to `push`."""
    for i in range(LANES):
        idling = _idling(lane(system, i), slot)
        level = clamp(block.yield_[slot, i] * (block.theta[i] + idling), 1e-280, MAX_LEVEL)
        block.level[slot, i], block.rate[slot, i] = level, inverse_u_start(level)
    for i in range(LANES):
        block.rate[slot, i] = inverse_u_end(block.rate[slot, i])
    for i in range(LANES):
        cap, excess = lesser(block.cap[slot, i], _FASTEST), block.level[slot, i] - 1.0
        is_free = block.rate[slot, i] < cap
        rate = select(~is_free, cap, block.rate[slot, i])
        slowness = 1.0 / rate
        # The defining equation gives e^-x without an exponential. It reads 0 / 0 at x = 1.
        decay = select(abs(excess) > 1e-4, (rate - 1.0) / excess, 1.0 / math.e)
        response = block.yield_[slot, i] * block.push[i] * decay * slowness * slowness
        block.rate[slot, i], block.slowness[slot, i] = rate, slowness
        block.elasticity[slot, i] = select(is_free, response, 0.0)


@stage
def _set_users(block: Record, system: Record) -> None:
    """mu, which is also the broadcast's price, and the users' speed."""
    for i in range(LANES):
        s = lane(system, i)
        price, mu, pace, is_relay = (
            block.price[i],
            block.mu[i],
            block.user_pace[i],
            block.piece[i] == RELAY,
        )
        block.mu[i] = block.theta[i] = select(~is_relay, price, mu)
        block.push[i] = select(is_relay, 0.0, price)
        stretch = select(is_relay, s.relay_dvfs_scale, s.user_dvfs_scale)
        block.stretched[i] = time = stretch * inverse_cube_root(price)
        block.user_pace[i] = select(~is_relay, greater(time, s.a), pace)
        block.user_elasticity[i] = select((time > s.a) & ~is_relay, 1.0 / 3.0, 0.0)


@inline
def sharing_time(block: Record, s: Record, i: int) -> float:
    """The time to broadcast and compute one shared bit."""
    return s.b * block.slowness[2, i] + block.user_pace[i]


@inline
def _sharing_decline(block: Record, s: Record, i: int) -> float:
    airtime = s.b * block.slowness[2, i]
    return airtime * block.elasticity[2, i] + block.user_pace[i] * block.user_elasticity[i]


@inline
def balanced_split(block: Record, s: Record, i: int) -> float:
    return s.total_bits / (sharing_time(block, s, i) / block.relay_pace[i] + 2.0)


@inline
def _adjustable_energy(s: Record) -> float:
    return select(s.relay_dvfs_scale > 0.0, s.relay_energy, 0.0)


@stage
def _set_relay(block: Record, system: Record) -> None:
    """nu, and so the relay's speed and theta, as the lane's piece has them."""
    for i in range(LANES):  # The cost of a shared bit, less that of the users at full speed.
        s = lane(system, i)
        mu, pace = block.mu[i], block.user_pace[i]
        radiated = expm1(block.rate[2, i]) / block.yield_[2, i]
        sending = s.b * block.slowness[2, i] * (radiated + _idling(s, 2) + mu)
        block.budget[i] = lesser(sending + mu * pace * (1.5 if pace > s.a else 1.0), 1e305)
    for i in range(LANES):  # The relay's time per bit: to break even, or to end with the users.
        s = lane(system, i)
        piece, is_slowed, split = block.piece[i], block.user_pace[i] > s.a, block.split[i]
        time, stretched = sharing_time(block, s, i), block.stretched[i]
        cost = block.budget[i] + (0.0 if is_slowed else s.user_energy)
        breaks_even, per_cost = (piece == START) | (piece == BALANCED), 1.0 / cost
        full_cost = 6.0 * _adjustable_energy(s)  # At this for two bits it reaches full speed.
        even_pace = s.r * math.sqrt(full_cost * per_cost) if breaks_even else math.inf
        most = s.max_shared_bits if piece == BALANCED else split
        last_pace = math.inf if piece == START else most * time / relay_bits(s, most)
        pace = stretched if piece == RELAY else lesser(even_pace, last_pace)
        is_free = (s.relay_dvfs_scale > 0.0) & (pace > s.r)
        block.relay_pace[i] = pace = select(is_free, lesser(pace, 1e150), s.r)
        block.is_between[i] = (piece == BALANCED) & (pace < last_pace)
        block.demand[i] = select(is_slowed, 2.0 * s.relay_energy, s.saving)

        when_even, when_last = (
            0.5 * block.mu[i] * time * per_cost,
            _sharing_decline(block, s, i) / time,
        )
        elasticity = (
            1.0 / 3.0 if piece == RELAY else when_even if even_pace < last_pace else when_last
        )
        block.relay_elasticity[i] = elasticity if is_free else 0.0
    for i in range(LANES):
        s = lane(system, i)
        piece, mu, price, pace = block.piece[i], block.mu[i], block.price[i], block.relay_pace[i]
        per_time = 0.5 / s.r
        full_price = 2.0 * _adjustable_energy(s) / s.r  # The relay then reaches full speed.
        even_price = (block.budget[i] - block.demand[i]) * per_time
        even_price = even_price if (piece == START) | (piece == BALANCED) else 0.0
        speed, even_rise = s.r / pace, mu * sharing_time(block, s, i) * per_time
        nu = full_price * speed * speed * speed if pace > s.r else greater(even_price, full_price)
        free_rise = 3.0 * nu * block.relay_elasticity[i]
        rise = free_rise if pace > s.r else even_rise if nu > full_price else 0.0
        block.nu[i] = nu = select(piece == RELAY, price, lesser(nu, MAX_LEVEL))
        block.theta[i] = select(piece == RELAY, nu, mu + nu)
        block.push[i] = select(piece == RELAY, nu, mu + lesser(rise, MAX_LEVEL))


@stage
def add_up(block: Record, system: Record) -> None:
    """Time at a cap is taken out of both sides, which leaves an equation that is nearly a power."""
    for i in range(LANES):
        s = lane(system, i)
        piece, time, pace = block.piece[i], sharing_time(block, s, i), block.relay_pace[i]
        decline, stretching = _sharing_decline(block, s, i), block.relay_elasticity[i]
        fixed = s.b * block.slowness[2, i] if block.elasticity[2, i] == 0.0 else 0.0
        fixed += s.a if block.user_elasticity[i] == 0.0 else 0.0
        share = 1.0 / (time + 2.0 * pace)
        balanced = lesser(s.total_bits * (pace * share), s.max_shared_bits)
        is_between = block.is_between[i] != 0
        split = select(piece == BALANCED, s.max_shared_bits, block.split[i])
        block.split[i] = split = select(is_between, balanced, split)

        busy, busy_decline, busy_fixed = split * time, split * decline, split * fixed
        if is_between:
            busy_decline = split * (
                2.0 * (pace * share) * decline + time * (time * share) * stretching
            )
            least = s.total_bits * s.r * fixed / (fixed + 2.0 * s.r)
            busy_fixed = 0.0 if stretching > 0.0 else least
        if piece == RELAY:
            busy = relay_bits(s, split) * pace
            busy_decline, busy_fixed = busy * stretching, 0.0 if stretching > 0.0 else busy
        bits = s.b if piece != BROADCAST else 0.0
        first = bits * s.nodes[0].bits * block.slowness[0, i]
        second = bits * s.nodes[1].bits * block.slowness[1, i]
        capped = first if block.elasticity[0, i] == 0.0 else 0.0
        capped += busy_fixed + (second if block.elasticity[1, i] == 0.0 else 0.0)
        allowed = relay_computing_time(s, split) if piece == BROADCAST else s.deadline
        busy_decline += first * block.elasticity[0, i] + second * block.elasticity[1, i]
        # On the piece EVEN the saving is to meet the cost, both of which are in place already.
        is_timed, saving, cost = piece != EVEN, block.demand[i], block.budget[i]
        block.demand[i] = select(is_timed, first + second + busy - capped, saving)
        block.budget[i] = select(is_timed, allowed - capped, cost)
        block.decline[i] = select(is_timed, busy_decline, saving * (block.mu[i] * time / cost))
