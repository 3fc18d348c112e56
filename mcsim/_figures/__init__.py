"""Figures of rows. See docs/figures.md. Matplotlib is imported only once there is one to draw.

`kinds` checks what is asked for, and calls the function that draws that kind. That function has
`curves` arrange the rows in panels, opens the panels with `sheet`, draws in them, and
has `sheet` add the legend and the notes.
"""

from .files import check_figure_path, save_figure
from .kinds import KINDS, Asked, draw
from .styles import STYLES

__all__ = ["KINDS", "STYLES", "Asked", "check_figure_path", "draw", "save_figure"]
