"""Read a figure as a reader would: by its labels, ticks and legend, with none of mcsim's code."""

import itertools
import re

import numpy as np

_PREFIXES = {"p": 1e-12, "n": 1e-9, "µ": 1e-6, "m": 1e-3, "": 1, "k": 1e3, "M": 1e6, "G": 1e9}
_LEVELS = {"dB": 1, "dBm": 1e-3, "dBm/Hz": 1e-3}


def flat(text):
    return " ".join(text.split())


def in_si(values, unit):
    values = np.asarray(values, float)
    if unit in _LEVELS:
        return _LEVELS[unit] * 10 ** (values / 10)
    prefix = re.fullmatch(r"(.?)(?:J|s|Hz|bit|W)", unit)
    return values * _PREFIXES[prefix[1]] if prefix else values


def unit_of(ax, way):
    """From the axis's label, or from that of an axis which it shares."""
    siblings = getattr(ax, f"get_shared_{way}_axes")().get_siblings(ax)
    label = max((getattr(other, f"get_{way}label")() for other in siblings), key=len)
    found = re.search(r"\(([^()$]+)\)$", flat(label))
    return found[1] if found else ""


def read(ax, way, values):
    return in_si(values, unit_of(ax, way))


def curve(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line


def points(ax, label):
    """A curve's x and y in SI units."""
    x, y = curve(ax, label).get_data()
    return read(ax, "x", x), read(ax, "y", y)


def marks(ax, gid):
    return [line for line in ax.lines if line.get_gid() == gid]


def texts(ax):
    return [flat(text.get_text()) for text in ax.texts]


def legend_of(ax):
    (found,) = ax.figure.legends or [ax.get_legend()]
    return found


def legend(ax):
    return [flat(text.get_text()) for text in legend_of(ax).get_texts()]


def notes(ax):
    return flat(ax.figure.get_supxlabel())


def tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_ticklabels(), strict=False)
    return [label for place, label in ticks if low <= place <= high and label.get_text()]


def assert_legible(figure):
    """No words leave the figure or cover other words, and no two ticks read the same."""
    figure.draw_without_rendering()
    words = [*figure.legends, *(text for text in figure.texts if text.get_visible())]
    for ax in figure.axes:
        words += filter(
            None, [ax.get_legend(), ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
        )
        for axis in (ax.xaxis, ax.yaxis):
            labels = tick_labels(axis)
            assert len({label.get_text() for label in labels}) == len(labels), labels
            words += [label for label in labels if label.get_rotation() == 0]
    boxes = {word: word.get_window_extent().padded(-1) for word in words}
    boxes = {word: box for word, box in boxes.items() if box.width > 0 and box.height > 0}
    for word, box in boxes.items():
        assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1), word
    for one, other in itertools.combinations(boxes, 2):
        assert not boxes[one].overlaps(boxes[other]), (one, other)
