"""Philox and the fading laws."""
