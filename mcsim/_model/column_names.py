"""What the name of a column or a variable says about its contents."""

import re
from collections.abc import Collection, Iterable, Sequence

from .parameters import NAMES, PAIR_OF, members_of

_FORWARD = "fwd|fw|forward|uplink|up|ul"
_BACKWARD = "bwd|bw|backward|back|reverse|rev|downlink|down|dl"
_LINK = re.compile(
    rf"(?<![a-z0-9])h[_ ]?([12])(?:[_ -]?(?:(f|{_FORWARD})|(b|{_BACKWARD})))?(?![a-z0-9])", re.I
)
_INDEX = re.compile(
    r"#|unnamed: 0|index|idx|id|no\.?|row|trial|draw|sample|t|time\w*(\W.*)?|date\w*", re.I
)
_DECIBEL = re.compile(r"dBm?(?![a-z])")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")
_SQUARED = re.compile(r"(\^|\*\*|\|) ?2|²|(abs|mag)_?2", re.I)
# Each topic is told by a whole word of the name.
_TOPICS = {
    topic: re.compile(words)
    for topic, words in {
        "channel": "h[a-z]{0,2}|g|gains?|ch|chan|channels?|csi|fading",
        "db": "dbm?|decibels?",
        "loss": "pl|fspl|[a-z]*loss(es)?|att|atten|attenuation",
        "amplitude": "h?(amp|ampl|amplitudes?|mag|magnitudes?|abs|envelope|sqrt)h?",
        "power": "sq|sqr|squared?|pow|power",
        "linear": "lin|linear",
        "part": "re|im|real|imag|phase|angle",
        "other": "dist|distances?|pos|positions?|loc|locations?|coords?|coordinates|xy|lat|lon|"
        "latitude|longitude|index|indices|idx|time|timestamp|freq|frequency|speed|angles?|phases?",
        "forward": _FORWARD,
        "backward": _BACKWARD,
    }.items()
}
_LABELS = frozenset({"user", "ue", "link", "node", "antenna", "subcarrier", "id"})
# A real part's spelling, and the imaginary part's. Letters beside an r make it a relay, as in h_sr.
_PARTS = tuple(
    (re.compile(real), imaginary)
    for real, imaginary in (
        ("real", "imag"),
        ("real", "imaginary"),
        ("re", "im"),
        ("i", "q"),
        ("(?<![a-z])r(?![a-z])", "i"),
    )
)
_LONGEST_PART_NAME = 100  # keeps pairing linear in the length of a header
JOIN = "+j"
"""Stands between the real and the imaginary part, in flags and in reports."""


def link_named(name: str) -> str | None:
    """The link in a name such as `H1F`, `h1_fwd`, `h1f (dB)` or, for reciprocal links, `h1`."""
    found = _LINK.findall(name)
    if len(found) != 1:
        return None
    user, forward, backward = found[0]
    if forward:
        return f"h{user}f"
    return f"h{user}b" if backward else f"h{user}"


def unread_parameters(names: Iterable[str], given: Collection[str] = ()) -> str:
    """A warning if some are named after parameters, other than those given. Otherwise nothing."""
    unread = []
    for name in names:
        without_unit = re.sub(r"\s*[(\[].*", "", name.rpartition("/")[2].strip())
        parameter = re.sub(r"[ -]", "_", without_unit.lower())
        spellings = {parameter, PAIR_OF.get(parameter), *members_of(parameter)}
        if parameter in NAMES and spellings.isdisjoint(given):
            unread.append(name)
    if not unread:
        return ""
    return (
        f"{', '.join(unread)} {'is' if len(unread) == 1 else 'are'} not read: "
        "a parameter takes its value from the settings, and never from the channels"
    )


def names_index(name: str) -> bool:
    return _INDEX.fullmatch(name) is not None


def topics(name: str) -> set[str]:
    """The keys of _TOPICS that a name mentions."""
    words = _words(name)
    found = {topic for topic, word in _TOPICS.items() if any(map(word.fullmatch, words))}
    if name.count("|") == 2:
        found.add("amplitude")
    if "power" in found or _SQUARED.search(name):
        found.discard("amplitude")
    # `d1` and `d_sr` are distances. `user` labels rows, but `user1` may be that user's gain.
    is_distance = len(words) > 1 and words[0] == "d"
    if is_distance or (words and _LABELS.issuperset(words)):
        found.add("other")
    if "channel" in found:
        found.discard("other")
    return found


def contradict_order(names: Sequence[str], links: Sequence[str]) -> bool:
    """Whether all names tell a user, or all a direction, and not as these links have them."""
    users = ["".join(filter(str.isdigit, _words(name))) for name in names]
    due_users = [link[1] for link in links]  # the 1 of h1f
    if set(users) == {"1", "2"} and users != due_users:
        return True
    directions = [_direction(name) for name in names]
    due_directions = [link[2] for link in links]  # its f
    return set(directions) == {"f", "b"} and directions != due_directions


def _direction(name: str) -> str:
    """f or b, or nothing unless the name tells exactly one."""
    said = topics(name)
    if ("forward" in said) == ("backward" in said):
        return ""
    return "f" if "forward" in said else "b"


def pair_parts(names: Sequence[str]) -> list[tuple[str, int, int]]:
    """For names that differ only as re and im do: what they share, and their two positions."""
    positions: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        if len(name) <= _LONGEST_PART_NAME:
            positions.setdefault(name.lower(), []).append(at)
    pairs = {}
    for name, reals in positions.items():
        for real, imaginary in _PARTS:
            for part in real.finditer(name):
                before, after = name[: part.start()], name[part.end() :]
                partners = positions.get(before + imaginary + after, [])
                if len(reals) == len(partners) == 1:
                    stem = (before + after).strip("_ -./()[]")
                    pairs[reals[0]] = (stem, reals[0], partners[0])
    return list(pairs.values())


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(_DECIBEL.sub(" db ", name))]
