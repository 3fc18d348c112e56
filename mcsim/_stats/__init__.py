"""Mergeable tallies, and the statistics that follow from them."""
