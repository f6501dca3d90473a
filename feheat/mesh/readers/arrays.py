"""Groups from arrays with a value for each element, which is all that VTK and XDMF files can hold."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import IntArray
from feheat.mesh.readers.listing import RawMesh, positions_by_value

MEMBERSHIP_PREFIX = "group:"
"""An array named so is 1 for the members of the group that the rest of its name gives, and 0 elsewhere."""

_MOST_GROUPS = 10_000
_GROUP_IDS = re.compile(r"physical|(?<![a-z])mat|region|domain|boundary|marker|tag|entity|block|group|:ref|attr", re.I)
_OTHER_IDS = re.compile(
    r"geometrical|ghost|global|original|pedigree|partition|proc|rank|^(cell|elem\w*?)[ _]?ids?$", re.I
)

CellArrays = Mapping[str, tuple[IntArray, NDArray[Any]]]
"""By name: element numbers, and a value for each."""


def add_groups(listing: RawMesh, arrays: CellArrays, names: Mapping[tuple[int, int], str] | None = None) -> None:
    """In each dimension the likeliest array of ids gives groups "1", "2"...; any others give "array:1"...

    `names` replaces the numbers of the first, by dimension and id.
    """
    dims = np.repeat([block.type.dim for block in listing.elements], np.diff(listing.starts))
    numbered = set()
    for array in sorted(arrays, key=lambda name: not _GROUP_IDS.search(name)):
        numbers, values = arrays[array]
        if values.size != len(numbers):
            continue
        values = values.ravel()
        if array.startswith(MEMBERSHIP_PREFIX):
            listing.groups.append((array.removeprefix(MEMBERSHIP_PREFIX), numbers[values != 0]))
        elif _holds_ids(array, values):
            for dim, own in positions_by_value(dims[numbers]):
                ids = values[own].astype(np.int64)
                if not ids.any() or len(np.unique(ids)) > _MOST_GROUPS:
                    continue
                for value, members in positions_by_value(ids):
                    name = f"{array}:{value}" if dim in numbered else (names or {}).get((dim, value), str(value))
                    listing.groups.append((name, numbers[own[members]]))
                numbered.add(dim)


def _holds_ids(name: str, values: NDArray[Any]) -> bool:
    if _OTHER_IDS.search(name):
        return False
    if values.dtype.kind == "f" and _GROUP_IDS.search(name):
        return bool(((np.abs(values) < 2**31) & (values == np.rint(values))).all())
    return values.dtype.kind in "iu"
