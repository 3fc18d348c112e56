"""The scheme `equal-time`: the best allocation whose three slots have one length t.

The cost is convex in t and m. `length_search` finds t, and at each t that it tries, `best_bits`
gives m and `slope` the cost's derivative. `bounds` has the feasible pairs, and `costs` the
derivatives of each part of the cost. `delay_cost` adds a cost of delay, and `delay_weight` does
that with DVFS or without a deadline. See docs/solvers.md.
"""

from . import best_bits, bounds, costs, length_search, slope
from .length_search import solve

FIELDS = [*bounds.FIELDS, *costs.FIELDS, *best_bits.FIELDS, *slope.FIELDS, *length_search.FIELDS]

__all__ = ["FIELDS", "solve"]
