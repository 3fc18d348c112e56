"""`mcsim.plot`: one figure of one run, or of several."""

import os
from collections.abc import Iterable
from typing import Any

from mcsim import _figures
from mcsim._base.errors import InputError, public
from .results import Results, load

RunLike = Results | str | os.PathLike[str]


@public
def plot(
    results_or_paths: RunLike | Iterable[RunLike],
    kind: str | None = None,
    *,
    labels: str | Iterable[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    statistic: str | None = None,
    style: str = "screen",
    ax: Any = None,
    scheme: Any = None,
    **where: Any,
) -> Any:
    """Draw a figure, and return its matplotlib axes: one, or an array for several panels.

    `results_or_paths` is a `Results` or the path of a result file, or a list of either.

    >>> slow, fast = (
    ...     mcsim.run(deadline=[0.7, 0.9], relay_cpu=speed, trials=1000, quiet=True)
    ...     for speed in ("0.6 GHz", "1 GHz")
    ... )
    >>> ax = mcsim.plot([slow, fast], labels=["slow", "fast"], scheme="proposed", style="ieee")
    >>> ax.get_ylabel()
    'Median energy (mJ)'
    >>> ax.figure.savefig("energy.pdf")

    Keywords:
    kind         energy, cost, delay, outage, saving, split or breakdown against a swept
                 parameter; distribution, cdf or convergence at each point; map over two swept
                 parameters; or tradeoff, the median energy against the median delay along a
                 sweep of the delay weight. [energy, or with a delay weight, cost]
    labels       One for each run, shown as it is written. [the files' names]
    x            The swept parameter on the x axis. [the first]
    y            The swept parameter on a map's y axis. [the next]
    statistic    For energy and cost, median or mean. For delay, median or p95. For map, saving
                 or best. [the first of each]
    style        screen, or ieee for one column of a paper. [screen]
    ax           Axes to draw in, one for each panel. What mcsim drew there stays, and sets the
                 units. [a new figure]
    scheme       A name or a list: only these schemes. [all]
    a parameter  Only these points, as in `deadline=0.7` or `deadline=[0.5, "700 ms"]`. [all]
    """
    given: Any = results_or_paths
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    runs = [_results(item).stored for item in (given if is_many else [given])]
    if "label" in where and not any("label" in run.experiment.values for run in runs):
        raise InputError("label is not a keyword; did you mean labels?")
    sources = _figures.sources_of(runs, labels, scheme, where)
    kind = _figures.default_kind(runs) if kind is None else kind
    return _figures.draw(kind, sources, {"x": x, "y": y}, statistic, style, ax)


def _results(item: object) -> Results:
    if isinstance(item, Results):
        return item
    if isinstance(item, str | os.PathLike):
        return load(item)
    raise InputError(f"plot takes Results or paths of result files, not {type(item).__name__}")
