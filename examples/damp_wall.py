"""Find the conductivity across a wall from a few temperatures, by Laplace's method and by sampling.

Run it with `python examples/damp_wall.py`, or under `mpirun`, whose ranks share out the chains.
"""

from mpi4py import MPI  # isort: skip

import numpy as np
import ufl
from dolfinx import fem, mesh

import goalbayes

# A wall of 0.3 m is held at 0 °C outside, and takes in 20 W/m² inside. Each rank has its own copy.
grid = mesh.create_interval(MPI.COMM_SELF, 30, [0.0, 0.3])
space = fem.functionspace(grid, ("Lagrange", 1))
temperature, log_k, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
outside = fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9)
model = goalbayes.pde_model(
    ufl.exp(log_k) * temperature.dx(0) * v.dx(0) * ufl.dx - 20 * v * ufl.ds,
    temperature,
    log_k,
    bcs=[fem.dirichletbc(0.0, outside, space)],
    observe=goalbayes.point_values(space, [[0.075], [0.15], [0.225], [0.3]]),
)
problem = goalbayes.NonlinearProblem(
    model,
    prior_sqrt=goalbayes.matern_prior(space, 0.1, 0.5, "uniform"),
    prior_mean=np.log(0.6),
    noise_std=0.2,
    goal=goalbayes.region_mean(space, lambda x: x[0] < 0.0751),
)
readings = [1.2, 3.4, 6.0, 8.4]

found = goalbayes.laplace(problem, readings)  # it warns: the posterior is not quite Gaussian
chains = goalbayes.sample(problem, readings, evaluations=6000, seed=0)

if MPI.COMM_WORLD.rank == 0:
    print("The mean of ln k over the outer quarter:")
    print(f"Laplace: {found.mean[0]:.3f} ± {found.std()[0]:.3f}, Pareto k {found.pareto_k:.2f}")
    print(
        f"sampled: {chains.mean[0]:.3f} ± {chains.std()[0]:.3f}, {chains.ess[0]:.0f} draws' worth"
    )
