"""hIPPYlib's side of `subsurface.py`. It runs under the Python of legacy FEniCS.

Reads the case as JSON from standard input, and writes the result to the `.npz` file that is named.
The timer covers what ours does: from the mesh in memory to the mode, eigenpairs and variances.
"""

import json
import sys
import time

import dolfin
import hippylib
import numpy as np

OVERSAMPLING = 20
VARIANCE_RANK = 200  # of the randomised estimate of the prior's variances


def solve(case, cells):
    mesh = dolfin.UnitSquareMesh(cells, cells, "right")
    marks = [time.process_time()]
    states, parameters = (dolfin.FunctionSpace(mesh, "P", degree) for degree in (2, 1))
    ends = "on_boundary && (near(x[1], 0) || near(x[1], 1))"
    walls = [
        dolfin.DirichletBC(states, value, ends)
        for value in (dolfin.Expression("x[1]", degree=1), dolfin.Constant(0))
    ]
    dx = dolfin.dx(degree=case["quadrature"])

    def flow(u, m, v):
        source = dolfin.Constant(0) * v * dx  # a linear problem must have a right-hand side
        return dolfin.exp(m) * dolfin.dot(dolfin.grad(u), dolfin.grad(v)) * dx - source

    spaces = [states, parameters, states]
    pde = hippylib.PDEVariationalProblem(spaces, flow, *walls, is_fwd_linear=True)
    options = {"robin_bc": True}
    if case["solver"] != "default":
        options |= {"solver_type": "lu", "lu_method": case["solver"]}
        for name in ("solver", "solver_fwd_inc", "solver_adj_inc"):
            setattr(pde, name, hippylib.PETScLUSolver(mesh.mpi_comm(), case["solver"]))
    tensor = dolfin.Constant(case["anisotropy"])
    prior = hippylib.BiLaplacianPrior(parameters, case["gamma"], case["delta"], tensor, **options)
    misfit = hippylib.DiscreteStateObservation(
        hippylib.assemblePointwiseObservation(states, np.array(case["points"]))
    )
    misfit.d.set_local(np.array(case["data"]))
    misfit.noise_variance = case["noise"] ** 2
    model = hippylib.Model(pde, prior, misfit)

    newton = hippylib.ReducedSpaceNewtonCG(model)
    for name, value in {"rel_tolerance": 1e-6, "GN_iter": 5, "print_level": -1}.items():
        newton.parameters[name] = value
    mode = newton.solve([None, prior.mean.copy(), None])
    marks.append(time.process_time())

    model.setPointForHessianEvaluations(mode, gauss_newton_approx=True)
    hessian, rank = hippylib.ReducedHessian(model, misfit_only=True), len(case["points"])
    probes = hippylib.MultiVector(mode[1], rank + OVERSAMPLING)
    hippylib.parRandom.normal(1.0, probes)
    values, vectors = hippylib.doublePassG(hessian, prior.R, prior.Rsolver, probes, rank)
    marks.append(time.process_time())

    posterior = hippylib.GaussianLRPosterior(prior, values, vectors)
    variances = posterior.pointwise_variance(method="Randomized", r=VARIANCE_RANK)[0]
    marks.append(time.process_time())
    order = np.lexsort(parameters.tabulate_dof_coordinates().round(9).T)
    return {
        "seconds": np.diff(marks),
        "converged": newton.converged,
        "mode": mode[1].get_local()[order],
        "eigenvalues": values,
        "variances": variances.get_local()[order],
    }


def main():
    dolfin.set_log_active(False)
    case = json.load(sys.stdin)
    solve(case, 16)  # so that compiling is not timed
    np.savez(sys.argv[1], **solve(case, case["cells"]))


main()
