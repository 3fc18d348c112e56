"""One axis of a sweep, whatever it holds: numbers, choices, laws or fading laws."""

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
    public: tuple[Any, ...]  # for programs: a number, a law's mean, or a word
    words: tuple[str, ...]  # for people

    @property
    def has_distributions(self) -> bool:
        return any(isinstance(value, Distribution) for value in self.values)


def _fading_axis(values: tuple[Any, ...]) -> Axis:
    names, shapes = zip(*map(split_fading, values), strict=True)
    law, parameter = FADING_MODELS[names[0]], declared("fading")
    if len(set(names)) == 1 and law.symbol:
        parameter = parameter._replace(symbol=law.letter, help=law.parameter)
        return Axis(values, parameter, shapes, values, values)
    places = tuple(map(float, range(len(values))))
    return Axis(values, parameter._replace(choices=values), places, values, values)


def axis_of(name: str, values: tuple[Any, ...]) -> Axis:
    if name == "fading":
        return _fading_axis(values)
    parameter, means = declared(name), tuple(map(mean_of, values))
    public = tuple(map(int, means)) if name == "relay_antennas" else parameter.public(means)
    return Axis(values, parameter, means, public, tuple(show_setting(name, x) for x in values))
