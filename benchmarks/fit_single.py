"""Derive the float32 fits in mcsim_kernels.maths.single: `python benchmarks/fit_single.py`."""

import numpy as np

DEGREE = 3


def log_series() -> np.ndarray:
    """ln(1 + x) / x for a mantissa 1 + x from sqrt(1/2) to sqrt(2)."""
    fit = np.polynomial.Chebyshev.interpolate(lambda x: np.log1p(x) / x, 5, (-0.293, 0.415))
    return fit.convert(kind=np.polynomial.Polynomial).coef


def rational_fit() -> tuple[np.ndarray, np.ndarray]:
    """U(y) / t at t = ln(1 + sqrt y), by least squares that are reweighted towards minimax."""
    x = np.concatenate([np.geomspace(1e-3, 1, 300), np.geomspace(1, 84, 900)])
    t = np.log1p(np.sqrt(x * np.exp(x) - np.expm1(x)))
    target, powers = x / t, t[:, None] ** np.arange(DEGREE + 1)
    matrix = np.hstack([powers, -target[:, None] * powers[:, 1:]])
    care = np.minimum(1 + x, 8)  # At a high rate it is the absolute error that counts.
    weights, below = np.ones_like(t), np.ones_like(t)
    for _ in range(200):
        scale = weights * care / (target * below)
        fit = np.linalg.lstsq(matrix * scale[:, None], target * scale)[0]
        p, q = fit[: DEGREE + 1], np.append(1, fit[DEGREE + 1 :])
        below = powers @ q
        error = abs(powers @ p / below / target - 1) * care
        weights *= np.sqrt(error / error.mean() + 1e-3)
        weights /= weights.mean()
    return p, q


if __name__ == "__main__":
    for name, values in zip(
        ("_LOG_SERIES", "_P", "_Q"), (log_series(), *rational_fit()), strict=True
    ):
        print(f"{name} = _singles(({', '.join(f'{value:.8g}' for value in values)}))")
