"""With weights, what a run calls energy is a weighted sum, and a figure must call it that."""

from collections.abc import Iterable

from .sources import Source


def has_weights(sources: Iterable[Source]) -> bool:
    return any(
        name in source.experiment.drawn or (column[source.selection.point_grid] != 1).any()
        for source in sources
        for name, column in source.experiment.columns.items()
        if "weight" in name
    )


def energy_words(sources: Iterable[Source]) -> str:
    return "weighted energy" if has_weights(sources) else "energy"
