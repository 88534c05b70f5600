"""Finds the tags among the arrays of a format that has no sets, such as XDMF or VTU."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from goalbayes.arrays import Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats.stored import UNTAGGED

_PHYSICAL = "gmsh:physical"
# Arrays that hold the tags whatever others there are, by their names in lower case: Gmsh's as
# meshio and as Gmsh itself names it, ours, and those of OpenGeoSys and of ParaView's Exodus reader.
_TAG_ARRAYS = (_PHYSICAL, "cellentityids", "region", "materialids", "objectid")
# Gmsh's numbers of entities, and VTK's numbers of cells, by how their names start.
_OTHER_ARRAYS = ("gmsh:", "vtk", "globalelementid", "pedigreeelementid")
_NO_TAG = {_PHYSICAL: 0, "cellentityids": -1}
_LARGEST_EXACT = 2**53  # beyond it, every float64 looks like a whole number


def find_tags(arrays: Mapping[str, NDArray[Any]], count: int) -> tuple[Indices, dict[int, str]]:
    """The one array of whole numbers that has an entry for each element.

    Args:
        arrays: The file's data on its elements, by name.
        count: The number of elements.

    Returns:
        A tag or UNTAGGED for each element, and the names of those tags that have one.

    Raises:
        InputError: Several arrays could be the tags.
    """
    whole = {name: values for name, values in arrays.items() if _is_whole(values, count)}
    for known in _TAG_ARRAYS:
        for name, values in whole.items():
            if name.lower() == known:
                tags = values.astype(np.int64).ravel()
                return np.where(tags == _NO_TAG.get(known, UNTAGGED), UNTAGGED, tags), {}
    whole = {name: a for name, a in whole.items() if not name.lower().startswith(_OTHER_ARRAYS)}
    candidates = {name: a for name, a in whole.items() if a.dtype.kind in "iu"} or whole
    if len(candidates) > 1:
        raise InputError(
            f"has several arrays that could be the tags: {', '.join(map(repr, candidates))}. "
            "Keep one, or name it 'region'."
        )
    if not candidates:
        return np.full(count, UNTAGGED), {}
    name, values = candidates.popitem()
    tags = values.astype(np.int64).ravel()
    return tags, dict(enumerate(set_names(name, tags)))


def set_names(array_name: str, values: NDArray[Any]) -> list[str]:
    """The names of the sets that meshio has turned into this array, or none if it is another.

    Where a format has no sets, meshio writes the position of each item's set, or -1 for none, and
    joins the names of the sets with hyphens.
    """
    if values.dtype.kind != "i" or values.ndim != 1 or not len(values):
        return []
    lowest, count = values.min(), int(values.max()) + 1
    names = array_name.split("-")
    if len(names) > 1:
        # For the node sets of a VTU file, meshio 5.3.5 joins the names with that whole text again.
        first, *middle, last = names
        halved = [first[: len(first) // 2], *middle[: count - 2], last[len(last) // 2 :]]
        if "-".join(halved).join(halved) == array_name:
            names = halved
    numbered_like_sets = -1 <= lowest < count - 1 and len(names) == count
    return names if numbered_like_sets and all(names) else []


def _is_whole(values: NDArray[Any], count: int) -> bool:
    if values.size != count or values.dtype.kind not in "iuf":
        return False
    return values.dtype.kind != "f" or bool(
        ((abs(values) < _LARGEST_EXACT) & (values == values.round())).all()
    )
