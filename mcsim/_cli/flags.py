"""Flags that several commands share, made from the declarations."""

import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from mcsim._base.errors import InputError, InputWarning, bad_value, flag, warn
from mcsim._base.user_code import names_code
from mcsim._experiment.options import OPTIONS
from mcsim._experiment.own_parameters import is_reserved
from mcsim._experiment.values import CHANNEL_PARAMETERS, RUN_PARAMETERS
from mcsim._model.parameters import GEOMETRY, MEAN_GAINS, NAMES, declaration, parameter_help
from mcsim._model.schemes import is_built_in

PATH = click.Path(path_type=Path, readable=False)
ROW_FORMATS = ("table", "csv", "json", "latex")
# The parameters of commands that take gains as they are.
GAINLESS_NAMES = [name for name in NAMES if name not in MEAN_GAINS + GEOMETRY]
_SWEPT = (*NAMES, *CHANNEL_PARAMETERS)
_LISTS = (*_SWEPT, "set", "gains", "tau")
_QUANTITIES = (*_LISTS, "time_limit", "precision", "energy_budget")
_UNIT = r"[a-zA-Z]?(s|Hz|W|J|J/s|bits?|B|m)|min|h|dB\S*|%"


class Command(click.Command):
    """Lets `--scheme` take several words, and groups flags in the help."""

    def __init__(self, *arguments: Any, groups: Any = None, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._groups = groups or {}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [x for x in self.get_params(ctx) if isinstance(x, click.Option)]
        records = {option.name: option.get_help_record(ctx) for option in options}
        for heading, names in [*self._groups.items(), ("Options", records)]:
            with formatter.section(heading):
                taken = [records.pop(name) for name in list(names)]
                formatter.write_dl([record for record in taken if record])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        _print_warnings(ctx, args)
        words: list[str] = []
        for word in args:
            before, value = _last_setting(words)
            if before == "--scheme" and self._is_scheme(word):
                words.append("--scheme")
            elif before:
                _refuse_stray_value(before, value, word)
            words.append(word)
        self._check_repeats([word.partition("=")[0] for word in words if word.startswith("--")])
        return super().parse_args(ctx, words)

    def _check_repeats(self, flags: list[str]) -> None:
        for option in self.params:
            name = option.opts[0]
            if flags.count(name) < 2 or option.multiple or getattr(option, "is_flag", False):
                continue
            if name == "--channels":
                raise InputError(
                    "--channels is given twice, and takes one file; join the files, or pass one "
                    "array of all four links to mcsim.run(channels=...)"
                )
            hint = f"; to sweep, write {name} A,B" if option.name in _SWEPT else ""
            warn(f"{name} is given more than once, and only the last is used{hint}")

    def _is_scheme(self, word: str) -> bool:
        """Whether a further word after --scheme is a scheme, and not a file or a flag."""
        if is_built_in(word) or names_code(word):
            return True
        reads_a_run = any(option.name == "where" for option in self.params)
        is_file = os.path.exists(word) or os.path.exists(f"{word}.partial") or "." in word
        return reads_a_run and not is_file and not word.startswith("-")


def _last_setting(words: list[str]) -> tuple[str, str]:
    """The flag and the value that the words end with, if they do."""
    if words and words[-1].startswith("--"):
        name, equals, value = words[-1].partition("=")
        return (name, value) if equals else ("", "")
    if len(words) > 1 and words[-2].startswith("--"):
        return words[-2], words[-1]
    return "", ""


def _refuse_stray_value(name: str, value: str, word: str) -> None:
    """Refuse a word that continues a value, and would otherwise be taken for a file."""
    setting = name[2:].replace("-", "_")
    is_number = re.match(r"[+-]?\.?\d|inf$", word) or value.endswith(",") or word[:1] == ","
    is_item = setting in _LISTS and (is_number or word in declaration("dvfs").choices)
    is_unit = setting in _QUANTITIES and re.fullmatch(_UNIT, word)
    if (is_item or is_unit) and not word.endswith(".toml") and not os.path.exists(word):
        meant = value + word if is_unit else f"{value.rstrip(',')},{word.lstrip(',')}"
        raise InputError(f"{name} {value} {word}: a value is one word; did you mean {meant}?")


def _print_warnings(ctx: click.Context, args: list[str]) -> None:
    """Until the command ends, a warning is one plain line, said once."""
    ctx.with_resource(warnings.catch_warnings())
    show_others = warnings.showwarning
    said = set()

    def show(message: Any, category: Any, *details: Any, **keywords: Any) -> None:
        from mcsim._base.cpus import is_follower

        if not issubclass(category, InputWarning):
            show_others(message, category, *details, **keywords)
        elif str(message) not in said and not ("--mpi" in args and is_follower()):
            said.add(str(message))
            click.echo(f"warning: {message}", err=True)

    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show


def option_flag(name: str, text: str = "") -> click.Option:
    metavar = OPTIONS[name]["metavar"]
    text = text or OPTIONS[name]["help"]
    if not metavar:
        return click.Option([flag(name)], is_flag=True, default=None, help=text)
    return click.Option(
        [flag(name)], metavar=metavar, help=text, multiple=name in ("scheme", "set")
    )


def parameter_flags(names: Iterable[str], defaults: dict[str, str]) -> list[click.Option]:
    texts = {name: parameter_help(name, defaults.get(name, "")) for name in names}
    return [click.Option([flag(name)], metavar="X", help=text) for name, text in texts.items()]


def given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, ())}


def selection_flags() -> list[click.Parameter]:
    text = "Only these points, as in deadline=0.7 or deadline=0.5,0.7. May be repeated."
    where = click.Option(["--where"], metavar="NAME=X", multiple=True, help=text)
    scheme = click.Option(
        ["--scheme"], metavar="NAME...", multiple=True, help="Only these schemes."
    )
    return [where, scheme]


def parse_where(conditions: Iterable[str]) -> dict[str, str]:
    where = {}
    for condition in conditions:
        name, equals, value = (part.strip() for part in condition.partition("="))
        name = name.replace("-", "_")
        is_parameter = name in (*_SWEPT, *RUN_PARAMETERS) or (
            name.isidentifier() and not is_reserved(name)
        )
        if not equals or not is_parameter:
            raise bad_value("where", condition, "must be a parameter and a value: deadline=0.7")
        if name in where:
            raise InputError(f"--where names {name} twice; give its values as a list")
        where[name] = value
    return where


def parse_renames(pairs: Iterable[str]) -> dict[str, str]:
    names = {}
    for pair in pairs:
        scheme, equals, name = pair.partition("=")
        if not equals or not scheme.strip():
            raise bad_value("rename", pair, 'must be a scheme and its name: proposed="Optimal [5]"')
        names[scheme.strip()] = name
    return names


def rename_flag(where: str) -> click.Option:
    text = f"Your name for a scheme {where}. Schemes take the order of their names."
    return click.Option(["--rename", "renames"], metavar="SCHEME=TEXT", multiple=True, help=text)


def print_rows(rows: Any, form: str, **keywords: Any) -> None:
    """With a format for programs, the notes go to stderr."""
    if form == "table":
        click.echo(repr(rows))
        return
    click.echo(getattr(rows, f"to_{form}")(**keywords), nl=False)
    for note in rows.notes:
        click.echo(note, err=True)
