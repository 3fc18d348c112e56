"""A table as a LaTeX tabular."""

import re
from collections.abc import Iterable, Sequence

from .tables import Table

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def escaped(cell: str) -> str:
    text = re.sub("-(?=-)", "-{}", cell.translate(_ESCAPES))  # Or -- would be one dash.
    # After the line break that ends a row, [ and * would be taken for its options.
    return "{}" + text if cell.startswith(("[", "*")) else text


def typeset(cell: str) -> str:
    """Text of mcsim's own, with its powers, signs and infinities as mathematics."""
    text = re.sub(r"e([+-]\d+)", lambda x: rf"${{\times}}10^{{{int(x[1])}}}$", escaped(cell))
    text = re.sub(r"-(?=\d+\.?\d*(?![\d}]))", "$-$", text)  # A sign, but not of a power.
    return "--" if cell == "-" else re.sub(r"\binf\b", r"$\\infty$", text)


def line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def comments(notes: Iterable[str]) -> list[str]:
    return [f"% {' '.join(note.split())}" for note in notes if note]


def to_latex(table: Table, notes: Sequence[str]) -> str:
    def cell(column: int, text: str) -> str:
        is_scheme = column == table.labels - 1
        return escaped(text) if is_scheme or text in table.verbatim else typeset(text)

    body = [line(cell(*place) for place in enumerate(row)) for row in table.body]
    lines = [
        *comments([*notes, table.title]),
        rf"\begin{{tabular}}{{{'l' * table.labels}{'r' * (len(table.header) - table.labels)}}}",
        r"\hline",
        line(escaped(x if x in table.verbatim else x.replace("_", " ")) for x in table.header),
        r"\hline\noalign{\smallskip}",  # Or the rule would touch the first row's powers.
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
