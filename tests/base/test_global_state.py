"""No setting of the caller's changes a result."""

import contextlib
import decimal
import shutil

import numpy as np
import pytest

import mcsim
from helpers import ROOT
from mcsim._base import units


@contextlib.contextmanager
def coarse_decimals():
    """New threads start from the default context, and the unit registry is made on first use."""
    units._registry.cache_clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decimal.DefaultContext, "prec", 2)
        traps = [decimal.Inexact, decimal.Rounded, decimal.FloatOperation]
        with decimal.localcontext(decimal.Context(2, decimal.ROUND_UP, -5, 5, traps=traps)):
            yield


STATES = {
    "decimal": coarse_decimals,
    "errors": lambda: np.errstate(all="raise"),
    "printing": lambda: np.printoptions(precision=1, threshold=2, legacy="1.13"),
}


def everything(out):
    scenario = mcsim.Scenario(deadline="712ms", task_bits="21.7 KiB", noise_power="-173.5dBm/Hz")
    results = mcsim.run(
        scenario,
        {
            "deadline": np.array([0.1, 0.29634, 0.7123456789012345]),
            "relay_cpu": "600MHz:612MHz:12MHz",
        },
        user_peak_power=["12.3dBm", "inf"],
        user_capacitance=np.float64(1.2345678901234567e-28),
        fading="rician:3.21dB",
        shadowing=np.float64(1.2345678901234567),
        trials=np.float64(123),
        seed=123456,
        precision="1.23%",
        keep="all",
        out=out,
        quiet=True,
    )
    summary = mcsim.load(out).summary(relay_cpu="612MHz")
    assert any(np.isfinite(row["median"]) for row in summary)
    texts = [repr(scenario), results.to_toml(), summary.to_csv(), repr(summary).replace(out, "")]
    shutil.copy(ROOT / "tests/data/version_1.h5", "old.h5")
    old = mcsim.load("old.h5")
    solved = mcsim.solve(scenario, [[1e-6] * 4, [1e-300] * 4, [0] * 4])
    arrays = [results.to_xarray().energy.values, old.to_xarray().cpu_1.values, solved.energy]
    return [*texts, old.summary().to_csv(), *(array.tobytes() for array in arrays)]


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("state", STATES)
def test_the_callers_state_changes_nothing(state):
    with STATES[state]():
        found = everything("a.h5")
    assert found == everything("b.h5") and "deadline=0.712," in found[0]
