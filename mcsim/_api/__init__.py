"""The calls that join running to analysis."""
