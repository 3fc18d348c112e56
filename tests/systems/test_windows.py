"""The commands on CPython for Windows, under Wine, against the same commands on this system."""

import os
import signal
from pathlib import Path

import h5py
import matplotlib.image

import mcsim
from helpers import assert_same_bits, committed, ended, execute, started, succeed, wait_until

PYTHON = os.environ["MCSIM_OTHER_PYTHON"]
MCSIM = [PYTHON, "-m", "mcsim"]
RUN = "run --deadline 0.5,0.7 --keep all --trials"
ENDLESS = "run --keep summary --threads 1 --trials 1e11"


def windows(line):
    return succeed(*MCSIM, *line.split())


def assert_as_here(cli, command, path="results.h5"):
    assert cli(f"{command} --out here.h5").code == 0
    assert_same_bits(path, "here.h5")
    assert not Path(f"{path}.partial").exists()


def test_help_and_info():
    assert "Monte Carlo" in windows("--help").out
    assert "C:\\" in windows("info").out


def test_a_run_and_its_summary_plot_and_verification(cli):
    windows(f"{RUN} 20000")
    assert_as_here(cli, f"{RUN} 20000")
    # The pipe is read with any line end as one, so an extra carriage return would show.
    table = windows("summary results.h5 --format csv").out
    assert table.splitlines() == cli("summary results.h5 --format csv").out.splitlines()
    assert "Verified" in windows("verify results.h5").out
    windows("plot results.h5 --out energy.png")
    assert matplotlib.image.imread("energy.png").std() > 0.01


def test_a_kill_and_its_resume(cli):
    command = "run --deadline 0.7 --scheme proposed --solver grid --trials"
    with started(*MCSIM, *command.split(), "5e6", "--threads", 1) as process:
        wait_until(lambda: committed("results.h5") or process.poll() is not None)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    trials = committed("results.h5")
    assert f"Resuming from {trials:,}" in windows(f"{command} {trials + 5000}").err
    assert_as_here(cli, f"{command} {trials + 5000}")


def test_a_second_process_is_refused_and_ctrl_c_commits():
    with started(*MCSIM, *ENDLESS.split()) as process:
        wait_until(lambda: committed("results.h5") or process.poll() is not None)
        execute(*MCSIM, *ENDLESS.split()).assert_refused("another process")
        process.send_signal(signal.SIGINT)
        outcome = ended(process)
    assert outcome.code == 75 and "Stopped by Ctrl-C" in outcome.err


HOLD_OPEN = "import h5py, time; file = h5py.File('results.h5'); print(flush=True); time.sleep(999)"


def test_an_extension_waits_for_a_notebook_to_close_the_file(cli):
    cli(f"{RUN} 9000")
    with h5py.File("results.h5", "r+") as file:
        file.attrs["note"] = "mine"
    with started(PYTHON, "-c", HOLD_OPEN) as notebook:
        notebook.stdout.readline()
        outcome = execute(*MCSIM, *f"{RUN} 20000".split())
    outcome.assert_refused("open in another program", "resumes", code=1)
    assert committed("results.h5") == 9000
    assert "Resuming from 20,000" in windows(f"{RUN} 20000").err
    assert_as_here(cli, f"{RUN} 20000")
    with h5py.File("results.h5") as file:
        assert file.attrs["note"] == "mine"


def test_a_merge_of_shards_from_both_systems(cli):
    windows(f"{RUN} 20001 --shard 0/2")
    cli(f"{RUN} 20001 --shard 1/2")
    windows("merge results-*.h5 --out merged.h5")  # No shell expands this on Windows.
    assert_as_here(cli, f"{RUN} 20001", "merged.h5")


def test_a_name_that_the_pipe_cannot_spell():
    name = "結果 1.h5"
    outcome = succeed(*MCSIM, *f"{RUN} 10 --out".split(), name, LC_ALL="C.UTF-8")
    assert "Wrote \\u7d50\\u679c 1.h5" in outcome.out and committed(name) == 10


FILES_AND_PROCESSES = """
import multiprocessing, os, pathlib, mcsim
from mcsim_kernels import system_calls as calls

def median(seed):
    return mcsim.run(trials=100, seed=seed, quiet=True).summary()[0]["median"]

if __name__ == "__main__":
    path = pathlib.Path("bytes")
    path.write_bytes(b"..\\x1a")
    with calls.open_for_update(path) as file:
        calls.write_at(file, b"\\n", 1)
        assert calls.read_at(file, 9, 0) == b".\\n\\x1a"
    with multiprocessing.Pool(1) as pool:
        assert pool.map(median, [1]) == [median(1)]
        worker = pool.apply(os.getpid)
        assert calls.process_start_time(worker)
    assert not calls.process_start_time(worker)
    print(calls.machine_id(), calls.physical_memory(), calls.join_command(["a b", "C:\\\\c"]))
"""


def test_binary_files_and_spawned_workers():
    Path("script.py").write_text(FILES_AND_PROCESSES)
    machine, memory, command = succeed(PYTHON, "script.py").out.split(maxsplit=2)
    assert len(machine) == 12 and int(memory) > 1e8 and command == '"a b" C:\\c\n'


FIRST_SOLVE = """
import os, tempfile
folder = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp()
import mcsim, mcsim_kernels
compiled = []
mcsim_kernels.compile_listeners.append(lambda: compiled.append(1))
energy = mcsim.solve(mcsim.Scenario(), [1e-6] * 4, threads=2).energy[0]
print(energy.hex(), len(compiled) < len(os.listdir(folder + "/mcsim")))
"""


def test_a_child_compiles_part_of_a_first_solve():
    Path("first.py").write_text(FIRST_SOLVE)
    energy = mcsim.solve(mcsim.Scenario(), [1e-6] * 4).energy[0]
    assert succeed(PYTHON, "first.py").out.split() == [energy.hex(), "True"]
