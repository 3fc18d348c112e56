"""Interrupt first calls, which compile: `python benchmarks/interrupts.py [COUNT [SEED]]`.

A process with an empty cache repeats one call until it returns, as one does in a notebook. Each
attempt gets a SIGINT at a random moment. Exits with 1 if an interrupt is lost, or if a process
crashes, hangs, warns or returns another number than an undisturbed one does.
"""

import itertools
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter

CALLS = {
    "solve": "solve(Scenario(), [1e-6] * 4).energy[0]",
    "outage": "outage(user_peak_power=1, trials=1e5, quiet=True).summary()[0]['outage']",
    "lambertw": "lambertw([1.0] * 200_000)[-1]",
    "evaluate": "evaluate(Scenario(), [[1e-6] * 4] * 100_000, 0.5).energy[-1]",
    "run": "run(deadline=0.7, trials=1e5, quiet=True).summary()[0]['median']",
}
LONGEST_DELAY = 1.0  # in seconds, from the start of an attempt to its interrupt
HUNG_SECONDS = 300

_IMPORTS = "from mcsim import Scenario, evaluate, lambertw, outage, run, solve"
_NOTEBOOK = """
import signal, time
{imports}
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job has it ignored.
result = None
while result is None:
    try:
        print("calling", flush=True)
        result = {call}
        time.sleep(10)  # The interrupt may be still to come.
        print("lost", flush=True)
    except KeyboardInterrupt:
        print("interrupted" if result is None else "late", flush=True)
print(repr(result))
"""


def interrupt_first_call(name: str, rng: random.Random) -> Counter[str]:
    """How many attempts were interrupted, and how many of each fault there were."""
    undisturbed = [sys.executable, "-c", f"{_IMPORTS}; print(repr({CALLS[name]}))"]
    expected = subprocess.check_output(undisturbed, text=True).strip()
    lines = []
    with (
        tempfile.TemporaryDirectory() as cache,
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(
            [sys.executable, "-c", _NOTEBOOK.format(imports=_IMPORTS, call=CALLS[name])],
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as notebook,
    ):
        watchdog = threading.Timer(HUNG_SECONDS, notebook.kill)
        watchdog.start()
        for line in notebook.stdout:
            lines.append(line.strip())
            if lines[-1] == "calling":
                time.sleep(rng.uniform(0, LONGEST_DELAY))
                notebook.send_signal(signal.SIGINT)
        has_crashed = notebook.wait() != 0
        watchdog.cancel()
        errors.seek(0)
        complaints = errors.read()
    print(complaints, end="", file=sys.stderr)
    return Counter(
        interrupted=lines.count("interrupted"),
        lost=lines.count("lost"),
        crashed=int(has_crashed),
        warned=int(bool(complaints) and not has_crashed),
        wrong=int(not has_crashed and lines[-1] != expected),
    )


def main(count: int = 200, seed: int = 0) -> None:
    rng = random.Random(seed)
    total: Counter[str] = Counter()
    for name in itertools.cycle(CALLS):
        outcomes = interrupt_first_call(name, rng)
        total.update(outcomes)
        print(name, dict(+outcomes), flush=True)
        if total["interrupted"] >= count:
            break
    print("in all", dict(total))
    sys.exit(total.total() > total["interrupted"])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
