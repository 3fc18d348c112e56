"""Choose where each histogram's excess starts, so that its bins are fine where the draws are."""

import numpy as np

from mcsim_kernels.array_types import Floats

PILOT_TRIALS = 256


def origins_of(energy: Floats) -> Floats:
    """Just below the least of a pilot's energies, of shape (point, scheme, trial).

    At realistic noise the energies differ only in their last digits, above a floor that the
    computing sets. The origin is rounded coarsely, so that the pilot's own last digits do not
    move it, and separate shards agree on it.
    """
    ordered = np.sort(energy, axis=-1)
    served = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    fifth = np.take_along_axis(ordered, np.minimum(ordered.shape[-1] // 20, served - 1), -1)[..., 0]
    least = ordered[..., 0]
    with np.errstate(all="ignore"):
        gap = np.maximum((fifth - least) / 4, least * 2.0**-40)
        step = np.ldexp(0.5, np.frexp(gap)[1])
        origins = np.floor(least / step - 0.01).clip(0) * step
    return np.where(np.isfinite(origins), origins, 0.0)  # No draw is served, or one costs nothing.
