"""The arrays in the text format that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.text import read_text
from .source import Variables

_START = re.compile(
    rb"[#%] name: \w+\s+[#%] type: [a-z0-9_ ]{0,40}"
    rb"(matrix|scalar|struct|string|cell|range|bool|handle)\s"
)
_KEYWORD = re.compile(r"\s*[#%] (name|type|rows|columns|ndims|length):(.*)")
_NUMBERS = re.compile(r"(float |u?int[0-9]+ )?(complex )?(matrix|scalar)")
_PAIR = re.compile(r"\(([^(),]+),([^(),]+)\)")
_DEEPEST = 32


@dataclass
class _Entry:
    """A variable, a field or a cell: its keywords, and its other lines with their numbers."""

    line: int
    keywords: dict[str, str]
    lines: list[tuple[int, list[str]]] = field(default_factory=list)

    def fault(self, cause: str) -> InputError:
        return InputError(
            f"Octave variable {self.keywords['name'][:60]} (line {self.line}) {cause}"
        )

    def size(self, text: str) -> int:
        if not text.isdecimal() or len(text) > 18:
            raise self.fault("has a missing or damaged size")
        return int(text)

    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.keywords:
            _, lengths = self.lines[0] if self.lines else (0, [""])
            if len(lengths) != self.size(self.keywords["ndims"]) or len(lengths) > _DEEPEST:
                raise self.fault("has a missing or damaged size")
            return tuple(map(self.size, lengths))
        return tuple(self.size(self.keywords.get(axis, "")) for axis in ("rows", "columns"))


def is_octave_text(head: bytes) -> bool:
    return _START.search(head.replace(b"\0", b"")) is not None  # zeros pad UTF-16


def octave_variables(path: Path) -> Variables:
    text = read_text(path)
    entries = _entries(text)
    found: dict[str, list[np.ndarray | str]] = {}
    for entry in entries:
        for name, value in _values(entry, entries, ""):
            found.setdefault(name, []).append(value)
    if not text.endswith(("\n", " ", ")")):  # its last number may be short of digits
        raise InputError("the Octave file seems cut off; if it is whole, end it with a line break")
    return {name: _stacked(values) for name, values in found.items()}


def _entries(text: str) -> Iterator[_Entry]:
    entry = None
    for number, line in enumerate(text.split("\n"), 1):
        if keyword := _KEYWORD.match(line):
            key, value = keyword.groups()
            if key == "name":
                if entry:
                    yield entry
                entry = _Entry(number, {})
            if entry:
                entry.keywords.setdefault(key, value.strip())
        elif (words := line.split()) and not words[0].startswith(("#", "%")):
            if not entry:
                raise InputError(f"line {number} stands before the first Octave variable")
            entry.lines.append((number, words))
    if entry:
        yield entry


def _values(
    entry: _Entry, following: Iterator[_Entry], group: str
) -> list[tuple[str, np.ndarray | str]]:
    """What an entry holds, by name. Those of a struct or a cell follow it."""
    name = group + entry.keywords["name"][:200]
    kind = entry.keywords.get("type", "").removeprefix("global ")
    if _NUMBERS.fullmatch(kind):
        return [(name, _array(entry, kind))]
    if group.count("/") > _DEEPEST:
        raise entry.fault("is nested too deeply")
    members = 0
    if kind == "cell":
        members = math.prod(entry.shape())
    elif kind.endswith("struct") or kind == "class":
        members = entry.size(entry.keywords.get("length", ""))
    values = []
    for _ in range(members):
        if (member := next(following, None)) is None:
            raise entry.fault("is cut off")
        values += _values(member, following, name + "/")
    return values if kind == "scalar struct" else [(name, f"Octave {kind or 'value'}")]


def _array(entry: _Entry, kind: str) -> np.ndarray:
    shape = () if kind.endswith("scalar") else entry.shape()
    # With `ndims`, a line of sizes comes first, and the numbers follow column by column.
    by_columns = "ndims" in entry.keywords
    lines = entry.lines[1:] if by_columns else entry.lines
    numbers = []
    for line, words in lines:
        if shape and not by_columns and len(words) != shape[1]:
            raise entry.fault(f"has {shape[1]} columns, but line {line} has {len(words)}")
        for word in words:
            try:
                numbers.append(_number(word))
            except ValueError:
                raise entry.fault(f"has {word[:60]!r} on line {line}, not a number") from None
    if len(numbers) != math.prod(shape):
        raise entry.fault(f"should hold {math.prod(shape):,} numbers, but has {len(numbers):,}")
    return np.array(numbers).reshape(shape, order="F" if by_columns else "C")


def _number(word: str) -> float | complex:
    if pair := _PAIR.fullmatch(word):
        return complex(_number(pair[1]), _number(pair[2]))
    if "_" in word:  # Python alone reads 1_0 as ten
        raise ValueError(word)
    return math.nan if word == "NA" else float(word)


def _stacked(values: list[np.ndarray | str]) -> np.ndarray | str:
    """Files joined with `cat` hold a name twice. Tables with a draw a row then continue."""
    if len(values) == 1:
        return values[0]
    arrays = [value for value in values if not isinstance(value, str)]
    layouts = {(array.shape[1:], array.dtype) for array in arrays}
    if len(arrays) == len(values) and len(layouts) == 1 and arrays[0].shape[1:] in ((2,), (4,)):
        return np.concatenate(arrays)
    return f"saved {len(values)} times"
