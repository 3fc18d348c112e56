"""What a run says on stderr: a bar on a terminal, occasional plain lines in a log."""

import contextlib
import datetime
import sys
import time
from collections.abc import Iterator
from typing import Any

from mcsim_kernels import compile_listeners

_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE_SECONDS = 300.0


class Progress:
    def __init__(self, is_quiet: bool) -> None:
        self._is_quiet = is_quiet or sys.stderr is None  # A program without a console.
        self._bar: Any = None
        self._has_explained = False
        self._total = self._resumed = self._computed = 0
        self._began = self._next_line = 0.0

    def say(self, line: str) -> None:
        if not self._is_quiet:
            with contextlib.suppress(OSError):  # A lost terminal must not cost a commit.
                print(line, file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def explaining_compilation(self) -> Iterator[None]:
        """Say once why there is a wait, if a kernel has to be compiled."""

        def explain() -> None:
            if not self._has_explained:
                self._has_explained = True
                self.say("Compiling the kernels for this CPU; later runs load them from a cache.")

        compile_listeners.append(explain)
        try:
            yield
        finally:
            compile_listeners.remove(explain)

    def start(self, resumed: int, total: int) -> None:
        self._resumed = resumed
        self._total = total
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS
        if not self._is_quiet and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                total=total, initial=resumed, unit=" trials", unit_scale=True, leave=False
            )

    def expect(self, total: int) -> None:
        """Move an end that is only estimated."""
        self._total = total
        if self._bar is not None:
            self._bar.total = total

    def update(self, computed: int) -> None:
        done = self._resumed + computed
        seconds = time.monotonic() - self._began
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif computed > self._computed and self._total and seconds >= self._next_line:
            self._next_line = seconds + min(seconds, _LONGEST_SILENCE_SECONDS)
            left = datetime.timedelta(seconds=round((self._total - done) * seconds / computed))
            self.say(
                f"{done:,} of {self._total:,} trials ({done / self._total:.0%}), "
                f"{computed / seconds:,.0f} trials/s, {left} to go"
            )
        self._computed = computed

    def close(self) -> None:
        self._total = 0
        if self._bar is not None:
            self._bar.close()
            self._bar = None
