"""Adds to a mesh the tagged facets of a second file, as people write them with meshio."""

from dataclasses import replace

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError
from goalbayes.heat.formats.shapes import SIMPLICES
from goalbayes.heat.formats.stored import Elements, Group, StoredMesh, first_numbers
from goalbayes.heat.mesh.reading.regions import named_sets
from goalbayes.heat.mesh.simplices import format_point

_SAME_POINT = 1e-6  # as a fraction of the part's size; it allows for single precision


def with_facets(mesh: StoredMesh, other: StoredMesh) -> StoredMesh:
    """`mesh`, with the boundaries of `other` beside its own.

    The two files need not number their nodes alike: nodes are matched by where they lie.

    Raises:
        InputError: `other` has no tagged facets, or they are those of another mesh. The message
            continues a sentence that starts with its path.
    """
    dimension = mesh.dimension - 1
    if not (sets := named_sets(other, dimension)):
        raise InputError(
            f"has no tagged {SIMPLICES[dimension].plural}, which are the facets of this mesh. "
            "Write the facets to it with an array of their tags."
        )
    own = [index for index, block in enumerate(other.blocks) if block.shape.dimension == dimension]
    used = np.unique(np.concatenate([other.blocks[index].corners.ravel() for index in own]))
    position = np.full(len(other.points), -1)
    position[used] = _same_nodes(mesh, other.points, used)
    blocks = [Elements(other.blocks[i].shape, position[other.blocks[i].corners]) for i in own]

    is_facet = other.element_dimensions() == dimension
    new_number = first_numbers(mesh.blocks)[-1] + np.cumsum(is_facet) - 1
    groups = []
    for found in sets:
        members = new_number[found.members]
        by_tag = [Group(found.name, members, int(tag), found.standing) for tag in found.numbers]
        groups += by_tag or [Group(found.name, members, standing=found.standing)]
    return replace(
        mesh,
        blocks=[*mesh.blocks, *blocks],
        groups=[*mesh.groups, *groups],
        warnings=list(dict.fromkeys([*mesh.warnings, *other.warnings])),
    )


def _same_nodes(mesh: StoredMesh, points: Array, chosen: Indices) -> Indices:
    """The positions in the mesh of the `chosen` among another file's points."""
    from scipy.spatial import KDTree  # slow to import

    ours, theirs = (np.pad(p, [(0, 0), (0, 3 - p.shape[1])]) for p in (mesh.points, points))
    if mesh.points.shape[1] != points.shape[1]:  # one file dropped the axes that are constant
        ours[:, mesh.dimension :] = theirs[:, mesh.dimension :] = 0
    if np.array_equal(ours, theirs, equal_nan=True):
        return chosen
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        raise InputError("cannot be matched with the mesh: some coordinates are not finite.")
    cells = [block for block in mesh.blocks if block.shape.dimension == mesh.dimension]
    corners = np.unique(np.concatenate([block.corners.ravel() for block in cells]))
    distances, nearest = KDTree(ours[corners]).query(theirs[chosen])
    if distances.max() > _SAME_POINT * np.ptp(ours[corners], axis=0).max():
        raise InputError(
            f"has a node at {format_point(points[chosen[distances.argmax()]])} that the mesh does "
            "not have. Write both files from the same mesh, in the same unit."
        )
    return corners[nearest]
