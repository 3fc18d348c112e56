"""A realistic cell, deadlines near their limits and AVX2 alone, beside the last release."""

import statistics
from collections.abc import Iterator
from functools import partial

import peers
from measure import AVX2_ALONE, other_process, paired, per_solve, pinned, release
from previous import ITS_VERSION, LAST_RELEASE
from rows import Row, at_least, at_most, show_ratio

# That of examples/results_section.py.
CELL = {"distance": 600, "path_loss_exponent": 3.76, "reference_gain": "-15.3 dB", "dvfs": "all"}
CELL |= {"noise_density": "-165 dBm/Hz", "bandwidth": 2e6, "user_cpu": 1e9, "relay_cpu": 3e9}
CELL |= {"user_peak_power": "23 dBm", "relay_peak_power": "30 dBm"}


def _nine_near(deadline: float) -> list[float]:
    """As many points share each draw as in the default sweep."""
    return [deadline + 1e-6 * step for step in range(len(peers.DEADLINES))]


def _cases() -> Iterator[tuple[str, dict, float]]:
    """Each has its keywords of `per_solve`, and the most solves that it should take."""
    for kbit in range(50, 351, 50):
        settings = CELL | {"task_bits": 1e3 * kbit, "deadline": _nine_near(0.2), "trials": 3e5}
        yield f"the realistic cell with {kbit} kbit", settings, 3
    settings = {"scheme": "equal-time", "delay_weight": 0.05, "trials": 3e4}
    yield "`equal-time` with a delay weight", settings, 10
    for scheme, shortest in (("proposed", 0.3), ("relay", 0.6)):
        for spare in (0.001, 0.002):
            settings = {"scheme": scheme, "deadline": _nine_near(shortest + spare), "trials": 5e4}
            yield f"`{scheme}` {1e3 * spare:g} ms above its shortest deadline", settings, 15


def limits() -> Iterator[Row]:
    with pinned(), release(LAST_RELEASE) as (theirs, _):
        yield at_least(
            "the default, against Clarabel", paired(per_solve, peers.clarabel_direct), None
        )
        for name, settings, target in _cases():
            pair = paired(partial(per_solve, **settings), per_solve, 7)
            what, measured, *verdict = at_most(f"{name}, against the default", pair, target)
            before = statistics.median(
                theirs("per_solve", **settings) / theirs("per_solve") for _ in range(3)
            )
            yield what, f"{measured}; {show_ratio(before)}x in {ITS_VERSION}", *verdict

    with (
        pinned(),
        other_process(**AVX2_ALONE) as ours,
        release(LAST_RELEASE, **AVX2_ALONE) as (theirs, _),
    ):
        pair = paired(partial(ours, "per_solve"), partial(theirs, "per_solve"), 21)
        yield at_least(f"the default with AVX2 alone, against {ITS_VERSION}", pair, 1.15)
