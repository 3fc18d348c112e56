"""Load and call a user's code: a policy, a channel or a distribution."""

import contextlib
import functools
import importlib.util
import inspect
import numbers
import os
import re
import sys
import traceback
import types
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, RunError, suggestion

_CODE = re.compile(r".+\.py:\w+")
REQUIRED = inspect.Parameter.empty
_PRIVATE_PREFIX = "mcsim_policy_"  # Every file's module has this name too.
_importable: list[types.ModuleType] = []  # the latest request's modules that have their own names


class CodeError(InputError, RunError):
    """A user's code that failed. What the run has committed is kept."""


def names_code(word: Any) -> bool:
    """Whether this reads FILE.py:NAME."""
    return isinstance(word, str) and bool(_CODE.fullmatch(word.strip()))


def names_existing_code(word: Any) -> bool:
    """Such a word is one item, even if its path holds a comma."""
    return names_code(word) and os.path.isfile(word.rpartition(":")[0])


def describe_failure(error: BaseException) -> str:
    """The exception, and the innermost line of the file that mcsim called."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if not frame.filename.startswith("<frozen")]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """For calls that only test the code: the warnings that they cause are not the user's."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def has_run_a_file() -> bool:
    return any(name.startswith(_PRIVATE_PREFIX) for name in list(sys.modules))


def _forget_importable() -> None:
    """The next request's files may import others of the same names, or edited ones."""
    while _importable:
        sys.modules.pop(_importable.pop().__name__, None)


def _is_importable(path: Path) -> bool:
    """Whether its own name is free, and leads a spawned worker's `import` to this very file."""
    if "." in path.stem or path.stem in sys.modules:
        return False
    importlib.invalidate_caches()
    spec = importlib.util.find_spec(path.stem)
    return bool(spec and spec.origin and os.path.realpath(spec.origin) == os.path.realpath(path))


def _load_file(path: Path) -> types.ModuleType:
    if not path.is_file():
        raise ValueError(f"{path}: no such file")
    folder = str(path.absolute().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # For later imports. Its files must not hide what mcsim imports.
    private_name = _PRIVATE_PREFIX + path.stem
    is_importable = _is_importable(path)
    module = types.ModuleType(path.stem if is_importable else private_name)
    module.__file__ = str(path.absolute())
    # Dataclasses and pickle look a module up by its name. Older pickles have the private one.
    sys.modules[module.__name__] = sys.modules[private_name] = module
    if is_importable:
        _importable.append(module)
    sys.path.insert(0, folder)  # It may import its neighbours, as a script can.
    try:
        # Compiled afresh: cached bytecode can miss an edit within the same second.
        exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path} could not be loaded: {describe_failure(error)}") from error
    finally:
        sys.path.remove(folder)
    return module


class Loader:
    """Runs each file once, however many of a request's settings name it."""

    def __init__(self) -> None:
        self._modules: dict[Path, types.ModuleType] = {}

    def load(self, word: str, noun: str, fits: Callable[[Any], bool]) -> Any:
        """What FILE.py:NAME names. Raises ValueError with a reason."""
        file, _, name = word.strip().rpartition(":")
        path = Path(file).expanduser()
        if not self._modules:
            _forget_importable()
        if path not in self._modules:
            self._modules[path] = _load_file(path)
        found = {key: value for key, value in vars(self._modules[path]).items() if fits(value)}
        if name not in found:
            advice = suggestion(name, found) if found else "it defines none"
            raise ValueError(f"{path} has no {noun} {name}; {advice}")
        return found[name]


def name_of(function: Any) -> str:
    function = getattr(function, "func", function)  # of a functools.partial
    return str(getattr(function, "__name__", type(function).__name__))


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # Some compiled callables have no signature.
        return []


def keyword_defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """The keyword-only arguments that can take a number, each with its default or REQUIRED."""
    return {
        x.name: x.default
        for x in _arguments(function)
        if x.kind is x.KEYWORD_ONLY
        if x.default is REQUIRED or x.default is None or isinstance(x.default, numbers.Real)
    }


def bound_keywords(function: Callable[..., Any]) -> dict[str, Any]:
    """Those of a functools.partial."""
    return function.keywords if isinstance(function, functools.partial) else {}


def optional_arguments(function: Callable[..., Any], positional: int) -> dict[str, Any]:
    """The defaults that apply in a call with so many arguments by position, and no others."""
    defaults = {
        x.name: x.default
        for place, x in enumerate(_arguments(function))
        if place >= positional or x.kind is x.KEYWORD_ONLY
        if x.default is not REQUIRED
    }
    return defaults | bound_keywords(function)


def keywords_for(defaults: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a point's own parameters that a function takes: numbers, or each draw's values.

    A whole number is an int, since it may be a size, unless the default is a float.
    """
    keywords: dict[str, Any] = {}
    for name, value in values.items():
        if name in defaults and isinstance(value, np.ndarray):
            keywords[name] = value.copy()  # Other schemes and the file get the same values.
        elif name in defaults:
            is_int = value.is_integer() and not isinstance(defaults[name], float)
            keywords[name] = int(value) if is_int else value
    return keywords
