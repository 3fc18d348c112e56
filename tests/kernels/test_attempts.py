"""The two exact solvers are made by one function, and must stay two."""

import sys

import pytest

from helpers import succeed

FIXED_CPUS_AND_THEN_DVFS = """
import mcsim
for dvfs in ("none", "all"):
    print(mcsim.solve(mcsim.Scenario(deadline=0.7, dvfs=dvfs), [1e-6] * 4).energy[0])
"""


@pytest.mark.slow
def test_the_general_solver_does_not_load_the_cached_code_of_that_for_fixed_cpus(tmp_path):
    command = sys.executable, "-c", FIXED_CPUS_AND_THEN_DVFS
    printed = succeed(*command, NUMBA_CACHE_DIR=str(tmp_path)).out
    fixed, with_dvfs = map(float, printed.split())
    assert 0 < with_dvfs < 0.9 * fixed
