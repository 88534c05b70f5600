"""The library on PETSc matrices. Run as a script on any number of ranks; it checks itself."""

import pickle
import sys

import numpy as np
import pytest
import scipy.sparse
from inference.dense_theory import assert_close, assert_solves, entries, random_problem, rao
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

import goalbayes
from goalbayes.linalg.lowrank.row_space import explicit, implicit
from goalbayes.linalg.operators.adapters import as_operator
from goalbayes.linalg.operators.shells import as_shell

COMM = MPI.COMM_WORLD


def evenly(size):
    return np.array_split(np.arange(size), COMM.size)[COMM.rank]


def none_on_first(size):
    shares = [np.arange(0), *np.array_split(np.arange(size), max(COMM.size - 1, 1))]
    return shares[COMM.rank - COMM.size]


def sizes(matrix, split):
    return [(len(split(size)), size) for size in matrix.shape]


def aij(matrix, split=evenly):
    rows = scipy.sparse.csr_array(matrix[split(len(matrix))])
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(sizes(matrix, split), csr=csr, comm=COMM)


def lopsided(matrix):
    return aij(matrix, none_on_first)


def full(matrix):
    return aij(matrix).convert("dense")


def on_each_rank(matrix):
    return PETSc.Mat().createDense(matrix.shape, array=matrix, comm=MPI.COMM_SELF)


class OneWay:
    def __init__(self, matrix):
        self.inner = aij(matrix)

    def mult(self, _matrix, x, y):
        self.inner.mult(x, y)


class BothWays(OneWay):
    def multTranspose(self, _matrix, x, y):
        self.inner.multTranspose(x, y)


class Mistaken(BothWays):
    def multTranspose(self, _matrix, x, y):
        super().multTranspose(_matrix, x, y)
        y.array_w[:] *= 1 + (COMM.rank == 0)


def shell(matrix, context=BothWays):
    return PETSc.Mat().createPython(sizes(matrix, evenly), context(matrix), comm=COMM).setUp()


def own_shell(matrix):
    return as_shell(as_operator(matrix, "matrix"), COMM)


def vector(values):
    return PETSc.Vec().createWithArray(values[none_on_first(len(values))], comm=COMM)


def problem_of(dense, forward=aij, prior_sqrt=aij, goal=aij, **changes):
    kinds = {"forward": forward, "prior_sqrt": prior_sqrt, "goal": goal}
    matrices = {name: kind(getattr(dense, name)) for name, kind in kinds.items()}
    return goalbayes.LinearProblem(**dense.arguments(**matrices, **changes))


def assert_same_everywhere(values):
    for other in COMM.allgather(values):
        assert_close(values, other, 1e-12)


def check_everything(problem, dense):
    posterior = goalbayes.solve(problem, 3)
    assert_solves(posterior, dense)
    plain = goalbayes.solve(goalbayes.LinearProblem(**dense.arguments()), 3)
    assert_close(posterior.sample(dense.data, 4, seed=1), plain.sample(dense.data, 4, seed=1), 1e-6)
    assert_same_everywhere(posterior.sample(dense.data, 2))
    assert_close(posterior.parameter_directions(), plain.parameter_directions(), 1e-6)
    assert_close(posterior.mean(vector(dense.data)), posterior.mean(dense.data))
    through = dense.goal @ (posterior.parameter_covariance() @ dense.goal.T)
    assert_close(through, dense.optimal_covariance(3), 1e-8)
    update = goalbayes.parameter_update(problem, 3)
    assert update.rao_distance == pytest.approx(rao(dense.posterior, entries(update.covariance())))
    naive = rao(dense.goal_posterior, entries(update.goal_covariance()))
    assert update.goal_rao_distance == pytest.approx(naive)
    forward = goalbayes.reduced_model(problem).forward
    assert_close(forward @ dense.goal_prior[:, 0], dense.cross[0], 1e-8)


def check_kinds():
    dense = random_problem(0, m=19, correlated=True)
    extras = {"prior_mean": vector(dense.prior_mean), "noise_covariance": aij(dense.noise)}
    for kinds in [
        (aij, aij, aij),
        (shell, full, lopsided),
        (lopsided, lopsided, np.array),
        (np.array, shell, scipy.sparse.csr_array),
        (full, np.array, shell),
        (aij, on_each_rank, own_shell),
    ]:
        check_everything(problem_of(dense, *kinds, **extras), dense)


def check_shapes():
    tiny = random_problem(1, d=1, n=2, p=1)
    assert_solves(goalbayes.solve(problem_of(tiny), 1), tiny)
    tall = random_problem(1, p=20)
    assert_close(goalbayes.solve(problem_of(tall)).exact_mean(tall.data), tall.mean(tall.data))
    many = random_problem(2, d=270, n=40, p=5)
    check_everything(problem_of(many, prior_sqrt=lopsided), many)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(explicit, "EXPLICIT_ENTRIES", 0)
        large = random_problem(3, d=4, n=120, p=33)
        problem = problem_of(large, np.array, lopsided, np.array)
        assert isinstance(problem.row_space, implicit.LeastSquaresRowSpace)
        assert_close(goalbayes.solve(problem, 4).eigenvalues, large.pencil[0])


def check_spectra():
    for values in (
        np.repeat([3.0, 1.0, 0.5], [25, 10, 25]),
        np.ones(60),
        np.geomspace(1e5, 1e2, 60),
        np.geomspace(1e-7, 1e-9, 60),
        np.geomspace(1e4, 1e-4, 60),
    ):
        rotation = np.linalg.qr(random_problem(4, d=60, n=60, decay=1).forward)[0]
        matrices = aij(rotation * values), aij(np.eye(60)), 1.0, aij(np.eye(30, 60))
        posterior = goalbayes.solve(goalbayes.LinearProblem(*matrices), 30)
        np.testing.assert_allclose(posterior.std(), (1 + values[:30] ** 2) ** -0.5, 1e-5)
        errors = [posterior.truncated(rank).mean_error for rank in range(30)]
        np.testing.assert_allclose(errors, np.cumsum(values[29::-1] ** 2)[::-1] ** 0.5, 1e-5)


def check_refusals():
    dense = random_problem(5)
    broken = dense.forward.copy()
    broken[-1, -1] = np.nan
    cases = [
        (lambda matrix: shell(matrix, OneWay), "forward has no adjoint"),
        (lambda matrix: shell(matrix, Mistaken), "adjoint of forward is wrong"),
        (lambda matrix: aij(matrix.T), "forward has shape"),
        (lambda _: aij(broken), "forward gave NaN"),
        (lambda matrix: PETSc.Mat().createAIJ(matrix.shape, comm=COMM), "not assembled"),
        (lambda _: PETSc.Mat(), "not assembled"),
    ]
    if COMM.size > 1:
        cases.append((lambda matrix: matrix + COMM.rank, "forward differs between"))
        with pytest.raises(goalbayes.InputError, match="noise differs between"):
            problem_of(dense, noise_std=1 + COMM.rank)
        with pytest.raises(goalbayes.InputError, match="prior_mean differs between"):
            problem_of(dense, prior_mean=COMM.rank)
    for kind, message in cases:
        with pytest.raises(goalbayes.InputError, match=message):
            problem_of(dense, forward=kind)


def check_slepc():
    """From a rough compression, with repeated eigenvalues, and for few readings."""
    dense = random_problem(6, d=280, n=270, p=12, decay=0.9)
    posterior = goalbayes.solve(problem_of(dense, shell), 3, accuracy=0.01, method="slepc")
    assert posterior.residuals().max() < 1e-7
    assert_close(posterior.eigenvalues, dense.pencil[0][:3], 1e-11)
    assert_close(entries(posterior.covariance()), dense.optimal_covariance(3), 1e-6)
    values = np.repeat([3.0, 1.0], [4, 56])
    repeated = goalbayes.LinearProblem(aij(np.diag(values)), 1.0, 1.0, aij(np.eye(30, 60)))
    assert_close(goalbayes.solve(repeated, 5, method="slepc").eigenvalues, [0.9] * 4 + [0.5])
    for d, rank in (12, 3), (40, 9):  # too small for LOBPCG: LAPACK, and Davidson's method
        small = random_problem(7, d=d, p=10)
        assert_solves(goalbayes.solve(problem_of(small), rank, method="slepc"), small)


def check_starved_eigensolver():
    dense = random_problem(6, d=280, n=270, p=12, decay=0.9)
    options = PETSc.Options("goalbayes_shell_pencil_")
    for name, message in ("eps_max_it", r"it found \d of 3"), ("eps_ncv", "ncv"):
        options.setValue(name, 1)
        with pytest.raises(goalbayes.ConvergenceError, match=message):
            goalbayes.solve(problem_of(dense), 3, accuracy=0.1, method="slepc")
        options.delValue(name)


def check_one_rank_reads_alone():
    """What needed no other rank in the first release. Also for SciPy code that communicates."""
    dense = random_problem(8, d=300, n=300, p=20, decay=0.9).but(prior_mean=np.zeros(300))

    def communicating(matrix):
        def action(entries):
            return lambda vector: COMM.allreduce(entries @ vector) / COMM.size

        return LinearOperator(matrix.shape, action(matrix), action(matrix.T), dtype=float)

    for kinds in (aij, aij, aij), (communicating, np.array, np.array):
        problem = problem_of(dense, *kinds)
        posterior, update = goalbayes.solve(problem, 2), goalbayes.parameter_update(problem, 2)
        naive = rao(dense.goal_posterior, entries(update.goal_covariance()))
        if COMM.rank == 0:
            assert update.goal_rao_distance == pytest.approx(naive)
            assert update.goal_rao_distances()[2] == pytest.approx(naive)
            assert_close(posterior.all_eigenvalues, dense.pencil[0], 1e-8)
            higher = posterior.truncated(5)
            assert_close(higher.std() ** 2, np.diag(dense.optimal_covariance(5)), 1e-7)
            assert_close(posterior.exact_mean(dense.data), dense.mean(dense.data), 1e-6)
            with pytest.warns(UserWarning, match="exact_mean"):
                posterior.mean(100 * dense.data)
            assert posterior.bayes_risk > higher.bayes_risk > posterior.std_error == 0
            assert update.rao_distance > posterior.truncated(tolerance=0.1).rao_distance
        COMM.barrier()
    forward, goal = aij(dense.forward), own_shell(dense.goal)
    lazy = goalbayes.solve(
        goalbayes.LinearProblem(**dense.arguments(forward=forward, goal=goal)), 2, lazy=True
    )
    forward.destroy(), goal.destroy()  # tidy programs do, though more may be asked later
    assert lazy.applications < goalbayes.solve(problem_of(dense), 2, lazy=False).applications
    assert_solves(lazy, dense, 1e-6)


def check_functions():
    """NumPy never finishes converting one."""
    from dolfinx import fem, mesh  # once mpi4py has loaded MPI

    space = fem.functionspace(mesh.create_unit_square(COMM, 4, 4), ("Lagrange", 1))
    field, at = fem.Function(space), goalbayes.point_values(space, [(0.3, 0.6)])
    field.interpolate(lambda x: 1 + x[0] + 2 * x[1])
    for mean in field, field.x, fem.Constant(space.mesh, 2.5):
        problem = goalbayes.LinearProblem(at, field, 0.1, at, prior_mean=mean)
        assert_close(problem.goal_prior_mean, [2.5])
    direct = goalbayes.solve(goalbayes.LinearProblem(np.eye(25), 1.0, 1.0, field))
    values = np.add.outer(np.linspace(1, 2, 5), np.linspace(0, 2, 5))
    assert_close(direct.exact_mean([field, field]), [[np.sum(values**2) / 2]] * 2)
    for forward, message in (2 * field, "UFL expression"), (field, "must be a matrix"):
        with pytest.raises(goalbayes.InputError, match=message):
            goalbayes.LinearProblem(forward, 1.0, 0.1, at)


def check_saving():
    dense = random_problem(9, correlated=True)
    priors = {"prior_sqrt": None, "prior_precision": aij(np.linalg.inv(dense.prior))}
    posterior = goalbayes.solve(problem_of(dense, prior_sqrt=lopsided), 3)
    loaded = pickle.loads(pickle.dumps(posterior))
    assert_solves(loaded, dense)
    assert_close(loaded.sample(dense.data, 2, seed=1), posterior.sample(dense.data, 2, seed=1))
    gappy = np.where(np.arange(12) == 3, np.nan, dense.data)
    by_precision = goalbayes.LinearProblem(**dense.arguments(forward=aij(dense.forward), **priors))
    for other in loaded, goalbayes.solve(by_precision):
        assert_close(other.exact_mean(gappy), posterior.exact_mean(gappy))
        assert_close(other.log_evidence(gappy), posterior.log_evidence(gappy))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[f"check_{name}"]()
    finished = COMM.allreduce(1)
    if COMM.rank == 0:
        print(finished)
