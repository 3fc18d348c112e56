"""Threads, the kernel cache and concurrent callers."""

import contextlib
import os
import platform
import re
import shutil
import sys
from pathlib import Path

import pytest

from helpers import MCSIM, ROOT, ended, in_private_mounts, started, succeed
from mcsim._base import cpus

OMEGA = "0.56714329040978"
LAMBERT = """
import mcsim, mcsim_kernels
mcsim_kernels.compile_listeners.append(lambda: print("compiled", end=" "))
print(mcsim.lambertw(1.0))
"""


@pytest.mark.parametrize(
    ("environment", "own_cpus", "quota", "threads"),
    [
        ({}, 16, None, 16),
        ({}, 16, 2.5, 2),
        ({}, 16, 0.5, 1),
        ({"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "12"}, 16, None, 3),
        ({"MPI_LOCALNRANKS": "4"}, 16, None, 4),
        ({"MPI_LOCALNRANKS": "4"}, 16, 8, 2),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, 4, None, 4),
        (
            {
                "SLURM_CPUS_ON_NODE": "6",
                "SLURM_STEP_TASKS_PER_NODE": "2(x2),3",
                "SLURM_NODEID": "2",
            },
            16,
            None,
            2,
        ),
        ({"SLURM_CPUS_PER_TASK": "many"}, 16, None, 16),
    ],
)
def test_default_threads(monkeypatch, environment, own_cpus, quota, threads):
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(cpus, "cpu_affinity", lambda process: 16 if process else own_cpus)
    monkeypatch.setattr(cpus, "cgroup_quota", lambda: quota)
    assert cpus.default_threads() == threads


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step\n", {"job/cpu.max": "300000 100000\n", "job/step/cpu.max": "max 100000\n"}),
        (
            "2:cpu,cpuacct:/a\n",
            {"cpu,cpuacct/cpu.cfs_quota_us": "3000", "cpu,cpuacct/cpu.cfs_period_us": "1000"},
        ),
    ],
)
def test_cgroup_quota(tmp_path, membership, files):
    for name, text in (files | {"cgroup": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert cpus.cgroup_quota(tmp_path, tmp_path / "cgroup") == 3


def test_info():
    out = succeed(*MCSIM, "info", SLURM_CPUS_PER_TASK="1").out
    assert re.search(r"threads +1 \(.*Slurm CPUs per task 1", out)
    assert all(re.search(f"^{name} +\\S", out, re.M) for name in ("SIMD", "cache", "numba"))


DRAW_LAWS = """
import sys, numpy
from mcsim_kernels.random import fading
for law in sys.argv[2:]:
    gains = numpy.zeros((4, 5000))
    fading.draw(law, 3.0, 0, 0, gains, int(sys.argv[1]))
    print(gains.var())
"""


def test_kernels_cached_by_separate_processes_stay_distinct(tmp_path):
    def variances(threads, *laws):
        command = sys.executable, "-c", DRAW_LAWS, threads, *laws
        return succeed(*command, NUMBA_CACHE_DIR=str(tmp_path)).out.split()

    laws = "rayleigh", "rician", "nakagami"
    alone = [variances("1", law)[0] for law in laws]
    assert len(set(alone)) == len(laws)
    assert variances("1", *laws) == variances("2", *laws) == alone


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

    def test_many_first_runs_at_once(self):
        with contextlib.ExitStack() as stack:
            tasks = [stack.enter_context(started(sys.executable, "-c", LAMBERT)) for _ in range(6)]
            assert all(OMEGA in ended(task).out for task in tasks)
        assert self.evaluate().startswith(OMEGA) and len(os.listdir("cache/mcsim")) == 1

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

    def test_an_edit_to_a_callee_is_noticed(self, tmp_path):
        shutil.copytree(ROOT / "kernels/mcsim_kernels", "mcsim_kernels")
        assert OMEGA in self.evaluate()
        callee = Path("mcsim_kernels/maths/elementary.py")
        callee.write_text(callee.read_text().replace("fraction, scale, scale)", "0.0, 0.0, 1.0)"))
        edited = self.evaluate()
        assert edited.startswith("compiled") and OMEGA not in edited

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
    print(len(totals), len(set(totals + [total(0)])))
"""


@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_threads_and_process_pools_may_call_solve(layer):
    Path("callers.py").write_text(CONCURRENT_CALLERS)
    assert succeed(sys.executable, "callers.py", NUMBA_THREADING_LAYER=layer).out == "20 1\n"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86-64 instruction sets")
@pytest.mark.parametrize(("cpu", "features"), [("haswell", "+avx2,+fma"), ("generic", "")])
def test_accuracy_on_older_cpus(cpu, features):
    if features and "avx2" not in Path("/proc/cpuinfo").read_text():
        pytest.skip("this CPU has no AVX2")
    tests = [ROOT / f"tests/{name}.py" for name in ("kernels/test_lambertw", "model/test_solvers")]
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *tests]
    assert " passed" in succeed(*command, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features).out


PACKED_DIVISIONS = """
import re, mcsim
from mcsim_kernels.driver import simulate
mcsim.solve(mcsim.Scenario(), [1e-6] * 4)
(code,) = simulate.simulation("exact").dispatcher.inspect_asm().values()
for name, body in re.findall(r"^(_ZN\\S+):$(.*?)^.Lfunc_end", code, re.M | re.S):
    if re.search(r"v?divpd", body):
        print(name)
"""


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="reads x86-64"
)
def test_the_hot_loops_are_vectorised(tmp_path):
    stages = succeed(sys.executable, "-c", PACKED_DIVISIONS, NUMBA_CACHE_DIR=str(tmp_path)).out
    for stage in ("invert_levels", "measure_slots", "find_step", "choose_regime", "allocate"):
        assert stage in stages
