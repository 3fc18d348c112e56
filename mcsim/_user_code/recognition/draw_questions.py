"""The questions for a user's channel, and for a user's distributions."""

import numpy as np

from mcsim._channels.function import DRAWS_PER_CALL
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.values import each_of, show_setting
from mcsim._model.distributions import Distribution
from mcsim._model.links import LINKS
from mcsim._model.own_distribution import QuantileError
from mcsim._store.answers import ABSENT, Replies
from mcsim_kernels.array_types import Floats, Integers
from .questions import SAMPLE_SIZE, NoAnswer, Questions, Sample, scattered


def _listed(gains: Replies) -> str:
    return ",".join(f"{gain:.6g}" for gain in gains)


class ChannelQuestions(Questions):
    """A list for each distinct channel: its first batch. A reply is the gains and the estimates."""

    name = "the channel"
    is_limited_by_count = False

    def __init__(self, experiment: Experiment, sample: Sample) -> None:
        self._experiment = experiment
        self._sample = sample
        self._points = experiment.groups["fading"].first_points
        self.sizes = [DRAWS_PER_CALL] * len(self._points)

    def forget(self) -> None:
        self._sample.forget()

    def answer(self, list_index: int, questions: Integers) -> Floats:
        draws = self._sample.block(self._points[list_index], 0).part(questions)
        if draws.estimates is None:
            return draws.fading.T
        return np.vstack([draws.fading, draws.estimates]).T

    def describe_question(self, list_index: int, question: int) -> str:
        return f"trial {question}{self._experiment.place(self._points[list_index])}"

    def describe_reply(self, reply: Replies) -> str:
        gains, estimates = np.split(reply, [len(LINKS)])
        if not estimates.size or estimates[-1] == ABSENT:
            return f"the gains {_listed(gains)}"
        return f"the gains {_listed(gains)} with the estimates {_listed(estimates)}"


def own_distributions(experiment: Experiment, name: str) -> list[Distribution]:
    values = dict.fromkeys(each_of(experiment.values[name]))
    return [value for value in values if isinstance(value, Distribution) and value.is_own]


class DistributionQuestions(Questions):
    """Two lists of probabilities for each distribution of a parameter: even ones, and those of
    its tails. A reply is the quantile."""

    is_limited_by_count = False

    def __init__(self, experiment: Experiment, parameter: str) -> None:
        # Files hold this name, so it has the flag's spelling in a Python call too.
        self.name = f"the distribution of --{parameter.replace('_', '-')}"
        if parameter in experiment.own_parameters:
            self.name = f"the distribution of your {parameter}"
        self._parameter = parameter
        even = (scattered(np.arange(1024)) + 0.5) / SAMPLE_SIZE
        tails = np.array([end for n in range(10, 41) for end in (2.0**-n, 1 - 2.0**-n)])
        self._lists = [
            (distribution, probabilities)
            for distribution in own_distributions(experiment, parameter)
            for probabilities in (even, tails)
        ]
        self.sizes = [len(probabilities) for _, probabilities in self._lists]

    def answer(self, list_index: int, questions: Integers) -> Floats:
        distribution, probabilities = self._lists[list_index]
        assert distribution.quantiles
        try:
            return distribution.quantiles(probabilities[questions])[:, None]
        except QuantileError as error:
            raise NoAnswer(str(error)) from None

    def describe_question(self, list_index: int, question: int) -> str:
        distribution, probabilities = self._lists[list_index]
        return f"the quantile {probabilities[question]:.13g} of {distribution}"

    def describe_reply(self, reply: Replies) -> str:
        return show_setting(self._parameter, float(reply[0]), 6)
