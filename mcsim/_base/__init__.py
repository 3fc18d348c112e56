"""Errors, units, text, and what the operating system grants."""
