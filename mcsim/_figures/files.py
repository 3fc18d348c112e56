"""Write figures to files."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from mcsim._base.errors import bad_value
from mcsim._experiment.options import checked

_FORMATS = (".png", ".pdf", ".svg")


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a name that `save_figure` could not write, before any work is done."""
    target: Path = checked("out", path)
    if target.suffix.lower() not in _FORMATS:
        raise bad_value("out", target, f"must end in one of {', '.join(_FORMATS)}")
    if not os.path.isdir(target.parent):
        raise bad_value("out", target, "must be writable (there is no such folder)")
    return target


def save_figure(axes: Any, path: str | os.PathLike[str]) -> Path:
    """Write the figure of one axes, or of an array of them."""
    from .memory import Frame, recall

    target = check_figure_path(path)
    figure = np.ravel(axes)[0].figure.figure  # The first may be a subfigure.
    frame = recall(figure, Frame)
    try:
        figure.savefig(target, dpi=frame.style.dpi if frame else 200)
    except OSError as error:
        raise bad_value("out", target, f"must be writable ({error.strerror})") from None
    return target


def embed_outline_fonts(figure: Any) -> None:
    """Make the figure's `savefig` avoid Type 3 fonts, which publishers refuse.

    Matplotlib reads the font type from its global settings, and only when it saves.
    """
    figure.savefig = functools.partial(_save_with_outline_fonts, figure)


def _save_with_outline_fonts(figure: Any, fname: Any, **keywords: Any) -> None:
    import matplotlib
    from matplotlib.backends.backend_pdf import PdfPages

    # PdfPages embeds its fonts when it closes, and they must be of the type that its pages used.
    fonts: Any = {} if isinstance(fname, PdfPages) else {"pdf.fonttype": 42, "ps.fonttype": 42}
    with matplotlib.rc_context(fonts):
        type(figure).savefig(figure, fname, **keywords)
