"""A user's own scheme: a vectorised policy under a name."""

import dataclasses
import linecache
import re
import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mcsim._base.errors import InputError, public, suggestion
from mcsim._base.parsers import comma_list
from mcsim_kernels.array_types import Floats
from .scenario import Scenario
from .schemes import SCHEME_SPELLINGS, in_scheme_order, is_built_in, parse_scheme

_FILE_AND_NAME = re.compile(r"(.+\.py):(\w+)")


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


def describe_failure(error: BaseException) -> str:
    """The exception, and the innermost line of the file that mcsim called."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if not frame.filename.startswith("<frozen")]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _load(path: Path, name: str) -> Scheme:
    if not path.is_file():
        raise ValueError(f"{path}: no such file")
    module = types.ModuleType(f"mcsim_policy_{path.stem}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module  # Dataclasses and pickle look a module up by its name.
    linecache.checkcache(module.__file__)
    sys.path.insert(
        0, str(path.absolute().parent)
    )  # It may import its neighbours, as a script can.
    try:
        # Compiled afresh: cached bytecode can miss an edit within the same second.
        exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path} could not be loaded: {describe_failure(error)}") from error
    finally:
        sys.path.remove(str(path.absolute().parent))
    found = getattr(module, name, None)
    if not isinstance(found, Scheme) and not callable(found):
        known = [key for key, x in vars(module).items() if callable(x) or isinstance(x, Scheme)]
        raise ValueError(f"{path} has no policy {name}; {suggestion(name, known or ['none'])}")
    return found if isinstance(found, Scheme) else Scheme(name, found)


def names_code(word: Any) -> bool:
    return isinstance(word, str) and bool(_FILE_AND_NAME.fullmatch(word.strip()))


def parse_schemes(value: Any) -> dict[str, Scheme | None]:
    """The names in order, each with its policy if it is a user's. FILE.py:NAME is loaded."""
    chosen: dict[str, Scheme | None] = {}
    for item in (value if isinstance(value, list | tuple) else [value]) or [""]:
        if callable(item):
            raise ValueError('give a policy a name, as in mcsim.Scheme("mine", policy)')
        is_whole = isinstance(item, Scheme) or (
            names_code(item) and Path(item.rpartition(":")[0]).is_file()
        )
        for word in [item] if is_whole else comma_list(item):
            if names_code(word):
                file, _, name = word.rpartition(":")
                word = _load(Path(file).expanduser(), name)
            if isinstance(word, Scheme):
                if chosen.setdefault(word.name, word) != word:
                    raise ValueError(f"two schemes are named {word.name}")
            elif is_built_in(word):
                chosen[parse_scheme(word)] = None
            else:
                raise ValueError(f"must be one of {SCHEME_SPELLINGS}, or FILE.py:NAME")
    return {name: chosen[name] for name in in_scheme_order(chosen)}
