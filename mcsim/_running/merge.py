"""Join the shards of a run into one file."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path

from mcsim._base.errors import InputError
from mcsim._experiment.request import command_line
from mcsim._stats.statistics import summarise
from mcsim._store import schema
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
from .stopping import wait_or_stop


def array_indices(indices: Sequence[int]) -> str:
    """Rising indices as `sbatch --array` takes them: 0,3-5."""
    runs = itertools.groupby(enumerate(indices), key=lambda pair: pair[1] - pair[0])
    spans = [[index for _, index in run] for _, run in runs]
    return ",".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def _check_same_run(shards: Sequence[tuple[Path, StoredRun]]) -> None:
    first_path, first = shards[0][0], shards[0][1].header
    for path, results in shards:
        header = results.header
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
            hashes = schema.policy_hashes(file)
        for name, code in hashes.items():
            expected, path = first.setdefault(name, (code, part.path))
            if code != expected:
                raise InputError(
                    f"{part.path} has other settings than {path}: "
                    f"the source of the policy {name} has changed"
                )


def _check_coverage(shards: Sequence[tuple[Path, StoredRun]]) -> None:
    """The finished shards must hold every trial once."""
    finished = sorted(
        ((path, results.header.span) for path, results in shards if results.finished),
        key=lambda shard: shard[1].start,
    )
    for (path, span), (next_path, next_span) in itertools.pairwise(finished):
        if next_span.start < span.stop:
            raise InputError(f"{path} and {next_path} overlap: both hold trial {next_span.start}")
    headers = [results.header for _, results in shards]
    missing = gaps(range(headers[0].total_trials), [span for _, span in finished])
    problems = [f"{path} is unfinished" for path, results in shards if not results.finished][:3]
    splits = {header.shard.total if header.shard else 1 for header in headers}
    if missing and len(splits) == 1 and headers[0].shard:
        present = {r.header.shard.number for _, r in shards if r.finished and r.header.shard}
        absent = array_indices([n for n in range(headers[0].shard.total) if n not in present])
        problems.append(
            f"shards of {headers[0].shard.total} are missing; run them with sbatch --array={absent}"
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
    shards = [(path, open_run(path)) for path in paths if path not in absent]
    if shards:
        _check_same_run(shards)
        _check_coverage(shards)  # Says more than the names of absent files would.
    if absent:
        raise InputError(f"{absent[0]}: no such file")
    parts: list[FilePart] = sorted(
        (part for _, results in shards for part in results.parts if isinstance(part, FilePart)),
        key=lambda part: part.trials.start,
    )
    _check_same_hashes(parts)
    answers = common_answers([(path, results.header) for path, results in shards], poll)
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
