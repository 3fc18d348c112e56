"""A point's draws, read from a run that has kept them."""

from mcsim._experiment.experiment import array_of
from mcsim._model.draws import Draws
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Floats


def stored_values(run: StoredRun, point: int, places: range) -> dict[str, Floats]:
    """Each parameter that varies by trial at this point."""
    experiment = run.experiment
    return {
        name: run.read(array_of(name), [experiment.shared_row(name, point)], places)[0]
        for name in experiment.varying(point)
    }


def stored_draws(run: StoredRun, point: int, places: range) -> Draws:
    fading = run.read("fading", run.experiment.fading_rows(point), places)
    return Draws(fading, stored_values(run, point, places))
