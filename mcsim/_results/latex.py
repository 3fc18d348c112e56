"""A table as a LaTeX tabular."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from mcsim._model.schemes import OPTIMUM
from mcsim._rows.names import with_mathematics
from .marks import LOW_BY_OMISSION, OMITS_DRAWS, Omitted, footnotes, split_mark
from .tables import Table

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
# In a paper, a star would be taken for the optimum's.
_MARKS = {OMITS_DRAWS: r"$^\dagger$", LOW_BY_OMISSION: r"$^\ddagger$"}
_TIE = "\N{NO-BREAK SPACE}"
# Widths in points.
_DIGIT = 5
_FOOTNOTE_CHARACTER = 3.5
_LEAST_FOOTNOTE_WIDTH = 170


def escaped(cell: str) -> str:
    text = re.sub("-(?=-)", "-{}", cell.translate(_ESCAPES))  # Or -- would be one dash.
    # After the line break that ends a row, [ and * would be taken for its options.
    return "{}" + text if cell.startswith(("[", "*")) else text


def scheme_name(scheme: str, names: Mapping[str, str]) -> str:
    return with_mathematics(names[scheme], escaped) if scheme in names else escaped(scheme)


def typeset(cell: str) -> str:
    """Text of mcsim's own, with its powers, signs and infinities as mathematics."""
    text = re.sub(r"e([+-]\d+)", lambda x: rf"${{\times}}10^{{{int(x[1])}}}$", escaped(cell))
    text = re.sub(r"-(?=\d+\.?\d*(?![\d}]))", "$-$", text)  # A sign, but not of a power.
    return "--" if cell == "-" else re.sub(r"\binf\b", r"$\\infty$", text)


def with_mark(cell: str, mark: str) -> str:
    """The mark takes no room, so that the digits of a column stay aligned."""
    return rf"{cell}\rlap{{{_MARKS[mark]}}}" if mark else cell


def footnote_lines(
    omitted: Omitted, names: Mapping[str, str], columns: int, width: float
) -> list[str]:
    """Rows below a table that is about so many points wide."""
    characters = int(max(width, _LEAST_FOOTNOTE_WIDTH) / _FOOTNOTE_CHARACTER)
    texts = []
    # A line must not break inside a name's mathematics.
    unbroken = {scheme: name.replace(" ", _TIE) for scheme, name in names.items()}
    for mark, footnote in footnotes(omitted, unbroken).items():
        lines = textwrap.wrap(footnote, characters, break_long_words=False, break_on_hyphens=False)
        lines = [part.replace(_TIE, " ") for part in lines]
        first, *others = (with_mathematics(x, escaped) if names else escaped(x) for x in lines)
        texts += [_MARKS[mark] + first, *others]
    rows = [rf"\multicolumn{{{columns}}}{{@{{}}l@{{}}}}{{\footnotesize {text}}}" for text in texts]
    return [r"\noalign{\smallskip}", *(rf"{row} \\" for row in rows)] if rows else []


def line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def comments(notes: Iterable[str]) -> list[str]:
    return [f"% {' '.join(note.split())}" for note in notes if note]


def to_latex(table: Table, notes: Sequence[str], names: Mapping[str, str]) -> str:
    def cell(column: int, text: str) -> str:
        if column == table.labels - 1:
            return scheme_name(text, names)
        if text in table.verbatim:
            return escaped(text)
        value, mark = split_mark(text)
        return with_mark(typeset(value), mark)

    def heading(text: str) -> str:
        if text == f"saved by {OPTIMUM}":
            return f"saved by {scheme_name(OPTIMUM, names)}"
        return escaped(text if text in table.verbatim else text.replace("_", " "))

    body = [line(cell(*place) for place in enumerate(row)) for row in table.body]
    columns = zip(table.header, *table.body, strict=True)
    characters = sum(max(map(len, column)) for column in columns)
    lines = [
        *comments([*notes, table.title]),
        rf"\begin{{tabular}}{{{'l' * table.labels}{'r' * (len(table.header) - table.labels)}}}",
        r"\hline",
        line(map(heading, table.header)),
        r"\hline\noalign{\smallskip}",  # Or the rule would touch the first row's powers.
        *body,
        r"\hline",
        *footnote_lines(table.omitted, names, len(table.header), _DIGIT * characters),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
