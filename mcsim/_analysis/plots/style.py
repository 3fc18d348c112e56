"""Colours, lines and labels. Colour is never the only thing that tells two curves apart."""

from typing import Any

import matplotlib
import numpy as np

from mcsim._model.parameters import PAIRS, declaration
from mcsim._model.schemes import SCHEMES

SCHEME_STYLES: dict[str, dict[str, Any]] = {
    name: {"color": s.colour, "linestyle": s.line, "marker": s.marker}
    for name, s in SCHEMES.items()
}
SCHEME_LABELS = {name: scheme.label for name, scheme in SCHEMES.items()}
MAX_LINES = 8
_LINES, _MARKERS = ("-", "--", ":", "-."), "os^Dv<>P"


def line_style(index: int, count: int) -> dict[str, Any]:
    """The style of one among several curves of a scheme."""
    colour = matplotlib.colormaps["viridis"](np.linspace(0, 0.8, count)[index])
    return {"color": colour, "linestyle": _LINES[index % 4], "marker": _MARKERS[index]}


def parameter_words(name: str) -> str:
    words = name.replace("_", " ").capitalize()
    return words.replace("cpu", "CPU speed").replace("Task bits", "Task length")


def parameter_label(name: str, unit: str) -> str:
    symbol = declaration(name).symbol.removesuffix("_1" if name in PAIRS else "")
    symbol = symbol.replace("sigma", r"\sigma").replace("eta", r"\eta")
    symbol += r"^{\max}" * name.endswith("peak_power")
    return f"{parameter_words(name)} ${symbol}$" + (f" ({unit})" if unit else "")


def tidy(ax: Any) -> None:
    ax.grid(True, color="0.88", linewidth=0.6)
    ax.set_axisbelow(True)


def plain_log_ticks(axis: Any) -> None:
    """On a short logarithmic axis, 5, 10 and 20 read better than powers of ten."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high / low < 300 and 1e-3 < low < high < 1e6:
        steps = (1, 2, 5) if high / low > 6 else (1, 1.5, 2, 3, 4, 5, 6, 8)
        locator = ticker.LogLocator(subs=steps) if high / low > 2 else ticker.MaxNLocator(5)
        axis.set_major_locator(locator)
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
