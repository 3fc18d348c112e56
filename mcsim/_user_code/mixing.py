"""Notice a policy whose answer for a draw is random, or depends on the other draws of its call.

Some draws are asked about twice, in calls whose other draws differ as much as they can. A call
has 8 or 16 draws, as the first calls of a run have, and one that fails is left out.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mcsim._model.draws import Draws
from mcsim._model.links import LINKS
from mcsim_kernels.array_types import Floats

# Gives the share and any times, normalised to a like size, with shape (row, draw), or None.
Ask = Callable[[Draws], Floats | None]

_SMALL_CALL = 8
_TYPICAL_DRAWS = 256  # Every run begins with the same, whatever its threads or its shard.

# The test draws, by their places.
_TEST_DRAWS = 33
_ORDINARY = range(15)  # quantiles of Rayleigh fading
_WEAK = range(15, 23)
_STRONG = range(23, 31)
_RISING, _FALLING = 31, 32  # Between them, each link is far above and far below each other link.
_CALLS = (
    # One outlier moves a call's least or greatest gain, its mean, its spread and its ranks.
    (_STRONG[0], *_ORDINARY),
    (*reversed(_ORDINARY), _WEAK[0]),
    # Among its like, it is no outlier.
    _WEAK,
    _STRONG,
    (_RISING, *_ORDINARY[: _SMALL_CALL - 1]),
    (_FALLING, *_ORDINARY[: _SMALL_CALL - 1]),
)
_RANK_STEPS = (1, 2, 4, 7)  # They give each link the ordinary quantiles in another order.
_WEAK_DB, _STRONG_DB = -120, 60  # from the mean
_RISING_DB = np.array([-60, -20, 20, 60])
_DB_SCALES = (1, 1 / 4, 1 / 16)  # A policy that fails on such extremes gets milder ones.


class Calls(NamedTuple):
    test_draws: Sequence[Sequence[int]]
    db_scales: Sequence[float]


ALL_CALLS = Calls(_CALLS, _DB_SCALES)
# A numerical solver is slow, and may be inexact on gains that no draw has.
MILD_DB_SCALE = 1 / 4
FEW_MILD_CALLS = Calls(_CALLS[:2], [MILD_DB_SCALE])

# A network in single precision may round differently in a call of another size,
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-3, 2e-5
# and so cross a threshold. Moving the links by these fractions of their gains crosses it too.
_NUDGE = np.array([[1.0e-3], [-1.7e-3], [2.9e-3], [-0.6e-3]])


def _are_close(one: Floats, other: Floats) -> bool:
    if one.tobytes() == other.tobytes():  # This is the usual case, and far quicker to test.
        return True
    has_failed = np.isnan(one) | np.isnan(other)  # as a solver may
    return bool(np.all(has_failed | np.isclose(one, other, _RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING)))


def _disagree(ask: Ask, draws: Draws, earlier: Floats, later: Floats) -> bool:
    """Whether two answers for each draw differ by more than rounding can explain.

    `later` is from a call of just these draws.
    """
    if earlier.shape != later.shape:
        return True
    if _are_close(earlier, later):
        return False
    nearby = [later]
    for nudge in (-_NUDGE, _NUDGE):
        nudged = Draws(draws.seen_fading * (1 + nudge), draws.values)
        answer, repeated = ask(nudged), ask(nudged)
        if answer is None or repeated is None or not answer.shape == repeated.shape == later.shape:
            return True
        if not _are_close(answer, repeated):
            return True  # It is random.
        nearby.append(answer)
    nearest = np.clip(earlier, np.min(nearby, axis=0), np.max(nearby, axis=0))
    return not _are_close(earlier, nearest)


def differs_when_asked_again(ask: Ask, draws: Draws, decisions: Floats) -> bool:
    """Ask again about the draws of least and greatest share: those that crossed a threshold."""
    shares = np.nan_to_num(decisions[0])
    half = _SMALL_CALL // 2
    greatest = np.flatnonzero(shares == shares.max())[:half]
    least = np.flatnonzero(shares == shares.min())[:half]
    places = np.concatenate([np.resize(greatest, half), np.resize(least, half)])
    some = draws.part(places)
    again = ask(some)
    return again is not None and _disagree(ask, some, decisions[:, places], again)


@cache
def _test_fading(db_scale: float) -> Floats:
    """With shape (link, draw), for links of mean 1."""
    fading = np.empty((len(LINKS), _TEST_DRAWS))
    ranks = np.outer(_RANK_STEPS, np.add(_ORDINARY, 1)) % len(_ORDINARY)
    fading[:, _ORDINARY] = -np.log((ranks + 0.5) / len(_ORDINARY))
    group = np.linspace(1, 2, _SMALL_CALL)
    fading[:, _WEAK] = group * 10 ** (db_scale * _WEAK_DB / 10)
    fading[:, _STRONG] = group * 10 ** (db_scale * _STRONG_DB / 10)
    fading[:, _RISING] = 10 ** (db_scale * _RISING_DB / 10)
    fading[:, _FALLING] = 1 / fading[:, _RISING]
    return fading


def _test_values(values: Floats) -> Floats:
    """Of a random parameter. The weak draws have its least value, and the strong its greatest."""
    row = np.resize(values, _TEST_DRAWS)
    row[_WEAK] = values.min()
    row[_STRONG] = values.max()
    return row


def differs_among_other_draws(ask: Ask, draws: Draws, has_fading_model: bool, calls: Calls) -> bool:
    """Make the fixed calls. The run's first draws give the scale and the random parameters."""
    typical = draws.part(slice(_TYPICAL_DRAWS))
    values = {name: _test_values(row) for name, row in typical.values.items()}
    # A fading model has mean 1, which the deep fades of importance sampling would not show.
    mean = 1.0 if has_fading_model else typical.seen_fading.mean(axis=1, keepdims=True)
    for db_scale in calls.db_scales:
        test_draws = Draws(mean * _test_fading(db_scale), values)
        earlier = np.empty((0, _TEST_DRAWS))  # each draw's last answer, or NaN
        has_failed = False
        for call in map(np.array, calls.test_draws):
            some = test_draws.part(call)
            answers = ask(some)
            if answers is None:
                has_failed = True
                continue
            if not earlier.size:
                earlier = np.full((len(answers), _TEST_DRAWS), np.nan)
            if len(answers) != len(earlier):
                return True  # It gives times in some calls only.
            known = earlier.take(call, axis=1)
            if _disagree(ask, some, np.where(np.isnan(known), answers, known), answers):
                return True
            earlier[:, call] = answers
        if not has_failed:
            break
    return False
