"""Join the shards of a run into one file."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from mcsim._base.errors import InputError
from mcsim._base.stopping import wait_or_stop
from mcsim._experiment.request import command_line
from mcsim._stats.statistics import summarise
from mcsim._store import from_hdf5
from mcsim._store.parts import FilePart
from mcsim._store.stored_run import StoredRun, open_run
from mcsim._store.workspace import (
    Workspace,
    check_target,
    explained_write_errors,
    folder_of,
    tally_bytes,
)
from mcsim._user_code.recognition.recogniser import common_answers
from .plan import gaps


class _Input(NamedTuple):
    path: Path  # as the user wrote it
    run: StoredRun


def array_indices(indices: Sequence[int]) -> str:
    """Rising indices as `sbatch --array` takes them: 0,3-5."""
    runs = itertools.groupby(enumerate(indices), key=lambda pair: pair[1] - pair[0])
    spans = [[index for _, index in run] for _, run in runs]
    return ",".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def _check_same_run(shards: Sequence[_Input]) -> None:
    first_path = shards[0].path
    first = shards[0].run.header
    for path, run in shards:
        header = run.header
        found = first.experiment.differences(header.experiment)
        if first.total_trials != header.total_trials:
            found.append(f"--trials {header.total_trials} there, {first.total_trials} here")
        if found:
            raise InputError(f"{path} has other settings than {first_path}: {'; '.join(found)}")


def _check_same_hashes(parts: Sequence[FilePart]) -> None:
    """Shards of format version 2 have no answers to compare."""
    first: dict[str, tuple[str, Path]] = {}
    for part in parts:
        with part.arrays() as file:
            hashes = from_hdf5.policy_hashes(file)
        for name, code in hashes.items():
            expected, path = first.setdefault(name, (code, part.path))
            if code != expected:
                raise InputError(
                    f"{part.path} has other settings than {path}: "
                    f"the source of the policy {name} has changed"
                )


def _check_coverage(shards: Sequence[_Input]) -> None:
    """The finished shards must hold every trial once."""
    finished = sorted(
        (shard for shard in shards if shard.run.finished),
        key=lambda shard: shard.run.header.span.start,
    )
    for earlier, later in itertools.pairwise(finished):
        trial = later.run.header.span.start
        if trial < earlier.run.header.span.stop:
            raise InputError(f"{earlier.path} and {later.path} overlap: both hold trial {trial}")

    problems = [f"{path} is unfinished" for path, run in shards if not run.finished][:3]
    first = shards[0].run.header
    missing = gaps(range(first.total_trials), [run.header.span for _, run in finished])
    totals = {run.header.shard.total if run.header.shard else 1 for _, run in shards}
    if missing and first.shard and len(totals) == 1:
        present = {run.header.shard.number for _, run in finished if run.header.shard}
        absent = array_indices([n for n in range(first.shard.total) if n not in present])
        problems.append(
            f"shards of {first.shard.total} are missing; run them with sbatch --array={absent}"
        )
    elif missing:
        problems.append(f"trials {missing[0].start} to {missing[0].stop - 1} are missing")
    if problems:
        raise InputError("; ".join(problems))


def merge(paths: Sequence[Path], out: Path, overwrite: bool, poll: Callable[[], None]) -> StoredRun:
    """Stream the shards, in any order, into a file equal to that of one unbroken run."""
    check_target(out)
    if out.exists() and not overwrite:
        raise InputError(f"--out {out} exists already; choose another, or add --overwrite")
    absent = [path for path in paths if not (path.exists() or folder_of(path).exists())]
    shards = [_Input(path, open_run(path)) for path in paths if path not in absent]
    if shards:
        _check_same_run(shards)
        _check_coverage(shards)  # Says more than the names of absent files would.
    if absent:
        raise InputError(f"{absent[0]}: no such file")
    parts: list[FilePart] = sorted(
        (part for _, run in shards for part in run.parts if isinstance(part, FilePart)),
        key=lambda part: part.trials.start,
    )
    _check_same_hashes(parts)
    answers = common_answers([(path, run.header) for path, run in shards], poll)
    header = dataclasses.replace(
        parts[0].header, shard=None, command=command_line(), answers=answers
    )
    experiment, trials = header.experiment, header.total_trials
    with Workspace(out, poll) as workspace, explained_write_errors(out, "the shards are unharmed"):
        if any(workspace.folder.glob("*.checkpoint")) and not overwrite:
            raise InputError(
                f"--out {out} has an unfinished run; choose another, or add --overwrite"
            )
        workspace.keep_only([])
        size = trials * experiment.bytes_per_trial + tally_bytes(experiment, trials)
        workspace.check_space(size, size, "free some space, or choose another --out")
        tally = parts[0].tally
        for part in parts[1:]:
            tally = wait_or_stop((tally + part.tally).flattened, poll)
        statistics = summarise(experiment, tally, poll)
        return StoredRun.of_file(workspace.finish(header, parts, tally, statistics))
