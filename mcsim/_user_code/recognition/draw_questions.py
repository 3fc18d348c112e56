"""The questions for a user's channel, and for a user's distributions."""

import numpy as np

from mcsim._base.errors import flag
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.values import each_of, show_setting
from mcsim._model.distributions import Distribution
from mcsim._model.links import LINKS
from mcsim._model.own_distribution import QuantileError
from mcsim._store.answers import ABSENT, Replies
from mcsim._user_code.channel_function import DRAWS_PER_CALL
from mcsim._user_code.policy_inputs import chosen
from mcsim_kernels.array_types import Floats, Integers
from .questions import NoAnswer, Questions
from .sample import SAMPLE_SIZE, Sample, scattered

_EVEN_CHANCES = (scattered(np.arange(1024)) + 0.5) / SAMPLE_SIZE
_TAIL_CHANCES = np.array([end for n in range(10, 41) for end in (2.0**-n, 1 - 2.0**-n)])


class ChannelQuestions(Questions):
    """A list for each distinct channel: its first batch. A reply is the gains and the estimates."""

    name = "the channel"

    def __init__(self, experiment: Experiment, sample: Sample) -> None:
        self._experiment, self._sample = experiment, sample
        self._points = experiment.groups["fading"].first_points
        self.sizes = [DRAWS_PER_CALL] * len(self._points)

    def prepare(self, topic: int, questions: Integers) -> None:
        self._sample.block(self._points[topic], 0)

    def forget(self) -> None:
        self._sample.forget()

    def answer(self, topic: int, questions: Integers) -> Floats:
        draws = chosen(self._sample.block(self._points[topic], 0), questions)
        if draws.estimates is None:
            return draws.fading.T
        return np.vstack([draws.fading, draws.estimates]).T

    def word_question(self, topic: int, question: int) -> str:
        return f"trial {question}{self._experiment.place(self._points[topic])}"

    def word_reply(self, reply: Replies) -> str:
        gains, estimates = (",".join(f"{x:.6g}" for x in y) for y in np.split(reply, [len(LINKS)]))
        if not estimates or reply[-1] == ABSENT:
            return f"the gains {gains}"
        return f"the gains {gains} with the estimates {estimates}"


def own_distributions(experiment: Experiment, name: str) -> list[Distribution]:
    return [
        x for x in each_of(experiment.parameters[name]) if isinstance(x, Distribution) and x.is_own
    ]


class DistributionQuestions(Questions):
    """Two lists of chances for each law of a parameter: even ones, and those of its tails."""

    def __init__(self, experiment: Experiment, parameter: str) -> None:
        self.name, self._parameter = f"the distribution of {flag(parameter)}", parameter
        self._laws, self._chances = (
            own_distributions(experiment, parameter),
            (_EVEN_CHANCES, _TAIL_CHANCES),
        )
        self.sizes = [len(chances) for _ in self._laws for chances in self._chances]

    def answer(self, topic: int, questions: Integers) -> Floats:
        quantiles = self._laws[topic // 2].quantiles
        assert quantiles
        try:
            return quantiles(self._chances[topic % 2][questions])[:, None]
        except QuantileError as error:
            raise NoAnswer(str(error)) from None

    def word_question(self, topic: int, question: int) -> str:
        chance = self._chances[topic % 2][question]
        return f"the quantile {chance:.13g} of {self._laws[topic // 2]}"

    def word_reply(self, reply: Replies) -> str:
        return show_setting(self._parameter, float(reply[0]), 6)
