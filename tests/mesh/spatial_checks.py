"""Checks that hold on any number of ranks. test_spatial.py runs them on one and on several."""

import errno
import resource
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path

from mpi4py import MPI  # isort: skip

import dolfinx
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import vstack

from goalbayes.errors import InputError
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.geometry import Geometry
from goalbayes.heat.fem.points import point_matrix
from goalbayes.heat.mesh import Domain, Slab, file_domain, layered_domain, regions_at, room_to_move
from goalbayes.heat.mesh.layered import grid_domain
from goalbayes.heat.output.xdmf import series_writer, write_fields

MESHES = Path(__file__).parents[1] / "data" / "meshes"
CHECKS = []


def check(function):
    CHECKS.append(function)
    return function


def stack(comm, dimension, scale=1.0, refine=1):
    """2 wide, 1 + 3 high and 1.5 deep, in so few cells that some ranks get none."""
    sizes = {"width": 2 * scale, "cells": 1, "depth": 1.5 * scale, "depth_cells": 1}
    layers = [Slab("cpu", scale, 1), Slab("sink", 3 * scale, 2)]
    kept = dict(list(sizes.items())[: 2 * dimension - 2])
    return layered_domain(comm, layers, refine=refine, **kept)


def stepped(comm):
    """A die of 1 × 1 × 1 that sticks out from under a plate of 2 × 3 × 1.5."""
    die = Slab("cpu", 1.0, 2, within={"x": (1.25, 2.25), "z": (0.25, 1.25)})
    sizes = {"width": 2.0, "cells": 4, "depth": 1.5, "depth_cells": 2}
    return layered_domain(comm, [die, Slab("sink", 3.0, 2)], **sizes)


def cases(comm):
    """Boxes of two regions: the domain, its extent, the interface's height and name, the top."""
    for dimension, (scale, refine) in product((1, 2, 3), [(1e-6, 1), (1e3, 3)]):
        extent = scale * np.array([4.0] if dimension == 1 else [2, 4, 1.5][:dimension])
        names = ("cpu.right", "sink.right") if dimension == 1 else ("cpu.top", "sink.top")
        yield stack(comm, dimension, scale, refine), extent, scale, *names
    for name, extent, height, scale, refine in [
        ("coarse_22_binary.msh", [20, 12], 4, 1e-6, 3),
        ("block.msh", [10, 8, 6], 3, 1e3, 1),
    ]:
        domain = file_domain(comm, MESHES / name, scale=scale, refine=refine)
        yield domain, scale * np.array(extent), scale * height, "interface", "top"


def form(domain, matrix, left, right):
    """leftᵀ matrix right, for vectors given on the owned nodes."""
    return domain.comm.allreduce(left @ (matrix @ np.concatenate(domain.comm.allgather(right))))


def by_node_id(domain, matrix):
    order = np.argsort(np.concatenate(domain.comm.allgather(domain.node_ids)))
    return vstack(domain.comm.allgather(matrix), format="csr")[order][:, order]


def box_integral(low, high, slope):
    """The integrals of u and u² over a box, for u = 1 + slope·x. Flat axes do not count."""
    sides = high - low
    measure, mean = np.prod(sides[sides > 0]), 1 + slope @ (low + high) / 2
    return measure * mean, measure * (mean**2 + ((slope * sides) ** 2).sum() / 12)


@check
def integrals_of_linear_functions_are_exact(comm, folder):
    for domain, extent, height, interface, top in cases(comm):
        dimension, up = domain.dimension, min(1, domain.dimension - 1)
        slope = np.array([0.7, -0.4, 1.3][:dimension]) / extent
        u = 1 + domain.coordinates @ slope
        assert_allclose(domain.bounds, np.column_stack([0 * extent, extent]), rtol=1e-12)

        at_interface = np.arange(dimension) == up
        lower = 0 * extent, np.where(at_interface, height, extent)
        upper = np.where(at_interface, height, 0.0), extent
        weights = np.array([2.0, 5.0])
        linear, square = weights @ [box_integral(*part, slope) for part in (lower, upper)]
        volume = weights @ [np.prod(high - low) for low, high in (lower, upper)]
        stiffness = assembly.stiffness_matrix(domain, weights)
        assert_allclose(comm.allreduce(assembly.volume_load(domain, weights) @ u), linear, 1e-11)
        assert_allclose(form(domain, assembly.mass_matrix(domain, weights), u, u), square, 1e-11)
        assert_allclose(form(domain, stiffness, u, u), volume * slope @ slope, 1e-10)
        assert stiffness.shape == (len(u), domain.node_count)
        assert stiffness.has_canonical_format

        for name, level in [(interface, height), (top, extent[up])]:
            low, high = (np.where(at_interface, level, f * extent) for f in (0.137, 0.618))
            within = dict(zip("xyz", zip(low, high, strict=True), strict=False))
            linear, square = box_integral(low, high, slope)
            load = assembly.boundary_load(domain, [name, name], within)
            assert_allclose(comm.allreduce(load @ u), linear, 1e-10)
            mass = assembly.boundary_mass(domain, name, within)
            assert_allclose(form(domain, mass, u, u), square, 1e-10)

        sides = [
            (np.where(flat, end * extent, 0), np.where(flat, end * extent, extent))
            for flat, end in product(np.eye(dimension, dtype=bool), (0, 1))
        ]
        surface = sum(box_integral(*side, slope)[1] for side in sides)
        assert_allclose(form(domain, assembly.boundary_mass(domain, None), u, u), surface, 1e-11)

        level = domain.coordinates[:, up] / height
        assert_array_equal(domain.region_nodes("cpu"), level < 1 + 1e-9)
        assert_array_equal(domain.region_nodes(domain.regions[1:]), level > 1 - 1e-9)
        left_half = domain.coordinates[:, 0] <= extent[0] / 2 * (1 + 1e-12)
        assert_array_equal(
            domain.boundary_nodes([interface], {"x": (-np.inf, extent[0] / 2)}),
            np.isclose(level, 1) & left_half,
        )


@check
def points_count_once_wherever_they_lie(comm, folder):
    for domain, extent, *_ in cases(comm):
        generator = np.random.default_rng(0)
        nodes = np.concatenate(comm.allgather(domain.coordinates))
        lattice = np.array(list(product([0, 0.25, 0.5, 1], repeat=domain.dimension))) * extent
        points = np.concatenate([nodes, lattice, generator.random((50, len(extent))) * extent])
        matrix = point_matrix(domain, points)
        values = comm.allreduce(matrix @ (domain.coordinates / extent - 2))
        assert_allclose(values, points / extent - 2, atol=1e-10)
        assert comm.allreduce(matrix[: len(nodes)].nnz) == len(nodes)
        assert (matrix.data > 0).all()

        beyond = extent * np.where(np.arange(len(extent)) == 0, 1.0001, 0.5)
        with pytest.raises(InputError, match=r"'far' at .* outside the mesh.* x from 0 to") as info:
            point_matrix(domain, [extent / 2, beyond], ["near", "far"], ("sensors",))
        assert info.value.key == ("sensors",)
        assert "millimetres" not in str(info.value)
        assert_array_equal(np.isnan(domain.cell_sizes_at([extent, beyond])), [False, True])


@check
def nothing_depends_on_the_ranks(comm, folder):
    for make in [
        lambda comm: stack(comm, 3, refine=2),
        lambda comm: stepped(comm),
        lambda comm: file_domain(comm, MESHES / "coarse_41_text.msh", refine=4),
        lambda comm: file_domain(comm, MESHES / "block.msh", refine=2),
        lambda comm: file_domain(comm, MESHES / "bar.msh", refine=2),
    ]:
        split, alone = make(comm), make(MPI.COMM_SELF)
        ids = np.concatenate(comm.allgather(split.node_ids))
        assert_array_equal(np.sort(ids), np.arange(split.node_count))
        for assemble, argument in [
            (assembly.stiffness_matrix, [1.0, 3.0]),
            (assembly.boundary_mass, split.boundaries),
        ]:
            one, other = (by_node_id(d, assemble(d, argument)) for d in (split, alone))
            assert abs(one - other).max() < 1e-12 * other.max()
        assert_allclose(split.cell_size("cpu"), alone.cell_size("cpu"))
        corners = alone.coordinates[:20]
        assert_allclose(split.cell_sizes_at(corners), alone.cell_sizes_at(corners))

        whole, expected = split.gather(), alone.gather()
        gathered = split.gather_nodal(split.node_ids)
        if comm.rank:
            assert (whole, gathered) == (None, None)
            continue
        assert_array_equal(gathered, np.arange(split.node_count))
        assert_array_equal(whole.points, expected.points)
        assert as_sets(whole) == as_sets(expected)


def as_sets(whole):
    cells = [whole.cells[whole.cell_regions == index] for index in range(len(whole.regions))]
    groups = [*cells, whole.outer_facets, *whole.facets.values()]
    return [sorted(np.sort(group).tolist()) for group in groups]


@check
def dolfinx_can_use_our_mesh(comm, folder):
    domain = file_domain(comm, MESHES / "block.msh")
    function = dolfinx.fem.Function(domain.space)
    function.interpolate(lambda x: x[0] + 2 * x[2])
    owned = len(domain.node_ids)
    assert_allclose(function.x.array[:owned], domain.coordinates @ [1, 0, 2], atol=1e-12)


@check
def bad_input_is_raised_on_every_rank(comm, folder):
    with pytest.raises(InputError, match="not conforming") as info:
        file_domain(comm, MESHES / "bad_not_joined.msh")
    assert info.value.key == ("mesh", "file")
    domain = stack(comm, 2)
    for select in (assembly.boundary_load, assembly.boundary_mass, Domain.boundary_nodes):
        with pytest.raises(InputError, match=r"spans x from 0 to 2, y from 4 to 4") as info:
            select(domain, ["sink.top"], {"x": (3, 5)}, ("boundaries", 1))
        assert info.value.key == ("boundaries", 1)
    with pytest.raises(InputError, match="has shape"):
        write_fields(folder / "f.xdmf", domain, {"f": np.zeros(len(domain.node_ids) + 1)})


@contextmanager
def room_for(size):
    """Files cannot grow beyond this size, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@check
def layers_may_differ_in_width(comm, folder):
    domain = stepped(comm)
    assert domain.node_count == domain.blueprint.node_count()
    assert_allclose(comm.allreduce(assembly.volume_load(domain, [1, 10]).sum()), 91)
    areas = {"cpu.top": 1, "sink.bottom": 3, "cpu.exposed": 5.25, "sink.exposed": 26.25}
    for names, area in [*areas.items(), (["cpu.top", "sink.bottom"], 3.25), (None, 31.5)]:
        assert_allclose(comm.allreduce(assembly.boundary_load(domain, names).sum()), area)


@check
def bricks_integrate_a_trilinear_field_exactly(comm, folder):
    grid = replace(stack(comm, 3).blueprint.refined(3, [1, 2, 3], 2), has_bricks=True)
    domain = grid_domain(comm, grid)
    u = domain.coordinates.prod(axis=1)
    squares = np.array([2.0, 4.0, 1.5]) ** 3 / 3  # ∫ x² dx along each axis
    assert_allclose(form(domain, assembly.mass_matrix(domain), u, u), squares.prod())
    stiffness = assembly.stiffness_matrix(domain, [[1, 2, 5]] * 2)
    assert_allclose(form(domain, stiffness, u, u), squares.prod() * ([2, 8, 7.5] / squares).sum())
    box = {"x": (0.5, 1.5), "z": (-1, 1)}
    assert_allclose(form(domain, assembly.boundary_mass(domain, "sink.top", box), u, u), 52 / 9)
    assert_allclose(comm.allreduce(assembly.region_load(domain, "cpu", box) @ u), 0.25)
    with pytest.raises(InputError, match="no area"):
        assembly.boundary_load(domain, "sink.top", {"x": (2, 3)})

    rings = grid_domain(comm, replace(stack(comm, 2, refine=2).blueprint, has_bricks=True))
    rings = rings.with_geometry(Geometry(axisymmetric=True))
    u = rings.coordinates.prod(axis=1)
    assert_allclose(form(rings, assembly.stiffness_matrix(rings), u, u), 2 * np.pi * (128 / 3 + 16))
    assert_allclose(comm.allreduce(assembly.boundary_load(rings, "cpu.exposed").sum()), 8 * np.pi)
    assert not rings.boundary_nodes("sink.exposed")[
        (rings.coordinates == [0, 2.5]).all(axis=1)
    ].any()


@check
def a_moved_mesh_keeps_its_numbering(comm, folder):
    domain = stack(comm, 3, refine=2)
    moved = domain.moved(lambda points: points * [1, 3, 1])
    assert_array_equal(moved.node_ids, domain.node_ids)
    assert (moved.owned_dofs, moved.stacking_axis) == (domain.owned_dofs, 1)
    assert_allclose(assembly.volume_load(moved), 3 * assembly.volume_load(domain))
    assert_allclose(
        assembly.boundary_load(moved, "cpu.top"), assembly.boundary_load(domain, "cpu.top")
    )
    assert_allclose(
        comm.allreduce(point_matrix(moved, [1, 11, 1] * np.ones((1, 3))) @ moved.coordinates),
        [[1, 11, 1]],
    )


@check
def points_have_room_up_to_the_ends_of_their_region(comm, folder):
    for domain, extent, height, *_ in cases(comm):
        is_up = np.arange(domain.dimension) == min(1, domain.dimension - 1)
        points = np.array([0.8 * extent, np.where(is_up, height, extent / 2), 0 * extent])
        upper = np.array([[True], [False], [False]])
        assert_array_equal(regions_at(domain, points), upper.ravel())
        low, high = np.where(is_up & upper, height, 0), np.where(is_up & ~upper, height, extent)
        expected = np.stack([points - low, high - points], axis=2)
        assert_allclose(room_to_move(domain, points), expected, atol=1e-5 * height)
    sink = file_domain(comm, MESHES.parents[2] / "meshes" / "finned_sink.msh")
    assert_allclose(room_to_move(sink, [7.5, 15, 10])[0], [[0.5, 1.5], [12.5, 5.5], [10, 20]], 1e-4)


@check
def fields_are_written_or_every_rank_fails(comm, folder):
    domain = stack(comm, 2, refine=20)
    path = folder / "series.xdmf"

    def write_series(path):
        with series_writer(path, domain, "T") as write:
            for time in range(3):
                write(time, time * domain.node_ids)

    write_series(path)
    with h5py.File(path.with_suffix(".h5"), locking=False) as file:
        assert_array_equal(file["fields/2"], 2 * np.arange(domain.node_count))
    size = comm.allreduce(path.with_suffix(".h5").stat().st_size, MPI.MAX)
    for room in (0, size // 3, size - 20_000, size - 1):
        with room_for(room), pytest.raises(OSError, match=r"series\.h5") as info:
            write_series(path)
        assert info.value.errno == errno.EFBIG
        assert not path.exists()
    with pytest.raises(FileNotFoundError):
        write_series(folder / "missing" / "series.xdmf")
