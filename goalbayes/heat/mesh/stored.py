"""A mesh as a file stores it, before any check. The readers of all formats return this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError

UNTAGGED = np.iinfo(np.int64).min
_RECORDS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Elements:
    """Simplices of one dimension. One that has several tags is listed once for each."""

    nodes: Indices  # (elements, dimension + 1), positions in the points
    tags: Indices  # (elements,), int64


@dataclass(frozen=True, eq=False)
class StoredMesh:
    points: Array  # (nodes, 1 to 3)
    blocks: Sequence[Elements]
    names: Mapping[tuple[int, int], str] = field(default_factory=dict)  # by (dimension, tag)

    def elements(self, dimension: int) -> Elements:
        blocks = [block for block in self.blocks if block.nodes.shape[1] == dimension + 1]
        blocks.append(Elements(np.empty((0, dimension + 1), np.int64), np.empty(0, np.int64)))
        return Elements(
            np.concatenate([block.nodes for block in blocks], dtype=np.int64),
            np.concatenate([block.tags for block in blocks], dtype=np.int64),
        )


def like_records(numbers: Indices, length: int, header: slice) -> Indices:
    """The leading records of `length` numbers that have the first one's header, as rows."""
    count = min(len(numbers) // length, _RECORDS_AT_ONCE) if length > 0 else 0
    if not count:
        raise damaged("its list of elements ends early")
    rows = numbers[: count * length].reshape(count, length)
    differs = (rows[:, header] != rows[0, header]).any(axis=1)
    return rows[: differs.argmax()] if differs.any() else rows


def damaged(reason: str) -> InputError:
    return InputError(f"is truncated or damaged: {reason}. Export it again.")


def unsupported(kind: str) -> InputError:
    return InputError(
        f"has {kind} elements. Only first-order lines, triangles and tetrahedra are supported. "
        "In Gmsh, set Mesh.ElementOrder = 1 and do not recombine."
    )
