"""Derive the rational fit in mcsim_kernels.maths.lambert: `python benchmarks/fit_lambert.py`."""

import mpmath as mp

DEGREE = 10
NODES = 200
LARGEST_T = 355  # ln(1 + sqrt(y)) at the largest float64


def target(t: mp.mpf) -> mp.mpf:
    """U(y) / t at t = ln(1 + sqrt(y))."""
    return (1 + mp.lambertw((mp.expm1(t) ** 2 - 1) / mp.e)).real / t


def main() -> None:
    mp.mp.dps = 70
    angles = [mp.pi * (k + 0.5) / NODES for k in range(NODES)]
    nodes = [5 * mp.expm1(mp.log1p(LARGEST_T / 5) * (1 - mp.cos(a)) / 2) for a in angles]
    values = [target(t) for t in nodes]
    # Least squares on P / f - Q, divided by the last Q so that the residual is the relative error.
    scales = [(1 + t / 3) ** DEGREE for t in nodes]
    for _ in range(5):
        rows = [
            [t**n / (f * s) for n in range(DEGREE + 1)]
            + [-(t**n) / s for n in range(1, DEGREE + 1)]
            for t, f, s in zip(nodes, values, scales, strict=True)
        ]
        matrix = mp.matrix(rows)
        fit = list(mp.lu_solve(matrix.T * matrix, matrix.T * mp.matrix([1 / s for s in scales])))
        p, q = fit[: DEGREE + 1], [1, *fit[DEGREE + 1 :]]
        scales = [mp.polyval(q[::-1], t) for t in nodes]
    points = zip(nodes, values, scales, strict=True)
    error = max(abs(mp.polyval(p[::-1], t) / (s * f) - 1) for t, f, s in points)
    for name, coefficients in (("_P", p), ("_Q", q)):
        print(f"{name} = (\n" + "".join(f"    {float(c)!r},\n" for c in coefficients) + ")")
    print(f"# worst relative error {float(error):.1e}")


if __name__ == "__main__":
    main()
