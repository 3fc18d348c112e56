"""A hash that changes when a policy does, so that trials of two policies are never joined."""

import ast
import contextlib
import dis
import hashlib
import inspect
import sysconfig
import textwrap
import types
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(policy: Any) -> str:
    """Covers its source, that of the user's functions that it calls, and the constants it reads."""
    digest = hashlib.sha256()
    for piece in _pieces(policy, {}):
        digest.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
    return digest.hexdigest()[:16]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        is_nested = isinstance(instruction.argval, types.CodeType)
        yield from _instructions(instruction.argval) if is_nested else [instruction]


def _names(function: Any, action: str) -> list[str]:
    found = (step.argval for step in _instructions(function.__code__) if action in step.opname)
    return sorted({name for name in found if isinstance(name, str)})


def _source(function: Any) -> str:
    """The text without comments or layout; where there is none, as under `exec`, the bytecode."""
    steps = [(step.opname, step.argval) for step in _instructions(function.__code__)]
    if function.__name__ != "<lambda>":  # The source of a lambda is the whole line around it.
        with contextlib.suppress(OSError, SyntaxError):
            return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function.__code__))))
    return repr([(name, sorted(map(repr, x)) if type(x) is frozenset else x) for name, x in steps])


def _function_pieces(function: Any, seen: dict[int, Any]) -> Iterator[str | bytes]:
    if function.__code__.co_filename.startswith(_LIBRARIES):
        yield function.__qualname__
        yield from _pieces(getattr(function, "__wrapped__", None), seen)
        return
    yield _source(function)
    yield from _pieces((function.__defaults__, *(function.__kwdefaults__ or {}).values()), seen)
    reached = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The cell is not filled yet.
            reached[name] = cell.cell_contents
    # What the function assigns is its running state.
    state = _names(function, "STORE")
    for name in _names(function, "LOAD_GLOBAL") + _names(function, "LOAD_DEREF"):
        if name in reached and name not in state:
            yield from _pieces(reached[name], seen)


def _pieces(value: Any, seen: dict[int, Any]) -> Iterator[str | bytes]:
    """Lists, sets and dicts are passed over, since policies keep logs and caches in them."""
    if isinstance(value, np.ndarray | np.generic):
        yield b"" if value.dtype.hasobject else value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes):
        yield repr(value)
    elif isinstance(value, tuple):
        for item in value:
            yield from _pieces(item, seen)
    elif id(value) not in seen and not isinstance(value, types.ModuleType | type):
        seen[id(value)] = value
        yield from _object_pieces(value, seen)


def _object_pieces(value: Any, seen: dict[int, Any]) -> Iterator[str | bytes]:
    if isinstance(value, types.FunctionType):
        yield from _function_pieces(value, seen)
    elif isinstance(value, types.MethodType):
        yield from _pieces((value.__func__, value.__self__), seen)
    elif isinstance(value, partial):
        yield from _pieces((value.func, value.args, *value.keywords.items()), seen)
    elif hasattr(value, "__wrapped__"):
        yield from _pieces(value.__wrapped__, seen)
    elif hasattr(value, "__dict__"):
        members = [x for kind in type(value).__mro__ for x in vars(kind).values()]
        methods = [x for x in members if isinstance(x, types.FunctionType)]
        own = [x for x in methods if not x.__code__.co_filename.startswith((*_LIBRARIES, "<str"))]
        state = {name for x in own if x.__name__ != "__init__" for name in _names(x, "STORE_ATTR")}
        fields = [x for name, x in vars(value).items() if name not in state and name[:1] != "_"]
        yield from _pieces((*own, *fields), seen)
