"""What the compiler's set-up adds to Numba."""

import importlib
import itertools
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers import MCSIM, execute, succeed
from mcsim_kernels.compiler import jit
from mcsim_kernels.compiler.intrinsics import select

NODE = np.dtype([("peak", float), ("level", np.int64), ("row", float, 3)])
NETWORK = np.dtype([("deadline", float), ("nodes", NODE, 3), ("grid", NODE, (2, 2))])


@jit.stage
def _touch_nodes(network):
    for n in range(3):
        node = network.nodes[n]
        node.row[n] = network.nodes[n].peak + network.grid[1, 0].peak
        node.level = select(node.peak > 1.5, -7, node.level)
    network.nodes[0].peak = select(network.deadline > 0, 9, 0.5)


def _touch(networks):
    _touch_nodes(networks[0])


def test_records_in_a_record_are_read_and_written_in_place():
    networks = np.zeros(1, NETWORK)
    nodes = networks["nodes"][0]
    nodes["peak"], nodes["level"] = [1, 2, 3], 2**62 + 1
    networks["grid"]["peak"] = [[10, 20], [30, 40]]
    jit._jit(_touch, **jit._OPTIONS)(networks)
    assert nodes["row"].tolist() == np.diag([31, 32, 33]).tolist()
    assert nodes["level"].tolist() == [2**62 + 1, -7, -7]
    assert nodes["peak"].tolist() == [0.5, 2, 3]


def _go_through_ranges(start, stop, step):
    """Every value and its place count towards the result."""
    digest = 0
    for i in range(start, stop, step):
        for j in range(i):
            if j == 3:
                break
            digest = (7 * digest + j) % 1_000_003
        if i % 2:
            continue
        for j in range(i, stop):
            digest = (11 * digest + i - j // 2) % 1_000_003
    return digest


_compiled_ranges = jit.stage(_go_through_ranges)


def _call_ranges(start, stop, step):
    return _compiled_ranges(start, stop, step)


def test_a_kernel_goes_through_ranges_as_python_does():
    compiled = jit._jit(_call_ranges, **jit._PART_OPTIONS)
    ends = range(-7, 8)
    for arguments in itertools.product(ends, ends, (-5, -2, -1, 1, 2, 5)):
        assert compiled(*arguments) == _go_through_ranges(*arguments), arguments


def _first(out):
    out[0] = 1.0


def _second(out):
    out[0] = 2.0


def test_two_parts_of_one_module_are_cached_apart():
    out = np.zeros(1)
    for function, value in [(_first, 1), (_second, 2)] * 2:
        jit.part(function)(out)
        assert out[0] == value


def test_parts_of_one_name_in_two_folders_are_cached_apart(tmp_path, monkeypatch):
    values = {"one_solver": 1, "other_solver": 2}
    for folder, value in values.items():
        Path(folder).mkdir()
        Path(folder, "refine.py").write_text(f"def solve(out): out[0] = {value}")
    monkeypatch.syspath_prepend(tmp_path)
    out = np.zeros(1)
    for folder, value in [*values.items()] * 2:
        jit.part(importlib.import_module(f"{folder}.refine").solve)(out)
        assert out[0] == value


COMPUTE = """
import hashlib, mcsim, numpy
values = mcsim.lambertw(numpy.linspace(0, 9, 100_000), threads=2)
print(hashlib.sha256(values).hexdigest(), mcsim.lambertw(1.0))
from mcsim._cli import exit_code
exit_code(["info"])
"""


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("change", "warning", "pipeline"),
    [
        ("numba.__version__ = '0.99.0'", "not tuned for Numba 0.99.0", "Numba's own (this mcsim"),
        ("numba.__version__ = '1.62.0'", "not tuned for Numba 1.62.0", "Numba's own (this mcsim"),
        ("os.environ['MCSIM_PIPELINE'] = 'numba'", "", "Numba's own (MCSIM_PIPELINE=numba)"),
        ("del numba.core.typed_passes.NopythonTypeInference", "lacks what", "Numba's own (Numba"),
        ("del numba.core.compiler.CompileResult._reduce", "cannot be cached", "tuned"),
        ("del numba.core.codegen.CPUCodegen.magic_tuple", "cannot be cached", "tuned"),
    ],
)
def test_another_numba_gives_the_same_bits_and_says_so_once(tmp_path, change, warning, pipeline):
    tuned = succeed(sys.executable, "-c", COMPUTE, MCSIM_PIPELINE="tuned")
    code = f"import os, numba\n{change}\n{COMPUTE}"
    changed = succeed(sys.executable, "-c", code, MCSIM_PIPELINE="", NUMBA_CACHE_DIR=str(tmp_path))
    assert changed.out.splitlines()[0] == tuned.out.splitlines()[0]
    assert f"pipeline   {pipeline}" in changed.out and "pipeline   tuned" in tuned.out
    assert warning in changed.err and len(changed.err.splitlines()) == bool(warning)


def test_an_unknown_pipeline_is_refused():
    execute(*MCSIM, "info", MCSIM_PIPELINE="fast").assert_refused("MCSIM_PIPELINE=fast", "numba")
