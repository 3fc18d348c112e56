"""The cells of a text table, and the numbers in them."""

import csv
import re
from collections.abc import Callable, Sequence

import numpy as np

from mcsim._base.errors import InputError

WHITESPACE = " "
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)

_SPACED_SIGN = re.compile(r"(?<=[\d.])\s*([+-])\s+(?=[\d.])")  # MATLAB prints 1 + 2i
_THOUSANDS = re.compile(r"\s*[+-]?[1-9]\d{0,2},\d{3}\s*")
_SIGN = re.compile(r"([+-])")
_BARE_IMAGINARY_UNIT = re.compile(r"j(?<![\d.]j)")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# Decimal commas, typeset minus signs and Fortran exponents.
_SPELLINGS = str.maketrans({",": ".", "\u2212": "-", "D": "e", "d": "e"})


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line. A quote never spans lines, so a stray one cannot swallow rows."""
    if delimiter == WHITESPACE:
        if "+ " in line or "- " in line:
            line = _SPACED_SIGN.sub(r"\1", line)
        if '"' in line:
            return [quoted or bare for quoted, bare in _WORD.findall(line)]
        return line.split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(delimiter)


def parse_number(cell: str) -> float | complex | None:
    """The value of a cell, or None if it is not a number."""
    if "_" in cell:  # Python alone reads 1_0 as ten
        return None
    text = cell.strip().strip("'").translate(_SPELLINGS)
    try:
        return float(text)
    except ValueError:
        pass
    text = text.removeprefix("(").removesuffix(")").strip()
    if not text.endswith(("i", "j")) or not any(map(str.isdigit, text)):
        return None
    if " " in text:
        text = "".join(part.strip() for part in _SIGN.split(text))
    try:
        return complex(text[:-1].replace("+-", "-") + "j")
    except ValueError:
        return None


def parse_uniform(cells: Sequence[str]) -> np.ndarray | None:
    """The quick way through cells that are all plain reals or all plain complex; else None."""
    joined = "\n".join(cells)
    plain = joined.replace(",", ".").replace("i", "j")
    imaginary_parts = plain.count("j")
    if "_" in plain or imaginary_parts not in (0, len(cells)):
        return None
    if imaginary_parts and _BARE_IMAGINARY_UNIT.search(plain):
        return None
    kind = complex if imaginary_parts else float
    try:
        return np.fromiter(map(kind, cells if plain == joined else plain.split("\n")), kind)
    except ValueError:
        return None


class Spellings:
    """How a table writes its numbers. Some ways could be read otherwise, or must not be mixed."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        self._first_with: dict[str, str] = {}  # for each mark, a cell and its place
        self._commas_are_decimal = delimiter == ";"

    def note(self, cells: Sequence[str], locate_row: Callable[[int], str]) -> None:
        joined = "".join(cells)
        for mark in ",.ij":
            if mark not in self._first_with and mark in joined:
                row = next(row for row, cell in enumerate(cells) if mark in cell)
                self._first_with[mark] = f"{cells[row].strip()[:60]!r} at {locate_row(row)}"
        if not self._commas_are_decimal and "," in joined:
            with_comma = (cell for cell in cells if "," in cell)
            self._commas_are_decimal = not all(map(_THOUSANDS.fullmatch, with_comma))

    def refuse_ambiguous_commas(self) -> None:
        comma = self._first_with.get(",")
        point = self._first_with.get(".")
        if comma and point:
            raise InputError(
                f"{comma} has a comma but {point} has a point; "
                "use one decimal mark and no thousands separators"
            )
        if comma and not self._commas_are_decimal:
            raise InputError(
                f"the comma in {comma} may mark decimals or thousands; "
                "use decimal points and no thousands separators"
            )

    @property
    def first_complex(self) -> str:
        return self._first_with.get("j") or self._first_with["i"]
