"""Steps for `compile_together` that note who does them. Child processes import this too."""

import os
import signal
import time
from pathlib import Path

from mcsim_kernels import compile_listeners


def doers():
    return {int(path.suffix[1:]) for path in Path().glob("done.*")}


def note():
    Path(f"done.{os.getpid()}").touch()


def miss_the_cache():
    for listener in compile_listeners:
        listener()


def wait_for_a_child():
    from helpers import wait_until  # Slow to import, and no child needs it.

    miss_the_cache()
    wait_until(doers)


def die_unless(parent):
    note()
    if os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGKILL)


def never_end():
    note()
    time.sleep(3600)


def stall_unless(parent):
    note()
    if os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGSTOP)
