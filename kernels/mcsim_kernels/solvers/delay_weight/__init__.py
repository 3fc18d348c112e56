"""The exact solver for a delay weight lambda, which minimises energy + lambda delay.

The notation is that of ../general, whose activities it shares. A weight is a floor under the
multipliers: theta = mu + nu >= lambda. Either the deadline binds, and the allocation is the one
without a weight, or theta = lambda. In that case the uplinks' rates are closed forms, and what is
left is to divide lambda between mu and nu. Two functions rise with mu:

    net cost   c_3(mu) + c_u(mu) - 2 c_r(nu)        of one more broadcast bit
    lag        (S - 2m) s_r - m (s_3 + s_u)         of the relay, at m = M or as given

mu is the lower of their roots, within 0 and lambda. With m given, the lag alone counts.

    the net cost is positive even at mu = 0    m = 0
    its root is the lower                      m lets all nodes end together
    otherwise                                  m = M

The entry is `deadline.solve`. A draw takes these steps:

    guess.py      finds mu and the settings, in float32
    refine.py     takes one of Newton's steps in float64, and accepts the draw if it is optimal
    fallback.py   solves the few draws that a second and longer guess has not settled either
    deadline.py   hands the draws whose delay exceeds the deadline to `system.deadline_solver`
"""

from .deadline import solve
from .rows import FIELDS

__all__ = ["FIELDS", "solve"]
