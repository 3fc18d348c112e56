"""The exact solver for a delay weight."""

from .deadline import solve
from .rows import FIELDS

__all__ = ["FIELDS", "solve"]
