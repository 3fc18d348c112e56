"""What a function does, reads and changes, from its bytecode.

Its text would not do: a file can be edited after its import, and some functions have none.
"""

import dis
import types
from collections.abc import Iterator
from typing import NamedTuple

Name = tuple[str, str]  # "global", "closure" or "attribute", and the name itself

_SCOPES = {"GLOBAL": "global", "DEREF": "closure", "ATTR": "attribute", "METHOD": "attribute"}
# These come and go with the layout, or with what else was compiled together with the function.
_IDLE = {"NOP", "PUSH_NULL", "EXTENDED_ARG", "NOT_TAKEN"}
_ITEM_CHANGES = {"STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR"}
_CHANGING_METHODS = {
    *("append", "appendleft", "extend", "insert", "add", "update", "setdefault"),
    *("pop", "popleft", "popitem", "remove", "discard", "clear"),
}


class Reading(NamedTuple):
    text: str  # the same whatever the comments and the layout
    reads: list[Name]
    assigns: set[Name]
    alters: set[Name]  # what it changes in place, if that is a container
    imports: set[str]


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _text(code: types.CodeType) -> str:
    lines: list[dis.Instruction] = []
    places = {}
    for step in dis.get_instructions(code):
        places[step.offset] = len(lines)
        if step.opname not in _IDLE:
            lines.append(step)

    def operand(step: dis.Instruction) -> object:
        if step.opcode in dis.hasjrel:
            return places[step.argval]
        value = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
        if isinstance(value, frozenset):
            return sorted(map(repr, value))
        return None if isinstance(value, types.CodeType) else value

    steps = [(step.opname.replace("METHOD", "ATTR"), operand(step)) for step in lines]
    return repr((code.co_varnames[: code.co_argcount], steps))


def read(function: types.CodeType) -> Reading:
    """The functions that are defined inside it count as part of it."""
    reads, assigns, alters, imports = set(), set(), set(), set()
    for code in _codes(function):
        latest: dict[object, Name] = {}  # In `a.b[i] = x`, the store starts where `a.b` does.
        for step in dis.get_instructions(code):
            action, _, kind = step.opname.partition("_")
            start = step.positions and (step.positions.lineno, step.positions.col_offset)
            name = (_SCOPES[kind], step.argval) if kind in _SCOPES else None
            is_call = name and name[0] == "attribute" and name[1] in _CHANGING_METHODS
            if (step.opname in _ITEM_CHANGES or is_call) and start in latest:
                alters.add(latest[start])
            if name and action == "LOAD":
                reads.add(name)
                latest[start] = name
            elif name:
                assigns.add(name)
            elif step.opname == "IMPORT_NAME":
                imports.add(step.argval)
            elif step.opname in ("IMPORT_FROM", "LOAD_CONST") and isinstance(step.argval, str):
                reads.add(("attribute", step.argval))  # A text may be meant for `getattr`.
    return Reading("\n".join(map(_text, _codes(function))), sorted(reads), assigns, alters, imports)
