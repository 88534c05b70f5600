"""Matérn fields as solutions of γ (κ² − Δ) x = white noise (Lindgren, Rue and Lindström, 2011).

The operator is always the mesh's own Cartesian one, without area, thickness or 2πr, so that a
field's scales mean the same in any geometry. A contact is a wall: its sides are independent.
"""

import logging
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from goalbayes import stack
from goalbayes.arrays import Array, Mask
from goalbayes.errors import InputError, Key
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.clipping import Within
from goalbayes.heat.fem.parts import Portion, boundary_parts, region_part, sum_over_ranks
from goalbayes.heat.mesh import Domain
from goalbayes.heat.mesh.domain import Names
from goalbayes.linalg.operators.markov import MarkovRoot
from goalbayes.linalg.operators.operator import Operator, diagonal
from goalbayes.linalg.operators.sparse import diagonal_matrix
from goalbayes.linalg.parallel.comm import gather_all, size_of
from goalbayes.linalg.parallel.layout import Layout, chunks
from goalbayes.linalg.solvers.solver import Solvers
from goalbayes.linalg.solvers.strategy import choose_strategy
from goalbayes.streams import FixedStream

log = logging.getLogger(__name__)

type Boundary = Literal["natural", "robin", "uniform"]

# With ∂x/∂n + b κ x = 0, these b give a flat wall the variance of free space. By dimension, they
# solve (1 + b)² = 2; ∫₀^∞ (cosh t + b)⁻² dt = ½; and 1 + b = 2.
_ROBIN = {1: math.sqrt(2) - 1, 2: 0.5508, 3: 1.0}

# Where no factor fits, variances come from draws. This many give a standard deviation to 2.2%.
_SCALING_DRAWS = 1024


@dataclass(frozen=True)
class Matern:
    """The scales of a Matérn field, whose smoothness is ν = 2 − dimension / 2.

    Attributes:
        dimension: That of the space or the surface on which the field lives.
        correlation_length: The distance, in m, at which the correlation is about 0.14.
        std: The standard deviation in free space.
    """

    dimension: int
    correlation_length: float
    std: float

    @classmethod
    def from_gamma(cls, dimension: int, length: float, gamma: float) -> "Matern":
        """The field with this correlation length and this γ."""
        gamma_of_unit_std = cls(dimension, length, 1.0).gamma
        return cls(dimension, length, gamma_of_unit_std / gamma)

    @property
    def smoothness(self) -> float:
        """ν."""
        return 2 - self.dimension / 2

    @property
    def kappa(self) -> float:
        """κ = √(8ν) / correlation length."""
        return math.sqrt(8 * self.smoothness) / self.correlation_length

    @property
    def gamma(self) -> float:
        """γ, from std² = Γ(ν) / ((4π)^(dimension/2) κ^(2ν) γ²)."""
        constant = math.gamma(self.smoothness) / (4 * math.pi) ** (self.dimension / 2)
        return math.sqrt(constant) / (self.kappa**self.smoothness * self.std)


@dataclass(frozen=True)
class PriorMatrices:
    """The parts of a Matérn field that do not depend on its scales, as this rank's rows.

    Attributes:
        points: The nodes, shape (owned nodes, axes).
        lumped_mass: C, as its diagonal.
        laplacian: K.
        wall_mass: The mass matrix of the walls, if they have a Robin condition.
        uniform: Whether the field is scaled to the same standard deviation at every node.
    """

    points: Array
    lumped_mass: Array
    laplacian: csr_array
    wall_mass: csr_array | None = None
    uniform: bool = False

    @classmethod
    def assemble(cls, domain: Domain, boundary: Boundary = "natural") -> "PriorMatrices":
        """The matrices on a whole mesh. Collective.

        Args:
            domain: The mesh.
            boundary: "natural" has no flux through the walls, which raises the variance near them.
                "robin" gives a flat wall the variance of free space. "uniform" is the natural
                field, scaled to that variance at every node.
        """
        plain = domain.unweighted
        return cls(
            domain.coordinates,
            assembly.volume_load(plain),
            assembly.stiffness_matrix(plain),
            _wall_mass(plain) if boundary == "robin" else None,
            uniform=boundary == "uniform",
        )

    def root(self, prior: Matern, solvers: Solvers) -> MarkovRoot:
        """The square root S = L⁻¹ C^½ of the covariance, with L = γ (κ² C + K). Collective.

        A uniform field is D S, for a diagonal D. That has the same form, with D⁻¹ L D⁻¹ in place of
        L and D⁻² C in place of C, so it keeps all that a `MarkovRoot` can do.

        Raises:
            ConvergenceError: If L is not positive definite in double precision.
        """
        layout = solvers.layout
        matrix = self.laplacian + diagonal_matrix(prior.kappa**2 * self.lumped_mass, layout)
        if self.wall_mass is not None:
            matrix = matrix + _ROBIN[prior.dimension] * prior.kappa * self.wall_mass
        matrix = prior.gamma * matrix
        if not self.uniform:
            return MarkovRoot(matrix, self.lumped_mass, solvers)

        excess = np.sqrt(self._variances(matrix, prior.dimension, solvers)) / prior.std  # D⁻¹
        row_scales = np.repeat(excess, np.diff(matrix.indptr))
        matrix.data *= row_scales * layout.gather(excess)[matrix.indices]
        return MarkovRoot(matrix, excess**2 * self.lumped_mass, solvers)

    def _variances(self, matrix: csr_array, dimension: int, solvers: Solvers) -> Array:
        """diag(L⁻¹ C L⁻¹): exact by our own Cholesky factor if one fits, or else from draws."""
        layout = solvers.layout
        if solvers.kind != "cholesky":
            spare = min(gather_all(layout.comm, stack.memory_per_rank(layout.comm))) / 2
            strategy = choose_strategy(layout.size, dimension, size_of(layout.comm), spare)
            if strategy.backend == "cholesky":
                solvers = Solvers(matrix, self.points, layout, strategy)
        # Under a name of its own, so that PETSc options meant for the prior's solves leave it be.
        solver = solvers.factor(matrix, "scaling")
        exact = solver.sandwich_diagonal(self.lumped_mass)
        if exact is not None:
            return exact

        log.warning(
            "The mesh is too large for exact variances, so the uniform Matérn field is scaled from "
            "%d draws. Its standard deviation is off by about %.0f%% at a node.",
            _SCALING_DRAWS,
            100 / math.sqrt(2 * _SCALING_DRAWS),
        )
        squares = np.zeros(layout.local)
        for batch in chunks(_SCALING_DRAWS):
            noise = layout.normal(batch.stop - batch.start, FixedStream.PRIOR_SCALING, batch.start)
            draws = solver.solve(np.sqrt(self.lumped_mass)[:, None] * noise)
            squares += (draws**2).sum(axis=1)
        return squares / _SCALING_DRAWS


def part_field(
    domain: Domain,
    on_boundary: bool,
    names: Names,
    within: Within | None,
    correlation_length: float,
    solvers: Solvers,
    key: Key = (),
) -> tuple[Operator, Mask]:
    """A Matérn field with standard deviation 1 at every node of a part, and 0 elsewhere.

    The field lives on the part's own cells or facets, those that the box cuts included. On a
    surface, distances run along the surface; on the points that bound a 1-D mesh, the values are
    independent. Collective.

    Args:
        domain: The mesh.
        on_boundary: Whether `names` are boundaries, lateral ones included, or regions.
        names: The boundaries or regions.
        within: The box that the part is cut down to.
        correlation_length: In m.
        solvers: Those of the whole mesh. They give the layout, and count the solves.
        key: Goes into errors.

    Returns:
        The square root of the covariance, from white noise on the layout of the nodes to the values
        on that layout, and which of the owned nodes belong to the part. The noise at the other
        nodes has no effect.

    Raises:
        InputError: If a name is unknown, the box holds nothing, or lateral boundaries are mixed
            with others.
    """
    if on_boundary:
        part, *others = boundary_parts(domain, names, within, key)
        if others:
            raise InputError(
                "one field cannot cover both a lateral boundary and an edge or end of the mesh. "
                "Give each an entry of its own.",
                key,
            )
    else:
        part = region_part(domain, names, within, key)
    simplices, layout = part.simplices, solvers.layout
    mask = domain.owned_among(simplices)
    if part.dimension == 0:
        return diagonal(mask.astype(float), layout), mask

    # The field gets a layout and a factor of its own: a surface has far fewer nodes than its solid.
    own_layout = Layout.split(domain.comm, int(mask.sum()), domain.node_ids[mask])
    rows, columns = np.flatnonzero(mask), np.flatnonzero(layout.gather(mask.astype(float)))
    support = Portion.of(domain.unweighted, simplices, section=1.0)
    mass, laplacian = (
        sum_over_ranks(domain, support.local_matrix(form))[rows][:, columns]
        for form in ("mass", "stiffness")
    )
    points = domain.coordinates[mask]
    own_solvers = Solvers(mass, points, own_layout, solvers.strategy)
    own_solvers.counts = solvers.counts
    matrices = PriorMatrices(points, mass.sum(axis=1), laplacian, uniform=True)
    root = matrices.root(Matern(part.dimension, correlation_length, 1.0), own_solvers)

    def extend_by_zero(values: Array) -> Array:
        block = np.zeros((layout.local, values.shape[1]))
        block[rows] = values
        return block

    extension = Operator(layout, own_layout, extend_by_zero, lambda block: block[rows])
    return extension @ root @ extension.T, mask


def _wall_mass(domain: Domain) -> csr_array:
    """The mass matrix of the outer facets and of both sides of every contact."""
    share = domain.share
    sides = [facets.reshape(-1, domain.dimension) for facets in share.contacts.values()]
    walls = Portion.of(domain, np.concatenate([share.outer_facets, *sides]), section=1.0)
    return sum_over_ranks(domain, walls.local_matrix("mass"))
