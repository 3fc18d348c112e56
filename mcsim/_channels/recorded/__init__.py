"""Recorded channels: files that hold one draw of the links a row."""

from mcsim._channels.recorded.recording import Recording, open_recording

__all__ = ["Recording", "open_recording"]
