"""Monte Carlo simulation of two-way relay mobile-edge computing.

`Scenario` describes a system, `solve` finds the optimum for given channel gains, `run` does that
for many fading draws, and `load` opens the result file of a run.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mcsim._base.errors import InputError, RunError
from mcsim._base.version import __version__

if TYPE_CHECKING:
    from ._api.find import find
    from ._api.outage import outage
    from ._api.run import run
    from ._model.allocation import Allocation, Status
    from ._model.lambert import lambertw
    from ._model.policy import Scheme
    from ._model.scenario import Scenario
    from ._model.solve import evaluate, solve
    from ._results.combine import combine
    from ._results.outages import Outages
    from ._results.plot import plot
    from ._results.results import Results, load
    from ._results.summary import Summary

_HOMES = {
    "Scenario": "_model.scenario",
    "Scheme": "_model.policy",
    **dict.fromkeys(("solve", "evaluate"), "_model.solve"),
    **dict.fromkeys(("Allocation", "Status"), "_model.allocation"),
    "lambertw": "_model.lambert",
    "run": "_api.run",
    "plot": "_results.plot",
    "combine": "_results.combine",
    "find": "_api.find",
    "outage": "_api.outage",
    "Outages": "_results.outages",
    **dict.fromkeys(("Results", "load"), "_results.results"),
    "Summary": "_results.summary",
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
