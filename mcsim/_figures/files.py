"""Write figures to files."""

import io
import os
from pathlib import Path
from typing import Any

from mcsim._base.errors import bad_value, require
from mcsim._experiment.options import checked
from .styles import STYLES


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a name that `save_figure` could not write, before any work is done."""
    require("matplotlib", "plot")
    from matplotlib.backend_bases import FigureCanvasBase

    target: Path = checked("out", path)
    suffixes = [f".{name}" for name in FigureCanvasBase.get_supported_filetypes()]
    if target.suffix.lower() not in suffixes:
        raise bad_value("out", target, f"must end in one of {', '.join(suffixes)}")
    if not os.path.isdir(target.parent):
        raise bad_value("out", target, "must be writable (there is no such folder)")
    return target


def save_figure(figure: Any, target: Path, style: str) -> None:
    """If Matplotlib fails, a file of that name stays as it is."""
    content = io.BytesIO()
    try:
        figure.savefig(content, format=target.suffix[1:].lower(), dpi=STYLES[style].dpi)
    except (RuntimeError, ValueError, KeyError, OSError) as error:  # PGF needs TeX, for instance.
        reason = str(error).partition("\n")[0]
        raise bad_value("out", target, f"Matplotlib cannot write that here ({reason})") from None
    try:
        target.write_bytes(content.getvalue())
    except OSError as error:
        raise bad_value("out", target, f"must be writable ({error.strerror})") from None
