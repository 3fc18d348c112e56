"""The Python of another system, named by MCSIM_OTHER_PYTHON, gives the bits that this one does."""

import os

import pytest

from helpers import PATIENCE, assert_same_bits, ended, started
from mcsim._channels.fading_models import FADING_MODELS
from mcsim._model.schemes import SOLVER_OPTIONS

CASES = [
    "--trials 1e4",
    "--trials 3000 --user-peak-power 50mW --relay-position 0.3 --noise-power -174dBm/Hz",
    "--trials 500 --scheme proposed binary equal-time fixed:0.5 --dvfs none,all --shadowing 8dB"
    " --user-circuit-power 0,10mW --user-cpu-1 0.4GHz --relay-peak-power 1W --relay-weight 0.5",
    "--trials 500 --scheme proposed binary equal-time --dvfs none,all --task-bits-2 1e5"
    " --deadline 0.5,inf --delay-weight 3mW,0.1W --user-peak-power 0.2W",
    # Powers and logarithms outside the kernels come from each system's own library.
    "--trials 50 --deadline 0.7 --relay-position 0.05:0.95:0.05 --path-loss-exponent 2.1:3.7:0.4"
    " --user-peak-power 11dBm:29dBm:3dB",
    *(f"--trials 200 --solver {name}" for name in SOLVER_OPTIONS),
    *(f"--trials 2000 --fading {name}:1.5" for name, x in FADING_MODELS.items() if x.symbol),
]


@pytest.mark.parametrize("flags", CASES, ids=lambda flags: flags[:50])
def test_every_trial_has_the_same_bits(cli, flags):
    command = f"run --keep all --threads 2 {flags}"
    with started(os.environ["MCSIM_OTHER_PYTHON"], "-m", "mcsim", *command.split()) as process:
        outcome = ended(process, 20 * PATIENCE)  # An emulated compiler is slow.
    assert outcome.code == 0, outcome
    assert cli(f"{command} --out here.h5").code == 0
    assert_same_bits("results.h5", "here.h5")
