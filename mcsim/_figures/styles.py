"""The sizes and fonts of a figure, for each place where it may be read."""

from typing import Any, NamedTuple


class Style(NamedTuple):
    single: tuple[float, float]  # in inches: the width and height of a figure with one panel
    width: float  # of a figure with several
    row_height: float
    columns: int
    most_panels: int
    dpi: int
    settings: dict[str, Any]  # matplotlib's, in force while the figure is drawn
    is_for_print: bool = False  # Its fonts then replace those of a caller's axes.


# Labels are escaped for matplotlib's own typesetting, which TeX would read differently.
_TEXT = {"text.usetex": False, "text.parse_math": True}
_SCREEN = {
    "lines.markersize": 5,
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
    "axes.titlesize": 9,
    "figure.labelsize": 8,
}
# STIX looks like Times, and comes with matplotlib.
_IEEE = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "figure.dpi": 200,
    "font.size": 8,
    **dict.fromkeys(("axes.labelsize", "axes.titlesize", "xtick.labelsize", "ytick.labelsize"), 8),
    **dict.fromkeys(("legend.fontsize", "legend.title_fontsize"), 8),
    "figure.labelsize": 7,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "axes.linewidth": 0.6,
    "hatch.linewidth": 0.4,
}
STYLES = {
    "screen": Style((6.0, 3.7), 7.2, 2.5, 2, 6, 200, _TEXT | _SCREEN),
    "ieee": Style((3.5, 2.3), 3.5, 1.7, 1, 3, 600, _TEXT | _IEEE, is_for_print=True),
}
