"""The sizes and fonts of a figure, for each place where it may be read."""

from typing import Any, NamedTuple


class Style(NamedTuple):
    # Lengths are in inches.
    single_width: float  # of a figure with one column of panels
    single_height: float  # the least
    width: float  # of a figure with several columns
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
    "screen": Style(
        single_width=6.0,
        single_height=3.7,
        width=7.2,
        row_height=2.5,
        columns=2,
        most_panels=6,
        dpi=200,
        settings=_TEXT | _SCREEN,
    ),
    "ieee": Style(
        single_width=3.5,
        single_height=2.3,
        width=3.5,
        row_height=1.7,
        columns=1,
        most_panels=3,
        dpi=600,
        settings=_TEXT | _IEEE,
        is_for_print=True,
    ),
}
