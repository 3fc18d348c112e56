"""The Python of another system, named by MCSIM_OTHER_PYTHON, gives the bits that this one does."""

import os

import h5py
import pytest

from helpers import PATIENCE, ended, started
from mcsim._channels.laws import LAWS
from mcsim._model.schemes import SOLVERS

CASES = [
    "--trials 1e4",
    "--trials 3000 --user-peak-power 50mW --relay-position 0.3 --noise-power -174dBm/Hz",
    *(f"--trials 200 --solver {name}" for name in SOLVERS),
    *(f"--trials 2000 --fading {name}:1.5" for name, law in LAWS.items() if law.symbol),
]


def per_trial_bytes(path):
    with h5py.File(path) as file:
        arrays = {name: item for name, item in file.items() if getattr(item, "ndim", 0) > 1}
        arrays |= {name: file["summary/tallies"][name] for name in ("counts", "extremes")}
        # Processors differ in the sign that they give a NaN.
        values = {name: array[:] for name, array in arrays.items()}
        return {name: ((v != v).tobytes(), v[v == v].tobytes()) for name, v in values.items()}


@pytest.mark.parametrize("flags", CASES)
def test_every_trial_has_the_same_bits(cli, flags):
    command = f"run --keep all --threads 2 {flags}"
    with started(os.environ["MCSIM_OTHER_PYTHON"], "-m", "mcsim", *command.split()) as process:
        outcome = ended(process, 20 * PATIENCE)  # An emulated compiler is slow.
    assert outcome.code == 0, outcome
    assert cli(f"{command} --out here.h5").code == 0
    there, here = per_trial_bytes("results.h5"), per_trial_bytes("here.h5")
    assert {"energy", "fading", "status"} < set(here) == set(there)
    assert [name for name in here if here[name] != there[name]] == []
    assert cli("summary results.h5").out == cli("summary here.h5").out.replace("here", "results")
