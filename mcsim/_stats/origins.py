"""Choose where each histogram's excess starts, so that its bins are fine where the draws are."""

import numpy as np

from mcsim_kernels.array_types import Floats

PILOT_TRIALS = 256


def origins_of(cost: Floats) -> Floats:
    """Just below the least of a pilot's costs, of shape (point, scheme, trial).

    At realistic noise the costs differ only in their last digits, above a floor that the
    computing sets. The origin is rounded coarsely, so that the pilot's own last digits do not
    move it, and separate shards agree on it.
    """
    ordered = np.sort(cost, axis=-1)
    feasible = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    rank = np.minimum(ordered.shape[-1] // 20, feasible - 1)
    p05 = np.take_along_axis(ordered, rank, axis=-1)[..., 0]
    least = ordered[..., 0]
    with np.errstate(all="ignore"):
        gap = np.maximum((p05 - least) / 4, least * 2.0**-40)
        _, exponent = np.frexp(gap)
        step = np.ldexp(0.5, exponent)  # the gap, rounded down to a power of 2
        origins = np.floor(least / step - 0.01).clip(0) * step
    # It is not finite if no draw is feasible, or if some cost nothing.
    return np.where(np.isfinite(origins), origins, 0.0)
