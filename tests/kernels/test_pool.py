"""The `prange` loop, and what it must not break, under each of Numba's threading layers."""

import importlib.metadata
import re
import signal
import sys
import textwrap
from pathlib import Path

import numba
import numpy as np
import pytest

import mcsim
from helpers import MCSIM, ended, need, started
from mcsim_kernels.compiler import tasks
from mcsim_kernels.driver.simulate import simulate
from mcsim_kernels.maths import lambert

SCENARIO = mcsim.Scenario(deadline=0.7)
GAINS = np.random.default_rng(0).exponential(1e-6, (40_000, 4))
RUN = {"deadline": 0.7, "quiet": True, "threads": 2}
PEAKS = {"user_peak_power": 1.0, "relay_peak_power": 1.0}


HALF = mcsim.Scheme("half", lambda scenario, gains: np.full(len(gains), 0.5))


@pytest.fixture
def looped(monkeypatch):
    """The addresses of the tasks that the parallel loop ran on more than one thread."""
    need(numba.config.NUMBA_NUM_THREADS > 1, "there is one CPU")
    need(tasks.pool.prepare(), "the pool cannot be used")
    loop, addresses = tasks.in_parallel, set()

    def watched(works, workers):
        loop(works, workers)
        assert numba.get_num_threads() == workers == 2
        addresses.update(works[:, 0].tolist())

    monkeypatch.setattr(tasks, "in_parallel", watched)
    monkeypatch.setattr(tasks.pool, "_has_other_users", False)
    return addresses


@pytest.mark.parametrize(
    ("kernel", "call"),
    [
        (simulate, lambda: mcsim.run(trials=100_000, **RUN)),
        (simulate, lambda: mcsim.run(trials=2000, solver="grid", **RUN)),
        (simulate, lambda: mcsim.solve(SCENARIO, GAINS, threads=2)),
        (simulate, lambda: mcsim.solve(SCENARIO, GAINS[:1000], solver="grid", threads=2)),
        (simulate, lambda: mcsim.evaluate(SCENARIO, GAINS, 0.5, threads=2)),
        (simulate, lambda: mcsim.outage(trials=50_000, **PEAKS, **RUN)),
        (simulate, lambda: mcsim.outage(trials=50_000, scheme=[HALF], **PEAKS, **RUN)),
        (lambert.lambertw._tasks, lambda: mcsim.lambertw(GAINS, threads=2)),
        (lambert.shifted_lambertw._tasks, lambda: mcsim.lambertw(GAINS, shifted=True, threads=2)),
    ],
)
def test_every_entry_point_runs_in_the_loop(looped, monkeypatch, kernel, call):
    of, addresses = kernel.of, set()

    def watched(job, count):
        work = of(job, count)
        addresses.add(work.task_address)
        return work

    monkeypatch.setattr(kernel, "of", watched)
    call()
    assert addresses & looped


def test_an_outage_draws_weighs_solves_and_sums_in_the_loop(looped):
    mcsim.outage(trials=50_000, scheme=[HALF], shadowing=4, **PEAKS, **RUN)
    assert len(looped) == 4


PRELUDE = """
import multiprocessing, os, sys, threading, numba, numpy

def total(threads=2):
    import mcsim
    gains = numpy.random.default_rng(0).exponential(1e-6, (100_000, 4))
    solved = mcsim.solve(mcsim.Scenario(), gains, threads=threads)
    return solved.energy.tobytes() + mcsim.lambertw(gains, threads=threads).tobytes()

@numba.njit(parallel=True, nogil=True)
def own_kernel(count):
    result = 0
    for i in numba.prange(count):
        result += i % 7
    return result

def count_loops():
    from mcsim_kernels.compiler import tasks
    loop, sizes = tasks.in_parallel, []
    def watched(works, workers):
        sizes.append(workers)
        loop(works, workers)
    watched.compile, tasks.in_parallel = loop.compile, watched
    return sizes

def in_fork(check):
    if not (child := os.fork()):
        os._exit(0 if check() else 1)
    assert os.waitpid(child, 0)[1] == 0

def in_threads(*calls):
    results = []
    threads = [threading.Thread(target=lambda f=f: results.append(f())) for f in calls]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(results) == len(calls)
    return results
"""


def script(body):
    Path("script.py").write_text(PRELUDE + textwrap.dedent(body))
    return sys.executable, "-W", "ignore::DeprecationWarning", "script.py"


def check(body, **environment):
    """A hang, also at exit, fails in time."""
    with started(*script(body), **environment) as process:
        outcome = ended(process)
    assert outcome.code == 0, outcome.err
    return outcome


@pytest.fixture(params=["workqueue", "omp", "tbb"])
def layer(request, monkeypatch):
    if request.param == "tbb":
        need(list(importlib.metadata.distributions(name="tbb")), "tbb is not installed")
        # Only mcsim finds it in a virtual environment, and some scripts start the pool themselves.
        monkeypatch.setenv("LD_LIBRARY_PATH", f"{sys.prefix}/lib", prepend=":")
    if request.param == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    monkeypatch.setenv("NUMBA_THREADING_LAYER", request.param)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    return request.param


class TestEachLayer:
    def test_info_names_it(self, layer, monkeypatch):
        monkeypatch.delenv("LD_LIBRARY_PATH", raising=False)
        with started(*MCSIM, "info") as process:
            assert re.search(f"^layer +{layer}$", ended(process).out, re.M)

    @pytest.mark.exhaustive_but_first
    def test_threads_change_no_bit_and_no_setting(self, layer):
        outcome = check("""
            loops, environment = count_loops(), dict(os.environ)
            assert total(1) == total(2) == total(3) == total(9)
            assert set(loops) == {2, 3} and numba.get_num_threads() == 3
            assert multiprocessing.get_start_method(allow_none=True) is None
            assert environment == dict(os.environ)
            numba.set_num_threads(1)
            numba.set_parallel_chunksize(5)
            loops.clear()
            assert total(None) and not loops
            assert total(2) and set(loops) == {2}
            assert (numba.get_num_threads(), numba.get_parallel_chunksize()) == (1, 5)
            print(numba.threading_layer())
        """)
        assert outcome.out == f"{layer}\n"

    @pytest.mark.exhaustive
    def test_callers_on_several_threads_before_and_after_the_main_one(self, layer):
        outcome = check("""
            loops, expected = count_loops(), total(1)
            def repeat():
                return all(total() == expected for _ in range(5))
            assert all(in_threads(*[repeat] * 4))
            assert repeat() and loops
            assert all(in_threads(*[repeat] * 4))
            in_fork(repeat)
        """)
        assert (outcome.out, outcome.err) == ("", "")

    @pytest.mark.exhaustive
    @pytest.mark.parametrize("first", ["own_kernel(9)", "total()"])
    def test_the_users_own_parallel_kernel_on_another_thread(self, layer, first):
        check(f"""
            expected, done = total(1), threading.Event()
            {first}
            def theirs():
                for _ in range(30):
                    own_kernel(3_000_000)
                done.set()
            thread = threading.Thread(target=theirs)
            thread.start()
            while not done.is_set():
                assert total() == expected
            thread.join()
            loops = count_loops()
            assert total() == expected and loops
        """)

    @pytest.mark.exhaustive_but_first
    def test_an_idle_thread_such_as_a_notebooks_costs_no_threads(self, layer):
        check("""
            threading.Thread(target=threading.Event().wait, daemon=True).start()
            loops = count_loops()
            assert total() and loops
        """)

    @pytest.mark.exhaustive_but_first
    def test_a_forked_child_computes_and_runs_parallel_kernels_of_its_own(self, layer):
        outcome = check("""
            expected = total()
            in_fork(lambda: total() == expected and own_kernel(70) == 210)
            loops = count_loops()
            assert total() == expected and loops
        """)
        assert (outcome.out, outcome.err) == ("", "")

    @pytest.mark.exhaustive
    def test_a_child_that_imports_mcsim_after_its_parent_used_the_pool(self, layer):
        check("""
            own_kernel(1000)
            assert "mcsim_kernels" not in sys.modules
            in_fork(lambda: total(2) == total(1))
        """)

    @pytest.mark.exhaustive
    def test_a_policy_that_solves_and_has_a_parallel_kernel(self, layer):
        check("""
            import mcsim
            def policy(scenario, gains):
                assert own_kernel(70) == 210
                mcsim.solve(scenario, numpy.tile(gains[:1], (20_000, 1)), threads=2)
                return numpy.full(len(gains), 0.5)
            mine = mcsim.Scheme("mine", policy)
            def energies(threads):
                run = mcsim.run(
                    deadline=0.7, trials=150_000, scheme=mine, threads=threads, quiet=True
                )
                return run.to_xarray().energy.values.tobytes()
            assert energies(2) == energies(1)
        """)

    @pytest.mark.exhaustive_but_first
    def test_ctrl_c_ends_a_long_call_and_frees_the_pool(self, layer):
        command = script("""
            import mcsim
            expected, loops = total(), count_loops()
            try:
                print(flush=True)
                mcsim.solve(mcsim.Scenario(), numpy.full((3_000_000, 4), 1e-6), solver="grid")
            except KeyboardInterrupt:
                loops.clear()
                print(in_threads(total) == [expected], bool(loops))
        """)
        with started(*command) as process:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert ended(process)[:2] == (0, f"True {layer != 'tbb'}\n")


class TestStarting:
    def test_small_calls_and_one_thread_start_no_pool(self):
        check("""
            import mcsim
            from mcsim_kernels.compiler import layers
            total(1)
            mcsim.lambertw(numpy.ones(5000), threads=2)
            mcsim.solve(mcsim.Scenario(), numpy.full((1000, 4), 1e-6), threads=2)
            mcsim.run(trials=100, threads=2, quiet=True)
            mcsim.outage(trials=5000, user_peak_power=1, threads=2, quiet=True)
            assert not layers.running()
        """)

    def test_a_system_that_refuses_threads_leaves_one(self):
        outcome = check(
            """
            expected = total(1)
            threading.stack_size(1 << 47)
            assert total() == expected
        """,
            NUMBA_NUM_THREADS="2",
        )
        assert "computes on one thread" in outcome.err

    def test_a_fork_of_a_process_without_a_pool_has_its_own(self):
        check(
            "in_fork(lambda: (loops := count_loops(), total(), loops)[-1])", NUMBA_NUM_THREADS="2"
        )

    @pytest.mark.skipif(sys.platform != "linux", reason="names GNU OpenMP")
    def test_openmps_own_count_and_the_affinity_are_left_alone(self):
        """PyTorch's thread count is that of OpenMP."""
        body = """
            import ctypes
            cpus = os.sched_getaffinity(0)
            total()
            assert os.sched_getaffinity(0) == cpus
            assert ctypes.CDLL("libgomp.so.1").omp_get_max_threads() == 1
        """
        settings = {"OMP_NUM_THREADS": "1", "OMP_PROC_BIND": "true", "NUMBA_NUM_THREADS": "3"}
        check(body, NUMBA_THREADING_LAYER="omp", **settings)

    @pytest.mark.parametrize(
        ("setting", "phrase"),
        [
            ({"NUMBA_THREADING_LAYER": "fibres"}, "computes on one thread"),
            ({"NUMBA_NUM_THREADS": "1"}, "NUMBA_NUM_THREADS=1 allows fewer"),
        ],
    )
    def test_threads_that_cannot_be_had_are_explained_once(self, setting, phrase):
        need(numba.config.NUMBA_NUM_THREADS > 1, "there is one CPU")
        assert check("assert total() == total() == total(1)", **setting).err.count(phrase) == 1
