"""The command line: a thin shell over the Python API, with one module for each command."""

import atexit
import contextlib
import gc
import importlib
import io
import os
import signal
import sys
from typing import Any, NoReturn

import click

from mcsim._base.cpus import is_follower
from mcsim._base.errors import InputError, RunError, suggestion
from mcsim._base.shortages import shortage_behind
from mcsim._base.spelling import in_a_command
from mcsim._base.stopping import ENDING_SIGNALS
from mcsim._base.version import __version__
from mcsim_kernels.background import abandoned_threads, wait_for_abandoned_work
from mcsim_kernels.system_calls import STOP_SIGNALS

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 1, 2, 130
_COMMANDS = (
    *("run", "summary", "plot", "outage", "find", "solve", "evaluate"),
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
    # All ranks of an MPI run meet the same error, and one line is enough.
    if not (is_follower() and ("--mpi" in sys.argv or "mpi4py.MPI" in sys.modules)):
        with contextlib.suppress(OSError):  # The terminal may be lost.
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
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted", EXIT_INTERRUPTED)
    except InputError as error:
        return _fail(str(error), EXIT_BAD_INPUT)
    except RunError as error:
        return _fail(str(error), EXIT_FAILED)
    except Exception as error:
        if shortage := shortage_behind(error):
            return _fail(f"{shortage}; what was committed is kept", EXIT_FAILED)
        if isinstance(error, ImportError):
            return _fail(str(error), EXIT_BAD_INPUT)
        if isinstance(error, OSError):
            return _fail(str(error), EXIT_FAILED)
        raise


def main() -> NoReturn:
    # Idle BLAS threads would spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports create many objects and little garbage, and collecting them takes a tenth of the time.
    gc.set_threshold(200_000)
    # A name that the console or the pipe cannot spell must not fail a finished run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    _exit(exit_code())


def _exit(code: int) -> NoReturn:
    loading = sys.modules.get("mcsim._base.user_code")
    has_user_code = loading is not None and loading.has_run_a_file()
    # A late signal must not change the exit code, but an exit that waits for a user's threads and
    # processes can be interrupted.
    for number in STOP_SIGNALS:
        if not (has_user_code and number in ENDING_SIGNALS):
            signal.signal(number, signal.SIG_IGN)
    # MPICH signs off in a C exit handler. If a rank skips it, the launcher kills the others.
    if has_user_code or "mpi4py.MPI" in sys.modules:
        sys.exit(code)
    if "numba" not in sys.modules and not abandoned_threads():
        sys.exit(code)
    # Tearing Numba down is slow, and has to wait for a compilation that a stop has left behind.
    atexit.unregister(wait_for_abandoned_work)
    atexit._run_exitfuncs()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(code)
