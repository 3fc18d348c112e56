"""Ask a user's policy for its decisions, and hold it to its contract."""

import dataclasses
import math
import time
from collections.abc import Callable

import numpy as np

from mcsim._base.errors import InputError, RunError, warn
from mcsim._model.decisions import DecisionError, check_decision
from mcsim._model.policy import Scheme, describe_failure
from mcsim._model.scenario import Scenario, cache_of, numbers
from mcsim_kernels.array_types import Floats

_FEWEST_DRAWS, _MOST_DRAWS = 8, 1 << 15
_COMPARED = slice(8, 24)  # The draws that are asked about twice.
_CALL_SECONDS = 0.25


class PolicyError(InputError, RunError):
    """A policy that failed. What the run has committed is kept."""


@dataclasses.dataclass
class _History:
    """What the calls of a policy at one point have shown."""

    draws: int = _FEWEST_DRAWS  # for the next call: a power of 2, as some compile for each shape
    quickest: float = math.inf  # the seconds of a call
    rows: int = 0  # of its decisions
    is_compared: bool = False

    def pace(self, draws: int, seconds: float) -> None:
        """Keep calls short, since a stop waits for one. What any call takes cannot be helped."""
        self.quickest = min(self.quickest, seconds)
        allowed = max(_CALL_SECONDS, 2.5 * self.quickest)
        fitting = min(draws * allowed / max(seconds, 1e-9), 16 * self.draws, _MOST_DRAWS)
        if draws == self.draws or seconds > allowed:
            self.draws = 1 << int(math.log2(max(fitting, _FEWEST_DRAWS)))
        else:  # A short last call says only that so many draws are not too many.
            self.draws = max(self.draws, 1 << int(math.log2(max(fitting, 1))))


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
    share, tau = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
    return check_decision(share, tau, fading.shape[1])


def decide(
    scheme: Scheme,
    scenario: Scenario,
    fading: Floats,
    first: int,
    place: str,
    poll: Callable[[], None],
) -> Floats:
    """The decisions for fading[link, trial], from trial `first` on, with shape (row, trial)."""
    history = cache_of(scenario).setdefault((Scheme, scheme.name), _History())

    def ask(start: int, stop: int) -> Floats:
        poll()
        try:
            decision = _ask(scheme, scenario, fading[:, start:stop])
            history.rows = history.rows or len(decision)
            if len(decision) != history.rows:
                raise DecisionError("it must return times in every call or in none")
        except DecisionError as error:
            message = f"the policy {scheme.name} failed{place}: "
            raise PolicyError(message + error.describe("trial", first + start)) from error.__cause__
        return decision

    pieces, done = [], 0
    while done < fading.shape[1]:
        began = time.perf_counter()
        pieces.append(ask(done, done + history.draws))
        history.pace(pieces[-1].shape[1], time.perf_counter() - began)
        done += pieces[-1].shape[1]
    decisions = pieces[0] if len(pieces) == 1 else np.hstack(pieces)
    if not history.is_compared and done >= _COMPARED.stop:
        history.is_compared = True
        again = ask(_COMPARED.start, _COMPARED.stop)
        # A network in single precision may round differently in a call of another size.
        if not np.allclose(again, decisions[:, _COMPARED], rtol=1e-3, atol=1e-6):
            warn(
                f"the policy {scheme.name} gave two answers for one draw: it is random, or depends "
                "on the other draws of a call, so its results cannot be repeated"
            )
    return decisions
