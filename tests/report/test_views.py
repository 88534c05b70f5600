"""The rasteriser, the skin and the slices, against independent geometry."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from report.made_up import box_mesh, make_setup
from scipy.spatial import Delaunay

from goalbayes.report.drawing.curves import thinned
from goalbayes.report.drawing.raster import rasterise
from goalbayes.report.drawing.scenes import scenes_of
from goalbayes.report.drawing.tetrahedra import skin
from goalbayes.report.drawing.views import Frame, flat_view, slice_view
from goalbayes.report.figures.fields import Fields, upright_axis
from goalbayes.report.figures.setup_figure import clipped

seeded = settings(derandomize=True, deadline=None, max_examples=15)


def pixel_centres(view):
    """In metres, by pixel."""
    frame, (rows, columns) = view.frame, np.nonzero(view.covered)
    fractions = (np.column_stack([columns, rows]) + 0.5) / frame.shape[::-1]
    return frame.low + fractions * (frame.high - frame.low)


@seeded
@given(st.integers(0, 1000), st.sampled_from([5, 60, 5000]))
def test_each_pixel_finds_the_triangle_that_qhull_finds(seed, count):
    mesh = Delaunay(np.random.default_rng(seed).uniform(-5, 45, (count, 2)))
    centres = np.stack(np.meshgrid(np.arange(40), np.arange(30)), axis=-1)
    image = rasterise(mesh.points, mesh.simplices, (30, 40))
    np.testing.assert_array_equal(image, mesh.find_simplex(centres))


def test_edges_through_pixel_centres_leave_no_cracks():
    points, cells = box_mesh(np.arange(-2.0, 23, 3), np.arange(-2.0, 23, 3))
    assert (rasterise(points, cells, (20, 20)) >= 0).all()


def test_the_nearer_of_two_crossing_triangles_is_seen():
    vertices = np.tile([[-50.0, -5], [70, -5], [10, 90]], (2, 1))
    height = np.concatenate([vertices[:3, 0] - 9.5, np.zeros(3)])
    image = rasterise(vertices, np.arange(6).reshape(2, 3), (10, 20), height)
    assert (image[:, :10] == 1).all()
    assert (image[:, 10:] == 0).all()


@pytest.mark.parametrize("size", [1e-6, 1.0])
@pytest.mark.parametrize("ticks", [3, 300])
def test_a_linear_field_is_sampled_exactly(size, ticks):
    points, cells = box_mesh(np.linspace(0, 2 * size, ticks), np.linspace(0, size, ticks))
    view = flat_view(points, cells, Frame.around(points, np.eye(2), (1.0, 1.0)))
    assert view.covered.all()
    slope = np.array([3.0, -2.0]) / size
    np.testing.assert_allclose(view.sample(points @ slope), pixel_centres(view) @ slope, atol=1e-9)


@seeded
@given(st.integers(0, 1000))
def test_the_skin_is_the_faces_that_occur_once_and_faces_outward(seed):
    random = np.random.default_rng(seed)
    mesh = Delaunay(random.uniform(size=(40, 3)))
    points, cells = mesh.points, mesh.simplices[random.uniform(size=len(mesh.simplices)) < 0.7]
    faces, owners, normals = skin(points, cells)
    counts = Counter(face for cell in cells for face in combinations(sorted(cell), 3))
    assert sorted(map(tuple, np.sort(faces))) == sorted(f for f, n in counts.items() if n == 1)
    outward = points[faces].mean(axis=1) - points[cells[owners]].mean(axis=1)
    assert (np.einsum("ij,ij->i", outward, normals) > 0).all()


@seeded
@given(st.integers(0, 63), st.integers(0, 2))
def test_a_slice_through_any_node_is_whole_and_exact(node, normal):
    points, cells = box_mesh(*[np.array([0, 0.3, 0.5, 1.0])] * 3)
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += np.random.default_rng(node).uniform(-0.04, 0.04, (inner.sum(), 3))
    points += np.random.default_rng(node).uniform(-1e-15, 1e-15, points.shape)  # as meshers do
    basis = np.delete(np.eye(3), normal, axis=1)
    view = slice_view(points, cells, Frame.around(points, basis, (0.3, 0.3)), normal, node)
    assert view.covered.all()
    slope = np.array([1.0, 10.0, 100.0])
    expected = pixel_centres(view) @ (slope @ basis) + slope[normal] * points[node, normal]
    np.testing.assert_allclose(view.sample(points @ slope), expected, atol=1e-9)


def test_a_solid_stands_on_its_lowest_layer():
    setup = make_setup(3)
    turned = replace(setup.mesh, region_boxes=setup.mesh.region_boxes[:, [1, 2, 0]])
    assert (upright_axis(setup.mesh), upright_axis(turned)) == (1, 0)
    above, below = scenes_of(setup.mesh, (3.0, 1.5))
    assert (below.regions == 0).mean() > 2 * (above.regions == 0).mean() > 0


def test_a_boundary_is_cut_at_its_box():
    segments = np.array([[[0.0, 0], [2, 0]], [[4, 0], [2, 0]], [[4, 0], [6, 0]], [[1, 1], [2, 1]]])
    kept = clipped(segments, np.array([[1.0, 3.0], [-np.inf, 0.0]]))
    np.testing.assert_allclose(kept, [[[1, 0], [2, 0]], [[3, 0], [2, 0]]], atol=1e-7)


def test_a_curve_breaks_between_separate_regions():
    setup = make_setup(1)
    x = setup.mesh.points[:, 0]
    nodes = np.flatnonzero((x <= 0.005) | (x >= 0.006))[::-1]
    drawn_x, drawn = Fields(setup, nodes).curve(1000 * x[nodes])
    (gap,) = np.flatnonzero(np.isnan(drawn))
    np.testing.assert_allclose(drawn_x[[gap - 1, gap + 1]], [5, 6])
    np.testing.assert_allclose(drawn, drawn_x)


def test_thinning_keeps_spikes():
    y = np.zeros(100_003)
    y[[777, 54_321]] = 5, -3
    x, kept = thinned(np.arange(len(y)), y)
    assert len(x) < 1500
    assert {0, 777, 54_321, len(y) - 1} <= set(x)
    np.testing.assert_array_equal(kept, y[x])
