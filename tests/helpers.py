import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import h5py
import numpy as np
import pytest

import mcsim
from mcsim._base import stopping
from mcsim._experiment.gathering import gather_settings
from mcsim._experiment.request import check_settings, open_request
from mcsim._store import writer

ROOT = Path(__file__).resolve().parent.parent
MCSIM = [sys.executable, "-m", "mcsim"]
SCHEMES = ("proposed", "relay", "local")
PATIENCE = 180  # Seconds after which a process counts as hung, on however slow a machine.
# A run of 200 s within `braking`, and of a moment outside it.
BRAKED = f"--deadline 0.7 --trials 1e6 --scheme proposed {ROOT}/tests/brake.py:braked"


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def assert_refused(self, *phrases, code=2):
        """One line names the cause, after whatever the run had said before."""
        errors = [line for line in self.err.splitlines() if line.startswith("mcsim: error: ")]
        assert (self.code, len(errors)) == (code, 1), self
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in errors[0]


def need(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("MCSIM_TEST_EVERYTHING") else pytest.skip)(reason)


def need_tools(*tools):
    for tool in tools:
        need(shutil.which(tool), f"{tool} is not installed")


@contextlib.contextmanager
def started(*command, **environment):
    """A process in a group of its own, which does not outlive the test."""
    process = subprocess.Popen(
        list(map(str, command)),
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="backslashreplace",
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def ended(process, patience=PATIENCE):
    out, err = process.communicate(timeout=patience)
    return Outcome(process.returncode, out, err)


def execute(*command, **environment):
    with started(*command, **environment) as process:
        return ended(process, 4 * PATIENCE)


def succeed(*command, **environment):
    outcome = execute(*command, **environment)
    assert outcome.code == 0, outcome.out + outcome.err
    return outcome


def in_private_mounts(script, **environment):
    """Run a shell script that may mount file systems, unseen by any other process."""
    need_tools("unshare")
    need(execute("unshare", "-rm", "true").code == 0, "mount namespaces are not allowed")
    return execute("unshare", "-rm", "sh", "-ec", script, **environment)


def wait_until(condition):
    give_up = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(0.02)


def committed(path):
    try:
        return mcsim.load(path).trials
    except mcsim.InputError:
        return 0


@contextlib.contextmanager
def braking():
    """Keep a BRAKED run from finishing before the test has stopped it."""
    Path("brake").touch()
    yield
    Path("brake").unlink()


@contextlib.contextmanager
def at_trial(trial, action):
    """Do something when the writer of a file is given this trial of its part, or a later one."""
    write = writer.PartWriter.write

    def intercepted(self, slices, first):
        if first - self.part.trials.start >= trial:
            action()
        write(self, slices, first)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer.PartWriter, "write", intercepted)
        yield


@contextlib.contextmanager
def an_hour_passing_midway():
    """The clock of time limits stands still until a run to a file has computed some trials."""
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stopping, "time", clock)
        with at_trial(1, lambda: setattr(clock, "monotonic", lambda: 3600.0)):
            yield


def opened(scenario=None, **settings):
    """The header and the sampler of a run, which is not started."""
    return open_request(*check_settings(*gather_settings(scenario, None, settings)))


def assert_same_run(path, reference):
    """Per-trial data, counts and histograms bit for bit, and sums to 1e-12."""
    with h5py.File(path) as file, h5py.File(reference) as expected:
        names, expected_names = [], []
        file.visit(names.append)
        expected.visit(expected_names.append)
        # How many answers of a user's code are stored depends on the trials first asked for.
        names = [name for name in names if not name.startswith("summary/answers/")]
        assert names == [name for name in expected_names if not name.startswith("summary/answers/")]
        assert expected["summary/optimal"][:].any(), "infinite energies would all be equal"
        for key in ("trials", "first_trial", "total_trials", "settings"):
            assert file.attrs[key] == expected.attrs[key]
        for name in names:
            if isinstance(file[name], h5py.Group) or name == "trial":
                continue
            values, wanted = file[name][:], expected[name][:]
            if re.search("tallies(/energy|/delay)?/sums$", name):
                np.testing.assert_allclose(values.sum(-1), wanted.sum(-1), rtol=1e-12, atol=0)
            elif name.startswith("summary") and re.search(
                "mean|saving$|saved_by|batches/sums", name
            ):
                np.testing.assert_allclose(values, wanted, rtol=1e-12, atol=0, err_msg=name)
            else:
                np.testing.assert_array_equal(values, wanted, err_msg=name)


def assert_same_bits(path, reference):
    """Runs of two systems, whose SciPy may round the statistics differently, print alike."""

    def trials_and_counts(name):
        with h5py.File(name) as file:
            arrays = {key: item[:] for key, item in file.items() if getattr(item, "ndim", 0) > 1}
            arrays |= {key: file["summary/tallies"][key][:] for key in ("counts", "extremes")}
        assert np.isfinite(arrays["energy"]).any()
        # Processors differ in the sign that they give a NaN.
        return {key: ((a != a).tobytes(), a[a == a].tobytes()) for key, a in arrays.items()}

    found, expected = trials_and_counts(path), trials_and_counts(reference)
    assert list(found) == list(expected)
    assert [key for key in expected if found[key] != expected[key]] == []
    assert mcsim.load(path).summary().brief_text() == mcsim.load(reference).summary().brief_text()


def random_system(rng, is_capped=False):
    """A scenario near enough to the paper's for any oracle, and a function that draws its gains."""
    p = {
        "bandwidth": 10 ** rng.uniform(5.7, 7),
        "task_bits_1": 10 ** rng.uniform(4.3, 5.7),
        "task_bits_2": 10 ** rng.uniform(4.3, 5.7),
        "cycles_per_bit": 10 ** rng.uniform(2.5, 3.5),
        "user_cpu": 10 ** rng.uniform(8, 9.3),
        "relay_cpu": 10 ** rng.uniform(8, 9.5),
        "user_capacitance": 10 ** rng.uniform(-29, -27),
        "relay_capacitance": 10 ** rng.uniform(-29, -27),
    }
    if rng.random() < 0.3:
        p["task_bits_2"] = p["task_bits_1"]
    bits = p["task_bits_1"] + p["task_bits_2"]
    leftover = abs(p["task_bits_1"] - p["task_bits_2"]) / p["relay_cpu"]
    limit = p["cycles_per_bit"] * max(bits / (p["relay_cpu"] + 2 * p["user_cpu"]), leftover)
    p["deadline"] = limit * rng.uniform(1, 2.5) + bits / p["bandwidth"] * rng.uniform(0.2, 1)
    if is_capped:
        for name in ("user_peak_power", "relay_peak_power"):
            p[name] = 10 ** rng.uniform(-3, -0.5) if rng.random() < 0.8 else np.inf
    exponents = (-7.5, -5) if is_capped else (-10, -4)
    return mcsim.Scenario(**p), lambda count: 10 ** rng.uniform(*exponents, (count, 4))
