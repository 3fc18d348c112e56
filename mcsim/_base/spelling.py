"""Name a setting as its user wrote it: `--task-bits` in a command, and `task_bits` in Python.

Messages are written with flags. Errors and warnings pass through `for_this_user`.
"""

import collections
import contextlib
import re
from collections.abc import Iterator

_SWITCHES = ("overwrite", "mpi", "reciprocal", "independent", "quiet")
_WITH_A_WORD = ("keep", "solver", "kind", "statistic", "channel_values")
_OTHER_KEYWORDS = {"label": "labels"}
# Not a flag of another program, as in --array=1, nor a part of a name or of a quoted value.
_FLAG = re.compile(
    r"(?P<command>`mcsim [^`]*`)"
    r"|--set (?P<own>\w+)(?P<equals>=?)"
    r"|(?<![^\s(])--(?P<flag>[a-z][a-z0-9-]*+)(?![\w=/]|\.\w)"
    r'(?: (?P<value>\[[^\]]*\]|"[^"]*"|-?\d[^\s,;:)]*|[a-z][\w-]*))?'
)
_is_command = False
_users_words: collections.deque[str] = collections.deque(maxlen=64)  # that look like flags


@contextlib.contextmanager
def in_a_command() -> Iterator[None]:
    """Keep the flags, on every thread."""
    global _is_command
    before, _is_command = _is_command, True
    try:
        yield
    finally:
        _is_command = before


def flag(name: str) -> str:
    """The command-line spelling of a keyword."""
    return "--" + name.replace("_", "-")


def keep_as_written(value: object) -> None:
    """Have messages leave a user's path or text alone, even where it looks like a flag."""
    if "--" in (text := str(value)):
        # A message may hold a part of a path alone, or the path with another start or end.
        _users_words.extend(part for part in re.split(r"[/\\:]", text) if _FLAG.search(part))


def with_value(name: str, value: str) -> str:
    return f"{flag(name)} {value}" if _is_command else f"{name}={value}"


def _is_the_users(found: re.Match[str]) -> bool:
    return any(
        place.start() <= found.start() < place.end()
        for words in list(_users_words)
        for place in re.finditer(re.escape(words), found.string)
    )


def _as_keyword(found: re.Match[str]) -> str:
    if found["command"] or _is_the_users(found):
        return found[0]
    if found["own"]:
        return f"{found['own']}=" if found["equals"] else f"the parameter {found['own']}"
    name = _OTHER_KEYWORDS.get(found["flag"], found["flag"].replace("-", "_"))
    value = found["value"]
    if value and not value[0].isalpha():
        return f"{name}={value}"
    if value and name in _WITH_A_WORD and value != "is":
        return f'{name}="{value}"'
    keyword = f"{name}=True" if name in _SWITCHES else f"`{name}`"
    return f"{keyword} {value}" if value else keyword


def for_this_user(message: str) -> str:
    return message if _is_command else _FLAG.sub(_as_keyword, message)
