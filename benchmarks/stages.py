"""Where a solve's time goes, and whether its loops are vectorised: `python benchmarks/stages.py`.

Needs Linux `perf` and binutils, on x86-64. An argument gives keywords of `run`, as JSON.
"""

import collections
import gc
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
from numba.core.registry import CPUDispatcher

from mcsim_kernels.compiler.cache import KernelCache
from measure import per_solve


def _output(*command: object) -> str:
    return subprocess.run(list(map(str, command)), capture_output=True, text=True).stdout


def _stage_name(symbol: str) -> str:
    """The module and function in a mangled Numba symbol."""
    rest, words = symbol.removeprefix("_ZN"), []
    while len(words) < 4 and (length := re.match(r"\d+", rest)):
        end = length.end() + int(length[0])
        words.append(rest[length.end() : end])
        rest = rest[end:]
    return ".".join(words[2:]) if words[:1] == ["mcsim_kernels"] else ""


def _map_kernels(folder: Path) -> dict[str, collections.Counter]:
    """Tell perf where the stages lie, and count their packed and scalar arithmetic."""
    dispatchers = [x for x in gc.get_objects() if type(x) is CPUDispatcher]
    dispatchers = [x for x in dispatchers if isinstance(x._cache, KernelCache)]
    arithmetic: dict[str, collections.Counter] = collections.defaultdict(collections.Counter)
    with open(f"/tmp/perf-{os.getpid()}.map", "w") as symbols:
        for compiled in (x for dispatcher in dispatchers for x in dispatcher.overloads.values()):
            (folder / "kernel.o").write_bytes(compiled.library.serialize_using_object_code()[2][0])
            listing = _output("nm", "-S", folder / "kernel.o")
            for _, size, symbol in re.findall(r"(\w+) (\w+) [TW] (\S+)", listing):
                if name := _stage_name(symbol):
                    address = compiled.library.get_pointer_to_function(symbol)
                    print(f"{address:x} {size} {name}", file=symbols)
                    code = _output("objdump", f"--disassemble={symbol}", folder / "kernel.o")
                    found = re.findall(r"\tv?(?:add|sub|mul|div|sqrt|fn?m\w+)([ps])[sd] ", code)
                    arithmetic[name] = collections.Counter(found)
    return arithmetic


def main() -> None:
    settings = json.loads(sys.argv[1]) if sys.argv[1:] else {}
    with tempfile.TemporaryDirectory() as folder:
        numba.config.CACHE_DIR = folder  # Only a fresh compilation keeps its object code.
        per_solve(**settings)
        arithmetic, data = _map_kernels(Path(folder)), f"{folder}/perf.data"
        perf = subprocess.Popen(["perf", "record", "-qo", data, f"-p{os.getpid()}", "sleep", "10"])
        while perf.poll() is None:
            per_solve(**settings)
        report = _output("perf", "report", "-i", data, "--stdio", "--sort", "symbol")
        os.remove(f"/tmp/perf-{os.getpid()}.map")
    shares: collections.Counter = collections.Counter()
    for share, name in re.findall(r"([\d.]+)%\s+\[.\] (\S+)", report):
        if name in arithmetic:
            shares[name] += float(share)
    print("| stage | share of the time | packed instructions | scalar |\n| --- | --- | --- | --- |")
    listed = [(name, share) for name, share in shares.most_common() if share >= 1]
    for name, share in listed:
        print(f"| `{name}` | {share:.0f}% | {arithmetic[name]['p']} | {arithmetic[name]['s']} |")
    print(
        f"| other stages, Python and NumPy | {100 - sum(share for _, share in listed):.0f}% | | |"
    )


if __name__ == "__main__":
    main()
