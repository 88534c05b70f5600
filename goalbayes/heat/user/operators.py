"""Our prior, sensors and goals on a user's own DOLFINx space, as PETSc shell matrices.

The space may be of Lagrange elements of any degree, on any cells, scalar or with components. Each
function is collective, and its matrix acts on the owned entries of the space's vectors.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any, get_args

import numpy as np
import ufl
from numpy.typing import ArrayLike

from goalbayes.arrays import Array, Mask
from goalbayes.errors import InputError
from goalbayes.heat.fem.prior import Boundary, Matern, PriorMatrices
from goalbayes.heat.user.factors import solvers_for
from goalbayes.heat.user.lagrange import LagrangeSpace
from goalbayes.linalg.operators.adapters import real_array
from goalbayes.linalg.operators.operator import functionals
from goalbayes.linalg.operators.shells import as_shell
from goalbayes.linalg.parallel.comm import collective, total
from goalbayes.linalg.parallel.selection import Selection

type Marker = Callable[[Array], ArrayLike]


def matern_prior(
    space: Any,
    correlation_length: float,
    std: float,
    boundary: Boundary | float = "natural",
    *,
    anisotropy: ArrayLike | None = None,
) -> Any:
    """The square root S of the covariance of a Matérn prior: γ (κ² − ∇·Θ∇) x is white noise.

    Args:
        space: A continuous Lagrange space of DOLFINx. Its components, if any, are independent.
        correlation_length: The distance at which the correlation is about 0.14.
        std: The standard deviation far from walls.
        boundary: With "natural" the variance rises towards the walls. "robin" gives flat walls
            `std`, and "uniform" gives it to every node, on thin parts too. A number b sets
            n·Θ∇x + b κ x = 0 on the walls.
        anisotropy: Θ, (axes, axes), symmetric with determinant 1; by default the identity. Along
            each eigenvector, the correlation length is multiplied by the root of the eigenvalue.

    Returns:
        A shell matrix of shape (entries, entries).

    Raises:
        InputError: For another kind of space, boundary or Θ, or a scale that is not positive.
    """
    if not (0 < correlation_length < np.inf and 0 < std < np.inf):
        raise InputError("correlation_length and std must be positive numbers.")
    is_number = isinstance(boundary, Real) and 0 <= float(boundary) < np.inf
    if not is_number and boundary not in get_args(Boundary.__value__):
        raise InputError(
            "boundary must be 'natural', 'robin', 'uniform' or a number that is not negative, not "
            f"{boundary!r}."
        )
    nodes = LagrangeSpace(space)
    if nodes.element.discontinuous:
        raise InputError("A Matérn prior needs a continuous space.")
    prior = Matern(nodes.dimension, correlation_length, std)
    laplacian = nodes.stiffness(_tensor(anisotropy, nodes.axes))
    if is_number:
        laplacian = laplacian + float(boundary) * prior.kappa * nodes.mass(ufl.ds)
    matrices = PriorMatrices(
        nodes.coordinates,
        nodes.lumped_mass(),
        laplacian,
        wall_mass=nodes.mass(ufl.ds) if boundary == "robin" else None,
        uniform=boundary == "uniform",
    )
    solvers = solvers_for(nodes.cell_mass, nodes.coordinates, nodes.layout, nodes.dimension)
    return as_shell(matrices.root(prior, solvers))


def _tensor(anisotropy: ArrayLike | None, axes: int) -> Array:
    tensor = np.eye(axes) if anisotropy is None else real_array(anisotropy, "anisotropy")
    if tensor.shape == (axes, axes) and np.allclose(tensor, tensor.T):
        stretches = np.linalg.eigvalsh(tensor)
        if stretches.min() > 0 and np.isclose(stretches.prod(), 1.0, rtol=1e-3):
            return (tensor + tensor.T) / 2
    raise InputError(
        f"anisotropy must be a symmetric positive definite matrix of shape ({axes}, {axes}), with "
        "determinant 1 so that std keeps its meaning."
    )


def point_values(space: Any, points: ArrayLike) -> Any:
    """The field at given points: for sensors, or as a goal.

    Args:
        space: A Lagrange space of DOLFINx.
        points: Shape (count, dimension), the same on every rank.

    Returns:
        A shell matrix with a row for each point, or for each component of each in turn.

    Raises:
        InputError: For another kind of space or shape, or a point outside the mesh.
    """
    nodes, positions = LagrangeSpace(space), real_array(points, "points")
    if positions.ndim != 2 or positions.shape[1] != nodes.axes:
        raise InputError(f"points has shape {positions.shape}; expected (count, {nodes.axes}).")
    if not np.isfinite(positions).all():
        raise InputError("points has coordinates that are NaN or infinite.")
    return as_shell(functionals(nodes.point_matrix(positions), nodes.layout))


def region_values(space: Any, marker: Marker) -> tuple[Any, Array]:
    """The field at the nodes of a region, in an order that does not depend on the ranks.

    Args:
        space: A Lagrange space of DOLFINx.
        marker: From x, of shape (3, nodes) as in DOLFINx, to whether each node is in the region.

    Returns:
        A shell matrix with a row for each node, or for each component of each in turn, and the
        coordinates of its rows, of shape (rows, dimension).

    Raises:
        InputError: For another kind of space, or a marker that holds nowhere or has another shape.
    """
    nodes = LagrangeSpace(space)
    goal = Selection(_marked(nodes, marker), nodes.layout)
    return as_shell(goal), goal(nodes.coordinates)


def region_mean(space: Any, marker: Marker) -> Any:
    """The average over the nodes of a region, each weighted by the volume around it.

    Beyond the first degree, it is the exact average over the cells whose nodes are all in it. At
    the first, the region ends about half a cell beyond its last nodes.

    Args:
        space: A Lagrange space of DOLFINx.
        marker: From x, of shape (3, nodes) as in DOLFINx, to whether each node is in the region.

    Returns:
        A shell matrix with one row, or one for each component.

    Raises:
        InputError: For another kind of space, or a marker that holds nowhere or has another shape.
    """
    nodes = LagrangeSpace(space)
    volumes = nodes.volumes(_marked(nodes, marker))
    volume = total(nodes.comm, volumes.sum()) / nodes.components
    if not volume > 0:
        raise InputError("The marker holds at all the nodes of no cell.")
    components = np.tile(np.eye(nodes.components), len(volumes) // nodes.components)
    return as_shell(functionals(components * volumes / volume, nodes.layout))


def _marked(nodes: LagrangeSpace, marker: Marker) -> Mask:
    """At which owned entries the marker holds."""
    points = np.pad(nodes.coordinates[:: nodes.components], ((0, 0), (0, 3 - nodes.axes)))
    with collective(nodes.comm):
        mask = np.asarray(marker(points.T), dtype=bool)
        if mask.shape not in ((), (len(points),)):
            raise InputError(
                f"The marker must give one truth value for each node, but for x of shape "
                f"{points.T.shape} it gave shape {mask.shape}."
            )
    mask = np.broadcast_to(mask, len(points))
    if not total(nodes.comm, mask.sum()):
        raise InputError("The marker holds at no node of the mesh.")
    return np.repeat(mask, nodes.components)
