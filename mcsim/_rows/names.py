"""The author's names for schemes."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from mcsim._base.errors import InputError, warn
from mcsim._model.schemes import is_built_in, parse_scheme

# Dollars hold mathematics if they touch it, so that "$5 or $6" stays text.
_MATHEMATICS = re.compile(r"(\$(?=\S)[^$]*[^$\s]\$(?!\d))")


def checked_names(labels: Any) -> dict[str, str]:
    """By each scheme's own name. A key may also be a `Scheme`."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise InputError('labels must be a dict of names, as in {"proposed": "Optimal"}')
    names = {}
    for scheme, label in labels.items():
        key = str(scheme)
        try:
            names[parse_scheme(key) if is_built_in(key) else key] = str(label)
        except ValueError as error:
            raise InputError(f"labels has a name for {key}, but {error}") from None
    return names


def check_names_fit(names: Mapping[str, str], shown: Mapping[str, str]) -> None:
    """`shown` has what each shown scheme is called. Other figures may need the other names."""
    called: dict[str, str] = {}
    for scheme, name in shown.items():
        other = called.setdefault(name.lower(), scheme)
        if other != scheme and (scheme in names or other in names):
            raise InputError(f"{other} and {scheme} would both be called {name}; name both")
        if not name.strip():
            raise InputError(f"the name for {scheme} is empty")
    unnamed = [scheme for scheme in shown if scheme not in names]
    for key in names:
        is_unknown = key not in shown and not is_built_in(key)
        if is_unknown and (nearest := difflib.get_close_matches(key, unnamed, n=1, cutoff=0.75)):
            warn(f"there is a name for {key}, which is not shown; did you mean {nearest[0]}?")


def named_first(schemes: Sequence[str], names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*(name for name in names if name in schemes), *schemes]))


def with_mathematics(label: str, escaped: Callable[[str], str]) -> str:
    """All is escaped but its mathematics, which LaTeX and Matplotlib read alike."""
    parts = _MATHEMATICS.split(label)
    return "".join(part if place % 2 else escaped(part) for place, part in enumerate(parts))
