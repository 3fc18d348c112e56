"""Derive the fit in mcsim_kernels.maths.normal: `python benchmarks/fit_normal.py`."""

import mpmath

TERMS, SHIFT, DEEPEST = 32, 12, 37


def ratio(z: mpmath.mpf) -> mpmath.mpf:
    """The quantile of p over 2p - 1. z is linear in 1 / (SHIFT + depth), and 1 at depth 0."""
    shallow, deep = mpmath.mpf(1) / SHIFT, mpmath.mpf(1) / (SHIFT + DEEPEST)
    depth = 2 / (shallow + deep + z * (shallow - deep)) - SHIFT
    centred = mpmath.sqrt(-mpmath.expm1(-max(depth, 1e-40)))
    return mpmath.sqrt(2) * mpmath.erfinv(centred) / centred


if __name__ == "__main__":
    mpmath.mp.dps = 60
    coefficients, error = mpmath.chebyfit(ratio, [-1, 1], TERMS, error=True)
    print(*(f"    {float(x)!r}," for x in reversed(coefficients)), sep="\n")
    print(f"greatest error: {float(error):.1e}")
