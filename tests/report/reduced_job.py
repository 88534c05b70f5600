"""Run under mpirun: pictures of a reduced mesh, against those of the whole one."""

import numpy as np
from mpi4py import MPI
from report.parts import part

from goalbayes.case.loading import load_case
from goalbayes.case.pictures import visible_mesh
from goalbayes.case.pictures.setup import gather_setup
from goalbayes.config import load_config
from goalbayes.report.drawing.raster import rasterise
from goalbayes.report.drawing.solid import solid_views
from goalbayes.report.drawing.tetrahedra import cut

SLOPE = np.array([1.0, 3.0, 2.0]) / 0.03


def whole_and_reduced(dimension, refine):
    config = load_config(part(dimension, refine), ()).config
    case = load_case(config, MPI.COMM_WORLD, need_readings=False, for_inference=False)
    setups = []
    for most in 10**9, 0:
        visible_mesh.MOST_WHOLE_NODES = most
        setups.append(gather_setup(case, "part"))
    return setups


def check_flat(whole, reduced):
    """A field that jumps at the contact keeps its picture, to within the grid's step."""
    assert len(reduced.mesh.points) < 0.25 * len(whole.mesh.points)
    field = whole.mesh.points @ SLOPE[:2]
    field[whole.goals[0].nodes] += 5.0
    pictures = []
    for mesh in whole.mesh, reduced.mesh:
        vertices = np.column_stack([mesh.points * 5000 - 0.501, field[mesh.nodes]])
        pictures.append(rasterise(vertices, mesh.cells, (100, 150))[1])
        assert np.isfinite(pictures[-1]).all()
    np.testing.assert_allclose(*pictures, atol=0.1)
    for setup in whole, reduced:
        for facets, length in (
            (setup.features_of("contact")[0].facets, 0.03),
            (setup.features_of("heater")[0].facets, 0.004),
        ):
            steps = np.diff(setup.mesh.points[facets], axis=1)
            np.testing.assert_allclose(np.linalg.norm(steps, axis=2).sum(), length)


def check_solid(whole, reduced):
    """The outside and the slices through the cut are the same."""
    assert len(reduced.mesh.cells) < 0.5 * len(whole.mesh.cells)
    for views in zip(solid_views(whole), solid_views(reduced), strict=True):
        np.testing.assert_array_equal(*(view.regions >= 0 for view in views))
        cooled = [v.covers(s.features[0]) for v, s in zip(views, (whole, reduced), strict=True)]
        assert np.mean(cooled[0] != cooled[1]) < 0.01
    mesh, (node,) = reduced.mesh, reduced.mesh.cuts
    assert mesh.nodes[node] in reduced.goals[0].nodes
    np.testing.assert_array_equal(mesh.points, whole.mesh.points[mesh.nodes])
    for normal in range(3):
        ends, weights, _ = cut(mesh.points, mesh.cells, normal, node)
        corners = np.delete(np.sum(mesh.points[ends] * weights[..., None], axis=2), normal, axis=2)
        area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
        np.testing.assert_allclose(area, np.delete([0.03, 0.02, 0.02], normal).prod())


visible_mesh._GRID_LINES[2] = 30
flat, solid = whole_and_reduced(2, 10), whole_and_reduced(3, 3)
if MPI.COMM_WORLD.rank == 0:
    check_flat(*flat)
    check_solid(*solid)
    print("checked")
else:
    assert flat == solid == [None, None]
