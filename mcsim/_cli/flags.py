"""Flags that several commands share, made from the declarations."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from mcsim._base.errors import InputError, bad_value, flag
from mcsim._experiment.options import OPTIONS
from mcsim._model.scenario import NAMES, parameter_help
from mcsim._model.schemes import SCHEMES

PATH = click.Path(path_type=Path, readable=False)


class Command(click.Command):
    """Lets `--scheme` take several words, and groups flags in the help."""

    def __init__(self, *arguments: Any, groups: Any = None, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._groups = groups or {}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {option.name: option.get_help_record(ctx) for option in self.get_params(ctx)}
        for heading, names in [*self._groups.items(), ("Options", records)]:
            with formatter.section(heading):
                formatter.write_dl([*filter(None, [records.pop(name) for name in list(names)])])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined: list[str] = []
        for word in args:
            if joined[-2:-1] == ["--scheme"] and word in SCHEMES:
                joined.append("--scheme")
            joined.append(word)
        return super().parse_args(ctx, joined)


def option_flag(name: str) -> click.Option:
    metavar, text = OPTIONS[name]["metavar"], OPTIONS[name]["help"]
    if not metavar:
        return click.Option([flag(name)], is_flag=True, default=None, help=text)
    return click.Option([flag(name)], metavar=metavar, help=text, multiple=name == "scheme")


def parameter_flags(names: Iterable[str], defaults: dict[str, str]) -> list[click.Option]:
    texts = {name: parameter_help(name, defaults.get(name, "")) for name in names}
    return [click.Option([flag(name)], metavar="X", help=text) for name, text in texts.items()]


def given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, ())}


def selection_flags() -> list[click.Parameter]:
    text = "Only these points, as in deadline=0.7 or deadline=0.5,0.7. May be repeated."
    where = click.Option(["--where"], metavar="NAME=X", multiple=True, help=text)
    return [where, option_flag("scheme")]


def parse_where(conditions: Iterable[str]) -> dict[str, str]:
    where = {}
    for condition in conditions:
        name, equals, value = (part.strip() for part in condition.partition("="))
        name = name.replace("-", "_")
        if not equals or name not in NAMES:
            raise bad_value("where", condition, "must be a parameter and a value: deadline=0.7")
        if name in where:
            raise InputError(f"--where names {name} twice; give its values as a list")
        where[name] = value
    return where
