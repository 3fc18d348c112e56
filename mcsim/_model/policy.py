"""A user's own scheme: a vectorised policy or solver under a name."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from mcsim._base.errors import InputError, public
from mcsim._base.parsers import comma_list
from mcsim._base.user_code import Loader, names_code, names_existing_code
from .schemes import SCHEME_SPELLINGS, in_scheme_order, is_built_in, parse_scheme


@public
@dataclasses.dataclass(frozen=True)
class Scheme:
    """A scheme of your own, which `run` and `outage` score on the same draws as the others.

    `policy(scenario, gains)` gets the Scenario of one point and power gains of shape (n, 4), with
    the mean gains applied. It returns `share`, the fraction m / M that is broadcast, of shape (n,),
    and mcsim finds the best times. Or it returns `(share, tau)`, with tau_1 to tau_3 in seconds, of
    shape (n, 3). Or it returns an `Allocation`, whose share and times are taken, with an outage
    where it has none. Its CPU speeds are not: the run warns if it uses others. A policy's answer
    for a draw must not depend on the other draws of the call.

    For a model of your own, give `solver(scenario, gains)` instead. It returns each draw's energy
    in J, of shape (n,), with inf for an outage and NaN where it failed. Or it returns
    `(energy, delay)`, or an `Allocation` with any of its fields. mcsim takes these as they are.

    A random parameter of the scenario is an array of shape (n,). The function's keyword-only
    arguments are parameters of your own, which can be set, swept and drawn like any other.

    >>> def strong_broadcast(scenario, gains):
    ...     return 1.0 * (gains[:, 2:].min(axis=1) > 3e-7)
    >>> mine = mcsim.Scheme("mine", strong_broadcast)
    >>> mcsim.run(scheme=["proposed", mine], trials=100, quiet=True).schemes
    ('proposed', 'mine')
    """

    name: str
    policy: Callable[..., Any] | None = None
    solver: Callable[..., Any] | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        name = self.name
        if not (isinstance(name, str) and name and name.isprintable() and name == name.strip()):
            raise InputError(f"a scheme's name must be printable text, unpadded, not {name!r}")
        if is_built_in(name):
            raise InputError(f"{name} is a built-in scheme; give yours another name")
        if self.policy is not None and self.solver is not None:
            raise InputError(f"{name} has both a policy and a solver; give one")
        if not callable(function_of(self)):
            noun = "policy" if self.solver is None else "solver"
            raise InputError(f"the {noun} of {name} must be a function of a scenario and gains")

    def __str__(self) -> str:
        return self.name


def function_of(scheme: Scheme) -> Any:
    return scheme.policy if scheme.solver is None else scheme.solver


def title_of(name: str, is_solver: bool) -> str:
    """For messages. Files know a scheme's answers by it."""
    return f"the {'solver' if is_solver else 'policy'} {name}"


def functions_by_title(schemes: Mapping[str, Scheme | None]) -> dict[str, Callable[..., Any]]:
    own = filter(None, schemes.values())
    return {title_of(x.name, x.solver is not None): function_of(x) for x in own}


def _load(word: str, loader: Loader) -> Scheme:
    found = loader.load(word, "policy", lambda x: callable(x) or isinstance(x, Scheme))
    if isinstance(found, Scheme):
        return found
    _, _, name = word.strip().rpartition(":")
    return Scheme(name, found)


def _words_of(value: Any) -> list[Any]:
    """Each Scheme, and each word of the comma lists."""
    items = value if isinstance(value, list | tuple) else [value]
    words: list[Any] = []
    for item in items or [""]:
        if callable(item):
            raise ValueError(
                'give a policy a name, as in mcsim.Scheme("mine", policy), '
                'and a solver as in mcsim.Scheme("mine", solver=function)'
            )
        is_one = isinstance(item, Scheme) or names_existing_code(item)
        words += [item] if is_one else comma_list(item)
    return words


def parse_schemes(value: Any, loader: Loader | None = None) -> dict[str, Scheme | None]:
    """The names in order, each with its policy if it is a user's. FILE.py:NAME is loaded."""
    chosen: dict[str, Scheme | None] = {}
    loader = loader or Loader()
    for word in _words_of(value):
        # What looks built in is all that a scenario file may name, so it is never loaded.
        if names_code(word) and not is_built_in(word):
            word = _load(word, loader)
        if isinstance(word, Scheme):
            if chosen.setdefault(word.name, word) != word:
                raise ValueError(f"two schemes are named {word.name}")
        elif is_built_in(word):
            chosen[parse_scheme(word)] = None
        else:
            raise ValueError(f"must be one of {SCHEME_SPELLINGS}, or FILE.py:NAME")
    return {name: chosen[name] for name in in_scheme_order(chosen)}
