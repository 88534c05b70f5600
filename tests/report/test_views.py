"""The rasteriser, the skin and the slices, against independent geometry."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import colormaps
from report.made_up import box_mesh, make_setup
from report.pages import colours_at
from scipy.spatial import Delaunay

from goalbayes.report.drawing.charts import chart
from goalbayes.report.drawing.curves import RUNS, envelope
from goalbayes.report.drawing.maps import ColourScale, draw_field, draw_outline
from goalbayes.report.drawing.raster import rasterise
from goalbayes.report.drawing.solid import solid_views, upright_axis
from goalbayes.report.drawing.style import plotting
from goalbayes.report.drawing.tetrahedra import cut, skin
from goalbayes.report.figures.fields import Fields
from goalbayes.report.figures.scattered import Scattered

seeded = settings(derandomize=True, deadline=None, max_examples=15)


def level(points):
    return np.column_stack([points, np.zeros(len(points))])


@seeded
@given(st.integers(0, 1000), st.sampled_from([5, 60, 5000]))
def test_each_pixel_finds_the_triangle_that_qhull_finds(seed, count):
    mesh = Delaunay(np.random.default_rng(seed).uniform(-5, 45, (count, 2)))
    centres = np.stack(np.meshgrid(np.arange(40), np.arange(30)), axis=-1)
    image, _ = rasterise(level(mesh.points), mesh.simplices, (30, 40))
    np.testing.assert_array_equal(image, mesh.find_simplex(centres))


def test_edges_through_pixel_centres_leave_no_cracks():
    points, cells = box_mesh(np.arange(-2.0, 23, 3), np.arange(-2.0, 23, 3))
    assert (rasterise(level(points), cells, (20, 20))[0] >= 0).all()


def test_the_nearer_of_two_crossing_triangles_is_seen():
    vertices = np.tile([[-50.0, -5], [70, -5], [10, 90]], (2, 1))
    height = np.concatenate([vertices[:3, 0] - 9.5, np.zeros(3)])
    image, top = rasterise(
        np.column_stack([vertices, height]), np.arange(6).reshape(2, 3), (10, 20)
    )
    np.testing.assert_allclose(top[3], np.maximum(np.arange(20) - 9.5, 0), atol=1e-12)
    assert (image[:, :10] == 1).all()
    assert (image[:, 10:] == 0).all()


@pytest.mark.parametrize("ticks", [2, 100])
def test_a_linear_field_has_its_colours_however_coarse_the_mesh(ticks):
    points, cells = box_mesh(np.linspace(0, 2, ticks), np.linspace(0, 1, ticks))
    places, slope = np.random.default_rng(0).uniform(0.02, 0.98, (50, 2)) * [2, 1], [0.3, 0.4]
    with plotting():
        figure, axes = chart("", "")
        draw_field(axes, points[cells], (points @ slope)[cells], ColourScale("", "inferno", 0, 1))
        seen = colours_at(figure, places)
    np.testing.assert_allclose(
        seen, colormaps["inferno"](places @ slope, bytes=True)[:, :3], atol=5
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_a_map_puts_each_colour_where_its_axes_say(dim):
    setup = make_setup(dim, sensors=1)
    nodes = setup.goals[0].nodes
    up = 1 if dim == 2 else 2  # a solid's goal is first cut along its broadest plane
    field = setup.mesh.points[nodes][:, [0, up]] @ [1000.0, 1000.0]
    places, scale = np.array([(1, 1), (18, 0.5), (4, 4.5)]), ColourScale("", "inferno", 0, 50)
    with plotting():
        figure = Fields(setup, nodes).figure({"": field}, scale)
        labels = figure.axes[1].get_xlabel(), figure.axes[1].get_ylabel()
        seen = colours_at(figure, places, chart=1)
    assert set(labels) == {"x (mm)", f"{'xyz'[up]} (mm)"}
    expected = colormaps["inferno"](places.sum(axis=1) / 50, bytes=True)[:, :3]
    np.testing.assert_allclose(seen, expected, atol=4)


def test_an_outline_runs_around_each_region():
    points, cells = box_mesh(np.arange(5.0), np.arange(4.0))
    with plotting():
        _, axes = chart("", "")
        draw_outline(axes, points[cells], (points[cells, 0].mean(axis=1) > 1).astype(int))
    steps = np.diff(axes.lines[0].get_xydata(), axis=0)
    assert np.nansum(np.linalg.norm(steps, axis=1)) == 2 * (1 + 3) + 2 * (3 + 3)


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
    ends, weights, _ = cut(points, cells, normal, node)
    corners = np.sum(points[ends] * weights[..., None], axis=2)
    np.testing.assert_allclose(corners[..., normal], points[node, normal], atol=1e-9)
    sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert np.linalg.norm(sides, axis=1).sum() / 2 == pytest.approx(1)


def test_a_solid_stands_on_its_lowest_layer():
    setup = make_setup(3)
    turned = replace(setup.mesh, region_boxes=setup.mesh.region_boxes[:, [1, 2, 0]])
    assert (upright_axis(setup.mesh), upright_axis(turned)) == (1, 0)
    above, below = solid_views(setup)
    assert (below.regions == 0).mean() > 2 * (above.regions == 0).mean() > 0


def test_a_curve_breaks_between_separate_regions():
    setup = make_setup(1)
    x = setup.mesh.points[:, 0]
    nodes = np.flatnonzero((x <= 0.005) | (x >= 0.006))[::-1]
    drawn_x, drawn = Fields(setup, nodes).curve(1000 * x[nodes])
    (gap,) = np.flatnonzero(np.isnan(drawn))
    np.testing.assert_allclose(drawn_x[[gap - 1, gap + 1]], [5, 6])
    np.testing.assert_allclose(drawn, drawn_x)


def test_decimation_keeps_every_spike_at_its_time():
    times, values = np.geomspace(1, 1000, 1_000_000), np.zeros(1_000_000)
    values[[777, 954_321]] = 5, -3
    values[400_000:500_000] = np.nan
    middles, low, high = envelope(times, values, values)
    assert len(middles) <= RUNS
    assert (np.nanmax(high), np.nanmin(low)) == (5, -3)
    assert middles[np.nanargmin(low)] == pytest.approx(times[954_321], abs=1000 / RUNS)
    assert np.isnan(low).any()


def test_a_solid_without_cells_shows_its_hottest_nodes():
    points = np.random.default_rng(0).uniform(size=(200, 3)) * [2, 1, 0]
    points = np.vstack([points, points + np.array([0, 0, 0.1])])
    seen = Scattered(points).visible(focus=points[:, 2])
    assert len(seen) > 190
    assert (seen >= 200).all()
