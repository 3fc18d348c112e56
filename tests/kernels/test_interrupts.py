"""Ctrl-C while kernels are imported, loaded or compiled."""

import random
import signal
import sys

import pytest

import interrupts
from helpers import ended, started, succeed

WHERE = """
import sys, threading, mcsim
from mcsim import Scenario, evaluate, lambertw, outage, run, solve
places = set()

def note(what):
    places.add((what, threading.current_thread() is threading.main_thread()))

class Finder:
    def find_spec(name, *_):
        if name == "numba":
            note("import")

sys.meta_path.insert(0, Finder)
sys.addaudithook(lambda event, args: event == "open" and ".kernel" in str(args[0]) and note("load"))
{call}
print(sorted(places))
"""


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("name", interrupts.CALLS)
def test_no_entry_imports_numba_or_loads_a_kernel_where_ctrl_c_can_raise(name):
    outcome = succeed(sys.executable, "-c", WHERE.format(call=interrupts.CALLS[name]))
    assert outcome.out == "[('import', False), ('load', False)]\n"


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["solve", "outage"])
def test_a_first_call_survives_its_interrupts(name):
    outcomes = interrupts.interrupt_first_call(name, random.Random(0))
    assert list(+outcomes) == ["interrupted"]


ABANDONED = """
import mcsim, mcsim_kernels
mcsim_kernels.compile_listeners.append(lambda: print("compiling", flush=True))
mcsim.solve(mcsim.Scenario(), [1e-6] * 4, threads=1)
"""


@pytest.mark.exhaustive
def test_an_interrupted_script_ends_after_the_kernel_that_is_under_way(tmp_path):
    with started(sys.executable, "-c", ABANDONED, NUMBA_CACHE_DIR=str(tmp_path)) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        outcome = ended(process)
    # Python forgets the interrupt, and exits with 1, if another thread then runs `exec`.
    assert outcome.code in (1, -signal.SIGINT) and outcome.err.endswith("KeyboardInterrupt\n")
    assert [path.name.partition("-")[0] for path in tmp_path.glob("mcsim/*")] == ["solve_one_block"]
