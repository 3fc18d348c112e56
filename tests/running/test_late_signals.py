"""A signal that comes after a run's last look at it is not lost."""

import signal
import sys

import pytest

import mcsim
from helpers import an_hour_passing_midway, committed, execute
from mcsim._base.stopping import Stop, Stopped
from mcsim._running import orchestrator, output
from mcsim_kernels.system_calls import STOP_SIGNALS


@pytest.fixture(autouse=True)
def without_nohup():
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, before)


def signal_after(monkeypatch, owner, name, number):
    method = getattr(owner, name)

    def signalling(*arguments):
        try:
            return method(*arguments)
        finally:
            signal.raise_signal(number)

    monkeypatch.setattr(owner, name, signalling)


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_call_finishes_its_file_and_then_raises(monkeypatch, number):
    handlers = list(map(signal.getsignal, STOP_SIGNALS))
    signal_after(monkeypatch, output.FileOutput, "finish", number)
    with pytest.raises(KeyboardInterrupt if number == signal.SIGINT else SystemExit) as raised:
        mcsim.run(trials=10, out="results.h5", quiet=True)
    assert number == signal.SIGINT or raised.value.code == 75
    assert mcsim.load("results.h5").finished
    assert list(map(signal.getsignal, STOP_SIGNALS)) == handlers


def test_neither_the_time_limit_nor_an_error_hides_it(monkeypatch):
    signal_after(monkeypatch, orchestrator.Invocation, "execute", signal.SIGINT)
    with an_hour_passing_midway(), pytest.raises(KeyboardInterrupt):
        mcsim.run(trials=1e11, keep="summary", out="results.h5", time_limit="59m", quiet=True)
    assert committed("results.h5")
    with pytest.raises(KeyboardInterrupt):
        mcsim.run(trials=10, out="nowhere/results.h5", quiet=True)


def test_a_signal_that_was_answered_or_that_ends_nothing_is_not_raised():
    with Stop() as stop:
        signal.raise_signal(signal.SIGTERM)
        with pytest.raises(Stopped, match="SIGTERM"):
            stop.poll()
    with Stop(ends_process=True) as stop:
        signal.raise_signal(signal.SIGTERM)
    assert stop.reason == "SIGTERM"


LATE = """
import atexit, click, signal
from mcsim._cli import main
echo, interrupt = click.echo, lambda: signal.raise_signal(signal.SIGINT)
click.echo = lambda *text, **how: echo(*text, **how) or "Wrote" in str(text) and interrupt()
atexit.register(interrupt)
main()
"""


def test_a_command_that_has_printed_its_result_ends_without_a_traceback():
    outcome = execute(sys.executable, "-c", LATE, "run", "--trials", 10)
    assert "Wrote" in outcome.out and "KeyboardInterrupt" not in outcome.err
    assert mcsim.load("results.h5").finished
