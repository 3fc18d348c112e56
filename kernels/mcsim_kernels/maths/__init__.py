"""Functions that vectorise."""
