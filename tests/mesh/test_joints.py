"""Contacts between parts whose meshes differ. As a script, the patch test under mpirun."""

import sys
from pathlib import Path

from mpi4py import MPI  # isort: skip

import meshio
import numpy as np
import pytest
from launching import run_python
from numpy.testing import assert_allclose

import goalbayes
from goalbayes.heat.fem import assembly
from goalbayes.heat.mesh import file_domain
from goalbayes.heat.mesh.simplices import cut_grid

UNIT = {"conductivity": 1.0}


def write_parts(path, lower_cells, upper_cells, dimension, mapping=lambda points: points, lift=1.0):
    """Two unit boxes, named 1 and 2, of which the second is lifted along the last axis."""
    points, cells = [], []
    for index, count in enumerate((lower_cells, upper_cells)):
        shape = [count + 1] * dimension
        cells.append(cut_grid(np.arange(np.prod(shape)).reshape(shape)) + sum(map(len, points)))
        points.append(np.indices(shape).reshape(dimension, -1).T / count)
        points[-1][:, -1] += index * lift
    tags = np.repeat([1, 2], [len(part) for part in cells])
    kind = ["line", "triangle", "tetra"][dimension - 1]
    placed = np.pad(mapping(np.concatenate(points)), [(0, 0), (0, 3 - dimension)])
    if MPI.COMM_WORLD.rank == 0:
        meshio.write_points_cells(
            path, placed, {kind: np.concatenate(cells)}, cell_data={"t": [tags]}
        )
    MPI.COMM_WORLD.barrier()
    return str(path)


def temperatures(mesh, resistance, boundaries, points, folder):
    named = {f"p{index}": point for index, point in enumerate(np.asarray(points).tolist())}
    config = {
        "temperature_unit": "degC",
        "mesh": mesh,
        "materials": {"1": UNIT, "2": {"conductivity": 4.0}},
        "contacts": [{"between": ["2", "1"], "resistance": resistance}],
        "boundaries": boundaries,
        "time": "steady",
        "sensors": {"noise_std": 1.0, "points": named},
        "goal": {"mean_of": "1"},
    }
    simulation = goalbayes.simulate(config, folder / "out")
    assert simulation.warnings == ()
    return simulation.readings[0]


def at(axis, level):
    return {"where": "surface", "within": {axis: [level, level]}}


def patch_test(folder, dimension, resistance):
    """A uniform flux crosses the contact exactly."""
    mesh = {"file": write_parts(folder / f"{dimension}.xdmf", 2, 3, dimension), "refine": 2}
    axis = "xyz"[dimension - 1]
    ends = [at(axis, 0) | {"flux": 3.0}, at(axis, 2) | {"temperature": 0.0}]
    points = np.random.default_rng(0).random((8, dimension))
    points[:, -1] = height = np.array([0, 0.3, 0.9, 0.999, 1.001, 1.1, 1.5, 1.9])
    exact = 3 * np.where(height > 1, (2 - height) / 4, 0.25 + resistance + 1 - height)
    assert_allclose(temperatures(mesh, resistance, ends, points, folder), exact, 1e-6)


@pytest.mark.parametrize(("dimension", "resistance"), [(1, 0.3), (2, 0), (3, 0.3), (3, 0)])
def test_a_uniform_flux_crosses_exactly(tmp_path, dimension, resistance):
    patch_test(tmp_path, dimension, resistance)


def test_on_three_ranks(tmp_path):
    assert "passed" in run_python("-m", "mpi4py", __file__, tmp_path, ranks=3).stdout


@pytest.mark.parametrize("resistance", [0.3, 0])
def test_second_order_across_unlike_meshes(tmp_path, resistance):
    """A unit flux enters a third of the bottom. Its cosines each cross the contact on their own."""
    mesh = {"file": write_parts(tmp_path / "a.xdmf", 3, 5, 2)}
    heated = {"where": "surface", "within": {"x": [0, 1 / 3], "y": [0, 0]}, "flux": 1.0}
    x = np.arange(4) / 3
    m = np.pi * np.arange(1, 12)
    impedance = resistance + np.tanh(m) / (4 * m)  # of the contact and the upper part
    fluxes = 2 * np.sin(m / 3) / m / (np.cosh(m) + impedance * m * np.sinh(m))
    exact = (resistance + 0.25) / 3 + np.cos(np.outer(x, m)) @ (impedance * fluxes)
    below = np.column_stack([x, np.full(4, 1 - 2e-6)])
    errors = []
    for refine in 4, 8:
        ends = [heated, at("y", 2) | {"temperature": 0.0}]
        found = temperatures(mesh | {"refine": refine}, resistance, ends, below, tmp_path)
        errors.append(np.abs(found - exact).max())
    print("errors", errors)
    assert np.log2(errors[0] / errors[1]) > 1.7


def test_a_curved_contact_and_its_gaps(tmp_path):
    """A quarter of two nested rings, whose polygons cross each other."""

    def bent(points):
        angles = points[:, 0] * np.pi / 2
        return (1 + points[:, 1:]) * np.column_stack([np.cos(angles), np.sin(angles)])

    path = write_parts(tmp_path / "a.xdmf", 7, 11, 2, bent)
    for refine in 1, 4:
        domain = file_domain(MPI.COMM_SELF, path, refine=refine, contacts=[("1", "2")])
        contact, inner = assembly.contact_matrix(domain, "1", "2"), 1.0 * domain.region_nodes("1")
        assert_allclose(inner @ contact @ inner, np.pi, 2e-3)
        assert_allclose(contact.sum(axis=0), 0, atol=1e-14)
        assert_allclose(assembly.boundary_load(domain, "surface").sum(), 4 + 2 * np.pi, 2e-3)
        assert len(domain.bodies()) == 1


@pytest.mark.parametrize(("lift", "message"), [(1.01, "do not touch"), (0.9, "touch or overlap")])
def test_a_contact_bridges_no_gap_and_no_overlap(tmp_path, lift, message):
    mesh = {"file": write_parts(tmp_path / "a.xdmf", 2, 3, 2, lift=lift)}
    with pytest.raises(goalbayes.InputError, match=message):
        temperatures(mesh, 0.1, [at("y", 0) | {"temperature": 0.0}], [[0.5, 0.5]], tmp_path)


if __name__ == "__main__":
    for arguments in (1, 0.3), (3, 0):
        patch_test(Path(sys.argv[1]), *arguments)
    print("passed")
