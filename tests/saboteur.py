"""Run mcsim with short rounds and frequent commits, and die at the nth operation on a file.

Usage: saboteur.py N COMMAND... With N = 0 it survives, and lists the operations on stdout.
"""

import os
import signal
import sys

from mcsim._cli import exit_code
from mcsim._running import orchestrator, sizing
from mcsim._store import writer

orchestrator.COMMIT_SECONDS = 0.0
sizing._MAX_ROUND = 8192
writer.PartWriter.is_committing = False  # Every round is committed, however slow the disk.
fatal, operations = int(sys.argv[1]), []


def sabotage(module, name):
    operation = getattr(module, name)

    def counted(*arguments, **keywords):
        for moment in ("before", "after"):
            operations.append(f"{moment} {name}")
            if len(operations) == fatal:
                os.kill(os.getpid(), signal.SIGKILL)
            if moment == "before":
                result = operation(*arguments, **keywords)
        return result

    setattr(module, name, counted)


for name in ("open", "pwrite", "fsync", "chmod", "replace", "unlink", "rmdir"):
    sabotage(os, name)
sabotage(writer, "reserve")
code = exit_code(sys.argv[2:])
print("operations:", *operations, sep="\n")
sys.exit(code)
