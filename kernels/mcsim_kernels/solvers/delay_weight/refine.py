"""Refine a guess at theta = lambda in float64, and check it.

Near the guess, each activity's time is linear in its multiplier, and so is a bit's net cost. So
either equation has a closed form. The general solver's stages do the rest.
"""

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp
from mcsim_kernels.problem.block import LANES, chooses_share, relay_bits, rounded_up
from mcsim_kernels.problem.constants import BROADCAST, RELAY, UPLINK_1, UPLINK_2
from mcsim_kernels.problem.outputs import NOT_CONVERGED
from mcsim_kernels.problem.system import ROUNDING
from mcsim_kernels.solvers.general.activities import growth_at, linearise, shares_nothing, slot_bend
from mcsim_kernels.solvers.general.newton import respond, sensitivity, time_at_zero
from mcsim_kernels.solvers.general.optimality import accept
from mcsim_kernels.solvers.general.refine import correct_activities, take_guess
from mcsim_kernels.solvers.general.rows import RELAY_CPU, USERS_CPU
from .rows import LATE

# A bit's net cost is taken at the guessed settings. The moves from them that are accepted change
# it by less than this fraction of what its time costs.
_NET_COST_ERROR = 1e-5
_SUM_TOLERANCE = 1e-9  # of mu + nu, which rounding moves where little time is adjustable


@stage
def refine(block: Record, system: Record) -> None:
    """An unsolved lane whose result is optimal without a deadline becomes OPTIMAL or LATE."""
    is_share_free = chooses_share(system)
    take_guess(block, system, is_share_free)
    linearise(block, system)
    _divide_weight(block, system, is_share_free)
    _find_time_saved(block, system)
    correct_activities(block, system)
    _settle_share(block, system)
    accept(block)


@inline
def _to_end_together(refined: Record, s: Record, i: int) -> tuple[float, float]:
    """The mu and nu at which the users and the relay end together with the guess's m, or else the
    end of their range at which the later of them has all of the weight."""
    shared_bits = refined.shared_bits[i]
    bits_at_relay = relay_bits(s, shared_bits)
    bit_time = time_at_zero(refined, BROADCAST, i) + time_at_zero(refined, USERS_CPU, i)
    lag = bits_at_relay * time_at_zero(refined, RELAY_CPU, i) - shared_bits * bit_time
    users = shared_bits * (sensitivity(refined, BROADCAST, i) + sensitivity(refined, USERS_CPU, i))
    relay = bits_at_relay * sensitivity(refined, RELAY_CPU, i)
    per_sum = 1.0 / (users + relay)
    mu = fma(s.delay_weight, relay, -lag) * per_sum
    nu = fma(s.delay_weight, users, lag) * per_sum
    return clamp(mu, 0.0, s.delay_weight), clamp(nu, 0.0, s.delay_weight)


@stage
def _divide_weight(block: Record, system: Record, is_share_free: bool) -> None:
    """Reads what `linearise` wrote. Writes `mu` and `nu`, and starts `is_valid` with whether an m
    at a bound would not gain by moving."""
    refined = block.general_refined
    for i in range(LANES):
        mu, nu = _to_end_together(refined, lane(system, i), i)
        refined.mu[i] = mu
        refined.nu[i] = nu
    for i in range(LANES):
        s = lane(system, i)
        weight = s.delay_weight
        is_between = block.general_guess.is_between[i] > 0.0
        is_unshared = shares_nothing(block, i)
        net_energy = refined.net_cost[i]
        bit_time = refined.time[BROADCAST, i] + refined.time[USERS_CPU, i]
        relay_time = 2.0 * refined.time[RELAY_CPU, i]  # of the two bits that it is spared

        per_time = 1.0 / (bit_time + relay_time)
        mu_to_break_even = fma(weight, relay_time, -net_energy) * per_time
        nu_to_break_even = fma(weight, bit_time, net_energy) * per_time
        mu = select(is_between, mu_to_break_even, select(is_unshared, 0.0, refined.mu[i]))
        nu = select(is_between, nu_to_break_even, select(is_unshared, weight, refined.nu[i]))
        refined.mu[i] = mu
        refined.nu[i] = nu

        net_cost = fma(mu, bit_time, fma(-nu, relay_time, net_energy))
        circuit_energy = s.nodes[RELAY].weight * s.nodes[RELAY].circuit * refined.time[BROADCAST, i]
        error = _NET_COST_ERROR * fma(mu, bit_time, fma(nu, relay_time, circuit_energy))
        inward_cost = select(is_unshared, net_cost, -net_cost)
        is_best_share = is_between | (inward_cost >= error) | (not is_share_free)
        refined.is_valid[i] = is_best_share & (abs(mu + nu - weight) <= _SUM_TOLERANCE * weight)


@stage
def _find_time_saved(block: Record, system: Record) -> None:
    """Reads `mu` and `nu`. Writes `saved`: for the uplinks to second order, and for the others to
    the first order with which they were made to end together."""
    refined = block.general_refined
    for i in range(LANES):
        weight = lane(system, i).delay_weight
        respond(refined, UPLINK_1, i, weight, slot_bend(refined, UPLINK_1, i))
        respond(refined, UPLINK_2, i, weight, slot_bend(refined, UPLINK_2, i))
        refined.saved[BROADCAST, i] = growth_at(refined, BROADCAST, i, refined.mu[i])
        refined.saved[USERS_CPU, i] = growth_at(refined, USERS_CPU, i, refined.mu[i])
        refined.saved[RELAY_CPU, i] = growth_at(refined, RELAY_CPU, i, refined.nu[i])
        refined.mu_step[i] = 0.0
        refined.nu_step[i] = 0.0


@stage
def _settle_share(block: Record, system: Record) -> None:
    """Reads the corrected `time`. Writes `shared_bits` where all nodes end together, updates
    `is_valid`, and marks the lanes that are LATE."""
    refined = block.general_refined
    for i in range(LANES):
        s = lane(system, i)
        is_between = block.general_guess.is_between[i] > 0.0
        bit_time = refined.time[BROADCAST, i] + refined.time[USERS_CPU, i]
        s_r = refined.time[RELAY_CPU, i]
        balanced_bits = s.total_bits * s_r / fma(2.0, s_r, bit_time)
        is_in_range = balanced_bits <= s.max_shared_bits * ROUNDING
        is_valid = (refined.is_valid[i] != 0) & (is_in_range | ~is_between)
        shared_bits = select(is_between, rounded_up(s, balanced_bits), refined.shared_bits[i])
        refined.is_valid[i] = is_valid
        refined.shared_bits[i] = shared_bits

        # The users' time is NaN for no bits over a dead link, which `greater` passes over.
        busy_time = greater(shared_bits * bit_time, relay_bits(s, shared_bits) * s_r)
        delay = refined.time[UPLINK_1, i] + refined.time[UPLINK_2, i] + busy_time
        is_late = is_valid & (delay > s.deadline) & (block.status[i] == NOT_CONVERGED)
        block.status[i] = select(is_late, LATE, block.status[i])
