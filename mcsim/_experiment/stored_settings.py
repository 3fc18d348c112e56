"""An experiment as the plain settings that a file holds."""

from collections.abc import Mapping
from typing import Any

from mcsim._model.distribution_text import parse_distribution
from mcsim._model.parameters import ADDED_LATER, NAMES, declaration
from .experiment import Experiment
from .own_parameters import OWN_PARAMETER, told_apart
from .values import (
    CHANNEL_PARAMETERS,
    LABEL,
    completed,
    for_a_file,
    is_system_parameter,
    labels_of,
    parse_items,
)

# In the order that they are stored, after the system's parameters.
_ALWAYS = (
    *("seed", "solver", "scheme", "keep", "fading", "reciprocal"),
    *("channels_sha256", "shadowing", "policies"),
)
_IF_NOT = {
    "relay_antennas": 1,
    "channel_axes": (),
    "independent": False,
    "listed": (),
    "solvers": (),
}


def is_stored(experiment: Experiment, name: str) -> bool:
    """A later parameter is not while it has its default, so that older runs keep their form."""
    if not (is_system_parameter(name) and name in ADDED_LATER):
        return True
    default = declaration(name).default
    return bool(experiment.parameters.get(name, default) != default)


def settings_of(experiment: Experiment) -> dict[str, Any]:
    def field(name: str) -> Any:
        return experiment.values[name] if name in CHANNEL_PARAMETERS else getattr(experiment, name)

    parameters = experiment.parameters.items()
    settings = {name: for_a_file(name, x) for name, x in parameters if is_stored(experiment, name)}
    settings |= {name: field(name) for name in _ALWAYS}
    settings |= {name: field(name) for name, unused in _IF_NOT.items() if field(name) != unused}
    if experiment.listed:
        settings[LABEL] = experiment.public(LABEL)
    if experiment.own_parameters:
        settings["set"] = {
            name: for_a_file(name, x) for name, x in experiment.own_parameters.items()
        }
    return settings


def experiment_of(settings: Mapping[str, Any]) -> Experiment:
    """A file from before a setting existed has that setting's default."""
    fields = {name: _frozen(value) for name, value in settings.items()}
    fields.update(seed=int(settings["seed"]), policies=tuple(settings.get("policies", ())))
    parameters = {name: _parameter(name, fields.pop(name)) for name in NAMES if name in fields}
    channel = {name: fields.pop(name, x.default) for name, x in CHANNEL_PARAMETERS.items()}
    own = {name: _own_parameter(value) for name, value in fields.pop("set", {}).items()}
    parameters, own = told_apart(completed(parameters), own)
    labels = {LABEL: labels_of(fields.pop(LABEL))} if "listed" in fields else {}
    return Experiment(values=labels | parameters | channel | own, **fields)


def _parameter(name: str, stored: Any) -> Any:
    values = parse_items(name, stored)
    return values if isinstance(stored, tuple) else values[0]


def _own_parameter(stored: Any) -> Any:
    if isinstance(stored, list):
        return tuple(map(_own_parameter, stored))
    return parse_distribution(stored, OWN_PARAMETER) if isinstance(stored, str) else stored


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
