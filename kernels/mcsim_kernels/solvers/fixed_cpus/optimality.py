"""Check that a refined guess is the optimum, and hand it to the block."""

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, rounded_up, set_slot, useful_rate
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL
from .guess import snr_per_cost
from .rows import ALL_SHARED, BALANCED, FILLING

_BREAK_EVEN_TOLERANCE = 5e-8  # of a bit's saving


@inline
def break_even_terms(block: Record, s: Record, i: int) -> tuple[float, float]:
    """The energy that one more broadcast bit saves, Delta - b expm1(x) / (G_3 x), and the time
    that it takes, a + b / x, both times G_3 x. The bit breaks even where theta is their ratio."""
    refined = block.fixed_cpus_refined
    rate = refined.rate[BROADCAST, i]
    snr_per_cost_3 = snr_per_cost(block, s, BROADCAST, i)
    saving = fma(s.saving * snr_per_cost_3, rate, -s.b * refined.snr[BROADCAST, i])
    return saving, snr_per_cost_3 * fma(s.a, rate, s.b)


@stage
def check_optimality(block: Record, system: Record) -> None:
    """Work out m, and check that the guessed regime is the right one. With the net cost of one
    more broadcast bit, theta * time - saving:

        FIXED_SHARE   m = 0                                       (2 r theta + Delta) G_3 <= b
        FILLING       m = (T - tau_1 - tau_2) / (a + b / x_3)     net cost = 0, balanced <= m <= M
        BALANCED      m = r S / (b / x_3 + a + 2r), up to M       net cost >= 0, or nu would be < 0
        ALL_SHARED    m = M                                       net cost <= 0

    Reads the corrected `rate`, `snr` and `time`, and theta. Writes `is_valid`, the broadcast's
    true `time` b m / x_3, and the block's `shared_bits` for the lanes that pass.
    """
    refined = block.fixed_cpus_refined
    for i in range(LANES):
        s = lane(system, i)
        most_bits = s.max_shared_bits
        all_shared_rate = useful_rate(s, most_bits)
        regime = block.fixed_cpus_guess.regime[i]
        rate = refined.rate[BROADCAST, i]
        theta = refined.first_theta[i] + refined.theta_step[i]
        saving, time = break_even_terms(block, s, i)
        net_cost = fma(theta, time, -saving)

        bit_time_by_rate = fma(s.a, rate, s.b)
        balanced_bits = s.r * s.total_bits * rate / fma(2.0 * s.r, rate, bit_time_by_rate)
        balanced_bits = most_bits if rate >= all_shared_rate else rounded_up(s, balanced_bits)
        time_left = s.deadline - refined.time[UPLINK_1, i] - refined.time[UPLINK_2, i]
        filling_bits = time_left * rate / bit_time_by_rate

        # The violation is positive where the regime's condition fails. First that of m = 0.
        shared_bits = 0.0
        snr_per_cost_3 = snr_per_cost(block, s, BROADCAST, i)
        violation = fma(fma(2.0 * s.r, theta, s.saving), snr_per_cost_3, -s.b)
        if regime == FILLING:
            shared_bits = filling_bits
            violation = greater(balanced_bits - filling_bits, filling_bits - most_bits)
            violation = greater(violation, fma(-_BREAK_EVEN_TOLERANCE, saving, abs(net_cost)))
        if regime == BALANCED:
            shared_bits = balanced_bits
            violation = -net_cost
        if regime == ALL_SHARED:
            shared_bits = most_bits
            violation = net_cost

        is_candidate = (refined.is_valid[i] != 0) & (block.status[i] == NOT_CONVERGED)
        is_valid = is_candidate & (violation <= 0.0) & (rate > 0.0)
        refined.is_valid[i] = is_valid
        refined.time[BROADCAST, i] = s.b * shared_bits / rate
        block.shared_bits[i] = shared_bits if is_valid else block.shared_bits[i]


@stage
def accept(block: Record) -> None:
    """For the unsolved lanes that are valid, write the block's `status`, `tau` and `snr`."""
    refined = block.fixed_cpus_refined
    for i in range(LANES):
        status = block.status[i]
        time = refined.time[BROADCAST, i]
        snr = refined.snr[BROADCAST, i]
        is_taken = (refined.is_valid[i] != 0) & (status == NOT_CONVERGED)
        block.status[i] = select(is_taken, OPTIMAL, status)
        set_slot(block, UPLINK_1, i, is_taken, refined.time[UPLINK_1, i], refined.snr[UPLINK_1, i])
        set_slot(block, UPLINK_2, i, is_taken, refined.time[UPLINK_2, i], refined.snr[UPLINK_2, i])
        set_slot(block, BROADCAST, i, is_taken, time, snr if time > 0.0 else 0.0)
