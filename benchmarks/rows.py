"""A measurement as a row of the benchmark's table."""

from measure import Pair

Row = tuple[str, str, str, bool | None]  # what, measured, target, whether it is met


def show_time(value: float) -> str:
    unit, scale = next(
        (u, s) for u, s in (("ns", 1e-9), ("us", 1e-6), ("ms", 1e-3), ("s", 1)) if value < 999 * s
    )
    return f"{value / scale:.3g} {unit}"


def show_ratio(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"


def at_least(what: str, pair: Pair, target: float | None) -> Row:
    spread = " to ".join(map(show_ratio, pair.spread))
    times = f"{show_time(pair.ours)} against {show_time(pair.peer)}"
    measured = f"{show_ratio(pair.ratio)}x ({spread}): {times}"
    return what, measured, f"{target:,}x" if target else "", target and pair.ratio >= target


def at_most(what: str, pair: Pair, target: float | None) -> Row:
    inverse = Pair(pair.ours, pair.peer, 1 / pair.ratio, (1 / pair.spread[1], 1 / pair.spread[0]))
    measured = at_least(what, inverse, None)[1]
    return what, measured, f"within {target}x" if target else "", target and inverse.ratio <= target
