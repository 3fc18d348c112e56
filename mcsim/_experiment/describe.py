"""What a run is to compute, in plain sentences."""

import textwrap

import numpy as np

from mcsim._base.text import counted
from mcsim._model.parameters import BEYOND_THE_PAPER, declaration, members_of
from .experiment import Experiment, Header
from .values import OwnName, Value

_WIDTH = 100


def _fixed_values(experiment: Experiment) -> dict[str, Value]:
    """What all points share. A parameter that follows from a random one has no one value."""
    distributions = experiment.distributions(0)
    fixed: dict[str, Value] = {}
    for name, column in experiment.distinct_columns.items():
        member = members_of(name)[0]
        if name in experiment.sweep or np.any(column != column[0]):
            continue
        if member not in experiment.drawn:
            if name not in BEYOND_THE_PAPER or column[0] != declaration(name).default:
                fixed[name] = float(column[0])
        elif member in distributions and not experiment.swept_behind(member):
            fixed[name] = distributions[member]
    own = {name: x for name, x in experiment.own_parameters.items() if name not in experiment.sweep}
    return fixed | own


def describe_parameters(experiment: Experiment) -> str:
    """The axes a line each, then the fixed parameters, with those that follow from them."""
    lines = [
        # The other columns of a table of points stand below its labels.
        f"{'' if name in experiment.axes else '  '}{name} = {experiment.show(name, values)}"
        for name, values in experiment.sweep.items()
    ]
    # No line may break between a number and its unit.
    fixed = [
        f"{name}={experiment.show(name, value)}".replace(" ", "\N{NO-BREAK SPACE}")
        for name, value in _fixed_values(experiment).items()
    ]
    lines += textwrap.wrap(", ".join(fixed), _WIDTH - 2, break_on_hyphens=False)
    for name in experiment.own_parameters:
        if isinstance(name, OwnName):
            lines.append(f"{name} is the argument of your own code, and mcsim's is not set")
    return textwrap.indent("\n".join(lines), "  ").replace("\N{NO-BREAK SPACE}", " ")


def describe_request(header: Header, draws: str, ranks: int, threads: int) -> str:
    """What a run has understood."""
    experiment = header.experiment
    trials = counted(len(header.span), "trial")
    if header.precision:
        trials = f"to {header.precision * 100:g}%, in at most {trials}"
    if header.shard:
        trials = f"shard {header.shard}: {trials} of {header.total_trials:,}"
    workers = counted(threads, "thread")
    if ranks > 1:
        workers = f"{counted(ranks, 'rank')} of {workers}"
    lines = [
        f"Running {trials} at {counted(experiment.shape[0], 'point')} on {workers}: "
        f"{experiment.solver} solver, keeping {experiment.keep}",
        f"  {draws}",
        describe_parameters(experiment),
    ]
    if experiment.has_delay_weight:
        lines.append("  minimising the cost: energy + delay_weight x delay")
    return "\n".join(lines)
