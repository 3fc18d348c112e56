"""Monte Carlo simulation of two-way relay mobile-edge computing.

`Scenario` describes a system, `solve` finds the optimum for given channel gains, `run` does that
for many fading draws, and `load` opens the result file of a run.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mcsim._base.errors import InputError, RunError
from mcsim._base.version import __version__

if TYPE_CHECKING:
    from mcsim._analysis.results import Results, load
    from mcsim._analysis.summary import Summary
    from mcsim._api.run import run
    from mcsim._model.scenario import Scenario
    from mcsim._model.solve import Allocation, Status, lambertw, solve

_HOMES = {
    "Scenario": "_model.scenario",
    "Summary": "_analysis.summary",
    "run": "_api.run",
    **dict.fromkeys(("Results", "load"), "_analysis.results"),
    **dict.fromkeys(("Allocation", "Status", "lambertw", "solve"), "_model.solve"),
}
__all__ = ["InputError", "RunError", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    """Import on first use, so that each command pays only for what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'mcsim' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
