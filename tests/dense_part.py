"""A config's matrices, dense and assembled cell by cell. Only the mesh comes from the product."""

import math
from functools import cache
from itertools import product

import numpy as np
from mpi4py import MPI

from goalbayes.case.meshing import make_domain

# With ∂x/∂n + b κ x = 0, these b give a flat wall the variance of free space; by dimension.
ROBIN = {1: math.sqrt(2) - 1, 2: 0.5508, 3: 1.0}


def measure(corners):
    edges = corners[1:] - corners[0]
    return math.sqrt(abs(np.linalg.det(edges @ edges.T))) / math.factorial(len(edges))


@cache
def triple_averages(count):
    """The average of λi λj λk over a simplex with `count` corners."""
    averages = np.empty((count,) * 3)
    for triple in product(range(count), repeat=3):
        repeats = math.prod(math.factorial(triple.count(index)) for index in set(triple))
        averages[triple] = repeats / (count * (count + 1) * (count + 2))
    return averages


def cut(piece, heights):
    """The simplices in which `heights` ≥ 0. Their corners are rows of barycentric coordinates."""
    at_corners = np.round(piece @ heights, 14)
    high, low = at_corners.argmax(), at_corners.argmin()
    if at_corners[low] >= 0:
        return [piece]
    if at_corners[high] <= 0:
        return []
    share = at_corners[high] / (at_corners[high] - at_corners[low])
    halves = piece.copy(), piece.copy()
    halves[0][low] = halves[1][high] = (1 - share) * piece[high] + share * piece[low]
    return cut(halves[0], heights) + cut(halves[1], heights)


def pieces_within(corners, box):
    pieces = [np.eye(len(corners))]
    for axis, name in enumerate("xyz"):
        if bounds := getattr(box, name, None):
            for heights in (corners[:, axis] - bounds[0], bounds[1] - corners[:, axis]):
                pieces = [half for piece in pieces for half in cut(piece, heights)]
    return pieces


def barycentric(corners):
    return np.linalg.inv(np.vstack([np.ones(len(corners)), corners.T]))


class DensePart:
    """M and K, with films and contacts, for a config whose materials are known."""

    def __init__(self, config):
        self.config = config
        self.mesh = mesh = make_domain(config, MPI.COMM_SELF).gather()
        self.size, self.dimension = mesh.points.shape
        self.mass, self.stiffness = np.zeros((2, self.size, self.size))
        self.volumes = {}
        for name, material in config.materials.items():
            cells = self.cells([name])
            integrals = self.integrals(cells, self.section)
            self.volumes[name] = integrals.sum(axis=1)
            self.stiffness += self.gradients(cells, self.section, material.conductivity)
            if material.diffusivity:
                self.mass += material.conductivity / material.diffusivity * integrals
            elif material.density:
                self.mass += material.density * material.specific_heat * integrals
        for boundary in config.boundaries:
            if film := boundary.convection:
                self.stiffness += film.coefficient * self.surface(boundary.where, boundary.within)
        for contact in config.contacts:
            self.stiffness += self.jumps(*contact.between) / contact.resistance

    @property
    def section(self):
        """At each node, the size of the solid in the directions that the mesh leaves out."""
        keys = self.config.mesh
        return self.circumference * (keys.area or keys.thickness or 1.0)

    @property
    def circumference(self):
        radius = self.mesh.points[:, 0]
        return 2 * math.pi * radius if self.config.mesh.axisymmetric else np.ones(self.size)

    def cells(self, regions):
        numbers = [self.mesh.regions.index(name) for name in regions]
        return self.mesh.cells[np.isin(self.mesh.cell_regions, numbers)]

    def facets(self, names):
        """The simplices of some boundaries, and the weight of an integral over them."""
        if names[0] not in self.mesh.lateral:
            return np.vstack([self.mesh.facets[name] for name in names]), self.section
        cells = self.cells([name.rpartition(".")[0] for name in names])
        return cells, (self.config.mesh.perimeter or 2) * self.circumference  # a side, or two faces

    def surface(self, names, box=None):
        return self.integrals(*self.facets(names), box)

    def integrals(self, simplices, weight=1.0, box=None):
        """∫ φi φj weight, for a weight that is linear in each simplex."""
        matrix, weight = np.zeros((self.size, self.size)), np.broadcast_to(weight, self.size)
        for nodes in simplices:
            corners = self.mesh.points[nodes]
            for piece in pieces_within(corners, box):
                averages = triple_averages(len(nodes)) @ (piece @ weight[nodes])
                matrix[np.ix_(nodes, nodes)] += (
                    measure(piece @ corners) * piece.T @ averages @ piece
                )
        return matrix

    def gradients(self, simplices, weight=1.0, conductivity=1.0):
        """∫ ∇φi · conductivity ∇φj weight. On a surface the gradients are tangential."""
        matrix, weight = np.zeros((self.size, self.size)), np.broadcast_to(weight, self.size)
        for nodes in simplices:
            corners = self.mesh.points[nodes]
            edges = corners[1:] - corners[0]
            slopes = np.linalg.solve(edges @ edges.T, edges)
            slopes = np.vstack([-slopes.sum(axis=0), slopes])
            scale = measure(corners) * weight[nodes].mean()
            matrix[np.ix_(nodes, nodes)] += scale * (slopes * conductivity) @ slopes.T
        return matrix

    def jumps(self, first, second):
        """∫ [φi] [φj] over the contact between two regions, found from nodes that coincide."""
        points = self.mesh.points
        others = {tuple(points[node]): node for node in np.unique(self.cells([second]))}
        jump, facets = np.zeros((self.size, self.size)), []
        for cell in self.cells([first]):
            facet = [node for node in cell if tuple(points[node]) in others]
            if len(facet) == self.dimension:
                facets.append(facet)
                jump[facet, facet] = 1.0
                jump[facet, [others[tuple(points[node])] for node in facet]] = -1.0
        return jump.T @ self.integrals(facets, self.section) @ jump

    def interpolation(self, targets):
        mesh = self.mesh
        maps = np.array([barycentric(mesh.points[nodes]) for nodes in mesh.cells])
        rows = np.zeros((len(targets), self.size))
        for row, target in zip(rows, targets, strict=True):
            weights = maps @ np.append(1.0, target)
            best = weights.min(axis=1).argmax()
            row[mesh.cells[best]] = weights[best]
        return rows

    def goal_rows(self, goal):
        """For `maximum_of`, the rows of its region."""
        if regions := goal.region or goal.maximum_of:
            return np.eye(self.size)[np.unique(self.cells(regions))]
        if goal.mean_of:
            return np.array(
                [self.volumes[name] / self.volumes[name].sum() for name in goal.mean_of]
            )
        return self.interpolation(list(goal.points.values()))

    def matern(self, simplices, length, std, boundary="uniform", gamma=None):
        """A root (all nodes, the simplices' nodes) of a Matérn field on `simplices`."""
        nodes, dimension = np.unique(simplices), simplices.shape[1] - 1
        root = np.zeros((self.size, len(nodes)))
        if dimension == 0:
            root[nodes] = std * np.eye(len(nodes))
            return root
        nu = 2 - dimension / 2
        kappa, lumped = math.sqrt(8 * nu) / length, self.integrals(simplices).sum(axis=1)
        free_space = math.sqrt(math.gamma(nu) / (4 * math.pi) ** (dimension / 2)) / kappa**nu
        std = std or free_space / gamma
        operator = kappa**2 * np.diag(lumped) + self.gradients(simplices)
        if boundary == "robin":
            operator += ROBIN[dimension] * kappa * self.integrals(self.walls())
        own = np.linalg.solve(operator[np.ix_(nodes, nodes)], np.diag(np.sqrt(lumped[nodes])))
        scale = np.linalg.norm(own, axis=1, keepdims=True) if boundary == "uniform" else free_space
        root[nodes] = std * own / scale
        return root

    def walls(self):
        """The facets that have a cell on one side only, as both sides of a contact have."""
        cells = np.sort(self.mesh.cells, axis=1)
        facets = np.vstack([np.delete(cells, corner, axis=1) for corner in range(cells.shape[1])])
        distinct, counts = np.unique(facets, axis=0, return_counts=True)
        return distinct[counts == 1]
