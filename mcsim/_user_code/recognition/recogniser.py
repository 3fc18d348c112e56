"""Decide whether stored trials come from the code at hand, or from the same code as others."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path

from mcsim._base.errors import InputError, warn
from mcsim._base.stopping import poll, wait_or_stop
from mcsim._channels.fading_models import FUNCTION
from mcsim._experiment.experiment import Experiment, Header
from mcsim._experiment.request import reopen_sampler
from mcsim._experiment.sampler import Sampler
from mcsim._model.policy import Scheme
from mcsim._store.answers import Answers, Difference, differences
from mcsim._store.parts import FilePart, Part
from .asking import Asker
from .draw_questions import ChannelQuestions, DistributionQuestions, own_distributions
from .policy_questions import PolicyQuestions, SolverQuestions
from .questions import SAMPLE_SIZE, Questions, Sample
from .stored_trials import StoredTrials

_QUESTIONS_PER_SECOND = 10  # of a time limit, at all points together
_MOST_VALUES = 1 << 21  # that a file holds for one piece of code
_SURELY_SEEN = 20  # An event that is expected this often does not fail to occur.


def _question_count(
    kind: type[Questions], header: Header, time_limit: float | None, processes: int
) -> int:
    """How many of each list a policy is asked: few beside the trials that it is to decide."""
    trials = float(len(header.span))
    if header.precision:  # Then they are a cap, and about so many reach the precision.
        trials = min(trials, header.precision**-2)
    points = header.experiment.point_count
    count = min(trials / processes / kind.trials_per_question, kind.most_at_all_points / points)
    if time_limit:
        count = min(count, time_limit * _QUESTIONS_PER_SECOND / points)
    return min(max(round(count), kind.fewest_questions), SAMPLE_SIZE)


def _all_questions(
    experiment: Experiment, policies: Mapping[str, Scheme | None], sample: Sample
) -> list[Questions]:
    """A change to one piece of code shows in those after it too, so the first is to blame."""
    random = [name for name in experiment.values if own_distributions(experiment, name)]
    found: list[Questions] = [DistributionQuestions(experiment, name) for name in random]
    if experiment.fading == FUNCTION:
        found.append(ChannelQuestions(experiment, sample))
    for name in experiment.policies:
        kind = SolverQuestions if name in experiment.solvers else PolicyQuestions
        found.append(kind(experiment, name, policies.get(name), sample))
    return found


def _randomness_may_explain(earlier: Answers, later: Answers) -> bool:
    """It cannot explain a difference if one side has none, and would surely have shown any."""
    steadier, other = sorted((earlier, later), key=lambda answers: answers.unsteady)
    if not other.unsteady:
        return False
    expected = steadier.repeated * other.unsteady / other.repeated
    return steadier.unsteady > 0 or expected < _SURELY_SEEN


def _warn_of_randomness(name: str, source: object) -> None:
    warn(
        f"{name} gave two answers for one draw, so it cannot be checked against {source}; "
        "if it has changed, run again with --overwrite"
    )


def _first_difference(earlier: Answers, later: Answers) -> Difference | None:
    found = differences(earlier.lists(), later.lists(), earlier.floor, counts_failures=False)
    return next(found, None)


def _describe_change(asker: Asker, found: Difference, source: Path) -> str:
    """Nothing if the code is random in this very list, as it may be at one point of a sweep."""
    if asker.answers(also_repeated=[found.list_index]).unsteady:
        _warn_of_randomness(asker.questions.name, source)
        return ""
    return asker.describe(found)


def _change_since_answers(asker: Asker, stored: Answers, source: Path) -> str:
    lists = stored.lists()
    asker.ask_up_to(map(len, lists))
    found = asker.first_difference(lists)
    if found is None:
        return ""
    now = asker.answers()
    if _randomness_may_explain(stored, now):
        _warn_of_randomness(asker.questions.name, source)
        return ""
    if now.unsteady:  # It was not random before.
        return asker.describe(found)
    return _describe_change(asker, found, source)


class Recogniser:
    """The user's code of one run. Nothing is asked until it is needed."""

    def __init__(
        self,
        header: Header,
        policies: Mapping[str, Scheme | None],
        sampler: Sampler,
        time_limit: float | None,
    ) -> None:
        self._header = header
        self._policies = {header.experiment.title_of(name): x for name, x in policies.items() if x}
        self._time_limit = time_limit
        # The header's experiment may be the stored one, whose distributions have no code.
        sample = Sample(lambda: sampler.of(header.experiment))
        experiment = sampler.of(header.experiment).experiment
        self._askers = {
            questions.name: Asker(questions)
            for questions in _all_questions(experiment, policies, sample)
        }
        self._changes: dict[object, str] = {}  # Each is looked for, and warned of, once.

    def change_since(self, parts: Sequence[Part], source: Path) -> str:
        """How the code differs from that of these parts of the same experiment, if it does."""
        for name in self._askers:
            for stored in dict.fromkeys(part.header.answers.get(name) for part in parts):
                key = stored or (name, source)
                if key not in self._changes:
                    self._changes[key] = (
                        _change_since_answers(self._askers[name], stored, source)
                        if stored
                        else self._change_since_trials(name, parts, source)
                    )
                if self._changes[key]:
                    return self._changes[key]
        return ""

    def _change_since_trials(self, name: str, parts: Sequence[Part], source: Path) -> str:
        """For the parts that have no answers."""
        parts = [part for part in parts if name not in part.header.answers]
        if parts[0].header.experiment.keep == "summary":
            warn(
                f"{source} is from an older mcsim and has no single trials, so {name} cannot be "
                "checked against it; if it has changed, run again with --overwrite"
            )
            return ""
        count = _question_count(StoredTrials, self._header, self._time_limit, processes=1)
        trials = StoredTrials(parts, self._policies[name], count)
        wait_or_stop(trials.load_kernels)
        asker = Asker(trials)
        asker.ask_within(count, _MOST_VALUES)
        found = asker.first_difference(map(trials.stored, range(len(trials.sizes))))
        return _describe_change(asker, found, source) if found else ""

    def answers(self, parts: Sequence[Part] = (), processes: int = 1) -> dict[str, Answers]:
        """What a run that builds on these parts is to store. So many processes share its trials."""
        answers = {}
        for name, asker in self._askers.items():
            count = _question_count(
                type(asker.questions), self._header, self._time_limit, processes
            )
            asker.ask_within(count, _MOST_VALUES)
            stored = [part.header.answers[name] for part in parts if name in part.header.answers]
            new = asker.unrepeated_answers() if stored else asker.answers()
            answers[name] = reduce(Answers.completed_by, dict.fromkeys([*stored, new]))
        return answers

    def check_rank(self, rank: int, own: dict[str, Answers], leaders: dict[str, Answers]) -> None:
        """Ranks that each fit a model, or each read a file of their own, may well disagree."""
        if own == leaders:
            return
        for name, asker in self._askers.items():
            found = _first_difference(own[name], leaders[name])
            if found and not _randomness_may_explain(own[name], leaders[name]):
                raise InputError(
                    f"rank {rank} has other code than rank 0 "
                    f"({asker.questions.describe(found)}); give every rank the same"
                )


def common_answers(first: Header, paths: Sequence[Path]) -> dict[str, Answers]:
    """The answers of a merged file. Raises if the shards disagree. No code is loaded."""
    sample = Sample(lambda: reopen_sampler(first))
    common = {}
    for questions in _all_questions(first.experiment, {}, sample):
        if answers := _agreed(questions, paths):
            common[questions.name] = answers
    return common


def _agreed(questions: Questions, paths: Sequence[Path]) -> Answers | None:
    """The shards are read one at a time, since each may have megabytes of answers."""
    name = questions.name
    common = None
    seen = set()
    unanswered = []
    for path in paths:
        poll()
        answers = FilePart.read(path).header.answers.get(name)
        if answers is None:
            unanswered.append(path)
            continue
        digest = hashlib.sha256(answers.packed).digest(), answers.repeated, answers.unsteady
        if common is None:
            first_path, common = path, answers
        elif digest not in seen:
            if found := _first_difference(answers, common):
                if not _randomness_may_explain(answers, common):
                    change = questions.describe(found)
                    raise InputError(f"{path} has other settings than {first_path}: {change}")
                _warn_of_randomness(name, "the other shards")
            common = common.completed_by(answers)
        seen.add(digest)
    if not unanswered:
        return common
    warn(
        f"{unanswered[0]} is from an older mcsim, so {name} cannot be checked against the "
        "other shards; run the same command on the merged file to check it against its trials"
    )
    return None  # The others would vouch for trials that nobody has checked.
