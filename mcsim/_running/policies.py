"""Ask a user's policy for its decisions, and hold it to its contract."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from mcsim._base.errors import InputError, RunError, warn
from mcsim._model.decisions import DecisionError, check_decision
from mcsim._model.policy import Scheme, describe_failure
from mcsim._model.scenario import Scenario, cache_of, numbers
from mcsim_kernels.array_types import Floats
from .pace import Pace

_COMPARED = slice(8, 24)  # The draws that are asked about twice.


class PolicyError(InputError, RunError):
    """A policy that failed. What the run has committed is kept."""


@dataclasses.dataclass
class _History:
    """What the calls of a policy at one point have shown."""

    pace: Pace = dataclasses.field(default_factory=Pace)
    rows: int = 0  # of its decisions
    is_compared: bool = False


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


def gains_of(scenario: Scenario, fading: Floats) -> Floats:
    """What a policy sees of fading[link, draw], with shape (draw, link)."""
    values = numbers(scenario)
    return (np.array([[values["mean_gain_1"]], [values["mean_gain_2"]]] * 2) * fading).T


def ask(scheme: Scheme, scenario: Scenario, fading: Floats, finds_draw: bool = False) -> Floats:
    """One call's decisions, with shape (row, draw). Raises DecisionError."""
    try:
        answer = scheme.policy(scenario, gains_of(scenario, fading))
    except (Exception, SystemExit) as error:
        draw = _first_failure(scheme, scenario, gains_of(scenario, fading)) if finds_draw else None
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

    def decisions_of(start: int, stop: int) -> Floats:
        poll()
        try:
            decision = ask(scheme, scenario, fading[:, start:stop], finds_draw=True)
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
        pieces.append(decisions_of(done, done + history.pace.draws))
        history.pace.note(pieces[-1].shape[1], time.perf_counter() - began)
        done += pieces[-1].shape[1]
    decisions = pieces[0] if len(pieces) == 1 else np.hstack(pieces)
    if not history.is_compared and done >= _COMPARED.stop:
        history.is_compared = True
        again = decisions_of(_COMPARED.start, _COMPARED.stop)
        # A network in single precision may round differently in a call of another size.
        if not np.allclose(again, decisions[:, _COMPARED], rtol=1e-3, atol=1e-6):
            warn(
                f"the policy {scheme.name} gave two answers for one draw: it is random, or depends "
                "on the other draws of a call, so its results cannot be repeated"
            )
    return decisions
