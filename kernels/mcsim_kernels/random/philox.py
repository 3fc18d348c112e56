"""The counter-based generator from which all draws come.

A number is a function of the seed and a counter alone, so any division of the trials among threads
or shards gives the same draws. The generator is Philox4x32-10 (Salmon et al., "Parallel random
numbers: as easy as 1, 2, 3", SC 2011). Its key is the seed, and its counter is
(trial, stream, attempt).
"""

import math

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import from_bits
from mcsim_kernels.compiler.jit import inline

# Each random quantity has a stream of its own, so that drawing one changes no other.
# The fading of the four links has the streams 0 to 3.
SHADOWING_STREAMS = 4  # the first of two, one for each user
MIXTURE_STREAMS = 8  # the first of up to six, one for each factor that importance sampling changes
MISALIGNMENT_STREAM = 16
PARAMETER_STREAMS = 2**31  # the first of all the rest, among which a parameter's name chooses

TRIALS_PER_TASK = 8192
LOW_WORD = 0xFFFFFFFF
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_ROUNDS = 10
_ONE_BITS = 1023 << 52  # of the float 1.0


def signed(seed: int) -> int:
    """A seed as kernels take it: the signed 64-bit integer with the same bits."""
    return seed - 2**64 if seed >= 2**63 else seed


def task_count(rows: Floats) -> int:
    """For an array whose last axis is the trials."""
    return math.ceil(rows.shape[-1] / TRIALS_PER_TASK)


@inline
def _high_word(value: int) -> int:
    return (value >> 32) & LOW_WORD


@inline
def philox(seed: int, trial: int, stream: int, attempt: int) -> tuple[int, int, int, int]:
    """Four random 32-bit words."""
    key_0 = seed & LOW_WORD
    key_1 = _high_word(seed)
    word_0 = trial & LOW_WORD
    word_1 = _high_word(trial)
    word_2 = stream
    word_3 = attempt
    for _ in range(_ROUNDS):
        product_0 = _MULTIPLIERS[0] * word_0
        product_1 = _MULTIPLIERS[1] * word_2
        word_0 = ((product_1 >> 32) ^ word_1 ^ key_0) & LOW_WORD
        word_2 = ((product_0 >> 32) ^ word_3 ^ key_1) & LOW_WORD
        # Only the low words of these four count. They are cut off where they are used.
        word_1 = product_1
        word_3 = product_0
        key_0 = key_0 + _KEY_STEPS[0]
        key_1 = key_1 + _KEY_STEPS[1]
    return word_0, word_1 & LOW_WORD, word_2, word_3 & LOW_WORD


@inline
def _to_uniform(high: int, low: int) -> float:
    """The top 52 bits of two words, as the midpoint of their step in (0, 1)."""
    return (from_bits(_ONE_BITS | (high << 20) | (low >> 12)) - 1.0) + 2.0**-53


@inline
def coarse_uniform(word: int) -> float:
    """The 32 bits of one word, as the midpoint of their step in (0, 1)."""
    return (from_bits(_ONE_BITS | (word << 20)) - 1.0) + 2.0**-33


@inline
def uniforms(seed: int, trial: int, stream: int, attempt: int) -> tuple[float, float]:
    """Two independent uniform numbers, neither of which is ever 0 or 1."""
    word_0, word_1, word_2, word_3 = philox(seed, trial, stream & LOW_WORD, attempt & LOW_WORD)
    return _to_uniform(word_0, word_1), _to_uniform(word_2, word_3)
