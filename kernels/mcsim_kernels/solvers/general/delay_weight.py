"""Keep the search's theta at or above the delay weight lambda. In float32.

The time falls along a piece of the path and theta rises. So the multiplier is the higher of two
roots: that at which the exchange takes the deadline, and that at which theta = lambda.
"""

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import ONE, TWO, ZERO
from mcsim_kernels.problem.block import LANES
from mcsim_kernels.problem.constants import BROADCAST
from .rows import BALANCED, INFINITY
from .search import bounded_step


@inline
def _is_late_at_base(guess: Record, i: int) -> bool:
    return guess.base_time[i] > guess.deadline[i]


@stage
def start_at_delay_weight(guess: Record) -> None:
    """Raise the first `excess` to about where theta = lambda."""
    for i in range(LANES):
        # Where a bit breaks even, nu rises (s_3 + s_u) / 2 s_r times as fast as mu.
        s_3 = guess.load[BROADCAST, i] / lesser(guess.cap[BROADCAST, i], TWO)  # at a typical rate
        part_of_mu = TWO * guess.r[i] / fma(TWO, guess.r[i], guess.a[i] + s_3)
        rise = greater(guess.delay_weight[i] - guess.base_theta[i], ZERO)
        for_weight = rise * select(guess.piece[i] == BALANCED, part_of_mu, ONE)
        for_deadline = select(_is_late_at_base(guess, i), guess.excess[i], ZERO)
        guess.excess[i] = select(rise > ZERO, greater(for_deadline, for_weight), for_deadline)


@stage
def stop_at_delay_weight(guess: Record) -> None:
    """Newton's step on ln(theta - base_theta), which is nearly linear in ln(excess), replaces a
    `newton_step` that is lower. Writes `ends_early`."""
    for i in range(LANES):
        weight = guess.delay_weight[i]
        theta = guess.theta[i]
        risen = theta - guess.base_theta[i]
        distance = single.log1p((weight - theta) / risen)
        for_weight = bounded_step(distance * risen / guess.theta_slope[i], theta < weight)
        for_deadline = select(_is_late_at_base(guess, i), guess.newton_step[i], -INFINITY)
        ends_early = (weight > guess.base_theta[i]) & (for_weight > for_deadline)
        guess.newton_step[i] = select(ends_early, for_weight, guess.newton_step[i])
        guess.ends_early[i] = select(ends_early, ONE, ZERO)
