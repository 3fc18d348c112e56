"""Join the shards of a run into one file."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mcsim._base.errors import InputError
from mcsim._base.stopping import poll
from mcsim._experiment.differences import differences
from mcsim._experiment.experiment import Header
from mcsim._experiment.request import command_line
from mcsim._stats.statistics import summarise
from mcsim._store import from_hdf5
from mcsim._store.parts import FilePart, added_up, flattened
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
    header: Header
    part: FilePart | None  # if it is finished


def array_indices(indices: Sequence[int]) -> str:
    """Rising indices as `sbatch --array` takes them: 0,3-5."""
    runs = itertools.groupby(enumerate(indices), key=lambda pair: pair[1] - pair[0])
    spans = [[index for _, index in run] for _, run in runs]
    return ",".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def _read_inputs(paths: Sequence[Path]) -> list[_Input]:
    """They must be of one run. What is large, or the same in all, is not kept for each."""
    shards: list[_Input] = []
    for path in paths:
        poll()
        run = open_run(path)
        header = run.header
        if header.span.start > 0:  # The first shard may be the output, whose additions are kept.
            header = dataclasses.replace(header, answers={})
        if shards:
            first = shards[0]
            _check_same_run(first, path, header)
            if header.experiment == first.header.experiment:
                header = dataclasses.replace(header, experiment=first.header.experiment)
        part = None
        if run.finished and isinstance(run.parts[0], FilePart):
            part = dataclasses.replace(run.parts[0], header=header, statistics={})
        shards.append(_Input(path, header, part))
    return shards


def _check_same_run(first: _Input, path: Path, header: Header) -> None:
    found = differences(first.header.experiment, header.experiment)
    if first.header.total_trials != header.total_trials:
        found.append(f"--trials {header.total_trials} there, {first.header.total_trials} here")
    if found:
        raise InputError(
            f"{path} has other settings than {first.path}: {'; '.join(found)}. Only shards merge; "
            "`summary` and `plot --combine` join the rows of different runs"
        )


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
    finished = sorted((x for x in shards if x.part), key=lambda shard: shard.header.span.start)
    for earlier, later in itertools.pairwise(finished):
        trial = later.header.span.start
        if trial < earlier.header.span.stop:
            raise InputError(f"{earlier.path} and {later.path} overlap: both hold trial {trial}")

    problems = [f"{shard.path} is unfinished" for shard in shards if not shard.part][:3]
    first = shards[0].header
    missing = gaps(range(first.total_trials), [shard.header.span for shard in finished])
    totals = {x.header.shard.total if x.header.shard else 1 for x in shards}
    if missing and first.shard and len(totals) == 1:
        present = {x.header.shard.number for x in finished if x.header.shard}
        absent = array_indices([n for n in range(first.shard.total) if n not in present])
        problems.append(
            f"shards of {first.shard.total} are missing; run them with sbatch --array={absent}"
        )
    elif missing:
        problems.append(f"trials {missing[0].start} to {missing[0].stop - 1} are missing")
    if problems:
        raise InputError("; ".join(problems))


def merge(paths: Sequence[Path], out: Path, overwrite: bool) -> StoredRun:
    """Stream the shards, in any order, into a file equal to that of one unbroken run."""
    check_target(out)
    if out.exists() and not overwrite:
        raise InputError(f"--out {out} exists already; choose another, or add --overwrite")
    absent = [path for path in paths if not (path.exists() or folder_of(path).exists())]
    shards = _read_inputs([path for path in paths if path not in absent])
    if shards:
        _check_coverage(shards)  # Says more than the names of absent files would.
    if absent:
        raise InputError(f"{absent[0]}: no such file")
    parts = sorted((x.part for x in shards if x.part), key=lambda part: part.trials.start)
    _check_same_hashes(parts)
    answers = common_answers(shards[0].header, paths)
    header = dataclasses.replace(
        parts[0].header, shard=None, command=command_line(), answers=answers
    )
    experiment, trials = header.experiment, header.total_trials
    with Workspace(out) as workspace, explained_write_errors(out, "the shards are unharmed"):
        if any(workspace.folder.glob("*.checkpoint")) and not overwrite:
            raise InputError(
                f"--out {out} has an unfinished run; choose another, or add --overwrite"
            )
        workspace.keep_only([])
        size = trials * experiment.bytes_per_trial + tally_bytes(experiment, trials)
        workspace.check_space(size, size, "free some space, or choose another --out")
        tally = added_up(part.tally for part in parts)
        assert tally is not None
        tally = flattened(tally, 1)
        statistics = summarise(experiment, tally)
        return StoredRun.of_file(workspace.finish(header, parts, tally, statistics))
