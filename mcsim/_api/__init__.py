"""The calls that join running to results."""
