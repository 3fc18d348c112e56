"""What a figure calls the quantity that its runs minimise: energy, weighted energy or cost."""

from collections.abc import Iterable, Sequence

from mcsim._model.parameters import PAIRS
from .panel import Panel
from .sources import Source
from .text import literal

NODE_WEIGHTS = (*PAIRS["user_weight"], "relay_weight")


def has_node_weights(sources: Iterable[Source]) -> bool:
    return any(
        name in source.experiment.drawn
        or (source.experiment.columns[name][source.selection.point_grid] != 1).any()
        for source in sources
        for name in NODE_WEIGHTS
    )


def has_delay_weight(sources: Iterable[Source]) -> bool:
    return any(source.experiment.has_delay_weight for source in sources)


def energy_words(sources: Iterable[Source]) -> str:
    return "weighted energy" if has_node_weights(sources) else "energy"


def cost_words(sources: Sequence[Source]) -> str:
    return "cost" if has_delay_weight(sources) else energy_words(sources)


def cost_quantity(sources: Sequence[Source]) -> str:
    """For an axis, so that a later call cannot draw an energy where there is a cost."""
    return "Cost" if has_delay_weight(sources) else "Energy"


def explain_cost(panel: Panel, sources: Sequence[Source]) -> None:
    """Say what the cost is, and which runs have no delay in theirs."""
    if not has_delay_weight(sources):
        return
    panel.notes.append(f"The cost is the {energy_words(sources)} plus the weighted delay.")
    panel.warnings += [
        f"{literal(source.label)} has no delay weight, so its cost is its energy alone."
        for source in sources
        if not source.experiment.has_delay_weight
    ]
