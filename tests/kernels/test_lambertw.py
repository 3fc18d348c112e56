"""`mcsim.lambertw` against mpmath, and its arguments."""

import mpmath as mp
import numpy as np
import pytest

import mcsim

RNG = np.random.default_rng(0)
BRANCH_POINT = -np.exp(-1)


def worst_ulps(values, points, function):
    with mp.workdps(400):
        exact = [function(mp.mpf(float(point))).real for point in points]
        pairs = zip(values, exact, strict=True)
        return max(float(abs(v - e)) / np.spacing(abs(float(e))) for v, e in pairs)


@pytest.mark.parametrize(
    "x",
    [
        BRANCH_POINT + 10 ** RNG.uniform(-16, -1, 300),
        RNG.uniform(BRANCH_POINT, 0, 300),
        RNG.uniform(0, 10, 300),
        10 ** RNG.uniform(-12, 0, 300) * RNG.choice([-0.3, 1], 300),
        np.append(10 ** RNG.uniform(-320, 308, 300), [1e308, np.finfo(float).max]),
    ],
    ids=["branch point", "negative", "moderate", "near zero", "all magnitudes"],
)
def test_within_four_ulp_of_mpmath(x):
    assert worst_ulps(mcsim.lambertw(x), x, mp.lambertw) <= 4


@pytest.mark.parametrize("exponents", [(-320, 308), (-35, 0), (-1, 2)])
def test_shifted_form_keeps_small_arguments(exponents):
    y = 10 ** RNG.uniform(*exponents, 200)
    values = mcsim.lambertw(y, shifted=True)
    assert worst_ulps(values, y, lambda y: 1 + mp.lambertw((y - 1) / mp.e)) <= 4


def test_special_values():
    x = [BRANCH_POINT, 0, np.inf, -0.4, -np.inf, np.nan]
    np.testing.assert_array_equal(mcsim.lambertw(x), [-1, 0, np.inf, np.nan, np.nan, np.nan])
    y = [0, 1, np.inf, -1e-9, np.nan]
    np.testing.assert_array_equal(mcsim.lambertw(y, shifted=True), [0, 1, np.inf, np.nan, np.nan])


def test_keeps_the_shape():
    grid = np.arange(12).reshape(3, 4).T
    assert isinstance(mcsim.lambertw(1), float)
    assert mcsim.lambertw([]).shape == (0,)
    w = mcsim.lambertw(grid)
    np.testing.assert_allclose(w * np.exp(w), grid, rtol=1e-15)


def test_refuses_complex_numbers():
    with pytest.raises(mcsim.InputError, match="real"):
        mcsim.lambertw(1j)


@pytest.mark.parametrize("shifted", [False, True])
def test_threads_calls_and_strides_change_no_bit(monkeypatch, shifted):
    monkeypatch.setattr("mcsim._model.lambert._VALUES_PER_CALL", 30_001)
    x = (10 ** RNG.uniform(-30, 30, 400_002))[::2]
    in_pieces = [mcsim.lambertw(piece, shifted=shifted) for piece in np.array_split(x, 9)]
    for threads in (1, 2, None):
        found = mcsim.lambertw(x, shifted=shifted, threads=threads)
        np.testing.assert_array_equal(found, np.concatenate(in_pieces))


@pytest.mark.parametrize("threads", [0, -1, 1.5, "many"])
def test_refuses_a_bad_count_of_threads(threads):
    with pytest.raises(mcsim.InputError, match="threads"):
        mcsim.lambertw(1.0, threads=threads)
