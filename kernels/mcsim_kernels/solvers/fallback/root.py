"""Find the multiplier at which a condition is just met, by Chandrupatla's method in its logarithm.

The method keeps the root in a bracket. It interpolates through its last three points where they
show a smooth curve, and bisects where they do not, as at a cap. It needs no derivative.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths.elementary import clamp, exp, log
from .activities import Schedule

_ROUNDING = 4e-16  # An excess, or a step in the multiplier, is negligible below this fraction.
_INTERPOLATIONS = 64
_BISECTIONS = 64  # They take any bracket down to rounding, so that the search always ends.


class Point(NamedTuple):
    multiplier: float
    excess: float  # the fraction by which the condition is missed; it falls with the multiplier
    schedule: Any  # a `Schedule`, or what else the search's `mix` takes


@inline
def _mix_schedules(fast: Schedule, slow: Schedule, weight: float) -> Schedule:
    return Schedule(
        fast.mu,
        fast.nu,
        fast.uplink_1 + weight * (slow.uplink_1 - fast.uplink_1),
        fast.uplink_2 + weight * (slow.uplink_2 - fast.uplink_2),
        fast.broadcast + weight * (slow.broadcast - fast.broadcast),
        fast.users + weight * (slow.users - fast.users),
        fast.relay + weight * (slow.relay - fast.relay),
    )


def root_finder(
    evaluate: Callable[..., Point], mix: Callable[[Any, Any, float], Any] = _mix_schedules
) -> Callable[..., Any]:
    """Compile a search for the root of `evaluate(multiplier, *arguments).excess`.

    The times can jump between neighbouring multipliers, as where nu is lost in the rounding of a
    bit's cost. The problem is convex in the times, so a mix of the two is as good as they are.
    `mix(one, other, weight)` gives the schedule that lies this fraction of the way to the other.
    """

    @stage
    def find(low: float, high: float, arguments: tuple[Any, ...]) -> Any:
        """The schedule at the root, or at the end of the range beyond which the root lies."""
        # Starting from 1 keeps the ratio of the bracket's ends within float64.
        opposite = evaluate(clamp(1.0, low, high), *arguments)
        newest = evaluate(high if opposite.excess > 0.0 else low, *arguments)
        if _are_on_one_side(newest, opposite):
            return newest.schedule
        dropped = newest
        for iteration in range(_INTERPOLATIONS + _BISECTIONS):
            width = log(opposite.multiplier / newest.multiplier)
            if abs(width) <= 2.0 * _ROUNDING:
                break
            fraction = 0.5
            if 0 < iteration < _INTERPOLATIONS:
                fraction = _next_fraction(newest, opposite, dropped, width)
            point = evaluate(newest.multiplier * exp(fraction * width), *arguments)
            if abs(point.excess) <= _ROUNDING:
                return point.schedule
            if _are_on_one_side(point, newest):
                dropped = newest
            else:
                dropped = opposite
                opposite = newest
            newest = point
        late, early = (newest, opposite) if newest.excess > 0.0 else (opposite, newest)
        return mix(early.schedule, late.schedule, early.excess / (early.excess - late.excess))

    return find


@inline
def _are_on_one_side(one: Point, other: Point) -> bool:
    return (one.excess > 0.0) == (other.excess > 0.0)


@stage
def _next_fraction(newest: Point, opposite: Point, dropped: Point, width: float) -> float:
    """How far to go from the bracket's newest end towards its opposite one."""
    f_new, f_opposite, f_dropped = newest.excess, opposite.excess, dropped.excess
    # The newest point lies between the other two: this far along in ln(multiplier), and in excess.
    along = width / log(opposite.multiplier / dropped.multiplier)
    rise = (f_new - f_opposite) / (f_dropped - f_opposite)
    is_monotone = rise * rise < along and (1.0 - rise) * (1.0 - rise) < 1.0 - along
    if not is_monotone:
        return 0.5
    # Inverse quadratic interpolation, in Lagrange's form.
    of_opposite = f_new / (f_opposite - f_new) * (f_dropped / (f_opposite - f_dropped))
    of_dropped = f_new / (f_dropped - f_new) * (f_opposite / (f_dropped - f_opposite))
    fraction = of_opposite + of_dropped * (1.0 - 1.0 / along)
    least = _ROUNDING / abs(width)
    return clamp(fraction, least, 1.0 - least)
