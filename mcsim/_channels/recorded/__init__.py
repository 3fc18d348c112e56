"""Recorded channels: files that hold one draw of the links a row."""
