"""The options of a run. Each is declared once, for the flag, the TOML key and the keyword."""

import contextlib
import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from mcsim._base import parsers
from mcsim._base.units import as_typed, is_axis, number_text, own_decimals, parse_values
from mcsim._channels.fading_models import SPELLINGS, parse_fading
from mcsim._channels.recorded.values import VALUE_KINDS
from mcsim._model.parameters import NAMES
from mcsim._model.policy import Scheme, parse_schemes
from mcsim._model.schemes import DEFAULT_SCHEMES, SCHEME_SPELLINGS, SOLVER_OPTIONS
from mcsim_kernels.problem.outputs import COLUMNS
from .own_parameters import assignments
from .values import CHANNEL_PARAMETERS, MOST_ANTENNAS, Setting, has_distributions

# The per-trial arrays that each value of --keep stores.
KEPT = {
    "summary": (),
    "energy": ("fading", "energy"),
    "all": ("fading", "energy", *COLUMNS, "status"),
}


class Shard(NamedTuple):
    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def trials_of(self, trials: int) -> range:
        """This shard's part of a run of so many."""
        start = trials * self.number // self.total
        stop = trials * (self.number + 1) // self.total
        return range(start, stop)


@own_decimals
def _precision(value: Any) -> float:
    text = number_text(as_typed(value)).strip()
    whole = 100 if text.endswith("%") else 1
    try:
        fraction = float(Decimal(text.removesuffix("%")) / whole)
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
    """In seconds. Each spelling has a group for days, hours, minutes and seconds."""
    text = number_text(as_typed(value)).strip()
    number = r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*"
    spellings = (
        r"(\d+)-(\d+)(?::(\d\d?))?(?::(\d\d?))?",  # Slurm's days-hours[:minutes[:seconds]]
        r"()(?:(\d+):)?(\d+):(\d\d)",  # and its [hours:]minutes:seconds
        rf"(?:{number}d\s*)?(?:{number}hr?\s*)?(?:{number}m(?:in)?\s*)?(?:{number}s?)?",
    )
    seconds = 0.0
    for spelling in spellings:
        if match := re.fullmatch(spelling, text):
            parts = zip(match.groups(), (86400, 3600, 60, 1), strict=True)
            seconds = sum(float(part or 0) * scale for part, scale in parts)
            break
    if seconds <= 0:
        raise ValueError("must be a positive time, as in 90s, 55m, 1h30m, 30:00 or 1-12")
    return seconds


def _numbers(value: Any, unit: str = "") -> tuple[float, ...]:
    """Plain numbers, lists and ranges, with or without this unit after each."""
    value = as_typed(value)
    items = value if is_axis(value) and not isinstance(value, str) else [value]
    texts = [number_text(item) for item in items]
    return parse_values(",".join(text.replace(unit, "") for text in texts), "")


def _one_or_axis(value: Any, numbers: tuple[float, ...]) -> Setting:
    if len(set(numbers)) < len(numbers):
        raise ValueError("a value is repeated; give each once")
    return numbers if is_axis(value) else numbers[0]


def _shadowing(value: Any) -> Setting:
    levels: tuple[float, ...] = ()
    with contextlib.suppress(ValueError):
        levels = _numbers(value, "dB")
    if not levels or not all(map(CHANNEL_PARAMETERS["shadowing"].admits, levels)):
        raise ValueError("must be a standard deviation from 0dB to 30dB, as in 8dB or 0dB,4dB,8dB")
    return _one_or_axis(value, tuple(map(abs, levels)))


def _antennas(value: Any) -> Setting:
    if has_distributions(value):
        raise ValueError("it is discrete, and takes no distribution; list its values, as in 1,2,4")
    counts = _numbers(value)
    if not all(1 <= count <= MOST_ANTENNAS and count.is_integer() for count in counts):
        raise ValueError(f"must be whole numbers from 1 to {MOST_ANTENNAS:,}")
    return _one_or_axis(value, counts)


def _channels(value: Any) -> Any:
    is_array = hasattr(value, "__array__") or isinstance(value, list | tuple | Mapping)
    if is_array or callable(value):
        return value
    return parsers.file_path(value)


def _option(parse: Callable[[Any], Any], default: Any, metavar: str, help: str) -> Any:
    metadata = {"parse": parse, "metavar": metavar, "help": help}
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class Options:
    trials: int | None = _option(
        parsers.whole_number(1, parsers.MAX_TRIALS),
        None,
        "N",
        "Fading draws. [1e6, or all rows of a recording or a trace]",
    )
    seed: int = _option(parsers.whole_number(0, 2**64 - 1), 0, "N", "Seed of the draws. [0]")
    out: Path | None = _option(parsers.file_path, None, "FILE", "Result file. [results.h5]")
    solver: str = _option(
        parsers.one_of(*SOLVER_OPTIONS),
        "exact",
        "exact|grid",
        "The exact solution or the paper's search. [exact]",
    )
    scheme: dict[str, Scheme | None] | None = _option(
        parse_schemes,
        None,
        "NAME...",
        f"Any of {SCHEME_SPELLINGS} and FILE.py:NAME. [{' '.join(DEFAULT_SCHEMES)}]",
    )
    keep: str = _option(
        parsers.one_of(*KEPT),
        "energy",
        "summary|energy|all",
        "Store statistics alone, each trial's energy too (with a delay weight, also its cost and "
        "delay), or its whole allocation. [energy]",
    )
    threads: int | None = _option(
        parsers.thread_count, None, "N", "Threads. [the CPUs granted to this process]"
    )
    overwrite: bool = _option(
        parsers.switch, False, "", "Replace the file once the new one is complete."
    )
    quiet: bool = _option(parsers.switch, False, "", "Show no settings and no progress.")
    precision: float | None = _option(
        _precision,
        None,
        "0.1%",
        "Stop once every median energy (with a delay weight, every median cost) is this certain; "
        "--trials is the cap. [off]",
    )
    shard: Shard | None = _option(
        _shard, None, "I/N", "Compute share I of N, counted from 0. [0/1]"
    )
    mpi: bool = _option(
        parsers.switch, False, "", "Share the run among the ranks of mpiexec or srun."
    )
    time_limit: float | None = _option(
        _duration,
        None,
        "55m",
        "Commit and stop after this long: in s, with a unit, or as in Slurm. [none]",
    )
    fading: Setting = _option(
        parse_fading,
        "rayleigh",
        "MODEL",
        f"{SPELLINGS}; or a list, or a range as in rician:0:10:2. [rayleigh]",
    )
    reciprocal: bool = _option(parsers.switch, False, "", "Equal forward and backward channels.")
    shadowing: Setting = _option(
        _shadowing,
        0.0,
        "8dB",
        "Standard deviation of each user's log-normal shadowing, in dB; or a list. [0dB]",
    )
    relay_antennas: Setting = _option(
        _antennas, 1.0, "N", "The relay's antennas, with the optimal beams; or a list. [1]"
    )
    channels: Any = _option(
        _channels,
        None,
        "FILE",
        "Recorded channels, one draw a row; or a function of your own, as FILE.py:NAME. [none]",
    )
    independent: bool = _option(
        parsers.switch,
        False,
        "",
        "Count equal draws of --channels, or a --trace that repeats itself, in full.",
    )
    points: list[dict[str, Any]] | None = _option(
        lambda rows: rows,  # `gather_settings` has read them.
        None,
        "FILE.csv",
        "A table with a row for each point, and a column for each parameter that differs. [none]",
    )
    trace: Path | None = _option(
        parsers.file_path,  # `gather_settings` has read its columns into the settings.
        None,
        "FILE.csv",
        "A table with a row for each trial, and a column for each parameter that varies. [none]",
    )
    set: dict[str, Any] | None = _option(
        assignments,
        None,
        "NAME=X",
        "Set or sweep a keyword-only argument of your own code. May be repeated. [none]",
    )
    channel_variable: str | None = _option(
        parsers.any_name,
        None,
        "NAME",
        "The array to read in that file, or a slice of it. [found by name and shape]",
    )
    channel_columns: tuple[str, ...] | None = _option(
        parsers.comma_list,
        None,
        "A,B,C,D",
        "Its columns for h1f, h2f, h1b, h2b: names, or positions from 0. [by name or order]",
    )
    channel_values: str | None = _option(
        parsers.one_of(*VALUE_KINDS), None, "|".join(VALUE_KINDS), "What it holds. [power]"
    )


OPTIONS = {field.name: field.metadata for field in dataclasses.fields(Options)}
SETTINGS = [*NAMES, *OPTIONS]  # all that mcsim's own flags and keywords can set
CHANNEL_FILE_OPTIONS = ("channel_variable", "channel_columns", "channel_values")


def checked(name: str, value: Any) -> Any:
    """Parse one option by its declaration."""
    return parsers.parsed(name, value, OPTIONS[name]["parse"])


def parse_options(values: Mapping[str, Any]) -> Options:
    return Options(**{name: checked(name, value) for name, value in values.items()})


_OF_OUTAGE_TOO = (
    "seed",
    "scheme",
    "solver",
    "fading",
    "shadowing",
    "relay_antennas",
    "reciprocal",
    "independent",
    "points",
    "set",
    "threads",
    "quiet",
)
NOT_OF_FIND = ("out", "keep", "overwrite", "precision", "shard", "mpi", "time_limit")
OUTAGE_OPTIONS = {
    "energy_budget": "Also count a draw that uses more energy than this, in J.",
    "precision": "Stop once each outage is this certain. [1%]",
    "trials": "The cap on draws. [1e8]",
    **{name: OPTIONS[name]["help"] for name in _OF_OUTAGE_TOO},
    "channels": "A channel function of your own, as FILE.py:NAME. It is sampled plainly. [none]",
}
