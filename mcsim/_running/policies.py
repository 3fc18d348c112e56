"""Ask a user's policy for its decisions, and hold it to its contract."""

from collections.abc import Callable

import numpy as np

from mcsim._base.errors import InputError, RunError
from mcsim._model.decisions import DecisionError, check_decision
from mcsim._model.policy import Scheme, describe_failure
from mcsim._model.scenario import Scenario, numbers
from mcsim_kernels.array_types import Floats

_DRAWS_PER_CALL = 1 << 15


class PolicyError(InputError, RunError):
    """A policy that failed. What the run has committed is kept."""


def _first_failure(scheme: Scheme, scenario: Scenario, gains: Floats) -> int | None:
    """A draw on which the policy raises by itself, found by halving."""

    def fails(draws: range) -> bool:
        try:
            scheme.policy(scenario, gains[draws.start : draws.stop].copy())
        except (Exception, SystemExit):
            return True
        return False

    draws = range(len(gains))
    while len(draws) > 1:
        half = draws[: len(draws) // 2]
        draws = half if fails(half) else draws[len(half) :]
    return draws[0] if fails(draws) else None


def _ask(scheme: Scheme, scenario: Scenario, fading: Floats) -> Floats:
    values = numbers(scenario)
    mean_gains = np.array([[values["mean_gain_1"]], [values["mean_gain_2"]]] * 2)
    try:
        answer = scheme.policy(scenario, (mean_gains * fading).T)
    except (Exception, SystemExit) as error:
        draw = _first_failure(scheme, scenario, (mean_gains * fading).T)
        raise DecisionError(f"it raised {describe_failure(error)}", draw) from error
    is_pair = isinstance(answer, tuple) and len(answer) == 2
    return check_decision(*(answer if is_pair else (answer, None)), fading.shape[1])  # type: ignore[call-arg]


def decide(
    scheme: Scheme,
    scenario: Scenario,
    fading: Floats,
    first: int,
    place: str,
    poll: Callable[[], None],
) -> Floats:
    """The decisions for fading[link, trial], from trial `first` on, with shape (row, trial)."""
    decisions: list[Floats] = []
    for start in range(0, fading.shape[1], _DRAWS_PER_CALL):
        poll()
        try:
            decisions.append(_ask(scheme, scenario, fading[:, start : start + _DRAWS_PER_CALL]))
            if len(decisions[-1]) != len(decisions[0]):
                raise DecisionError("it must return times in every call or in none")
        except DecisionError as error:
            fault = error.describe("trial", first + start)
            raise PolicyError(
                f"the policy {scheme.name} failed{place}: {fault}"
            ) from error.__cause__
    return np.hstack(decisions)
