"""A table as a LaTeX tabular."""

import re
from collections.abc import Iterable, Sequence

from .tables import Table

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def _text(cell: str) -> str:
    text = re.sub("-(?=-)", "-{}", cell.translate(_ESCAPES))  # Or -- would be one dash.
    # After the line break that ends a row, [ and * would be taken for its options.
    return "{}" * cell.startswith(("[", "*")) + text


def _numbers(cell: str) -> str:
    text = re.sub(r"e([+-]\d+)", lambda x: rf"${{\times}}10^{{{int(x[1])}}}$", _text(cell))
    text = re.sub(r"-(?=\d+\.?\d*(?![\d}]))", "$-$", text)  # A sign, but not of a power.
    return "--" if cell == "-" else re.sub(r"\binf\b", r"$\\infty$", text)


def to_latex(table: Table, comments: Sequence[str]) -> str:
    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    name = table.labels - 1  # The scheme's is the user's own text.
    body = [
        line(_text(x) if n == name else _numbers(x) for n, x in enumerate(row))
        for row in table.body
    ]
    lines = [
        *(f"% {' '.join(comment.split())}" for comment in [*comments, table.title]),
        rf"\begin{{tabular}}{{{'l' * table.labels}{'r' * (len(table.header) - table.labels)}}}",
        r"\hline",
        line(_text(x.replace("_", " ")) for x in table.header),
        r"\hline\noalign{\smallskip}",  # Or the rule would touch the first row's powers.
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
