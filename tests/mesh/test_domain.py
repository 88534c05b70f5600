from math import factorial

from mpi4py import MPI  # isort: skip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import REFERENCE, ROOT
from mesh.spatial_checks import MESHES, stack
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull, HalfspaceIntersection

from goalbayes.errors import InputError
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.clipping import Walls
from goalbayes.heat.fem.points import point_matrix
from goalbayes.heat.mesh import Slab, StackGrid, file_domain, layered_domain

SELF = MPI.COMM_SELF
LAYERS = [Slab("cpu", 0.005, 9), Slab("silicone", 0.001, 2), Slab("sink", 0.029, 53)]


def test_node_ids_follow_the_reference_goal():
    domain = layered_domain(SELF, LAYERS, width=0.02, cells=36)
    expected = np.loadtxt(REFERENCE / "expected_goal.csv", delimiter=",", skiprows=1)[:, :2]
    in_cpu = domain.gather_nodal(domain.region_nodes("cpu"))
    assert_allclose(domain.gather().points[in_cpu], expected, atol=1e-11)
    assert StackGrid.of(LAYERS, width=0.02, cells=36).node_count(10) == 231_401


def test_rectangles_are_cut_from_lower_left_to_upper_right():
    whole = layered_domain(SELF, [Slab("a", 1, 1)], width=1, cells=1).gather()
    assert sorted(np.sort(whole.cells).tolist()) == [[0, 1, 3], [0, 2, 3]]


@pytest.mark.parametrize(
    ("name", "area", "centre"),
    [
        ("cpu.left", 1.5, (0, 0.5, 0.75)),
        ("sink.right", 4.5, (2, 2.5, 0.75)),
        ("cpu.bottom", 3, (1, 0, 0.75)),
        ("sink.top", 3, (1, 4, 0.75)),
        ("cpu.front", 2, (1, 0.5, 0)),
        ("sink.back", 6, (1, 2.5, 1.5)),
        (["cpu.top", "sink.bottom"], 3, (1, 1, 0.75)),
    ],
)
def test_sides_are_where_their_names_say(name, area, centre):
    domain = stack(SELF, 3, refine=2)
    load = assembly.boundary_load(domain, name)
    assert_allclose(load.sum(), area)
    assert_allclose(load @ domain.coordinates / area, centre, atol=1e-14)


def test_cell_sizes():
    domain = stack(SELF, 1, refine=2)
    assert_allclose(domain.cell_size(), (4 / 6, 0.75))
    assert_allclose(domain.cell_size("cpu"), (0.5, 0.5))
    assert_allclose(domain.cell_sizes_at([[0.2], [1.0], [4.0]]), [0.5, 0.75, 0.75])


def test_a_box_keeps_a_wall_that_rounding_has_moved():
    domain = layered_domain(SELF, [Slab("a", 0.1, 1), Slab("b", 0.2, 1)], width=1, cells=2)
    assert domain.bounds[1, 1] > 0.3
    assert_allclose(assembly.boundary_load(domain, "b.top", {"y": (0, 0.3)}).sum(), 1)
    assert domain.boundary_nodes("b.left", {"y": (0.3, 0.3)}).sum() == 1


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 2**32 - 1), st.sampled_from([2, 3]))
def test_clipped_triangles_and_tetrahedra_have_the_size_that_qhull_finds(seed, dimension):
    generator = np.random.default_rng(seed)
    corners = generator.normal(size=(dimension + 1, 3))
    inner = generator.dirichlet([3] * len(corners))
    low, high = inner @ corners + [[-1], [1]] * generator.uniform(0.05, 1.5, (2, 3))
    within = dict(zip("xyz", zip(low, high, strict=True), strict=True))
    box = Walls.of(within, np.array([[-3.0, 3.0]] * 3), ())
    clipped = box.clip(corners, np.arange(len(corners))[None])
    edges = (corners[1:] - corners[0]).T
    halves = np.vstack(
        [
            -np.eye(dimension, dimension + 1),
            [1] * dimension + [-1],
            np.column_stack([edges, corners[0] - high]),
            np.column_stack([-edges, low - corners[0]]),
        ]
    )
    hull = ConvexHull(HalfspaceIntersection(halves, inner[1:]).intersections)
    share = len(clipped.whole) + np.abs(np.linalg.det(clipped.pieces)).sum()
    assert_allclose(share, factorial(dimension) * hull.volume, 1e-9)


@pytest.mark.parametrize(
    ("names", "within", "message"),
    [
        ("sink.tpo", None, "no boundary 'sink.tpo'. Did you mean 'sink.top'.*'cpu.left'"),
        ([], None, "at least one name"),
        ("sink.top", {"z": (0, 1)}, "range for z, but this 2-D mesh"),
        ("sink.top", {"x": (1, 0)}, r"\[low, high\]"),
        ("sink.top", {"x": (0.3, 0.3)}, "no length"),
        ("sink.top", {"x": (2, 3)}, "no length"),
    ],
)
def test_bad_selections(names, within, message):
    with pytest.raises(InputError, match=message):
        assembly.boundary_load(stack(SELF, 2), names, within)


def test_a_line_on_a_surface_has_no_area():
    domain = file_domain(SELF, MESHES / "block.msh")
    with pytest.raises(InputError, match="no area"):
        assembly.boundary_load(domain, "top", {"x": (3.3, 3.3), "z": (1, 5)})


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[1500, 2000]], "if they are in millimetres"),
        ([[0.5, 4.1]], r"point 1 at \(0.5, 4.1\).*y from 0 to 4, in metres. Move it"),
        ([[1, 1, 1]], "2-D, so each point needs 2"),
        ([[1, 1], [1]], "2-D, so each point needs 2"),
        ([[1, np.nan]], "finite"),
    ],
)
def test_bad_points(points, message):
    with pytest.raises(InputError, match=message):
        point_matrix(stack(SELF, 2), points)


def test_a_forgotten_scale_and_a_gap_are_named():
    domain = file_domain(SELF, ROOT / "meshes" / "finned_sink.msh")
    with pytest.raises(InputError, match=r"in millimetres, give its sizes in metres"):
        point_matrix(domain, [[0.015, 0.004, 0.015]])
    with pytest.raises(InputError, match="in a gap"):
        point_matrix(domain, [[4, 15, 15]])


@pytest.mark.parametrize(
    ("layers", "sizes", "message"),
    [
        ([Slab("a", 1, 1), Slab("b", 1e-17, 1)], {}, "'b' are too thin"),
        (LAYERS, {"width": 1, "cells": 36, "refine": 1000}, "more ranks"),
    ],
)
def test_bad_layers(layers, sizes, message):
    with pytest.raises(InputError, match=message):
        layered_domain(SELF, layers, **sizes)
