"""Make pages of the repository's files, which hold nothing that is meant for Sphinx."""

import re
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

NAVIGATION = Path(__file__).with_name("navigation.md")
LISTED_LANGUAGES = {".sbatch": "bash", ".sh": "bash", ".toml": "toml"}
SCRIPT_SUFFIXES = (".py", *LISTED_LANGUAGES)
LINK_TARGET = re.compile(r"(?<=\]\()[^)#:\s]+(?=\))")
FILE_PATTERN = re.compile(r"^   /(\w+/\*\.\w+)$", re.MULTILINE)

NOTEBOOK = """\
---
file_format: mystnb
kernelspec:
  name: python3
  language: python
---
{heading}
````{{code-cell}} python
{code}````
"""


def script_page(path: Path, code: str) -> str:
    """A Python script becomes a notebook of one cell, which is run. Other files are listed."""
    heading = f"# {path.name}\n\nThis is [{path.parent.name}/{path.name}](path:{path.name}).\n"
    if path.suffix == ".py":
        return NOTEBOOK.format(heading=heading, code=code)
    return f"{heading}\n````{LISTED_LANGUAGES[path.suffix]}\n{code}````\n"


def with_downloads(environment: BuildEnvironment, path: Path, text: str) -> str:
    """MyST takes every script for a page, so mark the links to those that have none."""

    def marked(match: re.Match[str]) -> str:
        target = (path.parent / match[0]).resolve()
        is_script = target.is_file() and target.suffix in SCRIPT_SUFFIXES
        if is_script and environment.path2doc(target) not in environment.found_docs:
            return f"path:{match[0]}"
        return match[0]

    return LINK_TARGET.sub(marked, text)


def with_listed_files(root: Path, text: str) -> str:
    """Expand an entry such as /examples/*.py, since a toctree's own patterns ignore suffixes."""

    def entries(match: re.Match[str]) -> str:
        paths = sorted(root.glob(match[1]))
        return "\n".join(f"   /{path.parent.name}/{path.stem}" for path in paths)

    return FILE_PATTERN.sub(entries, text)


def prepare_page(app: Sphinx, page: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(page))
    if path.suffix in SCRIPT_SUFFIXES:
        source[0] = script_page(path, source[0])
    if path.suffix == ".md":
        source[0] = with_downloads(app.env, path, source[0])
    if path.suffix == ".rst":
        source[0] = with_listed_files(Path(app.srcdir), source[0])
    if page == app.config.root_doc:
        source[0] += "\n" + NAVIGATION.read_text(encoding="utf-8")


def setup(app: Sphinx) -> None:
    for suffix in SCRIPT_SUFFIXES:
        app.add_source_suffix(suffix, "myst-nb")
    app.connect("source-read", prepare_page)
