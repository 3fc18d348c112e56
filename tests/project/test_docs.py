"""The docs agree with the declarations, and their `sh` and `python` fences run, in order.

An `output` fence is what the example before it prints, with `...` for lines that are left out.
"""

import csv
import doctest
import inspect
import re
import shutil
import sys
from pathlib import Path

import click
import nbclient
import nbformat
import pytest

import mcsim
from helpers import ROOT, succeed
from mcsim._base.errors import flag
from mcsim._cli import cli as commands
from mcsim._experiment.options import OPTIONS
from mcsim._model.parameters import NAMES, PARAMETERS
from mcsim._rows.parameters import parameter_symbol

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
TIMINGS = re.compile(r"Computing took .*")


def examples(page):
    return re.findall(r"^```(sh|python|toml|output)\n(.*?)^```", page.read_text(), re.M | re.S)


def is_shown_truly(shown, printed):
    shown = TIMINGS.sub("", shown)
    printed = TIMINGS.sub("", printed)
    return doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS)


def pages_with_examples():
    """`make test` runs those that a new user reads first."""
    for page in filter(examples, PAGES):
        marks = [] if page in (ROOT / "README.md", TUTORIAL) else [pytest.mark.exhaustive]
        yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_examples_run(page):
    shutil.copytree(ROOT / "data", "data")
    printed = ""
    for language, code in examples(page):
        if language == "toml":
            Path("my.toml").write_text(code)
        elif language == "output":
            assert is_shown_truly(code, printed), f"the example now prints:\n{printed}"
        else:
            interpreter = ["sh", "-ec"] if language == "sh" else [sys.executable, "-c"]
            printed = succeed(*interpreter, code).out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", sorted(set(mcsim.__all__) - {"__version__"}))
def test_every_public_name_has_an_example_that_runs(name):
    public = getattr(mcsim, name)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {"mcsim": mcsim}, name, None, 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed and public.__module__ == "mcsim"


@pytest.mark.exhaustive
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run(path):
    notebook = nbformat.read(path, 4)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND")
        nbclient.execute(notebook, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_studies_end_in_a_figure_without_a_warning(path):
    assert "Warning" not in succeed(sys.executable, path).err
    assert Path(f"{path.stem}.pdf").read_bytes().startswith(b"%PDF")


def symbol_of(name):
    # GitHub could take two of `_{` in one line for emphasis.
    symbol = re.sub(r"_\{(\w)\}", r"_\1", parameter_symbol(name))
    return symbol and f"${symbol}$"


def parameter_table():
    return "".join(
        f"| `{name}` | {symbol_of(name)} "
        f"| {p.show(p.default) if p.default is not None else ''} "
        f"| {p.allowed} | {p.help} |\n"
        for name, p in PARAMETERS.items()
    )


def test_the_reference_lists_every_declaration():
    text = (ROOT / "docs/scenarios.md").read_text()
    assert parameter_table() in text, f"the table should read:\n{parameter_table()}"
    assert [name for name in OPTIONS if f"`{flag(name)}" not in text] == []


def spelling(name, definition):
    """A call without annotations or `self`. What is not called, or not by users, is its name."""
    if not (inspect.isfunction(definition) or name in ("Scenario", "Scheme")):
        return name
    parameters = inspect.signature(definition).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return name + str(inspect.Signature(bare)).replace("'", '"')


def public_interface():
    for name in mcsim.__all__:
        yield spelling(name, definition := getattr(mcsim, name))
        for kind in getattr(definition, "__mro__", ()):
            members = vars(kind).items() if kind.__module__.startswith("mcsim") else ()
            for member, value in members:
                is_method = inspect.isfunction(value) or isinstance(value, property)
                if is_method and not member.startswith("_") and member != "tables":
                    assert value.__doc__, f"{name}.{member} has no docstring"
                    yield spelling(f"{name}.{member}", value)


def first_cells(text):
    return re.findall(r"^\| `(.*?)` \|", text, re.M)


def test_the_api_page_has_every_public_name_with_its_signature():
    assert sorted(first_cells((ROOT / "docs/api.md").read_text())) == sorted(public_interface())


def test_the_command_page_has_every_command_and_flag():
    _, *parts = re.split(r"^## (.*)\n", (ROOT / "docs/commands.md").read_text(), flags=re.M)
    sections, context = dict(zip(parts[::2], parts[1::2], strict=True)), click.Context(commands)
    assert list(sections) == commands.list_commands(context)
    for name, text in sections.items():
        parameters = commands.get_command(context, name).params
        options = [x for x in parameters if isinstance(x, click.Option) and not x.hidden]
        flags = {option.opts[0] for option in options if option.name not in NAMES}
        assert set(re.findall(r"(?<=`)--[a-z-]+", text)) == flags, name
        assert ("[parameters](" in text) == (len(flags) < len(options)), name


def test_the_readmes_table_is_what_its_command_gives(cli):
    cli("run --keep summary")
    fresh = list(csv.reader(cli("summary results.h5 --format csv").out.splitlines()))
    stored = list(csv.reader((ROOT / "data/paper_summary.csv").read_text().splitlines()))
    assert stored[0] == fresh[0]
    for expected, row in zip(stored[1:], fresh[1:], strict=True):
        numbers = [[float(cell) for cell in line[2:]] for line in (row, expected)]
        assert numbers[0] == pytest.approx(numbers[1], rel=1e-5, nan_ok=True)
