"""Time hIPPYlib's low-rank Hessian approximation on a layered 2-D case with backward Euler.

Runs under the Python of legacy FEniCS. Reads the case as JSON from standard input, and prints JSON.
The timer covers what ours does: from the mesh in memory to the eigenpairs. It gives its start
and its end, since the benchmark stops this process now and then to run ours.
"""

import json
import sys
import time

import dolfin
import hippylib
import numpy as np

RANK, OVERSAMPLING = 130, 20  # the rank at which the naive update reaches a Rao distance of 0.01


def layered_mesh(case):
    mesh = dolfin.UnitSquareMesh(len(case["x"]) - 1, len(case["y"]) - 1, "right")
    for axis, ticks in enumerate((case["x"], case["y"])):
        points = mesh.coordinates()[:, axis]
        points[:] = np.take(ticks, np.rint(points * (len(ticks) - 1)).astype(int))
    return mesh


def factorised(matrix):
    solver = hippylib.PETScLUSolver(matrix.mpi_comm(), "petsc")
    solver.set_operator(dolfin.as_backend_type(matrix))
    return solver


class Hessian:
    """Gᵀ Γobs⁻¹ G, as one sweep forward and one back."""

    def __init__(self, mass, implicit, sensors, steps, noise):
        self.mass, self.sensors, self.noise = mass, sensors, noise
        self.solver = factorised(implicit)
        self.state, self.load, self.source = (self.vector(mass, 0) for _ in range(3))
        self.readings = [self.vector(sensors, 0) for _ in range(steps)]

    @staticmethod
    def vector(matrix, side):
        vector = dolfin.Vector()
        matrix.init_vector(vector, side)
        return vector

    def init_vector(self, vector, side):
        self.mass.init_vector(vector, side)

    def mult(self, x, y):
        self.mass.mult(x, self.load)
        for reading in self.readings:
            self.solver.solve(self.state, self.load)
            self.sensors.mult(self.state, reading)
            self.mass.mult(self.state, self.load)
        y.zero()
        for reading in reversed(self.readings):
            self.sensors.transpmult(reading, self.source)
            y.axpy(self.noise**-2, self.source)
            self.solver.solve(self.state, y)
            self.mass.mult(self.state, y)


class Precision:
    """L C⁻¹ L, and its inverse."""

    def __init__(self, operator, lumped):
        self.operator, self.lumped, self.solver = operator, lumped, factorised(operator)
        self.reciprocal, self.work = lumped.copy(), lumped.copy()
        self.reciprocal.set_local(1 / lumped.get_local())

    def init_vector(self, vector, side):
        self.operator.init_vector(vector, side)

    def mult(self, x, y):
        self.operator.mult(x, self.work)
        self.work *= self.reciprocal
        self.operator.mult(self.work, y)

    def solve(self, x, b):
        self.solver.solve(self.work, b)
        self.work *= self.lumped
        self.solver.solve(x, self.work)


def solve(mesh, case):
    space = dolfin.FunctionSpace(mesh, "P", 1)
    cellwise = dolfin.FunctionSpace(mesh, "DG", 0)
    layer = np.searchsorted(case["tops"], cellwise.tabulate_dof_coordinates()[:, 1])
    conductivity, capacity = dolfin.Function(cellwise), dolfin.Function(cellwise)
    conductivity.vector().set_local(np.take(case["conductivity"], layer))
    capacity.vector().set_local(np.take(case["capacity"], layer))
    facets = dolfin.MeshFunction("size_t", mesh, 1, 0)
    cooled = dolfin.CompiledSubDomain("on_boundary && x[1] > low", low=case["tops"][-2] - 1e-12)
    cooled.mark(facets, 1)

    u, v, dx, number = (
        dolfin.TrialFunction(space),
        dolfin.TestFunction(space),
        dolfin.dx,
        dolfin.Constant,
    )
    gradients = dolfin.dot(dolfin.grad(u), dolfin.grad(v))
    ds = dolfin.Measure("ds", domain=mesh, subdomain_data=facets)
    mass = capacity * u * v * dx
    flow = conductivity * gradients * dx + number(case["convection"]) * u * v * ds(1)
    hessian = Hessian(
        dolfin.assemble(mass),
        dolfin.assemble(mass + number(case["step"]) * flow),
        hippylib.assemblePointwiseObservation(space, np.array(case["sensors"])),
        case["steps"],
        case["noise"],
    )
    lumped, spde = dolfin.assemble(v * dx), dolfin.assemble(number(case["gamma"]) * gradients * dx)
    diagonal = lumped.copy()
    spde.get_diagonal(diagonal)
    diagonal.axpy(case["gamma"] * case["kappa"] ** 2, lumped)
    spde.set_diagonal(diagonal)
    precision = Precision(spde, lumped)
    probes = hippylib.MultiVector(hessian.state, RANK + OVERSAMPLING)
    hippylib.parRandom.normal(1.0, probes)
    return hippylib.doublePassG(hessian, precision, precision, probes, RANK)[0]


def main():
    dolfin.set_log_active(False)
    case = json.load(sys.stdin)
    coarse = {"x": case["x"][:: len(case["x"]) // 18], "y": case["y"], "steps": 1}
    solve(layered_mesh(case | coarse), case | coarse)  # so that compiling is not timed
    mesh = layered_mesh(case)
    started = time.perf_counter()
    eigenvalues = solve(mesh, case)
    span = started, time.perf_counter()
    print(json.dumps({"span": span, "eigenvalues": list(eigenvalues[:5])}))


main()
