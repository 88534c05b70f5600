"""The matrices and loads of the heat equation. Every function is collective.

The integrals are over the solid that the mesh stands for, so `domain.geometry` weights them all:
dV is in m³ and dA in m² in any dimension. A matrix has shape (owned nodes, all nodes): this rank's
rows, with global dofs as columns. A load has shape (owned nodes,). A coefficient has one value for
each region, and None stands for 1. A `key` goes into errors.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from goalbayes.arrays import Array, Indices
from goalbayes.errors import InputError, Key
from goalbayes.heat.fem.bricks import Bricks
from goalbayes.heat.fem.clipping import Within
from goalbayes.heat.fem.form_cache import CompiledForm, compiled_forms
from goalbayes.heat.fem.mortar import joint_matrix
from goalbayes.heat.fem.parts import (
    Portion,
    boundary_parts,
    region_part,
    sum_over_ranks,
    weighted_picks,
)
from goalbayes.heat.mesh.domain import Domain, Name, Names
from goalbayes.heat.mesh.spaces import add_to_owners

# Of the resistance across the mesh. With much less, rounding acts as a false sink of heat.
_PERFECT_CONTACT = 1e-7


def mass_matrix(domain: Domain, coefficient: ArrayLike | None = None) -> csr_array:
    """∫ c φᵢ φⱼ dV, in J/K if c is the heat capacity of a unit volume.

    Raises:
        InputError: Unless the coefficient has shape (regions,).
    """
    values = _per_region(domain, coefficient)
    if domain.has_bricks:
        bricks, regions = _bricks(domain)
        return sum_over_ranks(domain, bricks.mass(values[regions]))
    return domain.assembler.matrix(_cell_form(domain, "mass"), values)


def stiffness_matrix(domain: Domain, coefficient: ArrayLike | None = None) -> csr_array:
    """∫ Σₐ cₐ ∂ₐφᵢ ∂ₐφⱼ dV over the axes a, in W/K if c is the conductivity.

    Raises:
        InputError: Unless the coefficient has shape (regions,) or (regions, dimension).
    """
    if coefficient is not None and np.shape(coefficient)[1:] == (domain.dimension,):
        columns = list(np.transpose(coefficient))
    else:
        columns = [coefficient] * domain.dimension
    per_axis = np.column_stack([_per_region(domain, column) for column in columns])
    if domain.has_bricks:
        bricks, regions = _bricks(domain)
        return sum_over_ranks(domain, bricks.stiffness(per_axis[regions]))
    return domain.assembler.matrix(_cell_form(domain, "stiffness"), per_axis)


def volume_load(domain: Domain, coefficient: ArrayLike | None = None) -> Array:
    """∫ c φᵢ dV, which is also the lumped mass.

    Raises:
        InputError: Unless the coefficient has shape (regions,).
    """
    values = _per_region(domain, coefficient)
    if domain.has_bricks:
        bricks, regions = _bricks(domain)
        return add_to_owners(domain.space, bricks.load(values[regions]))
    return domain.assembler.vector(_cell_form(domain, "load"), values)


def region_mass(
    domain: Domain, names: Names, within: Within | None = None, key: Key = ()
) -> csr_array:
    """∫ φᵢ φⱼ dV over the part of these regions in the box, wherever the mesh lines fall.

    Raises:
        InputError: If a name is unknown, or the box holds no volume of the regions.
    """
    return sum_over_ranks(domain, region_part(domain, names, within, key).local_mass())


def region_load(domain: Domain, names: Names, within: Within | None = None, key: Key = ()) -> Array:
    """∫ φᵢ dV: the row sums of `region_mass`, with its arguments and errors."""
    return add_to_owners(domain.space, region_part(domain, names, within, key).local_load())


def boundary_mass(
    domain: Domain, names: Names | None, within: Within | None = None, key: Key = ()
) -> csr_array:
    """∫ φᵢ φⱼ dA over the part of these boundaries in the box. None names all outer facets.

    Raises:
        InputError: If a name is unknown, or the box holds no area of the boundaries.
    """
    parts = boundary_parts(domain, names, within, key)
    first, *others = (part.local_mass() for part in parts)
    return sum_over_ranks(domain, sum(others, start=first))


def boundary_load(
    domain: Domain, names: Names | None, within: Within | None = None, key: Key = ()
) -> Array:
    """∫ φᵢ dA: the row sums of `boundary_mass`, with its arguments and errors."""
    parts = boundary_parts(domain, names, within, key)
    return add_to_owners(domain.space, np.sum([part.local_load() for part in parts], axis=0))


def contact_matrix(domain: Domain, first: Name, second: Name, key: Key = ()) -> csr_array:
    """∫ [φᵢ] [φⱼ] dA over the contact of two regions, where [u] is the jump of u across it.

    Divided by the contact's resistance in m² K/W, it is in W/K. It is zero where the regions share
    their nodes. Where their meshes differ, it is that of `joint_matrix`.

    Raises:
        InputError: If a name is unknown.
    """
    pair = domain.region_pair(first, second, key)
    facets = domain.contact_facets(first, second, key)
    one_side, other_side = facets[:, 0], facets[:, 1]
    mass = Portion.of(domain, one_side, domain.geometry.section).local_mass()
    nodes = np.arange(len(domain.share.points))
    twins = nodes.copy()
    twins[one_side] = other_side
    signs = np.tile([1.0, -1.0], (len(nodes), 1))
    jump = weighted_picks(np.column_stack([nodes, twins]), signs, len(nodes))
    matrix = sum_over_ranks(domain, jump.T @ mass @ jump)
    return matrix + joint_matrix(domain, pair) if pair in domain.joints else matrix


def least_resistance(domain: Domain, conductivity: float) -> float:
    """What stands for any smaller one, in m² K/W, beside a material of this `conductivity`."""
    return _PERFECT_CONTACT * float(np.ptp(domain.bounds, axis=1).max()) / conductivity


def _bricks(domain: Domain) -> tuple[Bricks, Indices]:
    """All of this rank's, and the region of each."""
    bricks = Bricks.of(domain, domain.share.cells)
    return bricks, domain.share.cell_regions[bricks.simplices]


def _cell_form(domain: Domain, name: str) -> CompiledForm:
    forms = compiled_forms(domain.comm, domain.dimension, domain.geometry.radial_power)
    return forms[name, domain.dimension]


def _per_region(domain: Domain, coefficient: ArrayLike | None) -> Array:
    """The coefficient times the area or thickness. A mesh without names is one region."""
    if coefficient is None:
        return np.full(max(len(domain.regions), 1), domain.geometry.section)
    values = np.asarray(coefficient, dtype=float)
    if not domain.regions or values.shape != (len(domain.regions),):
        raise InputError(
            f"a coefficient needs one value for each of the mesh's {len(domain.regions)} named "
            f"regions, but has shape {values.shape}."
        )
    return domain.geometry.section * values
