"""Which means over served draws a figure can show without misleading, and what it must say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from mcsim._model.schemes import OPTIMUM
from mcsim._stats.tails import Tail, tails
from mcsim_kernels.array_types import Flags, Floats, Integers
from .colours import ink
from .curves import Curve
from .panel import Panel
from .text import percent

_SETTLING = (Tail.FINITE_VARIANCE, Tail.FINITE_MEAN)
_NEXT_TO_OUTAGE = (Tail.EDGE_OF_OUTAGE, Tail.NO_TIME_LEFT)
_INFINITE = (Tail.DEEP_FADES, *_NEXT_TO_OUTAGE)


class Means(NamedTuple):
    gaps: dict[str, Flags]  # the reasons for leaving points out
    is_shown: Flags
    unserved: Floats  # the share of draws that a shown mean omits; 0 elsewhere
    tail: Integers
    flatters: bool


def _stand_out(tail: Integers, has_mean: Flags) -> Flags:
    """On a curve of true means, a sample mean that estimates none would pass for one of them."""
    is_infinite = np.isin(tail, _INFINITE)
    return is_infinite & (np.isin(tail, _SETTLING) & has_mean).any()


def judge(curve: Curve) -> Means:
    source, table = curve.source, curve.source.statistics
    tail, served = tails(source.experiment), table["optimal"]
    unserved = (table["trials"] - served) / table["trials"]
    # Next to an outage one draw can cost 1e90 J, and the sample mean is then that draw's.
    is_wild = np.isinf(table["mean"]) | (np.isin(tail, _NEXT_TO_OUTAGE) & (unserved > 0))
    # The optimum serves the dearest draws too, which can lift its mean above another scheme's.
    flatters = np.zeros(served.shape, bool)
    if OPTIMUM in source.selection.scheme_names:
        best = [source.experiment.scheme.index(OPTIMUM)]
        is_below = (table["mean"] < table["mean"][:, best]) & (served < served[:, best])
        flatters = is_below & ~is_wild[:, best] & ~is_wild
    shares = curve.of(unserved)[curve.of(flatters)]
    extent = dict.fromkeys(map(percent, (shares.min(), shares.max()) if shares.size else ()))
    gaps = {
        "no draw served": curve.of(np.isnan(table["mean"])),
        "no finite mean": curve.of(is_wild) | _stand_out(curve.of(tail), curve.of(served) > 0),
        f"left out, {' to '.join(extent)} unserved": curve.of(flatters),
    }
    is_shown = ~np.any(list(gaps.values()), axis=0)
    omitted = np.where(is_shown, curve.of(unserved), 0.0)
    return Means(gaps, is_shown, omitted, curve.of(tail), bool(shares.size))


def add_key(panel: Panel, unserved: Sequence[Floats]) -> None:
    """Say in the legend what a filled marker means."""
    if most := max(shares.max() for shares in unserved):
        handle = Line2D([], [], linestyle="", marker="o", color=ink(0.8))
        panel.add_entry(handle, f"Filled: omits unserved draws (up to {percent(most)})")


def warnings(judged: Sequence[Means], subject: str) -> list[str]:
    shown = np.concatenate([means.tail[means.is_shown] for means in judged])
    is_doubtful, found = ~np.isin(shown, _SETTLING), []
    if is_doubtful.any():
        truth = "may not exist"
        if np.isin(shown[is_doubtful], _INFINITE).all():
            truth = "is infinite"
        elif (shown[is_doubtful] == Tail.CUT_OFF).all():
            truth = "is dominated by rare draws"
        scope = "The" if is_doubtful.all() else "For some of these, the"
        found.append(f"{scope} true {subject} {truth}, so the sample mean does not settle.")
    if any(means.flatters for means in judged):
        found.append(
            "A mean is left out where omitting unserved draws puts it below the optimum's."
        )
    return found
