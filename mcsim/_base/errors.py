"""The errors that mcsim explains in one line, and helpers that word them."""

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any, TypeVar

from .spelling import flag as flag
from .spelling import for_this_user, keep_as_written, with_value

Definition = TypeVar("Definition")


def public(definition: Definition) -> Definition:
    """Show a class or a function as `mcsim.X`, wherever it is defined."""
    definition.__module__ = "mcsim"
    return definition


class _Explained(Exception):
    def __init__(self, *arguments: object) -> None:
        super().__init__(*(for_this_user(x) if isinstance(x, str) else x for x in arguments))


@public
class InputError(_Explained, ValueError):
    """A setting or a file that mcsim cannot use. The command line exits with 2.

    >>> mcsim.Scenario(deadline=-1)
    Traceback (most recent call last):
    mcsim.InputError: deadline=-1: must be from 1e-12 to 1e+12 s, or inf
    """


@public
class RunError(_Explained, RuntimeError):
    """A run that failed on its way, with its committed trials kept. Exits with 1.

    >>> try:
    ...     results = mcsim.run(trials=100, out="r.h5", quiet=True)
    ... except mcsim.RunError as error:  # A full disk, say. The same call resumes.
    ...     print(error)
    """


class MissingExtraError(ImportError):
    """An optional dependency that is not installed."""


class InputWarning(UserWarning):
    """Input that is taken as it stands, but was probably not meant."""


def warn(message: str) -> None:
    """Warn at the caller's own line."""
    frame: Any = sys._getframe()
    level, package = 1, os.path.dirname(os.path.dirname(__file__)) + os.sep
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(for_this_user(message), InputWarning, level)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A closing clause that offers the nearest known word, or else all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower().replace("-", "_"), choices, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(choices)}"


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"this needs {package}: run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in the mcsim checkout'
        ) from error


def bad_value(name: str, value: object, reason: str) -> InputError:
    """An error that names the setting, its value, and what is wrong or allowed."""
    shown = " ".join(str(value).split()) or "''"
    keep_as_written(shown)
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    return InputError(f"{with_value(name, shown)}: {reason}")
