"""Compiling on several cores."""

import os
import sys
from functools import partial
from pathlib import Path

import nbclient
import nbformat
import psutil
import pytest

import compile_steps as steps
import mcsim
from helpers import MCSIM, ROOT, assert_same_run, need_tools, started, succeed, wait_until
from mcsim_kernels.compiler import cache, children
from mcsim_kernels.compiler.children import compile_together
from mcsim_kernels.driver.one_block import solve_one_block
from mcsim_kernels.driver.simulate import simulate
from mcsim_kernels.system_calls import process_start_time


@pytest.fixture
def started_children(monkeypatch):
    found = []
    start = children._start_child
    monkeypatch.setattr(children, "_start_child", lambda: found.append(start()) or found[-1])
    return found


@pytest.fixture(autouse=True)
def steps_for_children(monkeypatch):
    monkeypatch.setattr(children, "_PACKAGES", (*children._PACKAGES, "compile_steps"))


def test_a_child_does_a_step_and_this_process_then_loads_it(started_children):
    compile_together([steps.wait_for_a_child, steps.note], cores=2)
    (child,) = started_children
    assert steps.doers() == {os.getpid(), child.pid}
    assert child.returncode is not None


def test_the_step_of_a_child_that_dies_is_done_here():
    compile_together([steps.wait_for_a_child, partial(steps.die_unless, os.getpid())], cores=2)
    assert len(steps.doers()) == 2 and os.getpid() in steps.doers()


def test_the_step_of_a_child_that_stalls_is_done_here(started_children, monkeypatch):
    monkeypatch.setattr(children, "_PATIENCE_SECONDS", 0.1)
    compile_together([steps.wait_for_a_child, partial(steps.stall_unless, os.getpid())], cores=2)
    assert os.getpid() in steps.doers() and started_children[0].returncode is not None


def test_a_child_runs_nothing_from_the_users_folders(tmp_path, monkeypatch):
    for name in ("random", "sitecustomize", "usercustomize", "numpy", "yaml"):
        Path(f"{name}.py").write_text(f"open('ran.{name}', 'w')")
    monkeypatch.setattr(sys, "path", ["", str(tmp_path), *sys.path])
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    compile_together([steps.wait_for_a_child, steps.note], cores=2)
    assert len(steps.doers()) == 2 and not list(Path().glob("ran.*"))


@pytest.mark.parametrize(
    ("cores", "others", "count"), [(1, 9, 0), (3, 9, 2), (64, 9, 3), (4, 1, 1)]
)
def test_children_keep_within_the_cores(started_children, monkeypatch, cores, others, count):
    monkeypatch.setattr(children, "physical_memory", lambda: 64e9)
    compile_together([steps.miss_the_cache, *[steps.miss_the_cache] * others], cores)
    assert len(started_children) == count


def test_a_compilation_within_another_starts_no_more(started_children):
    def inner():
        compile_together([steps.miss_the_cache, steps.note], cores=2)

    compile_together([inner, steps.note], cores=2)
    assert len(started_children) == 1


def test_a_full_cache_starts_no_child(started_children):
    compile_together([steps.note] * 4, cores=4)
    assert not started_children


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (children, "physical_memory", lambda: 900e6),
        (cache, "folder", lambda: None),
        (sys, "executable", "/opt/matlab/bin/MATLAB"),
        (sys, "executable", None),
        (sys, "executable", "/no/such/python"),
    ],
)
def test_without_what_a_child_needs_all_is_done_here(
    started_children, monkeypatch, owner, name, value
):
    monkeypatch.setattr(owner, name, value)
    compile_together([steps.miss_the_cache, steps.note], cores=4)
    assert not started_children and steps.doers() == {os.getpid()}


def test_an_interruption_ends_the_children(started_children):
    def interrupted():
        steps.wait_for_a_child()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compile_together([interrupted, steps.never_end], cores=2)
    assert started_children[0].returncode is not None


WAITING = f"""
import sys
sys.path.append({str(ROOT / "tests")!r})
import compile_steps as steps
from mcsim_kernels.compiler import children
children._PACKAGES += ("compile_steps",)
children.compile_together([steps.wait_for_a_child, steps.never_end], 2)
"""


def test_a_busy_child_ends_when_its_parent_is_killed():
    with started(sys.executable, "-c", WAITING) as parent:
        wait_until(steps.doers)
        (child,) = steps.doers()
        assert psutil.Process(child).ppid() == parent.pid
        parent.kill()
        wait_until(lambda: not process_start_time(child))


def test_what_is_compiled_ahead_is_what_is_called():
    mcsim.run(trials=10, quiet=True, keep="all")
    for count in (1, 1000):
        mcsim.solve(mcsim.Scenario(), [[1e-6] * 4] * count)
    assert len(simulate._addresses.signatures) == len(solve_one_block.signatures) == 1


FIRST_SOLVE = """
import os, psutil, mcsim, mcsim_kernels
compiled = []
mcsim_kernels.compile_listeners.append(lambda: compiled.append(1))
energy = mcsim.solve(mcsim.Scenario(), [1e-6] * 4, threads={threads}).energy[0]
cached = os.listdir(os.environ["NUMBA_CACHE_DIR"] + "/mcsim")
print(energy.hex(), len(compiled) < len(cached), len(psutil.Process().children()))
"""


def expected_first_solve(has_children):
    energy = mcsim.solve(mcsim.Scenario(), [1e-6] * 4).energy[0]
    return f"{energy.hex()} {has_children} 0\n"


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("threads", [2, 1])
def test_a_first_solve_has_the_same_bits_on_any_cores(tmp_path, threads):
    code = FIRST_SOLVE.format(threads=threads)
    outcome = succeed(sys.executable, "-c", code, NUMBA_CACHE_DIR=str(tmp_path))
    assert (outcome.out, outcome.err) == (expected_first_solve(threads > 1), "")


@pytest.mark.exhaustive
def test_a_first_solve_in_a_notebook(tmp_path, monkeypatch):
    expected = expected_first_solve(has_children=True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    cell = nbformat.v4.new_code_cell(FIRST_SOLVE.format(threads=2))
    nbclient.execute(nbformat.v4.new_notebook(cells=[cell]), timeout=300)
    assert "".join(output.text for output in cell.outputs) == expected


@pytest.mark.exhaustive
def test_a_first_run_of_two_mpi_ranks(cli, tmp_path):
    need_tools("mpiexec")
    run = "run --trials 30000 --deadline 0.7 --threads 2"
    succeed("mpiexec", "-n", 2, *MCSIM, *run.split(), "--mpi", NUMBA_CACHE_DIR=str(tmp_path))
    cli(f"{run} --out whole.h5")
    assert_same_run("results.h5", "whole.h5")
    assert not list(Path("mcsim").glob("*.tmp"))
