"""Where a solve's time goes, and whether its loops are vectorised: `python benchmarks/stages.py`.

Needs Linux `perf` and binutils, on x86-64. An argument gives keywords of `run`, as JSON.
"""

import gc
import json
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from mcsim_kernels.compiler.cache import KernelCache
from measure import per_solve

_FUNCTION = re.compile(r"\w+ (\w+) [TW] (\S+)")  # its size and symbol, in nm's listing
_ARITHMETIC = re.compile(r"\tv?(?:add|sub|mul|div|sqrt|fn?m\w+)([ps])[sd] ")
_REPORT_LINE = re.compile(r"([\d.]+)%\s+\[.\] (\S+)")


def _output(*command: object) -> str:
    return subprocess.run(list(map(str, command)), capture_output=True, text=True).stdout


def _stage_name(symbol: str) -> str:
    """The module and function in a mangled Numba symbol, or "" if it is not one of mcsim's.

    The symbol spells each word of the dotted name as its length and then its letters.
    """
    rest = symbol.removeprefix("_ZN")
    words = []
    while length := re.match(r"\d+", rest):
        end = length.end() + int(length[0])
        words.append(rest[length.end() : end])
        rest = rest[end:]
    return ".".join(words[2:]) if words[:1] == ["mcsim_kernels"] else ""


def _compiled_kernels() -> Iterator[Any]:
    for dispatcher in gc.get_objects():
        if type(dispatcher) is CPUDispatcher and isinstance(dispatcher._cache, KernelCache):
            yield from dispatcher.overloads.values()


def _map_kernels(object_file: Path, perf_map: Path) -> dict[str, Counter]:
    """Tell perf where the stages lie, and count their packed ("p") and scalar ("s") arithmetic."""
    arithmetic = {}
    with perf_map.open("w") as symbols:
        for compiled in _compiled_kernels():
            _, _, (object_code, _) = compiled.library.serialize_using_object_code()
            object_file.write_bytes(object_code)
            for size, symbol in _FUNCTION.findall(_output("nm", "-S", object_file)):
                if name := _stage_name(symbol):
                    address = compiled.library.get_pointer_to_function(symbol)
                    print(f"{address:x} {size} {name}", file=symbols)
                    code = _output("objdump", f"--disassemble={symbol}", object_file)
                    arithmetic[name] = Counter(_ARITHMETIC.findall(code))
    return arithmetic


def _profile(settings: dict[str, Any], data_file: Path) -> str:
    """perf's report on ten seconds of solving."""
    perf = subprocess.Popen(["perf", "record", "-qo", data_file, f"-p{os.getpid()}", "sleep", "10"])
    while perf.poll() is None:
        per_solve(**settings)
    return _output("perf", "report", "-i", data_file, "--stdio", "--sort", "symbol")


def _print_table(report: str, arithmetic: dict[str, Counter]) -> None:
    percents: Counter = Counter()
    for percent, name in _REPORT_LINE.findall(report):
        if name in arithmetic:
            percents[name] += float(percent)
    print("| stage | share of the time | packed instructions | scalar |")
    print("| --- | --- | --- | --- |")
    rest = 100.0
    for name, percent in percents.most_common():
        if percent >= 1:
            counts = arithmetic[name]
            print(f"| `{name}` | {percent:.0f}% | {counts['p']} | {counts['s']} |")
            rest -= percent
    print(f"| other stages, Python and NumPy | {rest:.0f}% | | |")


def main() -> None:
    settings = json.loads(sys.argv[1]) if sys.argv[1:] else {}
    perf_map = Path(f"/tmp/perf-{os.getpid()}.map")  # Where perf looks for it.
    with tempfile.TemporaryDirectory() as folder:
        numba.config.CACHE_DIR = folder  # Only a fresh compilation keeps its object code.
        per_solve(**settings)
        arithmetic = _map_kernels(Path(folder, "kernel.o"), perf_map)
        report = _profile(settings, Path(folder, "perf.data"))
        perf_map.unlink()
    _print_table(report, arithmetic)


if __name__ == "__main__":
    main()
