"""The principal branch of Lambert's W, and the form U(y) = 1 + W((y - 1) / e).

The paper's equation (36) gives an uplink's time at the multiplier theta. In terms of U it reads

    tau_i = L_i ln 2 / (B U(theta gamma_i))

so that U(theta gamma_i) is the slot's rate in nats/s/Hz. U inverts u(x) = e^x (x - 1) + 1. It is
computed from y itself, since forming (y - 1) / e would lose a small y.

The paper's solver and the fallback call `inverse_u` or its halves. The two fast solvers guess with
its float32 form in `single.py`. The rest, from `_refine_u` on, is `mcsim.lambertw`.
"""

import math
from collections.abc import Callable

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import fma, polynomial
from mcsim_kernels.compiler.jit import entry, inline, stage
from mcsim_kernels.compiler.tasks import Tasks
from .elementary import exp, fast_log1p

# U(y) = t P(t) / Q(t) with t = ln(1 + sqrt y), which is nearly linear at both ends.
# benchmarks/fit_lambert.py derives the coefficients.
_P = (
    1.4142135617545264,
    0.21474250388074329,
    0.0555908655392306,
    0.006098270769714107,
    0.0006150251872951723,
    3.425424739372805e-05,
    1.491363440596919e-06,
    1.6275632870099738e-07,
    2.3890738792962e-09,
    7.152839065869253e-12,
    3.3834834918192455e-15,
)
_Q = (
    1.0,
    0.12325038552122959,
    0.034966667333278766,
    0.0034238171990031907,
    0.0003521420285322405,
    1.7934738810768255e-05,
    9.179988188144295e-07,
    8.483195502993512e-08,
    1.207672604394071e-09,
    3.584531456659295e-12,
    1.6918162899511224e-15,
)

_U_SERIES = tuple((n - 1) / math.factorial(n) for n in range(2, 21))
_W_SERIES = tuple((-n) ** (n - 1) / math.factorial(n) for n in range(2, 12))

_VALUES_PER_STEP = 2048  # They stay in the cache from one loop to the next.
_LEAST_TASK, _GREATEST_TASK = 1 << 13, 1 << 20  # in values
_TASKS_PER_THREAD = 4

# 1 / e in two parts.
_INV_E_HIGH = 0.36787944117144233
_INV_E_LOW = -1.2428753672788363e-17


@inline
def u(x: float) -> float:
    """e^x (x - 1) + 1 for 0 <= x <= 700, by its series where that cancels."""
    return x * x * polynomial(x, _U_SERIES) if x < 1.0 else fma(exp(x), x - 1.0, 1.0)


@inline
def inverse_u(y: float) -> float:
    """U(y) within 1e-9, with no iteration. The error in an energy is the square of that."""
    return inverse_u_end(inverse_u_start(y))


# Hot code gives each half a loop of its own: the CPU overlaps the iterations of two short loops
# better than those of a long one.
@inline
def inverse_u_start(y: float) -> float:
    return fast_log1p(math.sqrt(y))


@inline
def inverse_u_end(t: float) -> float:
    return t * polynomial(t, _P) / polynomial(t, _Q)


@inline
def _refine_u(x: float, y: float) -> float:
    """One Newton step on u(x) = y."""
    decay = exp(-x)
    near_zero = fma(x * x, polynomial(x, _U_SERIES), -y) * decay
    residual = near_zero if x < 1.0 else fma(1.0 - y, decay, x - 1.0)  # (u(x) - y) / e^x
    return x - residual / x


@stage
def _fill_with_w(x: Floats, out: Floats) -> None:
    """W(x) within a few ulp; NaN below -1/e."""
    for i in range(x.size):
        # This is y = e (x + 1/e), with the root taken first so that it cannot overflow.
        out[i] = fast_log1p(math.sqrt(math.e) * math.sqrt(_above_branch_point(x[i])))
    for i in range(x.size):
        out[i] = inverse_u_end(out[i])
    for i in range(x.size):
        out[i] = _refine_w(x[i], out[i])


@inline
def _above_branch_point(x: float) -> float:
    return max((x + _INV_E_HIGH) + _INV_E_LOW, 0.0)


@inline
def _refine_w(x: float, shifted: float) -> float:
    """W(x) from a rough 1 + W(x), by one Newton step in the form that keeps its digits."""
    w = shifted - 1.0
    decay = exp(-w)
    if x < -0.3:
        y = math.e * _above_branch_point(x)
        residual = fma(shifted * shifted, polynomial(shifted, _U_SERIES), -y) * decay * _INV_E_HIGH
    else:
        residual = fma(-x, decay, w)
    refined = w - residual / max(shifted, 1e-300)
    if abs(x) < 0.01:
        refined = fma(x * x, polynomial(x, _W_SERIES), x)
    if x == math.inf:
        refined = x
    return refined if x >= -_INV_E_HIGH else math.nan


@stage
def _fill_with_u(y: Floats, out: Floats) -> None:
    """U(y) within a few ulp; NaN below 0."""
    for i in range(y.size):
        refined = _refine_u(inverse_u(y[i]), y[i])
        out[i] = math.sqrt(2.0 * y[i]) if y[i] < 1e-32 or y[i] == math.inf else refined


class Elementwise:
    """Fills `out` with a function of `x`."""

    def __init__(self, name: str, fill: Callable[[Floats, Floats], None]) -> None:
        def directly(x: Floats, out: Floats) -> None:
            fill(x, out)

        @stage
        def task(job: tuple[Floats, Floats, int], index: int, _worker: int) -> None:
            x, out, size = job
            x = x[index * size :][:size]
            out = out[index * size :][:size]
            for start in range(0, x.size, _VALUES_PER_STEP):
                fill(x[start : start + _VALUES_PER_STEP], out[start : start + _VALUES_PER_STEP])

        self.directly = entry(directly, name)  # For few values, which take less than sharing out.
        self._tasks = Tasks(f"{name}_tasks", task)

    def in_tasks(self, x: Floats, out: Floats, threads: int) -> None:
        # In short tasks, threads would wait for each other's first touch of a huge page of `out`.
        size = math.ceil(x.size / threads / _TASKS_PER_THREAD)
        size = min(max(size, _LEAST_TASK), _GREATEST_TASK)
        self._tasks((x, out, size), math.ceil(x.size / size), threads)


lambertw = Elementwise("lambertw", _fill_with_w)
shifted_lambertw = Elementwise("shifted", _fill_with_u)
