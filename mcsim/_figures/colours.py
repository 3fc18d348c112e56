"""Colours that can be read on the page of the matplotlib style in force, light or dark."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgb, to_rgba

Colour = tuple[float, float, float]
_LUMA = np.array([0.299, 0.587, 0.114])
_LEAST_LUMA = 0.5  # of a line on a dark page


def page_of(*layers: Any) -> Colour:
    """What is seen of these backgrounds, from the top one down."""
    for layer in layers:
        *_, opacity = to_rgba(layer)
        if opacity > 0:
            return to_rgb(layer)
    # A transparent style is made for a page on which its text can be read.
    return (1.0, 1.0, 1.0) if _is_dark(matplotlib.rcParams["text.color"]) else (0.0, 0.0, 0.0)


def page() -> Colour:
    return page_of(matplotlib.rcParams["axes.facecolor"], matplotlib.rcParams["figure.facecolor"])


def page_settings(given_axes: np.ndarray) -> dict[str, Any]:
    """A caller's axes may have been made under a style that no longer holds."""
    first: Any = next(iter(given_axes), None)
    if not hasattr(first, "xaxis"):
        return {}
    ground = page_of(first.get_facecolor(), first.figure.figure.get_facecolor())
    return {"axes.facecolor": ground, "text.color": ink(on=ground)}


def _is_dark(colour: Any) -> bool:
    return bool(_LUMA @ to_rgb(colour) < 0.5)


def tint(colour: Any, strength: float, on: Any = None) -> Colour:
    """Mixed with the page, since EPS files and some publishers have no transparency."""
    ground = np.array(to_rgb(on or page()))
    red, green, blue = (ground + strength * (to_rgb(colour) - ground)).clip(0, 1).tolist()
    return red, green, blue


def ink(strength: float = 1.0, on: Any = None) -> Colour:
    """Black on a light page and white on a dark one, or a grey in between."""
    return tint("white" if _is_dark(on or page()) else "black", strength, on)


def readable(colour: Any) -> Any:
    """A colour that was chosen for a white page, lightened if the page is dark."""
    luma = _LUMA @ to_rgb(colour)
    if not _is_dark(page()) or luma >= _LEAST_LUMA:
        return colour
    if luma == 0:
        return ink()
    return tint("white", (_LEAST_LUMA - luma) / (1 - luma), on=colour)
