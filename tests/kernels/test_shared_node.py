"""Threads, the kernel cache and concurrent callers."""

import contextlib
import os
import platform
import re
import shutil
import sys
import time
from pathlib import Path

import pytest

from helpers import MCSIM, ROOT, ended, execute, in_private_mounts, started, succeed

OMEGA = "0.56714329040978"
LAMBERT = """
import mcsim, mcsim_kernels
mcsim_kernels.compile_listeners.append(lambda: print("compiled", end=" "))
print(mcsim.lambertw(1.0))
"""


def test_info():
    out = succeed(*MCSIM, "info", SLURM_CPUS_PER_TASK="1").out
    assert re.search(r"threads +1 \(.*Slurm CPUs per task 1", out)
    assert all(re.search(f"^{name} +\\S", out, re.M) for name in ("SIMD", "cache", "numba"))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("setting", [{"NUMBA_DISABLE_JIT": "1"}, {"NUMBA_NUM_THREADS": "0"}])
def test_a_setting_that_stops_numba_is_named(setting):
    for command in ("run --trials 10", "solve --gains 1,1,1,1", "info"):
        execute(*MCSIM, *command.split(), **setting).assert_refused(*setting, "unset")
    last_line = execute(sys.executable, "-c", LAMBERT, **setting).err.splitlines()[-1]
    assert last_line.startswith(f"ImportError: {next(iter(setting))}")
    assert not os.listdir()


@pytest.mark.exhaustive
def test_the_threads_flag_overrides_the_environment():
    command = *MCSIM, "run", "--trials", 9000, "--overwrite"
    assert "on 1 thread" in succeed(*command, OMP_NUM_THREADS="1").err
    assert "on 2 threads" in succeed(*command, "--threads", 2, OMP_NUM_THREADS="1", NSLOTS="1").err


DRAW_MODELS = """
import sys, numpy
from mcsim_kernels.random import fading
for model in sys.argv[2:]:
    gains = numpy.zeros((4, 5000))
    fading.draw(model, 3.0, 0, 0, gains, int(sys.argv[1]))
    print(gains.var())
"""


@pytest.mark.exhaustive
def test_kernels_cached_by_separate_processes_stay_distinct(tmp_path):
    def variances(threads, *models):
        command = sys.executable, "-c", DRAW_MODELS, threads, *models
        return succeed(*command, NUMBA_CACHE_DIR=str(tmp_path)).out.split()

    models = "rayleigh", "rician", "nakagami"
    alone = [variances("1", model)[0] for model in models]
    assert len(set(alone)) == len(models)
    assert variances("1", *models) == variances("2", *models) == alone


@pytest.mark.exhaustive
def test_a_warmed_cache_serves_every_run():
    succeed(*MCSIM, "info", "--warm")
    for flags in (
        "--solver grid --threads 1",
        "--fading rician:2 --keep all",
        "--fading nakagami:2",
    ):
        run = succeed(
            *MCSIM, "run", "--trials", "9000", "--deadline", "1", "--overwrite", *flags.split()
        )
        assert "Compiling" not in run.err


class TestCache:
    @pytest.fixture(autouse=True)
    def empty_cache(self, tmp_path, monkeypatch):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def evaluate(self, **environment):
        return succeed(sys.executable, "-c", LAMBERT, **environment).out

    @pytest.mark.exhaustive
    def test_many_first_runs_at_once(self):
        with contextlib.ExitStack() as stack:
            tasks = [stack.enter_context(started(sys.executable, "-c", LAMBERT)) for _ in range(6)]
            assert all(OMEGA in ended(task).out for task in tasks)
        assert self.evaluate().startswith(OMEGA) and len(os.listdir("cache/mcsim")) == 1

    @pytest.mark.exhaustive
    @pytest.mark.parametrize(
        "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[::-1]]
    )
    def test_a_damaged_file_is_replaced(self, damage):
        self.evaluate()
        (kernel,) = Path("cache/mcsim").iterdir()
        kernel.write_bytes(damage(kernel.read_bytes()))
        assert self.evaluate().startswith(f"compiled {OMEGA}")
        assert self.evaluate().startswith(OMEGA)

    def test_each_cpu_type_has_its_own(self):
        for start in (f"compiled {OMEGA}", OMEGA):
            assert self.evaluate().startswith(start)
            assert self.evaluate(NUMBA_CPU_NAME="generic").startswith(start)

    @pytest.mark.exhaustive
    @pytest.mark.parametrize("opened", ["cache/mcsim", "cache/mcsim/*"])
    def test_what_a_group_can_write_is_not_run(self, tmp_path, opened):
        elsewhere = {"XDG_CACHE_HOME": str(tmp_path / "home")}
        succeed("sh", "-c", 'umask 002; exec "$@"', "sh", sys.executable, "-c", LAMBERT)
        assert self.evaluate(**elsewhere).startswith(OMEGA)
        succeed("sh", "-c", f"chmod g+w {opened}")
        assert self.evaluate(**elsewhere).startswith(f"compiled {OMEGA}")
        assert self.evaluate(**elsewhere).startswith(OMEGA)

    @pytest.mark.exhaustive
    def test_kernels_go_after_a_month_without_use(self):
        self.evaluate()
        (in_use,) = Path("cache/mcsim").iterdir()
        ages = {in_use.name: 90, "old.kernel": 31, "killed.tmp": 31, "other.kernel": 29, "mine": 90}
        for name, days in ages.items():
            Path("cache/mcsim", name).touch()
            os.utime(Path("cache/mcsim", name), (time.time() - days * 86400,) * 2)
        assert self.evaluate().startswith(OMEGA) and in_use.stat().st_mtime > time.time() - 86400
        self.evaluate(NUMBA_CPU_NAME="generic")
        assert set(ages) - set(os.listdir("cache/mcsim")) == {"old.kernel", "killed.tmp"}

    @pytest.mark.exhaustive
    def test_an_edit_to_a_callee_is_noticed(self, tmp_path):
        shutil.copytree(ROOT / "kernels/mcsim_kernels", "mcsim_kernels")
        assert OMEGA in self.evaluate()
        callee = Path("mcsim_kernels/maths/elementary.py")
        assert "fraction, scale, scale)" in callee.read_text()
        callee.write_text(callee.read_text().replace("fraction, scale, scale)", "0.0, 0.0, 1.0)"))
        edited = self.evaluate()
        assert edited.startswith("compiled") and OMEGA not in edited

    @pytest.mark.exhaustive
    @pytest.mark.parametrize("has_temporary_folder", [True, False])
    def test_a_read_only_install_and_home(self, tmp_path, has_temporary_folder):
        shutil.copytree(ROOT / "kernels/mcsim_kernels", "frozen/mcsim_kernels")
        temporary = tmp_path if has_temporary_folder else tmp_path / "frozen"
        preamble = f"import tempfile; tempfile.tempdir = '{temporary}'"
        Path("frozen/script.py").write_text(preamble + LAMBERT)
        script = """
            mount --bind frozen frozen; mount -o remount,bind,ro frozen
            unset NUMBA_CACHE_DIR XDG_CACHE_HOME; export HOME=$PWD/frozen
            cd frozen; python script.py; python script.py
        """
        first, second = in_private_mounts(script).out.splitlines()
        assert first.startswith(f"compiled {OMEGA}") and OMEGA in second
        assert second.startswith("compiled") != has_temporary_folder


CONCURRENT_CALLERS = """
import multiprocessing, numpy, mcsim
from concurrent.futures import ThreadPoolExecutor

def total(_):
    gains = numpy.random.default_rng(0).exponential(1e-6, (100_000, 4))
    return mcsim.solve(mcsim.Scenario(), gains, threads=2).energy.sum()

if __name__ == "__main__":
    with ThreadPoolExecutor(4) as threads:
        totals = list(threads.map(total, range(12)))
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(2) as pool:
            totals += pool.map(total, range(4))
    assert numpy.isfinite(totals).all()
    print(len(totals), len(set(totals + [total(0)])))
"""


@pytest.mark.exhaustive
def test_threads_and_process_pools_may_call_solve():
    Path("callers.py").write_text(CONCURRENT_CALLERS)
    assert succeed(sys.executable, "callers.py").out == "20 1\n"


@pytest.mark.exhaustive
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86-64 instruction sets")
@pytest.mark.parametrize(("cpu", "features"), [("haswell", "+avx2,+fma"), ("generic", "")])
def test_accuracy_on_older_cpus(cpu, features):
    if features and "avx2" not in Path("/proc/cpuinfo").read_text():
        pytest.skip("this CPU has no AVX2")
    tests = [ROOT / f"tests/{name}.py" for name in ("kernels/test_lambertw", "model/test_solvers")]
    every_mark = ["-m", ""]
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *every_mark, *tests]
    assert " passed" in succeed(*command, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features).out


PACKED_ARITHMETIC = """
import re, mcsim
from mcsim_kernels import dispatch
from mcsim_kernels.solvers.fixed_cpus import refine
mcsim.solve(mcsim.Scenario(), [1e-6] * 4, threads=1)  # What a child compiles has no listing.
parts = refine.solve, dispatch.solve_block
code = "".join(text for part in parts for text in part.inspect_asm().values())
for name, body in re.findall(r"^(_ZN\\S+):$(.*?)^.Lfunc_end", code, re.M | re.S):
    if re.search(r"v?(mul|div)p[sd]", body):
        print(name)
"""


@pytest.mark.exhaustive
@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="reads x86-64"
)
def test_the_hot_loops_are_vectorised(tmp_path):
    stages = succeed(sys.executable, "-c", PACKED_ARITHMETIC, NUMBA_CACHE_DIR=str(tmp_path)).out
    for stage in ("_pose", "_linearise_slots", "_find_theta", "_correct_slots", "allocate"):
        assert stage in stages
