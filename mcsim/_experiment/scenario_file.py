"""Read and write scenario files: TOML whose keys are the flags of `run`."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from mcsim._base.errors import InputError, suggestion
from mcsim._base.parsers import comma_list
from mcsim._base.text import read_text
from mcsim._base.user_code import names_code
from mcsim._channels.fading_models import FUNCTION, RECORDED
from mcsim._model.parameters import NAMES
from mcsim._model.schemes import SCHEME_SPELLINGS, is_built_in
from mcsim._model.settings import canonical
from .options import OPTIONS, checked
from .values import parse_items

# Tables only group keys for the reader.
_TABLES = ("scenario", "parameters", "sweep", "run")


def _line_at_fault(text: str, message: str) -> str:
    """The line that TOML's message names, or else the last."""
    if number := re.search(r"line (\d+)", message):
        return text.split("\n")[int(number[1]) - 1].strip()
    return text.rstrip().split("\n")[-1].strip()


def _decode(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")  # As pasted from a web page.
    except InputError as error:
        raise InputError(f"scenario file {error}") from None
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = _line_at_fault(text, str(error))
        hint = 'text, units and ranges need straight quotes, as in relay_cpu = "0.6 GHz"'
        if "overwrite a value" in str(error) or "twice" in str(error):
            hint = "it is set twice"
        raise InputError(f"{path} is not valid TOML: {error}, in {line[:60]!r}; {hint}") from None


def _entries(document: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each key and its value, whichever table they stand in."""
    for key, content in document.items():
        if key == "set" or not isinstance(content, dict):
            yield key, content
        elif key in _TABLES:
            yield from content.items()
        else:
            raise InputError(f"unknown table [{key}]; {suggestion(key, _TABLES)}")


def _flatten(document: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, value in _entries(document):
        name = key.replace("-", "_")
        if name not in NAMES and name not in OPTIONS:
            raise InputError(f"unknown key {key}; {suggestion(name, [*NAMES, *OPTIONS])}")
        if name in settings:
            raise InputError(f"{key} is set twice")
        settings[name] = value
    if not settings:
        raise InputError("the file sets nothing")
    return settings


def read_scenario_file(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """A file's parameters and options as written, once every one has been checked."""
    document = _decode(path)
    try:
        settings = _flatten(document)
        parameters = canonical({name: settings[name] for name in settings if name in NAMES})
        options = {name: settings[name] for name in settings if name in OPTIONS}
        for name, value in parameters.items():
            parse_items(name, value)
        for name, value in options.items():
            # These two may stand for code or an array, which a flag or a keyword has to give.
            names_other_channels = name == "fading" and value in (RECORDED, FUNCTION)
            if name != "scheme" and not names_other_channels:
                checked(name, value)
    except InputError as error:
        as_keys = re.sub(r"--([a-z][\w-]+)", lambda flag: flag[1].replace("-", "_"), str(error))
        raise InputError(f"{path}: {as_keys}") from None
    if isinstance(options.get("channels"), list | dict):
        raise InputError(f"{path}: channels must name one file")
    if names_code(options.get("channels")):
        raise InputError(
            f"{path}: a scenario file never loads code, so give the channel, "
            "or its FILE.py:NAME, with --channels"
        )
    if isinstance(options.get("points"), str):
        options["points"] = path.parent / options["points"]
    for name in options.keys() & {"channels", "trace"}:
        options[name] = path.parent / checked(name, options[name])
    return parameters, options


def _visible(character: str) -> str:
    if character == "\n" or character.isprintable():
        return character
    return f"\\U{ord(character):08x}"


def format_scenario_file(settings: Mapping[str, Any]) -> str:
    # TOML's integers end at 2^63.
    huge = {name: str(x) for name, x in settings.items() if isinstance(x, int) and x >= 2**63}
    text = tomli_w.dumps({**settings, **huge})
    # An invisible character in a file's name would not survive an editor, nor `_decode`.
    return "".join(map(_visible, text))


def check_file_schemes(path: Any, value: Any) -> None:
    for word in comma_list(value):
        if not is_built_in(word):
            raise InputError(
                f"{path}: scheme {word} is none of {SCHEME_SPELLINGS}; a scenario file never "
                "loads code, so give a policy with --scheme FILE.py:NAME or scheme="
            )
