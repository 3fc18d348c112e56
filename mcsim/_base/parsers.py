"""Parsers of single settings. Each raises ValueError with a reason, which `parsed` completes."""

import os
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from .errors import bad_value
from .spelling import keep_as_written
from .units import as_typed, number_text, own_decimals

MAX_TRIALS = 10**12


def whole_number(low: int, high: int) -> Callable[[Any], int]:
    @own_decimals
    def parse(value: Any) -> int:
        try:
            number = Decimal(number_text(as_typed(value)))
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


def switch(value: Any) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise ValueError("must be true or false")
    return bool(value)


def any_name(value: Any) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("must be a name")
    keep_as_written(value)
    return value


def file_path(value: Any) -> Path:
    text = any_name(os.fspath(value) if isinstance(value, os.PathLike) else value)
    if text.endswith("/"):
        raise ValueError("must name a file, not a folder")
    return Path(os.path.expanduser(text))


def comma_list(value: Any) -> tuple[str, ...]:
    items = value if hasattr(value, "__len__") and not isinstance(value, str) else [value]
    return tuple(word.strip() for item in items for word in str(item).split(","))


def parsed(name: str, value: Any, parse: Callable[[Any], Any]) -> Any:
    try:
        return parse(value)
    except ValueError as error:
        shown = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
        raise bad_value(name, shown, str(error)) from None


thread_count = whole_number(1, 1024)
