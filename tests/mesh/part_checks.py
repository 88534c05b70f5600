"""Geometry, clipped parts, contacts, bodies and fields on parts, on any number of ranks."""

from dataclasses import replace

from mpi4py import MPI  # isort: skip

import numpy as np
import pytest
from mesh.spatial_checks import MESHES, box_integral, by_node_id, cases, form, stack
from numpy.testing import assert_allclose, assert_array_equal

from goalbayes.errors import InputError
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.geometry import Geometry
from goalbayes.heat.fem.points import point_matrix
from goalbayes.heat.fem.prior import Matern, PriorMatrices, part_field
from goalbayes.heat.mesh import (
    Domain,
    Slab,
    file_domain,
    ids_in_refinement,
    layered_domain,
    split_at_contacts,
)
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.linalg.solvers.solver import Solvers
from goalbayes.linalg.solvers.strategy import Strategy

KEY = ("some", "key")
CHECKS = []


def check(function):
    CHECKS.append(function)
    return function


def ones(domain):
    return np.ones(len(domain.node_ids))


def integral(domain, matrix):
    return form(domain, matrix, ones(domain), ones(domain))


def solvers_for(domain, backend="cholesky", group_size=None):
    layout = Layout.split(domain.comm, len(domain.node_ids), domain.node_ids)
    strategy = Strategy(backend, group_size or domain.comm.size)
    return Solvers(assembly.mass_matrix(domain), domain.coordinates, layout, strategy)


def covariance(root):
    """Dense, in the order of the node ids."""
    layout = root.rows
    order = np.argsort(layout.gather(layout.labels.astype(float)))
    return layout.gather(root(root.T(np.eye(layout.size)[layout.rows])))[order][:, order]


def by_id(domain, values):
    return domain.comm.bcast(domain.gather_nodal(values))


@check
def a_box_cuts_cells_exactly(comm, folder):
    generator = np.random.default_rng(1)
    for domain, extent, height, *_ in cases(comm):
        slope = np.array([0.7, -0.4, 1.3][: domain.dimension]) / extent
        u = 1 + domain.coordinates @ slope
        low = generator.uniform(0, 0.2, len(extent)) * extent
        high = generator.uniform(0.55, 1, len(extent)) * extent
        within = dict(zip("xyz", zip(low, high, strict=True), strict=False))
        mass = assembly.region_mass(domain, domain.regions, within)
        assert_allclose(form(domain, mass, u, u), box_integral(low, high, slope)[1], 1e-10)
        high[min(1, domain.dimension - 1)] = height
        mass = assembly.region_mass(domain, "cpu", within)
        assert_allclose(form(domain, mass, u, u), box_integral(low, high, slope)[1], 1e-10)
    with pytest.raises(InputError, match=r"no volume of this region .* y from 0 to 1,") as info:
        assembly.region_mass(stack(comm, 3), "cpu", {"y": (1, 2)}, KEY)
    assert info.value.key == KEY


@check
def the_geometry_weights_every_integral(comm, folder):
    rod = stack(comm, 1).with_geometry(Geometry(area=0.3, perimeter=7.0))
    assert_allclose(integral(rod, assembly.mass_matrix(rod)), 0.3 * 4)
    both = assembly.boundary_mass(rod, ["sink.side", "sink.right"], {"x": (1.7, 9)})
    assert_allclose(integral(rod, both), 7 * 2.3 + 0.3)
    assert_array_equal(rod.boundary_nodes("cpu.side"), rod.region_nodes("cpu"))

    plate = stack(comm, 2).with_geometry(Geometry(thickness=0.1))
    faces = assembly.boundary_load(plate, "cpu.faces", {"x": (0.3, 0.8)})
    assert_allclose(comm.allreduce(faces.sum()), 2 * 0.5)
    assert_allclose(integral(plate, assembly.boundary_mass(plate, "sink.top")), 0.1 * 2)
    u = plate.coordinates @ [1, 10]
    stiffness = assembly.stiffness_matrix(plate, [[2, 3], [5, 7]])
    assert_allclose(form(plate, stiffness, u, u), 0.1 * (2 * 302 + 6 * 705))

    ring = layered_domain(comm, [Slab("a", 2.0, 3, grading=4)], first_x=1.0)
    assert_allclose(by_id(ring, ring.coordinates[:, 0]), 1 + np.array([0, 2, 6, 14]) / 7)
    ring = ring.with_geometry(Geometry(thickness=0.1, axisymmetric=True))
    assert_allclose(integral(ring, assembly.boundary_mass(ring, "a.faces")), 2 * np.pi * 8)
    assert_allclose(integral(ring, assembly.boundary_mass(ring, "a.right")), 0.1 * 2 * np.pi * 3)

    cylinder = stack(comm, 2).with_geometry(Geometry(axisymmetric=True))
    r = cylinder.coordinates[:, 0]
    assert_allclose(form(cylinder, assembly.mass_matrix(cylinder), r, r), 4 * np.pi * 2**4 / 2)
    assert_allclose(form(cylinder, assembly.stiffness_matrix(cylinder), r, r), 4 * np.pi * 2**2)
    annulus = assembly.boundary_mass(cylinder, "sink.top", {"x": (0.5, 1.5)})
    assert_allclose(form(cylinder, annulus, r, r), np.pi * (1.5**4 - 0.5**4) / 2)
    for select in (assembly.boundary_load, Domain.boundary_nodes):
        with pytest.raises(InputError, match="is the axis"):
            select(cylinder, "cpu.left")
    with pytest.raises(InputError, match="needs a mesh with a thickness"):
        assembly.boundary_load(stack(comm, 2), "cpu.faces")


def tiled(comm, dimension):
    """A square or cube of side 4, with the regions a and b side by side under c."""
    sizes = {"width": 4.0, "cells": 4, "depth": 4.0, "depth_cells": 2}
    grid = layered_domain(
        comm, [Slab("all", 4.0, 4)], **dict([*sizes.items()][: 2 * dimension - 2])
    )
    x, y = grid.share.points[grid.share.cells].mean(axis=1).T[:2]
    regions = np.where(y > 2, 2, x > 2).astype(np.int32)
    return Domain.from_share(comm, replace(grid.share, cell_regions=regions), ["a", "b", "c"])


def split(domain, *pairs):
    return split_at_contacts(domain, [(*pair, KEY) for pair in pairs])


@check
def a_contact_lets_the_field_jump(comm, folder):
    for joined, extent, height, interface, top in cases(comm):
        domain = split(joined, joined.regions[::-1])
        up = min(1, domain.dimension - 1)
        doubled = comm.allreduce(joined.boundary_nodes(interface).sum())
        assert domain.node_count == joined.node_count + doubled
        assert [body.regions for body in domain.bodies()] == [domain.regions]

        slope = np.array([0.7, -0.4, 1.3][: domain.dimension]) / extent
        is_lower = domain.region_nodes("cpu")
        u = np.where(is_lower, 3, 2) * (1 + domain.coordinates @ slope)
        low, high = (np.where(np.arange(len(extent)) == up, height, f * extent) for f in (0, 1))
        contact = assembly.contact_matrix(domain, *domain.regions)
        jump = box_integral(low, high, slope)[1]
        assert_allclose(form(domain, contact, u, u), jump, 1e-10)
        stiffness = assembly.stiffness_matrix(domain)
        assert abs(form(domain, stiffness, 1.0 * is_lower, u)) < 1e-9 * abs(
            form(domain, stiffness, u, u)
        )
        for names in (top, None):
            areas = [integral(d, assembly.boundary_mass(d, names)) for d in (domain, joined)]
            assert_allclose(*areas)

        if interface == "interface":
            with pytest.raises(InputError, match=r"lies on a contact.*'cpu\.interface' or"):
                assembly.boundary_load(domain, interface)
            interface = "cpu.interface"
        assert_allclose(form(domain, assembly.boundary_mass(domain, interface), u, u), 9 * jump)
        with pytest.raises(InputError, match=r"'s' at .* lies on the contact between 'cpu'"):
            point_matrix(domain, [(low + high) / 2], ["s"])


@check
def contacts_where_three_regions_meet(comm, folder):
    for dimension, line in [(2, 1), (3, 3)]:
        joined = tiled(comm, dimension)
        # Along the junction: c joins both sides; a stands alone; all three stand alone.
        for pairs, copies in [(["ab"], 2), (["ab", "ca"], 5), (["ab", "ca", "bc"], 8)]:
            domain, alone = split(joined, *pairs), split(tiled(MPI.COMM_SELF, dimension), *pairs)
            assert domain.node_count == joined.node_count + copies * line
            for assemble in (
                assembly.stiffness_matrix,
                lambda d: assembly.contact_matrix(d, "a", "b"),
                lambda d: assembly.boundary_mass(d, ["all.left", "all.bottom"]),
            ):
                one, other = (by_node_id(d, assemble(d)) for d in (domain, alone))
                assert abs(one - other).max() < 1e-12
        whole = domain.gather()
        if whole is not None:
            assert {pair: len(f) for pair, f in whole.contacts.items()} == dict.fromkeys(
                [(0, 1), (0, 2), (1, 2)], 2 if dimension == 2 else 8
            )

    three = layered_domain(comm, [Slab(name, 1.0, 1) for name in "abc"], width=1.0, cells=2)
    for pairs, message in [(["ac"], "do not touch"), (["aa"], "twice"), (["ab", "ba"], "already")]:
        with pytest.raises(InputError, match=message) as info:
            split(three, *pairs)
        assert info.value.key == KEY


@check
def a_refinement_keeps_both_sides_of_a_contact(comm, folder):
    graded = [Slab("cpu", 1.0, 3, grading=0.1), Slab("heat sink", 2.0, 2, grading=5)]
    for make in [
        lambda refine: layered_domain(comm, graded, width=1.0, cells=2, refine=refine),
        lambda refine: file_domain(comm, MESHES / "block.msh", refine=refine),
    ]:
        coarse, fine = (split(make(refine), ("cpu", "heat sink")) for refine in (1, 2))
        same = ids_in_refinement(coarse, fine, np.arange(coarse.node_count))
        assert_allclose(by_id(fine, fine.coordinates)[same], by_id(coarse, coarse.coordinates))
        in_cpu = [by_id(domain, domain.region_nodes("cpu")) for domain in (coarse, fine)]
        assert_array_equal(in_cpu[1][same], in_cpu[0])


@check
def separate_bodies_are_found(comm, folder):
    joined = split(tiled(comm, 3), "ab", "bc")
    (body,) = joined.bodies()
    assert body.regions == ("a", "b", "c")
    cells_only = joined.share.with_nodes(np.unique(joined.share.cells))
    rest, single = joined.with_share(replace(cells_only, contacts={})).bodies()
    assert (rest.regions, single.regions) == (("a", "c"), ("b",))
    assert_array_equal(single.bounds, [[2, 4], [0, 2], [0, 4]])
    assert comm.allreduce(len(single.nodes)) == 27
    assert len(file_domain(comm, MESHES / "block.msh", refine=2).bodies()) == 1


@check
def a_uniform_prior_has_its_std_at_every_node(comm, folder):
    layers = [Slab("a", 0.02, 2), Slab("b", 0.01, 2)]
    flat = split(layered_domain(comm, layers, width=1.0, cells=9), "ab")
    domain, prior = flat.with_geometry(Geometry(axisymmetric=True)), Matern(2, 0.3, 5.0)
    natural = covariance(PriorMatrices.assemble(flat).root(prior, solvers_for(flat)))
    stds = np.sqrt(np.diag(natural))
    assert stds.min() > 2 * prior.std
    for backend in ("cholesky", "mumps"):
        root = PriorMatrices.assemble(domain, "uniform").root(prior, solvers_for(domain, backend))
        assert_allclose(covariance(root), 25 * natural / np.outer(stds, stds), atol=1e-5)
        noise = root.rows.normal(2, 0)
        assert_allclose(root.inverse()(root(noise)), noise, atol=1e-4)


@check
def a_field_on_a_part_is_matern_there(comm, folder):
    domain = layered_domain(comm, [Slab("a", 1.0, 2)], width=6.0, cells=120)
    solvers = solvers_for(domain, group_size=1)
    root, mask = part_field(domain, True, "a.top", {"x": (0.52, 9)}, 0.7, solvers)
    found, (x, y), mask = covariance(root), by_id(domain, domain.coordinates).T, by_id(domain, mask)
    assert_array_equal(mask, (y == 1) & (x > 0.49))
    assert_allclose(np.diag(found), mask, atol=1e-10)
    middle = mask & (abs(x - 3) < 1.01)
    scaled = np.sqrt(12) / 0.7 * abs(x[middle] - x[middle][0])
    assert_allclose(found[middle][0, middle], (1 + scaled) * np.exp(-scaled), atol=0.01)

    rod = stack(comm, 1, refine=3).with_geometry(Geometry(perimeter=1.0))
    block = stack(comm, 3, refine=2)
    for domain, on_boundary, names in [
        (rod, True, "sink.right"),
        (rod, True, "sink.side"),
        (block, True, ["sink.top", "sink.left"]),
        (block, False, "cpu"),
    ]:
        root, mask = part_field(domain, on_boundary, names, None, 2.0, solvers_for(domain))
        select = domain.boundary_nodes if on_boundary else domain.region_nodes
        assert_array_equal(mask, select(names))
        assert_allclose(np.diag(covariance(root)), by_id(domain, mask), atol=1e-10)
