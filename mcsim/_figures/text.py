"""Make text fit. Widths are in points."""

import bisect
import itertools
import re
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from mcsim._base.errors import InputError

# An escaped dollar is one character, and mathematics is never broken.
_CHARACTER = re.compile(r"\\\$|.")
_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|[^ ])+")


def font_size(setting: str) -> float:
    settings: dict[str, float] = matplotlib.rcParams  # type: ignore[assignment]
    return FontProperties(size=settings[setting]).get_size_in_points()


def axis_length(ax: Any, direction: str) -> float:
    return float((ax.bbox.width if direction == "x" else ax.bbox.height) * 72 / ax.figure.dpi)


def width_of(text: str, size: float) -> float:
    """Enough both for a PDF and for pixels, to which each letter's width is rounded."""
    font = FontProperties(size=size)
    dpi = matplotlib.rcParams["figure.dpi"]
    widths = [0.0]
    for line in filter(None, text.splitlines()):
        for renderer, unit in ((text_to_path, 1), (RendererAgg(1, 1, dpi), 72 / dpi)):
            width, _, _ = renderer.get_text_width_height_descent(line, font, is_math_text(line))
            widths.append(width * unit)
    return max(widths)


def check_mathematics(label: str) -> None:
    try:
        width_of(label, 10)
    except ValueError:
        raise InputError(f"Matplotlib cannot set the mathematics in the name {label}") from None


def wrapped(text: str, width: float, size: float) -> str:
    """Break between words, and inside a word that is too long by itself."""
    if width_of(text, size) <= width:
        return text
    lines: list[str] = []
    for paragraph in text.splitlines():
        line = ""
        for word in _WORD.findall(paragraph):
            if line and width_of(f"{line} {word}", size) > width:
                lines.append(line)
                line = ""
            line = f"{line} {word}" if line else word
            while width_of(line, size) > width and not is_math_text(line):
                lines.append(_fitting_start(line, width, size))
                line = line.removeprefix(lines[-1])
        lines.append(line)
    return "\n".join(lines)


def _fitting_start(word: str, width: float, size: float) -> str:
    """At least one character."""
    starts: list[str] = list(itertools.accumulate(_CHARACTER.findall(word)))
    fitting = bisect.bisect(starts, width, lo=1, key=lambda start: width_of(start, size))
    return starts[fitting - 1]


def with_unit(title: str, unit: str) -> str:
    """An axis's label."""
    unit = re.sub(r"^u(?=[A-Zsm])", "\N{MICRO SIGN}", unit).replace("^2", "\N{SUPERSCRIPT TWO}")
    return f"{title} ({unit})" if unit else title


def percent(fraction: float) -> str:
    """Two digits, or as many as keep it from reading as all."""
    texts = (f"{100 * fraction:.{digits}g}" for digits in range(2, 16))
    return next((text for text in texts if float(text) < 100), "100") + "%"
