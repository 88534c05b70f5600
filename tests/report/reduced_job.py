"""Run under mpirun: pictures of a reduced mesh, against those of the whole one."""

import numpy as np
from mpi4py import MPI
from report.parts import part

from goalbayes.case import visible_mesh
from goalbayes.case.case import load_case
from goalbayes.case.pictures import gather_setup
from goalbayes.config import load_config
from goalbayes.report.drawing.scenes import scenes_of
from goalbayes.report.drawing.views import Frame, flat_view, slice_view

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
    field[whole.goal.nodes] += 5.0
    frame = Frame.around(whole.mesh.points, np.eye(2), (1.0, 1.0))
    pictures = []
    for mesh in whole.mesh, reduced.mesh:
        view = flat_view(mesh.points, mesh.cells, frame)
        assert view.covered.all()
        pictures.append(view.sample(field[mesh.nodes]))
    np.testing.assert_allclose(*pictures, atol=0.1)
    for setup in whole, reduced:
        for facets, length in (
            (setup.contacts[0].facets, 0.03),
            (setup.heaters[1].part.facets, 0.004),
        ):
            steps = np.diff(setup.mesh.points[facets], axis=1)
            np.testing.assert_allclose(np.linalg.norm(steps, axis=2).sum(), length)


def check_solid(whole, reduced):
    """The outside and the slices through the cut are the same."""
    assert len(reduced.mesh.cells) < 0.5 * len(whole.mesh.cells)
    for scenes in zip(*(scenes_of(s.mesh, (2.0, 1.0)) for s in (whole, reduced)), strict=True):
        np.testing.assert_array_equal(*(scene.view.covered for scene in scenes))
        cooled = [
            scene.covers(setup.boundaries[0].part)
            for scene, setup in zip(scenes, (whole, reduced), strict=True)
        ]
        assert np.mean(cooled[0] != cooled[1]) < 0.01
    mesh, (cut,) = reduced.mesh, reduced.mesh.cuts
    assert mesh.nodes[cut] in reduced.goal.nodes
    np.testing.assert_array_equal(mesh.points, whole.mesh.points[mesh.nodes])
    for normal in range(3):
        frame = Frame.around(mesh.points, np.delete(np.eye(3), normal, axis=1), (0.5, 0.5))
        assert slice_view(mesh.points, mesh.cells, frame, normal, cut).covered.all()


visible_mesh._GRID_LINES[2] = 30
flat, solid = whole_and_reduced(2, 10), whole_and_reduced(3, 3)
if MPI.COMM_WORLD.rank == 0:
    check_flat(*flat)
    check_solid(*solid)
    print("checked")
else:
    assert flat == solid == [None, None]
