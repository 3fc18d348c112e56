"""The normal distribution's quantile function, as one polynomial."""

import math

from mcsim_kernels.compiler.intrinsics import greater, polynomial
from mcsim_kernels.compiler.jit import inline
from .elementary import log

# The quantile of p is (2p - 1) P(z), where z is linear in 1 / (SHIFT - ln(4 p (1 - p))).
# benchmarks/fit_normal.py derives the coefficients.
_SHIFT = 12.0
_DEEPEST = 37.0  # the greatest -ln(4 p (1 - p))
_SLOPE = 2 / (1 / _SHIFT - 1 / (_SHIFT + _DEEPEST))
_LEAST = math.exp(-_DEEPEST)
_P = (
    3.5800892256438623,
    -3.0436249682163306,
    0.7608686725209094,
    -0.4077141547546116,
    0.4335919988177038,
    0.03243834280392495,
    0.04421916160154008,
    -0.20093791959028465,
    -0.051390748375108534,
    0.06997525667633607,
    0.09949167440126014,
    -0.015056535384984773,
    -0.05768370859046406,
    -0.02780828050712223,
    0.01957575004725831,
    0.030151404704393453,
    0.009430911548703545,
    -0.018210050519075423,
    -0.018442485956217863,
    0.0035341318902282373,
    0.015737178214017655,
    0.00465199517668972,
    -0.008966706693691347,
    -0.006101465161612287,
    0.003654461909767893,
    0.00396206111613491,
    -0.0010082679873756129,
    -0.001619535566868926,
    0.00016706648403684988,
    0.0003958378433758532,
    -1.10435069657723e-05,
    -4.5123273936521465e-05,
)


@inline
def normal_quantile(p: float) -> float:
    """Within 2e-14, for 3e-17 <= p <= 1."""
    depth = -log(greater(4.0 * p * (1.0 - p), _LEAST))
    z = 1.0 - _SLOPE / _SHIFT * depth / (_SHIFT + depth)
    return (2.0 * p - 1.0) * polynomial(z, _P)
