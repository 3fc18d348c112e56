"""Recognise an error that only means a lack of memory, of a thread or of an HDF5 filter."""

import errno
import math
from typing import Any

from mcsim_kernels.system_calls import resource_limit

# Libraries report these in their own words, with whatever type of exception.
_NO_THREAD = "can't start new thread"
_NO_ROOM_FOR_A_LIBRARY = "failed to map segment"


def shortage_behind(error: BaseException | None) -> str:
    """What the system has refused, if that caused the error."""
    while error is not None:
        if _NO_THREAD in str(error):
            advice = _memory_limit() or "; raise the limit on processes (ulimit -u)"
            return f"the system refused a thread{advice}"
        is_refused = isinstance(error, OSError) and error.errno == errno.ENOMEM
        if is_refused or isinstance(error, MemoryError) or _NO_ROOM_FOR_A_LIBRARY in str(error):
            return f"out of memory{_memory_limit()}"
        error = error.__cause__ or error.__context__
    return ""


def _memory_limit() -> str:
    limit = resource_limit("RLIMIT_AS")
    if limit == math.inf:
        return ""
    return f", with the address space limited to {limit / 1e6:,.0f} MB (ulimit -v)"


def missing_filter(dataset: Any) -> str:
    """What follows a subject in a message, if the dataset needs such a filter. Else nothing."""
    import h5py

    properties = dataset.id.get_create_plist()
    for place in range(properties.get_nfilters()):
        code, _flags, _options, description = properties.get_filter(place)
        if not h5py.h5z.filter_avail(code):
            name = description.decode(errors="replace").partition(";")[0].strip()
            words = f"{code} ({name})" if name else code
            return f"is compressed with the HDF5 filter {words}, which is not loaded"
    return ""
