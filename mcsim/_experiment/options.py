"""The options of a run. Each is declared once, for the flag, the TOML key and the keyword."""

import dataclasses
import math
import os
import re
from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple

from mcsim._base import units
from mcsim._base.errors import bad_value
from mcsim_kernels.layout import SCHEMES

MAX_TRIALS = 10**12
KEEP_LEVELS = ("summary", "energy", "all")
SOLVERS = ("exact", "grid")


class Shard(NamedTuple):
    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def share(self, trials: int) -> range:
        return range(trials * self.number // self.total, trials * (self.number + 1) // self.total)


def whole_number(low: int, high: int) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        try:
            number = Decimal(str(value))
            if low <= number <= high and number == number.to_integral_value():
                return int(number)
        except InvalidOperation:
            pass
        shown = "1e12" if high == MAX_TRIALS else f"{high:,}"
        raise ValueError(f"must be a whole number from {low} to {shown}")

    return parse


def one_of(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}")
        return value.strip().lower()

    return parse


def _switch(value: Any) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise ValueError("must be true or false")
    return bool(value)


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("must be a name")
    return value


def _path(value: Any) -> Path:
    text = _text(os.fspath(value) if isinstance(value, os.PathLike) else value)
    if text.endswith("/"):
        raise ValueError("must name a file, not a folder")
    return Path(os.path.expanduser(text))


def _words(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple | range) else [value]
    return tuple(word.strip() for item in items for word in str(item).split(","))


def parse_schemes(value: Any) -> tuple[str, ...]:
    chosen = {one_of(*SCHEMES)(word) for word in _words(value) or [""]}
    return tuple(scheme for scheme in SCHEMES if scheme in chosen)


def _precision(value: Any) -> float:
    text = str(value).strip()
    try:
        fraction = float(Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1))
    except ArithmeticError:
        fraction = math.nan
    if not 1e-5 <= fraction <= 0.5:
        raise ValueError("must be from 0.001% to 50%, as in 0.1% or 0.001")
    return fraction


def _shard(value: Any) -> Shard:
    text = "/".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    match = re.fullmatch(r"\s*([0-9]{1,7})\s*/\s*([0-9]{1,7})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise ValueError("must be I/N with I from 0 to N-1, as in 3/16")
    return Shard(int(match[1]), int(match[2]))


def _duration(value: Any) -> float:
    text = str(value).strip()
    number = r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*"
    units = rf"(?:{number}d\s*)?(?:{number}h\s*)?(?:{number}m(?:in)?\s*)?(?:{number}s?)?"
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text) or re.fullmatch(units, text)
    parts = zip(match.groups(), (86400, 3600, 60, 1), strict=True) if match else ()
    seconds = sum(float(part or 0) * scale for part, scale in parts)
    if seconds <= 0:
        raise ValueError("must be a positive time, as in 90s, 55m, 1h30m or 01:30:00")
    return seconds


def _fading(value: Any) -> str:
    law, colon, text = str(value).strip().partition(":")
    law = law.lower()
    if law in ("rayleigh", "none") and not colon:
        return law
    if law not in ("rician", "nakagami") or not text:
        raise ValueError("must be rayleigh, rician:K, nakagami:M or none")
    shape = units.parse_value(text, "1" if law == "rician" else "")
    name, low = ("K", 0.0) if law == "rician" else ("M", 0.5)
    if not low <= shape <= 1e6:
        raise ValueError(f"{name} must be from {low:g} to 1e6")
    return f"{law}:{shape!r}".removesuffix(".0")


def _option(parse: Callable[[Any], Any], default: Any, metavar: str, help: str) -> Any:
    metadata = {"parse": parse, "metavar": metavar, "help": help}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class Options:
    trials: int | None = _option(
        whole_number(1, MAX_TRIALS), None, "N", "Fading draws. [1e6, or all recorded rows]"
    )
    seed: int = _option(whole_number(0, 2**64 - 1), 0, "N", "Seed of the draws. [0]")
    out: Path | None = _option(_path, None, "FILE", "Result file. [results.h5]")
    solver: str = _option(
        one_of(*SOLVERS), "exact", "exact|grid", "The exact solution or the paper's search. [exact]"
    )
    scheme: tuple[str, ...] = _option(
        parse_schemes, SCHEMES, "NAME...", "Any of proposed, relay and local. [all]"
    )
    keep: str = _option(
        one_of(*KEEP_LEVELS),
        "energy",
        "summary|energy|all",
        "Store statistics alone, each trial's energy too, or its whole allocation. [energy]",
    )
    threads: int | None = _option(
        whole_number(1, 1024), None, "N", "Threads. [the CPUs granted to this process]"
    )
    overwrite: bool = _option(_switch, False, "", "Replace the file once the new one is complete.")
    quiet: bool = _option(_switch, False, "", "Show no settings and no progress.")
    precision: float | None = _option(
        _precision, None, "0.1%", "Stop once every median is this certain; --trials is the cap."
    )
    shard: Shard | None = _option(_shard, None, "I/N", "Compute share I of N, counted from 0.")
    mpi: bool = _option(_switch, False, "", "Share the run among the ranks of mpiexec or srun.")
    time_limit: float | None = _option(_duration, None, "55m", "Commit and stop after this long.")
    fading: str = _option(
        _fading, "rayleigh", "LAW", "rayleigh, rician:K, nakagami:M or none. [rayleigh]"
    )
    reciprocal: bool = _option(_switch, False, "", "Equal forward and backward channels.")
    channels: Path | None = _option(_path, None, "FILE", "Recorded channels, one draw a row.")
    channel_variable: str | None = _option(_text, None, "NAME", "The array to read in that file.")
    channel_columns: tuple[str, ...] | None = _option(
        _words, None, "A,B,C,D", "Its columns for h1f, h2f, h1b, h2b: names, or positions from 0."
    )
    channel_values: str | None = _option(
        one_of("power", "amplitude", "db"), None, "power|amplitude|db", "What it holds. [power]"
    )


OPTIONS = {field.name: field.metadata for field in dataclasses.fields(Options)}


def checked(name: str, value: Any, parse: Callable[[Any], Any] | None = None) -> Any:
    """Parse one option, by its declaration unless another parser is given."""
    try:
        return (parse or OPTIONS[name]["parse"])(value)
    except ValueError as error:
        shown = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
        raise bad_value(name, shown, str(error)) from None


def parse_options(values: Mapping[str, Any]) -> Options:
    return Options(**{name: checked(name, value) for name, value in values.items()})
