"""Carry a request through: resume, share out, compute, commit and finish."""

import contextlib
import dataclasses
import itertools
import time
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from mcsim._base.cpus import default_threads
from mcsim._base.stopping import Stop, Stopped, wait_or_stop
from mcsim._base.user_code import CodeError
from mcsim._experiment.describe import describe_request
from mcsim._experiment.experiment import Experiment, Header
from mcsim._experiment.options import Options
from mcsim._experiment.request import open_request
from mcsim._experiment.sampler import Sampler
from mcsim._stats.statistics import median_precision, summarise
from mcsim._store.parts import Location, MemoryPart
from mcsim._store.stored_run import StoredRun
from mcsim._store.workspace import explained_write_errors
from mcsim._store.writer import TrialWriter
from mcsim._user_code.recognition.recogniser import Recogniser
from .output import FileOutput, MemoryOutput
from .plan import Assignment, assign, next_check
from .processes import start_processes
from .progress import Progress
from .resume import as_stored

if TYPE_CHECKING:
    from .engine import Engine

COMMIT_SECONDS = 2.0


class _Plan(NamedTuple):
    """For one rank."""

    assignments: list[Assignment]
    existing: int  # trials
    goal: int  # the trials that there will be


class Invocation:
    """One call of `mcsim run`, of which a run that is stopped or extended takes several.

    Every MPI rank makes the same calls. The leader alone holds the results.
    """

    header: Header
    _sampler: Sampler
    _output: MemoryOutput

    def __init__(
        self,
        experiment: Experiment,
        options: Options,
        stop: Stop,
        progress: Progress | None = None,
        request: tuple[Header, Sampler] | None = None,  # if the caller has opened it
    ) -> None:
        stop.time_limit = options.time_limit
        self._experiment = experiment
        self.options = options
        self.processes = start_processes(options.mpi, stop)
        self.threads = options.threads or default_threads()
        self.results: StoredRun | None = None
        self.stopped_by = ""
        self.computed = 0  # trials, by this invocation
        self.seconds = 0.0  # spent on them, without start-up and compiling
        self._request = request
        self._progress = progress or Progress(options.quiet or self.processes.rank > 0)
        self._goal = 0  # the trial at which the current plan ends
        self._last_writing = contextlib.ExitStack()  # Closing it waits for the last commit.

    def execute(self) -> None:
        """Set `results`, or raise Stopped with all whole rounds committed."""
        advice = "what was committed is kept, and the same command resumes from it"
        with contextlib.ExitStack() as exits, explained_write_errors(self.options.out, advice):
            exits.callback(self._progress.close)
            self.processes.each(self._open_request)
            self.header = self.processes.lead(lambda: as_stored(self.header, self.options))
            self._output = self.processes.each(self._new_output)
            with self._progress.explaining_compilation():
                is_done = self.processes.lead(lambda: self._open_output(exits))
                if self.options.out and not is_done:
                    self._note_answers()
            exits.push(self._last_writing)
            while not is_done:
                self._compute(self.processes.share_out(self._plan))
                is_done = self.processes.lead(self._conclude)

    def _open_request(self) -> None:
        self.header, self._sampler = self._request or wait_or_stop(
            lambda: open_request(self._experiment, self.options)
        )

    def _new_output(self) -> MemoryOutput:
        out = self.options.out
        if out:
            return FileOutput(self.header, self.options, out, self._code)
        return MemoryOutput(self.header)

    def _open_output(self, exits: contextlib.ExitStack) -> bool:
        self._output.open(exits)
        if self._output.complete:
            self.results = StoredRun.of_file(self._output.complete)
        return self.results is not None

    @cached_property
    def _code(self) -> Recogniser:
        policies, time_limit = self.options.scheme or {}, self.options.time_limit
        return Recogniser(self.header, policies, self._sampler, time_limit)

    def _note_answers(self) -> None:
        """Put what the user's code answers in the header, which every checkpoint holds."""
        processes = self.processes
        own = processes.each(lambda: self._code.answers(self._output.parts, processes.size))
        answers = processes.lead(lambda: own)
        processes.each(lambda: self._code.check_rank(processes.rank, own, answers))
        self.header = self._output.header = dataclasses.replace(self.header, answers=answers)

    @property
    def _span(self) -> range:
        """The trials to reach before the run is finished or its precision tested."""
        return range(self.header.span.start, self._goal)

    def _plan(self) -> list[_Plan]:
        header = self.header
        parts = self._output.parts
        is_first = not self._goal
        if header.precision:
            reached = max((part.trials.stop for part in parts), default=0)
            self._goal = min(next_check(max(reached, self._goal + 1)), header.span.stop)
        else:
            self._goal = header.span.stop
        assignments = assign(self._span, parts, self.processes.size)
        self._output.check_space(self._span, list(itertools.chain(*assignments)))
        existing = sum(len(part.trials) for part in parts)
        if is_first:
            draws = self._sampler.describe()
            self._progress.say(describe_request(header, draws, self.processes.size, self.threads))
            if existing:
                self._progress.say(f"Resuming from {existing:,} trials.")
        return [_Plan(own, existing, len(self._span)) for own in assignments]

    @cached_property
    def _engine(self) -> "Engine":
        def load() -> "Engine":
            from .engine import Engine

            experiment, policies = self.header.experiment, self.options.scheme or {}
            with self._progress.explaining_compilation():
                return Engine(experiment, self._sampler, policies, self.threads)

        return wait_or_stop(load)

    def _compute(self, plan: _Plan) -> None:
        own = plan.assignments
        self.processes.each(lambda: bool(own and self._engine))  # Compile before the clock starts.
        began = time.monotonic()
        self.processes.own_trials = 0
        self.processes.on_progress = self._progress.update
        self._progress.start(plan.existing, plan.goal)
        by_rank = self.processes.gather(lambda: [self._compute_part(task) for task in own])
        self._progress.close()
        self.seconds += time.monotonic() - began
        self.computed += plan.goal - plan.existing
        self._output.add(itertools.chain(*by_rank))

    @contextlib.contextmanager
    def _writing(self, assignment: Assignment) -> Iterator[TrialWriter]:
        with contextlib.closing(self._output.writer(assignment)) as writer:
            try:
                yield writer
                writer.wait()
            except Stopped:
                writer.prepare_to_stop()
                raise

    def _compute_part(self, assignment: Assignment) -> MemoryPart | Location:
        self._last_writing.close()
        trials = assignment.trials
        before = self.processes.own_trials
        with contextlib.ExitStack() as exits:
            writer = exits.enter_context(self._writing(assignment))
            rounds = self._engine.rounds(trials, writer.tally, writer)
            committed_at = time.monotonic()
            pending = None  # the last round, unless it is committed
            try:
                # A committed round is let go of, or a large sweep would hold its histograms twice.
                for pending in rounds:
                    self.processes.own_trials = before + pending.end - trials.start
                    is_due = time.monotonic() - committed_at >= COMMIT_SECONDS
                    if pending.end < trials.stop and is_due and not writer.is_committing:
                        self._output.check()
                        writer.commit(pending.end, pending.add_up)
                        committed_at = time.monotonic()
                        pending = None
            except (Stopped, CodeError):
                if pending:
                    writer.commit(pending.end, pending.add_up)
                raise
            assert pending
            tally = pending.add_up()
            self._output.check()
            writer.commit(trials.stop, lambda: tally)
            if self.processes.size == 1:  # It can summarise while that commit is under way.
                self._last_writing.push(exits.pop_all())
        return self._output.written(writer, trials.stop, tally)

    def _conclude(self) -> bool:
        """Finish the run, unless it is to a precision that is not reached yet."""
        header = self.header
        tally = self._output.total_tally(self.threads)
        statistics = summarise(header.experiment, tally)
        self._last_writing.close()
        is_precise = bool(header.precision and median_precision(statistics) <= header.precision)
        if self._goal < header.span.stop and not is_precise:
            return False
        header = dataclasses.replace(
            header,
            total_trials=self._goal if is_precise else header.total_trials,
            ended_by="precision" if is_precise else "trials",
        )
        self.results = self._output.finish(header, tally, statistics)
        return True
