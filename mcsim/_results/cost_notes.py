"""The note that says which quantity a run minimises."""

from mcsim._experiment.experiment import Experiment


def cost_notes(experiment: Experiment) -> list[str]:
    """An exported column's name does not say that it is of the cost."""
    if not experiment.has_delay_weight:
        return []
    weight = experiment.values["delay_weight"]
    factor = (
        experiment.show("delay_weight", weight) if isinstance(weight, float) else "delay_weight"
    )
    return [
        f"The cost is energy + {factor} x delay. Savings are of the cost, and so are the "
        "statistics named median, p05, p95, p99 and mean."
    ]
