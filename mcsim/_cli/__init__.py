"""The command line: a thin shell over the Python API, with one module for each command."""

import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
from typing import Any, NoReturn

import click

from mcsim._base.errors import InputError, RunError, suggestion
from mcsim._base.spelling import in_a_command
from mcsim._base.stopping import background_threads, ignore_stop_signals
from mcsim._base.version import __version__

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 1, 2, 130
_COMMANDS = (
    *("run", "summary", "plot", "outage", "solve", "evaluate"),
    *("verify", "merge", "scenario", "info"),
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> Any:
        if cmd_name not in _COMMANDS:
            raise click.UsageError(f"no such command {cmd_name}; {suggestion(cmd_name, _COMMANDS)}")
        return importlib.import_module(f".{cmd_name}", __name__).command


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="mcsim")
def cli() -> None:
    """Monte Carlo simulation of two-way relay mobile-edge computing.

    Exit codes: 0 done, 1 failed, 2 bad input, 75 stopped early and resumable.
    """


def _fail(message: str, code: int) -> int:
    from mcsim._running.processes import is_follower

    # All ranks of an MPI run meet the same error, and one line is enough.
    if not (is_follower() and ("--mpi" in sys.argv or "mpi4py.MPI" in sys.modules)):
        click.echo(f"mcsim: error: {' '.join(message.split())}", err=True)
    return code


def exit_code(arguments: list[str] | None = None) -> int:
    """Run one command."""
    try:
        with in_a_command():
            return cli.main(arguments, "mcsim", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return EXIT_BAD_INPUT
    except click.UsageError as error:
        return _fail(error.format_message(), EXIT_BAD_INPUT)
    except (InputError, ImportError) as error:
        return _fail(str(error), EXIT_BAD_INPUT)
    except (RunError, OSError) as error:
        return _fail(str(error), EXIT_FAILED)
    except MemoryError:
        return _fail("out of memory; what was committed is kept", EXIT_FAILED)
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted", EXIT_INTERRUPTED)


def main() -> NoReturn:
    # Idle BLAS threads would spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports create many objects and little garbage, and collecting them takes a tenth of the time.
    gc.set_threshold(200_000)
    # A name that the console or the pipe cannot spell must not fail a finished run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    code = exit_code()
    ignore_stop_signals()
    if "mpi4py.MPI" in sys.modules:
        # MPICH signs off in a C exit handler. If a rank skips it, the launcher kills the others.
        for thread in background_threads():
            thread.join()
        sys.exit(code)
    if "numba" not in sys.modules and not background_threads():
        sys.exit(code)
    # Tearing Numba down is slow, and can crash under a compilation that a stop has left behind.
    atexit._run_exitfuncs()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(code)
