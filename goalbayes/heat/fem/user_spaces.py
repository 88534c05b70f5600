"""Our prior, sensors and goals on a user's own DOLFINx space, as PETSc shell matrices.

The space must be continuous and linear, on intervals, triangles or tetrahedra. Each function is
collective, and its matrix acts on the owned entries of the space's vectors.
"""

from collections.abc import Callable
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from goalbayes import stack
from goalbayes.arrays import Array, Mask
from goalbayes.errors import InputError
from goalbayes.heat.fem import assembly
from goalbayes.heat.fem.points import point_matrix
from goalbayes.heat.fem.prior import Boundary, Matern, PriorMatrices
from goalbayes.heat.fem.system import node_layout
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.operators.operator import functionals
from goalbayes.linalg.operators.shells import as_shell
from goalbayes.linalg.parallel.comm import collective, total
from goalbayes.linalg.parallel.selection import Selection
from goalbayes.linalg.solvers.solver import Solvers
from goalbayes.linalg.solvers.strategy import choose_strategy

type Marker = Callable[[Array], ArrayLike]


def matern_prior(
    space: Any,
    correlation_length: float,
    std: float,
    boundary: Boundary = "natural",
) -> Any:
    """The square root S of the covariance of a Matérn prior.

    Args:
        space: A scalar P1 space of DOLFINx.
        correlation_length: The distance at which the correlation is about 0.14.
        std: The standard deviation far from walls.
        boundary: With "natural" the variance rises towards the walls. "robin" gives flat walls
            `std`, and "uniform" gives it to every node, on thin parts too.

    Returns:
        A shell matrix of shape (nodes, nodes).

    Raises:
        InputError: For another kind of space or boundary, or a scale that is not positive.
    """
    if not (0 < correlation_length < np.inf and 0 < std < np.inf):
        raise InputError("correlation_length and std must be positive numbers.")
    if boundary not in get_args(Boundary.__value__):
        raise InputError(f"boundary must be 'natural', 'robin' or 'uniform', not {boundary!r}.")
    domain = Domain.from_space(space)
    spare = stack.memory_per_rank(domain.comm) / 2  # the other half is for the user's operators
    strategy = choose_strategy(domain.node_count, domain.dimension, domain.comm.size, spare)
    pattern = assembly.mass_matrix(domain, None)
    solvers = Solvers(pattern, domain.coordinates, node_layout(domain), strategy)
    prior = Matern(domain.dimension, correlation_length, std)
    return as_shell(PriorMatrices.assemble(domain, boundary).root(prior, solvers))


def point_values(space: Any, points: ArrayLike) -> Any:
    """The field at given points: for sensors, or as a goal.

    Args:
        space: A scalar P1 space of DOLFINx.
        points: Shape (count, dimension), the same on every rank.

    Returns:
        A shell matrix of shape (count, nodes).

    Raises:
        InputError: For another kind of space or shape, or a point outside the mesh.
    """
    domain, positions = Domain.from_space(space), np.asarray(points, dtype=float)
    if positions.ndim != 2 or positions.shape[1] != domain.dimension:
        raise InputError(
            f"points has shape {positions.shape}; expected (count, {domain.dimension})."
        )
    names = [f"point {index}" for index in range(len(positions))]
    return as_shell(functionals(point_matrix(domain, positions, names, ()), node_layout(domain)))


def region_values(space: Any, marker: Marker) -> tuple[Any, Array]:
    """The field at the nodes of a region, in an order that does not depend on the ranks.

    Args:
        space: A scalar P1 space of DOLFINx.
        marker: From x, of shape (3, nodes) as in DOLFINx, to whether each node is in the region.

    Returns:
        A shell matrix of shape (count, nodes), and the coordinates, of shape (count, dimension).

    Raises:
        InputError: For another kind of space, or a marker that holds nowhere or has another shape.
    """
    domain = Domain.from_space(space)
    goal = Selection(_marked(domain, marker), node_layout(domain))
    return as_shell(goal), goal(domain.coordinates)


def region_mean(space: Any, marker: Marker) -> Any:
    """The average over the nodes of a region, each weighted by the volume around it.

    Args:
        space: A scalar P1 space of DOLFINx.
        marker: From x, of shape (3, nodes) as in DOLFINx, to whether each node is in the region.

    Returns:
        A shell matrix of shape (1, nodes).

    Raises:
        InputError: For another kind of space, or a marker that holds nowhere or has another shape.
    """
    domain = Domain.from_space(space)
    weights = assembly.volume_load(domain, None) * _marked(domain, marker)
    volume = total(domain.comm, weights.sum())
    return as_shell(functionals(weights[None] / volume, node_layout(domain)))


def _marked(domain: Domain, marker: Marker) -> Mask:
    """At which owned nodes the marker holds."""
    points = np.pad(domain.coordinates, ((0, 0), (0, 3 - domain.dimension)))
    with collective(domain.comm):
        mask = np.asarray(marker(points.T), dtype=bool)
        if mask.shape not in ((), (len(points),)):
            raise InputError(
                f"The marker must give one truth value for each node, but for x of shape "
                f"{points.T.shape} it gave shape {mask.shape}."
            )
    mask = np.broadcast_to(mask, len(points))
    if not total(domain.comm, mask.sum()):
        raise InputError("The marker holds at no node of the mesh.")
    return mask
