"""The roots and inverses that the exact solvers work with."""

import numpy as np

import mcsim
from mcsim_kernels.compiler.jit import entry
from mcsim_kernels.maths import elementary, single


def test_the_inverse_cube_root():
    root = entry(lambda x: elementary.inverse_cube_root(x), "test-cube-root")
    x = 10 ** np.random.default_rng(2).uniform(-300, 300, 2000)
    np.testing.assert_allclose([root(value) for value in x], 1 / np.cbrt(x), rtol=1e-15)


def test_the_float32_inverse_of_u():
    inverse_u = entry(lambda y: single.inverse_u_end(single.inverse_u_start(y)), "test-single")
    y = (10 ** np.random.default_rng(3).uniform(-12, 38, 2000)).astype(np.float32)
    exact = mcsim.lambertw(y, shifted=True)
    error = abs(np.array([inverse_u(value) for value in y]) - exact)
    assert np.all(error < np.minimum(1e-4 * exact, 6e-4))


def test_the_float32_inverse_cube_root():
    root = entry(lambda x: single.inverse_cube_root(x), "test-single-cube-root")
    x = (10 ** np.random.default_rng(2).uniform(-35, 35, 2000)).astype(np.float32)
    np.testing.assert_allclose([root(value) for value in x], 1 / np.cbrt(x), rtol=1e-5)
