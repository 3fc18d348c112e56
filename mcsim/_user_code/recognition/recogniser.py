"""Decide whether stored trials come from the code at hand, or from the same code as others."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from pathlib import Path

from mcsim._base.errors import InputError, warn
from mcsim._channels.fading_models import FUNCTION
from mcsim._experiment.experiment import Experiment, Header
from mcsim._experiment.request import reopen_sampler
from mcsim._experiment.sampler import Sampler
from mcsim._model.policy import Scheme
from mcsim._running.stopping import wait_or_stop
from mcsim._store.answers import Answers, Difference, differences
from mcsim._store.parts import Part
from .draw_questions import ChannelQuestions, DistributionQuestions, own_distributions
from .interview import Budget, Interview
from .policy_questions import PolicyQuestions
from .questions import Questions
from .sample import SAMPLE_SIZE, Sample
from .stored_trials import StoredTrials

_SHARE_OF_TRIALS, _SHARE_OF_TIME_LIMIT = 0.05, 0.1
_VALUES_OF_A_FOLLOWER = 1 << 16  # The leader of an MPI job gathers them from every rank.
_SURELY_SEEN = 20  # An event that is expected this often does not fail to occur.


def _all_questions(
    experiment: Experiment, policies: Mapping[str, Scheme | None], sample: Sample
) -> list[Questions]:
    """A change to one piece of code shows in those after it too, so the first is to blame."""
    random = [name for name in experiment.parameters if own_distributions(experiment, name)]
    found: list[Questions] = [DistributionQuestions(experiment, name) for name in random]
    if experiment.fading == FUNCTION:
        found.append(ChannelQuestions(experiment, sample))
    for name in experiment.policies:
        found.append(PolicyQuestions(experiment, name, policies.get(name), sample))
    return found


def _is_chance(earlier: Answers, later: Answers) -> bool:
    """Whether randomness may explain a difference. It cannot if only one side has any."""
    steady, unsteady = sorted((earlier, later), key=lambda answers: answers.unsteady)
    if not unsteady.unsteady:
        return False
    expected = steady.repeated * unsteady.unsteady / unsteady.repeated
    return steady.unsteady > 0 or expected < _SURELY_SEEN


def _warn_of_chance(name: str, source: object) -> None:
    warn(
        f"{name} gave two answers for one draw, so it cannot be checked against {source}; "
        "if it has changed, run again with --overwrite"
    )


def _first_difference(earlier: Answers, later: Answers) -> Difference | None:
    return next(differences(earlier.lists(), later.lists(), earlier.floor, False), None)


class Recogniser:
    """The user's code of one run. Nothing is asked until it is needed."""

    def __init__(
        self,
        header: Header,
        policies: Mapping[str, Scheme | None],
        sampler: Sampler,
        time_limit: float | None,
        poll: Callable[[], None],
    ) -> None:
        self._policies = {f"the policy {name}": x for name, x in policies.items() if x}
        self._poll = poll
        # The header's experiment may be the stored one, whose laws have no code.
        sample = Sample(lambda: sampler.of(header.experiment), poll)
        experiment = sampler.of(header.experiment).experiment
        self._interviews = {
            questions.name: Interview(questions, poll)
            for questions in _all_questions(experiment, policies, sample)
        }
        self._budget = Budget(little=int(len(header.span) * _SHARE_OF_TRIALS))
        if time_limit:
            allowed = time_limit * _SHARE_OF_TIME_LIMIT / max(len(self._interviews), 1)
            self._budget = self._budget._replace(most_seconds=min(allowed, Budget().most_seconds))
        self._verdicts: dict[object, str] = {}

    def change_since(self, parts: Sequence[Part], source: Path) -> str:
        """How the code differs from that of these parts of the same experiment, if it does."""
        for name, interview in self._interviews.items():
            for stored in dict.fromkeys(part.header.answers.get(name) for part in parts):
                key = stored or (name, source)
                if key not in self._verdicts and stored:
                    self._verdicts[key] = self._against_answers(interview, stored, source)
                elif key not in self._verdicts:
                    without = [part for part in parts if name not in part.header.answers]
                    self._verdicts[key] = self._against_trials(name, without, source)
                if self._verdicts[key]:
                    return self._verdicts[key]
        return ""

    def _against_answers(self, interview: Interview, stored: Answers, source: Path) -> str:
        lists = stored.lists()
        interview.ask_up_to(map(len, lists))
        found = next(differences(lists, interview.lists, stored.floor, True), None)
        if found is None:
            return ""
        # If it is random only at this point, the stored answers cannot have shown that.
        now = interview.answers()
        is_chance = _is_chance(stored, now)
        if is_chance or (not now.unsteady and interview.answers([found.topic]).unsteady):
            _warn_of_chance(interview.questions.name, source)
            return ""
        return interview.questions.word(found, interview.failures.get(found.topic, ""))

    def _against_trials(self, name: str, parts: Sequence[Part], source: Path) -> str:
        if parts[0].header.experiment.keep == "summary":
            warn(
                f"{source} is from an older mcsim and has no single trials, so {name} cannot be "
                "checked against it; if it has changed, run again with --overwrite"
            )
            return ""
        trials = StoredTrials(parts, self._policies[name])
        wait_or_stop(trials.load_kernels, self._poll)
        interview = Interview(trials, self._poll)
        interview.ask_within(self._budget._replace(little=SAMPLE_SIZE))
        lists = [trials.stored(topic, len(x)) for topic, x in enumerate(interview.lists)]
        found = next(differences(lists, interview.lists, trials.floor, True), None)
        if found is None:
            return ""
        if interview.answers([found.topic]).unsteady:
            _warn_of_chance(name, source)
            return ""
        return trials.word(found, interview.failures.get(found.topic, ""))

    def answers(self, parts: Sequence[Part] = (), is_follower: bool = False) -> dict[str, Answers]:
        """What a run that builds on these parts is to store."""
        budget, answers = self._budget, {}
        if is_follower:
            budget = budget._replace(values=_VALUES_OF_A_FOLLOWER)
        for name, interview in self._interviews.items():
            interview.ask_within(budget)
            stored = [x.header.answers[name] for x in parts if name in x.header.answers]
            new = interview.untested_answers() if stored else interview.answers()
            answers[name] = reduce(Answers.completed_by, dict.fromkeys([*stored, new]))
        return answers

    def agreed_by(self, ranks: Sequence[dict[str, Answers]]) -> dict[str, Answers]:
        """Ranks that each fit a model, or each read a file of their own, may well disagree."""
        for name, interview in self._interviews.items():
            for rank, answers in enumerate(ranks[1:], 1):
                found = _first_difference(answers[name], ranks[0][name])
                if found and not _is_chance(answers[name], ranks[0][name]):
                    raise InputError(
                        f"rank {rank} has other code than rank 0 "
                        f"({interview.questions.word(found)}); give every rank the same"
                    )
        return ranks[0]


def common_answers(
    shards: Sequence[tuple[Path, Header]], poll: Callable[[], None]
) -> dict[str, Answers]:
    """The answers of a merged file. Raises if the shards disagree. No code is loaded."""
    first, common = shards[0][1], {}
    sample = Sample(lambda: reopen_sampler(first), poll)
    for questions in _all_questions(first.experiment, {}, sample):
        name = questions.name
        answered = [(path, x.answers[name]) for path, x in shards if name in x.answers]
        if answered:
            common[name] = _agreed(questions, answered, poll)
        if len(answered) < len(shards):
            common.pop(name, None)  # They would vouch for trials that nobody has checked.
            path = next(path for path, header in shards if name not in header.answers)
            warn(
                f"{path} is from an older mcsim, so {name} cannot be checked against the other "
                "shards; run the same command on the merged file to check it against its trials"
            )
    return common


def _agreed(
    questions: Questions, shards: Sequence[tuple[Path, Answers]], poll: Callable[[], None]
) -> Answers:
    common, seen = shards[0][1], {shards[0][1]}
    for path, answers in shards:
        poll()
        if answers not in seen:
            seen.add(answers)
            found = _first_difference(answers, common)
            if found and not _is_chance(answers, common):
                raise InputError(
                    f"{path} has other settings than {shards[0][0]}: {questions.word(found)}"
                )
            if found:
                _warn_of_chance(questions.name, "the other shards")
            common = common.completed_by(answers)
    return common
