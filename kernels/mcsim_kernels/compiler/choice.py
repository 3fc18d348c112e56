"""Which pipeline compiles the kernels: the tuned one, or Numba's own.

The tuned one uses Numba's private names, so it serves only the versions that it is tested with.
"""

import os
from typing import Any, NamedTuple

import numba

from mcsim_kernels import warn_once

OLDEST_TESTED = (0, 61)
NEWEST_TESTED = (0, 68)
_SWITCH = "MCSIM_PIPELINE"


class Choice(NamedTuple):
    tuned: Any  # The tuned pipeline's class, or None for Numba's own.
    reason: str = ""

    def describe(self) -> str:
        return "tuned" if self.tuned else f"Numba's own ({self.reason})"


def _is_tested(version: str) -> bool:
    minors = range(OLDEST_TESTED[1], NEWEST_TESTED[1] + 1)
    return version.startswith(tuple(f"0.{minor}." for minor in minors))


def _fall_back(reason: str) -> Choice:
    warn_once(f"{reason}, so Numba's own pipeline compiles the kernels, and they run slower")
    return Choice(None, reason)


def _choose() -> Choice:
    asked = os.environ.get(_SWITCH, "")
    if asked not in ("", "numba", "tuned"):
        raise ImportError(f"{_SWITCH}={asked}: must be numba or tuned, or else unset")
    if asked == "numba":
        return Choice(None, f"{_SWITCH}=numba")
    if asked != "tuned" and not _is_tested(numba.__version__):
        return _fall_back(f"this mcsim is not tuned for Numba {numba.__version__}")
    try:
        from . import pipeline

        pipeline.check_private_names()
    except Exception as error:  # Whatever has changed in Numba, its own pipeline still works.
        return _fall_back(f"Numba {numba.__version__} lacks what mcsim's tuning uses: {error}")
    return Choice(pipeline.Pipeline)


PIPELINE = _choose()
