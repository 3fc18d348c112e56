"""What a run is to compute, in plain sentences."""

import textwrap

import numpy as np

from mcsim._base.text import counted
from mcsim._model.parameters import BEYOND_THE_PAPER, declaration
from .experiment import Experiment, Header, show_setting

_WIDTH = 100


def describe_parameters(experiment: Experiment) -> str:
    """The axes a line each, then the fixed parameters, with those that follow from them."""
    lines = [f"{name} = {show_setting(name, axis)}" for name, axis in experiment.axes.items()]
    fixed = [
        f"{name}={show_setting(name, column[0])}".replace(" ", "\N{NO-BREAK SPACE}")
        for name, column in experiment.distinct_columns.items()
        if name not in experiment.axes and np.all(column == column[0])
        if name not in BEYOND_THE_PAPER or column[0] != declaration(name).default
    ]
    lines += textwrap.wrap(", ".join(fixed), _WIDTH - 2, break_on_hyphens=False)
    return textwrap.indent("\n".join(lines), "  ").replace("\N{NO-BREAK SPACE}", " ")


def describe_request(header: Header, draws: str, ranks: int, threads: int) -> str:
    """What a run has understood."""
    experiment, trials = header.experiment, counted(len(header.span), "trial")
    if header.precision:
        trials = f"to {header.precision * 100:g}%, in at most {trials}"
    if header.shard:
        trials = f"shard {header.shard}: {trials} of {header.total_trials:,}"
    workers = f"{counted(ranks, 'rank')} of " * (ranks > 1) + counted(threads, "thread")
    return (
        f"Running {trials} at {counted(experiment.shape[0], 'point')} on {workers}: "
        f"{experiment.solver} solver, keeping {experiment.keep}\n"
        f"  {draws}\n{describe_parameters(experiment)}"
    )
