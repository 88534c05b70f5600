"""Finds the faces on which regions of a mesh file touch without sharing their nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.heat.mesh.overlap import Overlap, normals
from goalbayes.heat.mesh.share import RegionPair
from goalbayes.heat.mesh.simplices import edge_lengths

# Shares of a cell's longest edge. Two meshes of a curved surface miss each other by up to about
# half the edge times the angle between their facets.
_FLAT_GAP, _GAP_PER_RADIAN, _WIDEST_GAP = 1e-3, 0.75, 0.3
_GAP_MARGIN = 1.5  # the facets of a refinement may see the same gap along another normal


@dataclass(frozen=True, eq=False)
class Joint:
    """Where two regions touch.

    Attributes:
        faces: For each region, those of its faces that the other covers at least in part.
        buried: The faces of both that are mostly covered.
        gap: How far apart the two sides may lie.
    """

    faces: tuple[Indices, Indices]
    buried: Indices
    gap: float


def joint_name(regions: Sequence[str], own: int, other: int) -> str:
    """That of the boundary of one region that lies against another."""
    return f"{regions[own]}.against.{regions[other]}"


def find_joint(
    points: Array, cells: Indices, cell_regions: Indices, outer_faces: Indices, pair: RegionPair
) -> Joint | None:
    """The joint of two regions, if they have one. The arguments are those of `CheckedMesh`."""
    vertices = cells.shape[1]
    faces, facets, outward, sizes = [], [], [], []
    for region in pair:
        faces.append(outer_faces[cell_regions[outer_faces // vertices] == region])
        owners, opposite = np.divmod(faces[-1], vertices)
        corners, is_apex = points[cells[owners]], np.eye(vertices, dtype=bool)[opposite]
        facets.append(corners[~is_apex].reshape(-1, vertices - 1, vertices - 1))
        across = normals(facets[-1])
        away = (across * (facets[-1][:, 0] - corners[is_apex])).sum(axis=1, keepdims=True)
        outward.append(across * np.sign(away))
        sizes.append(edge_lengths(corners).max(axis=0))

    overlap = Overlap.of(facets[0], facets[1], (_WIDEST_GAP * sizes[0], _WIDEST_GAP * sizes[1]))
    overlap = overlap.where(
        (outward[0][overlap.first] * outward[1][overlap.second]).sum(axis=1) < 0
    )
    angles = np.linalg.norm(outward[0][overlap.first] + outward[1][overlap.second], axis=1)
    allowed = []
    for size, own in zip(sizes, (overlap.first, overlap.second), strict=True):
        widest = np.zeros(len(size))
        np.maximum.at(widest, own, angles)
        allowed.append((size * (_FLAT_GAP + _GAP_PER_RADIAN * widest))[own])
    overlap = overlap.where(overlap.gaps <= np.maximum(*allowed))
    if not len(overlap.gaps):
        return None

    sides = list(zip(faces, (overlap.first, overlap.second), overlap.shares, strict=True))
    first, second = (own[np.unique(touched)] for own, touched, _ in sides)
    buried = [own[np.bincount(touched, shares, len(own)) > 0.5] for own, touched, shares in sides]
    gap = _GAP_MARGIN * overlap.gaps.max() + _FLAT_GAP * sizes[0][overlap.first].min()
    return Joint((first, second), np.concatenate(buried), float(gap))
