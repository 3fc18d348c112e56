"""One writer for each output, without the file locks that NFS and Lustre may lack.

A process creates a file named after itself, and then looks for those of others. Of two that
start together at least one sees the other. A claim is dead when its process is, which the system
tells on the same machine; a claim from another machine is dead when its heartbeat has stopped.
"""

import contextlib
import os
import random
import socket
import threading
import time
import uuid
from pathlib import Path

from mcsim._base.errors import InputError, RunError
from mcsim._base.stopping import poll
from mcsim_kernels.system_calls import machine_id, process_start_time, remove

_HEARTBEAT_SECONDS = 1.0
STALE_SECONDS = 10.0
_ATTEMPTS = 6


def _modified(path: Path) -> float:
    # Opening makes NFS fetch the attributes afresh.
    with path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime


class Claim:
    def __init__(self, folder: Path, out: Path) -> None:
        process = os.getpid()
        owner = (socket.gethostname(), process, machine_id(), process_start_time(process))
        self._path = folder / ("+".join(map(str, (*owner, uuid.uuid4().hex[:8]))) + ".claim")
        self._out = out
        self._released = threading.Event()
        try:
            self._acquire()
            threading.Thread(target=self._beat, name="mcsim-heartbeat", daemon=True).start()
        except BaseException:
            self.release()
            raise

    def _acquire(self) -> None:
        folder = self._path.parent
        for _ in range(_ATTEMPTS):
            folder.mkdir(exist_ok=True)
            with contextlib.suppress(FileNotFoundError):  # A rival removed the empty folder.
                self._path.touch()
                rivals = [path for path in folder.glob("*+*+*+*+*.claim") if path != self._path]
                rival = next(filter(self._is_alive, rivals), None)
                if rival is None:
                    return
                remove(self._path)
            time.sleep(random.uniform(0.01, 0.1))
        host, process = rival.name.split("+")[:2] if rival else ("?", "?")
        raise InputError(
            f"{self._out} is being written by another process ({process} on {host}); "
            "to share a run use --mpi or --shard, or else choose another --out"
        )

    def _is_alive(self, rival: Path) -> bool:
        """Whether the claim's process still runs. A dead claim is removed."""
        *_host, process, machine, started, _unique = rival.name.split("+")
        is_local = machine and started and machine == machine_id() and process.isdecimal()
        # The start time of the process of that number: "" if there is none, None if unknown.
        found = process_start_time(int(process)) if is_local else None
        # Another start time may be a later process's, or come from a clock that was set.
        is_alive = found == started or (found != "" and self._has_heartbeat(rival))
        if not is_alive:
            remove(rival)
        return is_alive

    def _has_heartbeat(self, rival: Path) -> bool:
        """Only a change counts. Lustre stamps a file with its writer's clock, which may be off."""
        with contextlib.suppress(FileNotFoundError):
            last_beat = _modified(rival)
            began = time.monotonic()
            while time.monotonic() - began < STALE_SECONDS:
                poll()
                time.sleep(0.05)
                self._path.touch()
                if _modified(rival) != last_beat:
                    return True
        return False

    def _beat(self) -> None:
        while not self._released.wait(_HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self._path)

    def check(self) -> None:
        if not self._path.exists():
            raise RunError(f"{self._path.parent} was removed or taken over by another process")

    def release(self) -> None:
        self._released.set()
        with contextlib.suppress(OSError):
            remove(self._path)
            self._path.parent.rmdir()
