"""One axis of a sweep, whatever it holds: numbers, choices, distributions or fading models."""

from typing import Any, NamedTuple

from mcsim._channels.fading_models import FADING_MODELS, split_fading
from mcsim._model.distributions import Distribution, mean_of
from mcsim._model.parameters import Parameter
from .values import Value, declared, show_setting


class Axis(NamedTuple):
    values: tuple[Value, ...]
    # For a figure. If it has `choices`, the axis is one of categories, and a position is an index.
    parameter: Parameter
    positions: tuple[float, ...]
    public: tuple[Any, ...]  # for programs: a number, a distribution's mean, or a word
    words: tuple[str, ...]  # for people

    @property
    def has_distributions(self) -> bool:
        return any(isinstance(value, Distribution) for value in self.values)


def _fading_axis(values: tuple[Any, ...]) -> Axis:
    """An axis of one model's shape, or else of categories."""
    names, shapes = zip(*map(split_fading, values), strict=True)
    model = FADING_MODELS[names[0]]
    if len(set(names)) == 1 and model.symbol:
        parameter = declared("fading")._replace(symbol=model.letter, help=model.parameter)
        positions = shapes
    else:
        parameter = declared("fading")._replace(choices=values)
        positions = tuple(map(float, range(len(values))))
    return Axis(values, parameter, positions, public=values, words=values)


def axis_of(name: str, values: tuple[Any, ...], in_dbm: bool) -> Axis:
    if name == "fading":
        return _fading_axis(values)
    parameter = declared(name)
    positions = tuple(map(mean_of, values))
    public = tuple(map(int, positions)) if name == "relay_antennas" else parameter.public(positions)
    words = tuple(show_setting(name, value, in_dbm=in_dbm) for value in values)
    return Axis(values, parameter, positions, public, words)
