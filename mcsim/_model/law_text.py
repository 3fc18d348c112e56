"""Recognise a law where a number may stand."""

import re
from typing import Any

_STARTS_WITH_A_WORD = re.compile(r"\s*(?!inf(inity)?\s*:)[a-z][a-z_-]*\s*:", re.IGNORECASE)


def is_law(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_STARTS_WITH_A_WORD.match(value))
    return hasattr(value, "ppf") or hasattr(value, "icdf")
