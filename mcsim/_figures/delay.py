"""The median or the 95% quantile of the delay against a swept parameter."""

import numpy as np

from .chart import Chart
from .curves import arrange
from .kinds import Request
from .value_curves import draw_quantiles

_WORDS = {"median": "median", "p95": "95% quantile"}
_TITLES = {"median": "Median delay", "p95": "95% quantile of delay"}


def draw_delay(request: Request) -> np.ndarray:
    chart = Chart(request, arrange(request))
    statistic = request.statistic
    names = [f"delay_{statistic}"] * len(chart.traces)
    return draw_quantiles(chart, _WORDS[statistic], "Delay", _TITLES[statistic], names)
