"""Rows of statistics, which every table and figure takes, and the words for their columns."""
