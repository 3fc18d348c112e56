"""Tell a compression filter that HDF5 lacks from damage, since both fail when data are read."""

from typing import Any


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
