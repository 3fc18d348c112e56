"""Which variable of a container holds the channels."""

import math
import re
from dataclasses import replace

import numpy as np

from mcsim._base.attributes import texts_in
from mcsim._base.errors import InputError
from mcsim._model.column_names import JOIN, link_named, pair_parts, topics
from .arrays import is_table, is_vector, summary, table_source, vector_source
from .columns import are_link_labels, listing
from .slices import sliced, split_slice, squeezed
from .source import Array, Flags, LazyArray, LinkColumns, Variables, Wanted, join_parts

# The vectors of each group or struct, by their short names.
Groups = dict[str, dict[str, Array]]

_NUMBERED_CHANNEL = re.compile(r"h_?[0-9]", re.IGNORECASE)
_MOST_LABELS = 1000


def _complex(real: Array, imaginary: Array) -> Array:
    return LazyArray(real.shape, np.dtype(complex), lambda at: join_parts(real[at], imaginary[at]))


def variable_source(variables: Variables, flags: Flags) -> LinkColumns:
    if not variables:
        raise InputError("found no arrays")
    source = _chosen_source(variables, flags)
    if flags.variable is not None or flags.columns is not None:
        return source
    others = [name for name in variables if name != source.variable]
    return replace(source, unread=[*source.unread, *others])


def _link_labels(variables: Variables) -> list[list[str]]:
    """The arrays of text that name links, as a coordinate of netCDF does."""
    texts = (
        [label.strip() for label in texts_in(array)]
        for array in variables.values()
        if isinstance(array, np.ndarray) and array.dtype.kind in "SU" and array.size <= _MOST_LABELS
    )
    return list(filter(are_link_labels, texts))


def _chosen_source(variables: Variables, flags: Flags) -> LinkColumns:
    groups: Groups = {}
    for name, array in variables.items():
        if not isinstance(array, str) and is_vector(vector := squeezed(array)):
            group, _, short = name.rpartition("/")
            groups.setdefault(group, {})[short] = vector
    text = flags.variable
    if text is None:
        text = _only_candidate(variables, groups, flags.columns)
    for group in _spellings(text):
        if group in groups and group not in variables:
            return _group_source(group, groups[group], flags.columns)
    return table_source(*_find(variables, text), flags.columns, _link_labels(variables))


def _spellings(name: str) -> tuple[str, ...]:
    return name, name.strip("/"), name.replace(".", "/")


def _find(variables: Variables, text: str) -> tuple[str, Array | str]:
    """The array meant by NAME, NAME[SLICE], or two of those as the parts of complex numbers."""
    for name in _spellings(text):
        if name in variables:
            return name, variables[name]
    name, inside = split_slice(text)
    if JOIN in text:
        found = [_find(variables, part.strip())[1] for part in text.split(JOIN, 1)]
        if text.count(JOIN) > 1 or (joined := _joined(*found)) is None:
            raise InputError(
                f"--channel-variable {text} needs two real arrays of one shape, "
                f"not {summary(found[0])} and {summary(found[1])}"
            )
        return text, joined
    if inside is not None:
        if "" in variables or (not name and len(variables) == 1):  # The only one needs no name.
            name, array = next(iter(variables.items()))
        else:
            name, array = _find(variables, name)
        return f"{name}[{inside}]", array if isinstance(array, str) else sliced(array, inside)
    if "" in variables:
        raise InputError(
            "there is one unnamed array; leave out --channel-variable, "
            'or give it a slice such as "[:,0,:]"'
        )
    for stem, real, imaginary in _pairs(variables):
        if stem in _spellings(text.lower()):
            return _find(variables, real + JOIN + imaginary)
    hint = "; a slice takes square brackets and counts from 0" if "(" in text else ""
    raise InputError(
        f"--channel-variable {text} is not an array here; found {_contents(variables)}{hint}"
    )


def _joined(real: Array | str, imaginary: Array | str) -> Array | None:
    if isinstance(real, str) or isinstance(imaginary, str) or real.shape != imaginary.shape:
        return None
    are_real = real.dtype.kind in "iuf" and imaginary.dtype.kind in "iuf"
    return _complex(real, imaginary) if are_real else None


def _pairs(variables: Variables) -> list[tuple[str, str, str]]:
    """For the parts of complex arrays: what their names share, and the two names."""
    names = list(variables)
    return [
        (stem, names[real], names[imaginary])
        for stem, real, imaginary in pair_parts(names)
        if _joined(variables[names[real]], variables[names[imaginary]])
    ]


def _only_candidate(variables: Variables, groups: Groups, wanted: Wanted) -> str:
    """The one table, or group of link vectors, on offer."""
    if len(variables) == 1:
        return next(iter(variables))
    arrays = {name: array for name, array in variables.items() if not isinstance(array, str)}
    for _, real, imaginary in _pairs(variables):
        if real in arrays and imaginary in arrays:
            arrays[real + JOIN + imaginary] = _complex(arrays.pop(real), arrays.pop(imaginary))
    candidates = _groups_with(groups, wanted) or _likely_channels(groups, arrays)
    if len(candidates) != 1 or _others_are_likelier(candidates[0], arrays):
        raise InputError(
            f"found {_contents(variables)}; choose a table with --channel-variable, "
            "or vectors with --channel-columns"
        )
    return candidates[0]


def _groups_with(groups: Groups, wanted: Wanted) -> list[str]:
    """The groups that have every vector that --channel-columns asks for."""
    if not wanted:
        return []
    asked = {part.strip().casefold() for column in wanted for part in str(column).split(JOIN)}
    return [group for group, vectors in groups.items() if asked <= set(map(str.casefold, vectors))]


def _likely_channels(groups: Groups, arrays: dict[str, Array]) -> list[str]:
    """Groups with vectors named as links, and tables. Spare axes make a table second choice."""
    link_groups = [
        group
        for group, vectors in groups.items()
        if sum(link_named(name) is not None for name in vectors) > 1
    ]
    tables = [
        name
        for name, array in arrays.items()
        if is_table(squeezed(array)) and not is_vector(squeezed(array))
    ]
    without_spare_axes = [name for name in tables if is_table(arrays[name])]
    return (link_groups + without_spare_axes) or tables


def _others_are_likelier(table: str, arrays: dict[str, Array]) -> bool:
    """Whether other arrays, enough for two links, are named as channels and the table is not."""
    if table not in arrays or arrays[table].dtype.names or "channel" in topics(table):
        return False
    sizes = [math.prod(array.shape) for name, array in arrays.items() if "channel" in topics(name)]
    return sum(size for size in sizes if size > 4) >= 2 * max(arrays[table].shape)


def _group_source(group: str, vectors: dict[str, Array], wanted: Wanted) -> LinkColumns:
    names = list(vectors)
    if wanted is None:  # scalars and other vectors beside the links are not columns
        stems = {names[at]: stem for stem, *parts in pair_parts(names) for at in parts}
        links = [name for name in names if link_named(stems.get(name, name))]
        # Vectors have no order, so h3 and h4 can neither be placed nor be left out unasked.
        unplaced = set(filter(_NUMBERED_CHANNEL.fullmatch, names)) - set(links)
        if not links or len(unplaced) > 1:
            place = f" in {group}" if group else ""
            raise InputError(
                f"found the vectors {listing(names)}{place}; "
                "give their order with --channel-columns"
            )
        names = links
    return vector_source(group, names, [vectors[name] for name in names], wanted)


def _contents(variables: Variables) -> str:
    # Tables come first, so that a long list is not cut off before them.
    ordered = sorted(variables.items(), key=lambda item: -len(getattr(item[1], "shape", ())))
    return listing([f"{name} ({summary(array)})" for name, array in ordered])
