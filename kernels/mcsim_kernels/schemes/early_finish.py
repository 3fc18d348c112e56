"""With given slot times, DVFS and a delay weight, the CPUs choose when to finish.

Let the users compute for x seconds, so that the relay has x + tau_3. One second less costs a CPU
its multiplier, which is (bits * dvfs_scale / its time)^3. The best x is where the two multipliers
add up to the delay weight.
"""

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import inverse_cube_root
from mcsim_kernels.problem.block import LANES, relay_bits, relay_computing_time, rows
from mcsim_kernels.problem.constants import BROADCAST

FIELDS = [
    *rows("users_alone", "relay_alone"),  # each one's time if its multiplier were the whole weight
    *rows("users_time"),  # x
]

_MAX_ITERATIONS = 100
_TOLERANCE = 1e-10  # of x. The cost's error is the square of that.
_LEAST = 1e-300


@stage
def speed_up_cpus(block: Record, system: Record) -> None:
    """Reads `shared_bits` and `tau`. Lowers the CPUs' seconds per bit, which fill the deadline, in
    the lanes where it pays to finish earlier."""
    for i in range(LANES):  # Start below the root, from where Newton's method rises to it.
        s = lane(system, i)
        shared_bits = block.shared_bits[i]
        broadcast = block.tau[BROADCAST, i]
        root = inverse_cube_root(greater(s.delay_weight, _LEAST))
        users_alone = shared_bits * s.user_dvfs_scale * root
        relay_alone = relay_bits(s, shared_bits) * s.relay_dvfs_scale * root
        block.users_alone[i] = users_alone
        block.relay_alone[i] = relay_alone
        for_users = greater(users_alone, s.a * shared_bits)
        for_relay = greater(relay_alone, relay_computing_time(s, shared_bits)) - broadcast
        block.users_time[i] = greater(greater(for_users, for_relay), _LEAST)
    for _ in range(_MAX_ITERATIONS):
        moving = 0
        for i in range(LANES):
            moving += _take_step(block, i)
        if not moving:
            break
    for i in range(LANES):
        s = lane(system, i)
        shared_bits = block.shared_bits[i]
        users_time = block.users_time[i]
        relay_time = users_time + block.tau[BROADCAST, i]
        user_seconds = greater(users_time / shared_bits, s.a)
        relay_seconds = greater(relay_time / relay_bits(s, shared_bits), s.r)
        user_seconds = lesser(user_seconds, block.user_seconds_per_bit[i])
        relay_seconds = lesser(relay_seconds, block.relay_seconds_per_bit[i])
        if s.delay_weight > 0.0:
            block.user_seconds_per_bit[i] = user_seconds
            block.relay_seconds_per_bit[i] = relay_seconds


@inline
def _take_step(block: Record, i: int) -> bool:
    """Move `users_time` by one of Newton's steps. Returns whether that was worth taking."""
    users_time = block.users_time[i]
    relay_time = users_time + block.tau[BROADCAST, i]
    users_root = block.users_alone[i] / users_time
    relay_root = block.relay_alone[i] / relay_time
    # Each multiplier as a fraction of the weight.
    mu = users_root * users_root * users_root
    nu = relay_root * relay_root * relay_root
    step = (mu + nu - 1.0) / (3.0 * (mu / users_time + nu / relay_time))
    is_moving = step > _TOLERANCE * users_time
    block.users_time[i] = select(is_moving, users_time + step, users_time)
    return is_moving
