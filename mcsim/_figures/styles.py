"""A style is a Matplotlib style sheet, and the room that it gives to several panels."""

import functools
from importlib import resources
from typing import Any, NamedTuple

# Labels are escaped for Matplotlib's own typesetting, which TeX would read differently.
_TEXT = {"text.usetex": False, "text.parse_math": True}
_OUTLINE_FONTS = ("pdf.fonttype", "ps.fonttype")
# Matplotlib gives what these methods add the style that is in force when they are called.
_OF_AXES = (
    *("legend", "plot", "errorbar", "scatter", "axhline", "axvline"),
    *("text", "annotate", "set_title", "inset_axes", "twinx", "twiny"),
)


class Style(NamedTuple):
    name: str
    width: float  # of a figure with several columns of panels, in inches
    row_height: float
    columns: int
    most_panels: int
    dpi: int  # of a picture that a command writes
    is_for_print: bool = False  # It shows data alone, and sets the fonts of a caller's axes.

    @property
    def settings(self) -> dict[Any, Any]:
        return _style_sheet(self.name) | _TEXT


STYLES = {
    "screen": Style("screen", width=7.2, row_height=2.5, columns=2, most_panels=6, dpi=200),
    "ieee": Style(
        "ieee", width=3.5, row_height=1.7, columns=1, most_panels=3, dpi=600, is_for_print=True
    ),
}


@functools.cache
def _style_sheet(name: str) -> dict[Any, Any]:
    import matplotlib

    with resources.as_file(resources.files("mcsim") / f"{name}.mplstyle") as path:
        return dict(matplotlib.rc_params_from_file(path, use_default_template=False))


def keep_style(ax: Any, style: Style) -> None:
    """Make the style hold for later calls on these axes, and leave the global settings alone."""
    for method in _OF_AXES:
        setattr(ax, method, functools.partial(_call_in_style, ax, method, style))
    figure = ax.figure.figure  # The first may be a subfigure.
    figure.savefig = functools.partial(_save_with_outline_fonts, figure, style)


def _call_in_style(ax: Any, method: str, style: Style, /, *args: Any, **keywords: Any) -> Any:
    import matplotlib

    if method == "legend":  # It replaces the one that several panels share.
        ax.figure.legends[:] = [x for x in ax.figure.legends if x.get_gid() != "shared"]
    with matplotlib.rc_context(style.settings):
        return getattr(type(ax), method)(ax, *args, **keywords)


def _save_with_outline_fonts(figure: Any, style: Style, /, fname: Any, **keywords: Any) -> None:
    import matplotlib
    from matplotlib.backends.backend_pdf import PdfPages

    # PdfPages embeds its fonts when it closes, and they must be of the type that its pages used.
    names = () if isinstance(fname, PdfPages) else _OUTLINE_FONTS
    fonts: Any = {name: style.settings[name] for name in names}
    with matplotlib.rc_context(fonts):
        type(figure).savefig(figure, fname, **keywords)
