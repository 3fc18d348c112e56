"""The one place that decodes a user's text file."""

import codecs
import re
from pathlib import Path

from .errors import InputError
from .spelling import keep_as_written

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTERS = [chr(code) for code in (*range(9), *range(14, 27), *range(28, 32))]
_BEFORE_COMMENT = re.compile(r"""^(?:[^#"'\n]|"[^"\n]*"|'[^'\n]*')*""", re.MULTILINE)


def read_text(path: Path) -> str:
    """The text of a file in any common encoding, with LF line ends and no byte-order mark."""
    keep_as_written(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {why_unreadable(path, error)}") from error
    encoding = _evident_encoding(raw)
    is_legacy = False
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path}: not a text file, or damaged {encoding.upper()} at byte {error.start}"
            ) from error
        # The code pages agree on ASCII, which is all that numbers and keywords use.
        text = raw.decode("cp1252", errors="replace")
        is_legacy = True
    text = text.replace("\ufeff", "").removesuffix("\x1a")  # DOS ends a file with Ctrl-Z
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if any(character in text for character in _CONTROL_CHARACTERS):
        raise InputError(f"{path}: not a text file, or a damaged one: it holds binary data")
    if is_legacy and path.suffix.lower() == ".toml":
        _refuse_guessed_settings(path, text)
    return text


def why_unreadable(path: Path, error: OSError) -> str:
    """The cause of a failure to open a file, in plain words."""
    if isinstance(error, FileNotFoundError):
        return "no such file"
    if path.is_dir():
        return "this is a directory, not a file"
    return f"cannot be read: {error.strerror or error}"


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly ASCII text has a zero in every other byte.
    even, odd = raw[0:4096:2], raw[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _refuse_guessed_settings(path: Path, text: str) -> None:
    """A guessed code page is harmless in a comment, but would misspell a path or a unit."""
    for setting in _BEFORE_COMMENT.finditer(text):
        if not setting[0].isascii():
            line = text.count("\n", 0, setting.start()) + 1
            raise InputError(
                f"{path}: line {line} ({setting[0].strip()}) is in an unknown code page; "
                "save the file as UTF-8"
            )


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
