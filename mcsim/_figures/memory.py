"""What a figure remembers, so that a later call can draw into it in the same units."""

from typing import Any, NamedTuple, TypeVar

from matplotlib.artist import Artist

from .styles import Style

Record = TypeVar("Record")


class Frame(NamedTuple):
    """Marks a figure as mcsim's own, which may be resized and written on outside its axes."""

    style: Style
    height: float  # in inches, without the legend, the notes and the strips


class _Keeper(Artist):
    """As an artist, a record is copied with its figure and cleared with its axes."""

    def __init__(self, record: object) -> None:
        super().__init__()
        self.record = record
        self.set(visible=False, in_layout=False)


def remember(owner: Any, record: Record) -> Record:
    owner.add_artist(_Keeper(record))
    return record


def recall(owner: Any, kind: type[Record]) -> Record | None:
    records = (artist.record for artist in owner.artists if isinstance(artist, _Keeper))
    return next((record for record in records if isinstance(record, kind)), None)
