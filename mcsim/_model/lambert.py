"""Lambert's W, as the solvers compute it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcsim._base.errors import public
from .links import real_array


@public
def lambertw(x: ArrayLike, *, shifted: bool = False) -> Any:
    """The principal branch of Lambert's W for real x, within a few ulp. NaN below -1/e.

    With `shifted`, it is 1 + W((x - 1) / e) for x >= 0, computed from x itself so that a small
    x keeps its digits.

    >>> print(f"{mcsim.lambertw(1.0):.12f} {mcsim.lambertw(2e-40, shifted=True):.3g}")
    0.567143290410 2e-20
    """
    from mcsim_kernels.maths import lambert

    array = real_array(x, "x")
    out = np.empty(math.prod(array.shape))
    kernel = lambert.shifted_lambertw if shifted else lambert.lambertw
    kernel(np.require(array.reshape(-1), requirements=["C", "W", "A"]), out)
    return out.reshape(array.shape)[()]
