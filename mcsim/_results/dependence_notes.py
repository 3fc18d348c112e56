"""What a reader must know where a user's channel, a recording or a trace has dependent draws."""

import numpy as np

from mcsim._base.text import counted
from mcsim._channels.dependence import LEAST_CHECKED_ROWS, Dependence
from mcsim._channels.fading_models import FUNCTION, RECORDED
from mcsim._experiment.experiment import Experiment
from mcsim._stats.statistics import Statistics
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Flags

FAR_BELOW = 0.5  # The fraction of the trials below which the effective ones are pointed out.
_CAUSES_IN_A_FUNCTION = (
    "The channel may be correlated from draw to draw, draw something once for a whole call (such "
    "as the users' places, with size=2 for size=(n, 2)), or repeat its draws."
)
_CAUSES_IN_ROWS = "The {} may be correlated from row to row, drift or repeat itself."
_CURE_FOR_A_FUNCTION = (
    "More trials give one, if the calls differ: about 100,000 where each call of 4,096 draws is "
    "one piece. So does a channel that makes each draw afresh from rng."
)
_CURE_FOR_ROWS = (
    "It takes some 20 coherence times: use more rows, or join independent recordings. "
    "If the rows were sorted, shuffle them."
)


def _given_rows(experiment: Experiment) -> str:
    """What they are called, if any draws come in rows."""
    is_there = {"recording": experiment.fading == RECORDED, "trace": bool(experiment.traces)}
    return " or ".join(noun for noun in is_there if is_there[noun])


def dependence_notes(experiment: Experiment, statistics: Statistics, is_shown: Flags) -> list[str]:
    if not experiment.may_be_dependent:
        return []
    trials, effective = statistics["trials"], statistics["effective_trials"]
    is_shown = is_shown & (trials > 0) & experiment.is_feasible
    causes, cures = [], []
    if experiment.fading == FUNCTION:
        causes.append(_CAUSES_IN_A_FUNCTION)
        cures.append(_CURE_FOR_A_FUNCTION)
    if noun := _given_rows(experiment):
        causes.append(_CAUSES_IN_ROWS.format(noun))
        cures.append(_CURE_FOR_ROWS)
    has_no_interval = is_shown & np.isnan(statistics["outage_low"])
    is_far_below = is_shown & (effective < FAR_BELOW * trials)
    notes = []
    if (with_intervals := is_far_below & ~has_no_interval).any():
        least = np.argmin(np.where(with_intervals, effective / trials.clip(1), np.inf))
        notes.append(
            f"The draws are not independent in {_rows(with_intervals)}. At worst, "
            f"{counted(int(trials.flat[least]), 'trial')} count as only "
            f"{effective.flat[least]:,.0f} (effective_trials), and the intervals allow for that."
        )
    if has_no_interval.any():
        notes.append(
            f"The draws have too few independent pieces for an interval in "
            f"{_rows(has_no_interval)}, whose values may be far off. " + " ".join(cures)
        )
    if notes:
        notes += causes
    if np.isnan(effective[is_shown]).any():
        notes.append(
            "The draws could not be checked for dependence, so the intervals hold only if they are "
            "independent. Most trials are of a file format before version 4, or from code that "
            "does not repeat its answers. Run it afresh, with --overwrite, to check them."
        )
    return notes


def shortness_notes(run: StoredRun) -> list[str]:
    """Where given rows have passed the checks, but would have with correlated rows too."""
    experiment = run.experiment
    noun = _given_rows(experiment)
    if not noun or experiment.independent or run.trials >= LEAST_CHECKED_ROWS:
        return []
    if not (batches := run.tally.batches):
        return []
    found = Dependence(*batches.dependence[0])
    if found.probed_draws >= LEAST_CHECKED_ROWS or found.inflation > 1:
        return []
    return [
        f"A {noun} of {counted(int(found.probed_draws), 'row')} is too short to check for "
        f"dependence, which takes {LEAST_CHECKED_ROWS}. The intervals hold only if its rows are "
        "independent."
    ]


def _rows(chosen: Flags) -> str:
    return counted(int(chosen.sum()), "row")
