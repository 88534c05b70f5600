"""Where was a pollutant at first, given what sensors downstream read later?

The PDE is written here in DOLFINx; the prior, the sensors and the goal come from goalbayes.
Run it with `mpirun -n 2 python -m mpi4py examples/advection_diffusion.py`, or without mpirun.
"""

from mpi4py import MPI  # isort: skip

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

import goalbayes

STEP, STEPS, DIFFUSIVITY, WIND, NOISE = 0.1, 4, 0.02, (1.0, 0.2), 0.05
POINTS = [(x, y) for x in (0.45, 0.7) for y in (0.3, 0.5, 0.7)]

comm = MPI.COMM_WORLD
space = fem.functionspace(mesh.create_unit_square(comm, 20, 20), ("Lagrange", 1))
prior_sqrt = goalbayes.matern_prior(space, correlation_length=0.3, std=1.0, boundary="robin")
sensors = goalbayes.point_values(space, POINTS)
goal, places = goalbayes.region_values(space, lambda x: np.hypot(x[0] - 0.3, x[1] - 0.5) < 0.16)

# Backward Euler: (M + Δt A) next = M state.
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
transport = ufl.dot(ufl.grad(u), DIFFUSIVITY * ufl.grad(v) + ufl.as_vector(WIND) * v)
mass = assemble_matrix(fem.form(u * v * ufl.dx))
implicit = assemble_matrix(fem.form((u * v + STEP * transport) * ufl.dx))
mass.assemble()
implicit.assemble()
solver = PETSc.KSP().create(comm)
solver.setOperators(implicit)
solver.setType("preonly")
solver.getPC().setType("lu")
solver.getPC().setFactorSolverType("mumps")
solver.setErrorIfNotConverged(True)
state, work = mass.createVecs()
reading = sensors.createVecLeft()


class Forward:
    """From the initial state to all readings. Each rank keeps its own sensors at all times."""

    def mult(self, _, initial, readings):
        initial.copy(state)
        for row in readings.array_w.reshape(STEPS, reading.local_size):
            mass.mult(state, work)
            solver.solve(work, state)
            sensors.mult(state, reading)
            row[:] = reading.array_r

    def multTranspose(self, _, readings, initial):
        initial.zeroEntries()
        for row in readings.array_r.reshape(STEPS, reading.local_size)[::-1]:
            reading.array_w[:] = row
            sensors.multTranspose(reading, state)
            state.axpy(1.0, initial)
            solver.solveTranspose(state, work)
            mass.mult(work, initial)


sizes = (STEPS * reading.local_size, PETSc.DECIDE), state.sizes
forward = PETSc.Mat().createPython(sizes, Forward(), comm=comm).setUp()
posterior = goalbayes.solve(goalbayes.LinearProblem(forward, prior_sqrt, NOISE, goal))

plume = fem.Function(space)
plume.interpolate(lambda x: 2 * np.exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.45) ** 2) / 0.02))
data = forward.createVecLeft()
forward.mult(plume.x.petsc_vec, data)  # noise-free readings stand in for measurements
mean, std = posterior.exact_mean(data), posterior.std()
if comm.rank == 0:
    peak = mean.argmax()
    print(f"rank {posterior.rank} of {len(mean)}, {posterior.information_gain:.5f} nats")
    print(f"peak {mean[peak]:.5f} ± {std[peak]:.5f} at {places[peak].round(2)}")
