"""Adapt the docstrings, which are plain text for `help`, to reStructuredText."""

import re

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import mcsim

LOGGER = logging.getLogger(__name__)
# A name, two or more spaces and its meaning, which may go on in indented lines.
TABLE_ROW = re.compile(r"^(\w+(?: \w+)?) {2,}(\S.*(?:\n +\S.*)*)", re.MULTILINE)
TABLE_START = ".. list-table::\n   :width: 100%\n\n"
DEFAULT = re.compile(r"\[([^][]+)\]$")


def table_row(row: re.Match[str]) -> str:
    name, meaning = row.groups()
    meaning = " ".join(meaning.split())
    meaning = DEFAULT.sub(r"*Default: \1.*", meaning)
    return f"   * - ``{name}``\n     - {meaning}"


def adapt_paragraph(paragraph: str) -> str:
    if paragraph.startswith(">>>"):
        return paragraph
    paragraph = paragraph.replace("|", r"\|")  # Otherwise |h| would be a substitution.
    first_row = TABLE_ROW.search(paragraph)
    if first_row is None:
        return paragraph
    caption = paragraph[: first_row.start()]
    rows = paragraph[first_row.start() :]
    return caption + "\n" + TABLE_START + TABLE_ROW.sub(table_row, rows)


def adapt_docstring(
    app: Sphinx, kind: str, name: str, definition: object, options: object, lines: list[str]
) -> None:
    paragraphs = "\n".join(lines).split("\n\n")
    lines[:] = "\n\n".join(map(adapt_paragraph, paragraphs)).split("\n")


def check_every_name_is_shown(app: Sphinx, environment: BuildEnvironment) -> None:
    shown = environment.domains["py"].objects
    for name in mcsim.__all__:
        if f"mcsim.{name}" not in shown:
            LOGGER.warning("mcsim.%s is on no page of docs/site/api", name)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", adapt_docstring)
    app.connect("env-check-consistency", check_every_name_is_shown)
