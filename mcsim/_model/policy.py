"""A user's own scheme: a vectorised policy under a name."""

import dataclasses
import os
import re
import sys
import traceback
import types
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mcsim._base.errors import InputError, public, suggestion
from mcsim._base.parsers import comma_list
from mcsim_kernels.array_types import Floats
from .scenario import Scenario
from .schemes import SCHEME_SPELLINGS, in_scheme_order, is_built_in, parse_scheme

_CODE = re.compile(r".+\.py:\w+")


@public
@dataclasses.dataclass(frozen=True)
class Scheme:
    """A scheme of your own, which `run` and `outage` score on the same draws as the others.

    `policy(scenario, gains)` gets the Scenario of one point and power gains of shape (n, 4), with
    the mean gains applied. It returns `share`, the fraction m / M that is broadcast, of shape (n,),
    and mcsim finds the best times. Or it returns `(share, tau)`, with tau_1 to tau_3 in seconds, of
    shape (n, 3). Its answer for a draw must not depend on the other draws of the call.

    >>> def strong_broadcast(scenario, gains):
    ...     return 1.0 * (gains[:, 2:].min(axis=1) > 3e-7)
    >>> mine = mcsim.Scheme("mine", strong_broadcast)
    >>> mcsim.run(scheme=["proposed", mine], trials=100, quiet=True).schemes
    ('proposed', 'mine')
    """

    name: str
    policy: Callable[[Scenario, Floats], Any]

    def __post_init__(self) -> None:
        name = self.name
        if not (isinstance(name, str) and name and name.isprintable() and name == name.strip()):
            raise InputError(f"a scheme's name must be printable text, unpadded, not {name!r}")
        if is_built_in(name):
            raise InputError(f"{name} is a built-in scheme; give yours another name")
        if not callable(self.policy):
            raise InputError(f"the policy of {name} must be a function of a scenario and gains")

    def __str__(self) -> str:
        return self.name


def describe_failure(error: BaseException) -> str:
    """The exception, and the innermost line of the file that mcsim called."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if not frame.filename.startswith("<frozen")]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _load_file(path: Path) -> types.ModuleType:
    if not path.is_file():
        raise ValueError(f"{path}: no such file")
    module, folder = types.ModuleType(f"mcsim_policy_{path.stem}"), str(path.absolute().parent)
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module  # Dataclasses and pickle look a module up by its name.
    sys.path.insert(0, folder)  # It may import its neighbours, as a script can.
    try:
        # Compiled afresh: cached bytecode can miss an edit within the same second.
        exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path} could not be loaded: {describe_failure(error)}") from error
    finally:
        # It may also import them later, but they must not hide what mcsim imports.
        sys.path.remove(folder)
        sys.path += [folder] * (folder not in sys.path)
    return module


def _load(word: str, modules: dict[Path, types.ModuleType]) -> Scheme:
    file, _, name = word.strip().rpartition(":")
    if (path := Path(file).expanduser()) not in modules:
        modules[path] = _load_file(path)
    found = {x: y for x, y in vars(modules[path]).items() if callable(y) or isinstance(y, Scheme)}
    if name not in found:
        advice = suggestion(name, found) if found else "it defines no function"
        raise ValueError(f"{path} has no policy {name}; {advice}")
    policy = found[name]
    return policy if isinstance(policy, Scheme) else Scheme(name, policy)


def names_code(word: Any) -> bool:
    """Never true of what looks built in, which is all that a scenario file may name."""
    return isinstance(word, str) and not is_built_in(word) and bool(_CODE.fullmatch(word.strip()))


def parse_schemes(value: Any) -> dict[str, Scheme | None]:
    """The names in order, each with its policy if it is a user's. FILE.py:NAME is loaded."""
    chosen: dict[str, Scheme | None] = {}
    modules: dict[Path, types.ModuleType] = {}
    for item in (value if isinstance(value, list | tuple) else [value]) or [""]:
        if callable(item):
            raise ValueError('give a policy a name, as in mcsim.Scheme("mine", policy)')
        # A path may hold a comma.
        is_file = names_code(item) and os.path.isfile(item.rpartition(":")[0])
        words: Sequence[Any] = [item] if is_file or isinstance(item, Scheme) else comma_list(item)
        for word in words:
            scheme = _load(word, modules) if names_code(word) else word
            if isinstance(scheme, Scheme):
                if chosen.setdefault(scheme.name, scheme) != scheme:
                    raise ValueError(f"two schemes are named {scheme.name}")
            elif is_built_in(word):
                chosen[parse_scheme(word)] = None
            else:
                raise ValueError(f"must be one of {SCHEME_SPELLINGS}, or FILE.py:NAME")
    return {name: chosen[name] for name in in_scheme_order(chosen)}
