"""A hash that changes when a policy does, so that trials of two policies are never joined.

It covers the policy's code, and the user's functions and values that this code names. What the
code itself changes, such as a log or a cache, is its running state, and is left out.
"""

import contextlib
import dataclasses
import enum
import hashlib
import importlib.util
import inspect
import numbers
import os
import re
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

import mcsim_kernels
from . import bytecode

_LIBRARIES = (
    *(sysconfig.get_path("stdlib"), "<frozen"),
    *(f"{folder}{os.sep}" for folder in (Path(__file__).parents[1], *mcsim_kernels.__path__)),
)
# Python and libraries call these, so the user's code need not name them.
_HOOKS = {"__call__", "__getitem__", "__getattr__", "forward"}
_CONSTRUCTORS = {"__init__", "__post_init__"}
_DEPTH = 5  # How far into an object its weights are looked for.

Pieces = Iterator[str | bytes]


def fingerprint(policy: Any) -> str:
    walk = _Walk(_home(policy))
    while True:  # Each pass may find code that names more of what earlier passes went by.
        known, digest = walk.known, walk.digest(policy)
        if known == walk.known:
            return digest[:16]


def _home(policy: Any) -> str:
    """The policy's own file, which is the user's even if it is installed like a library."""
    policy = inspect.unwrap(policy.func if isinstance(policy, partial) else policy)
    function = policy if inspect.isroutine(policy) else type(policy).__call__
    return getattr(getattr(function, "__code__", None), "co_filename", "")


def _fields(value: Any) -> dict[str, Any]:
    slots = [x for kind in type(value).__mro__ for x in vars(kind).values()]
    names = [x.__name__ for x in slots if isinstance(x, types.MemberDescriptorType)]
    fields = {name: getattr(value, name, None) for name in names if not name.startswith("__")}
    return fields | dict(getattr(value, "__dict__", {}))


def _array(value: Any) -> Any:
    """NumPy's view of an array, a tensor or a table, or else None."""
    if not hasattr(type(value), "__array__"):
        return None
    with contextlib.suppress(Exception):
        return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    return None


class _Walk:
    def __init__(self, home: str) -> None:
        self._home = home
        self._attributes = set(_HOOKS)  # that the code reads
        # The running state: names of attributes, and keys of variables.
        self._assigned: set[object] = set()
        self._altered: set[object] = set()
        self._seen: dict[int, Any] = {}

    @property
    def known(self) -> int:
        return len(self._attributes) + len(self._assigned) + len(self._altered)

    def _is_state(self, key: object, value: Any) -> bool:
        is_container = isinstance(value, Collection)  # and not a module with a function `add`
        return key in self._assigned or (key in self._altered and is_container)

    def digest(self, policy: Any) -> str:
        self._seen, digest = {}, hashlib.sha256()
        for piece in self._pieces(policy):
            data = piece if isinstance(piece, bytes) else piece.encode(errors="backslashreplace")
            digest.update(b"%d:" % len(data))
            digest.update(data)
        return digest.hexdigest()

    def _is_users(self, file: str | None) -> bool:
        if not file or file == self._home:
            return bool(file)
        return not (file.startswith(_LIBRARIES) or re.search("(site|dist)-packages", file))

    def _is_users_module(self, module: Any) -> bool:
        is_main = getattr(module, "__name__", "__main__") == "__main__"  # or was never imported
        return is_main or self._is_users(getattr(module, "__file__", None))

    def _each(self, values: Iterable[Any]) -> Pieces:
        yield "("
        for value in values:
            yield from self._pieces(value)
        yield ")"

    def _pieces(self, value: Any) -> Pieces:
        if isinstance(value, enum.Enum):
            yield from self._each((value.name, value.value))
        elif value is None or isinstance(value, numbers.Number | str | bytes | range | slice):
            yield repr(value)
        elif (array := _array(value)) is not None:
            yield f"{array.dtype}{array.shape}"
            yield from self._each(array.flat) if array.dtype.hasobject else [array.tobytes()]
        elif type(value) is tuple:
            yield from self._each(value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            yield from self._parts(value)

    def _parts(self, value: Any) -> Pieces:
        if isinstance(value, types.FunctionType):
            yield from self._function(value)
        elif isinstance(value, tuple | list | deque | dict | types.MappingProxyType):
            yield from self._each(value.items() if isinstance(value, Mapping) else value)
            yield from self._named(self._members(type(value)))  # A subclass may have methods.
        elif isinstance(value, set | frozenset):
            yield from sorted(repr([*self._pieces(item)]) for item in value)
        elif isinstance(value, PurePath):
            yield value.name  # Its folder may differ from one machine to the next.
        elif isinstance(value, types.MethodType):
            yield from self._each((value.__func__, value.__self__))
        elif isinstance(value, partial):
            yield from self._each((value.func, value.args, value.keywords))
        elif isinstance(value, property | cached_property):
            yield from self._pieces(value.fget if isinstance(value, property) else value.func)
        elif isinstance(value, np.ufunc | types.BuiltinFunctionType):
            yield value.__name__
        elif isinstance(value, types.ModuleType):
            yield from self._named(vars(value)) if self._is_users_module(value) else ()
        elif isinstance(value, type):
            yield from self._named(self._members(value), _CONSTRUCTORS)
        else:
            yield from self._object(value)

    def _named(self, members: Mapping[str, Any], extra: Iterable[str] = ()) -> Pieces:
        for name in sorted(members.keys() & self._attributes.union(extra)):
            if not self._is_state(name, members[name]):
                yield from self._each((name, members[name]))

    def _members(self, kind: type) -> dict[str, Any]:
        own = [x for x in kind.__mro__ if self._is_users_module(sys.modules.get(x.__module__))]
        # With those that are overridden, which `super` reaches.
        names = {name for x in own for name in vars(x)}
        return {name: tuple(vars(x)[name] for x in own if name in vars(x)) for name in names}

    def _object(self, value: Any) -> Pieces:
        members, fields = self._members(type(value)), _fields(value)
        self._assigned |= {name for name in members if type(members[name][0]) is cached_property}
        is_record = dataclasses.is_dataclass(value) and not members  # as a Scenario is
        whole = [x.name for x in dataclasses.fields(value)] if is_record else ["__wrapped__"]
        yield from self._named(members)
        yield from self._named(fields, whole)
        if isinstance(value, staticmethod | classmethod):
            yield from self._pieces(value.__func__)
        elif callable(getattr(type(value), "state_dict", None)):  # A network's weights.
            yield from self._pieces(value.state_dict())
        elif not members:
            yield from self._contents(value, _DEPTH)

    def _contents(self, value: Any, depth: int) -> Pieces:
        """The arrays and user's functions in a library's object, whose other fields come and go."""
        is_function = isinstance(value, types.FunctionType)
        if self._is_users(value.__code__.co_filename) if is_function else type(value) is np.ndarray:
            yield from self._pieces(value)
        elif depth and not isinstance(value, type | types.ModuleType):
            public = [x for name, x in _fields(value).items() if not name.startswith("_")]
            for item in value if isinstance(value, list | tuple) else public:
                yield from self._contents(item, depth - 1)

    def _function(self, function: types.FunctionType) -> Pieces:
        code = function.__code__
        if not self._is_users(code.co_filename):
            yield function.__qualname__
            yield from self._pieces(getattr(function, "__wrapped__", None))
            return
        reading, scope = bytecode.read(code), function.__globals__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))

        def key(kind: str, name: str) -> object:
            if kind == "attribute":
                return None if code.co_name in _CONSTRUCTORS else name
            return (id(scope), name) if kind == "global" else id(cells.get(name))

        self._assigned |= {key(*name) for name in reading.assigns} - {None}
        self._altered |= {key(*name) for name in reading.alters} - {None}
        self._attributes |= {name for kind, name in reading.reads if kind == "attribute"}
        yield reading.text
        yield from self._each((function.__defaults__, function.__kwdefaults__))
        variables = {"global": scope, "closure": {}, "attribute": {}}
        for name, cell in cells.items():
            with contextlib.suppress(ValueError):  # The cell is not filled yet.
                variables["closure"][name] = cell.cell_contents
        for kind, name in reading.reads:
            value = variables[kind].get(name)
            if not (name.startswith("__") or self._is_state(key(kind, name), value)):
                yield from self._pieces(value)
        for name in sorted(reading.imports):  # These may not be loaded yet, so their files count.
            with contextlib.suppress(ImportError, ValueError, OSError):
                spec = importlib.util.find_spec(name.partition(".")[0])
                if spec and spec.origin and self._is_users(spec.origin):
                    yield Path(spec.origin).read_bytes()
