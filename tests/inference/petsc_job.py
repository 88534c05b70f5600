"""The library on PETSc matrices. Run as a script on any number of ranks; it checks itself."""

import sys

import numpy as np
import pytest
import scipy.sparse
from inference.dense_theory import assert_close, assert_solves, entries, random_problem, rao
from mpi4py import MPI
from petsc4py import PETSc

import goalbayes
from goalbayes.linalg import row_space
from goalbayes.linalg.adapters import as_operator
from goalbayes.linalg.shells import as_shell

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
    assert "slepc4py" in sys.modules


def check_shapes():
    tiny = random_problem(1, d=1, n=2, p=1)
    assert_solves(goalbayes.solve(problem_of(tiny), 1), tiny)
    tall = random_problem(1, p=20)
    assert_close(goalbayes.solve(problem_of(tall)).exact_mean(tall.data), tall.mean(tall.data))
    many = random_problem(2, d=270, n=40, p=5)
    check_everything(problem_of(many, prior_sqrt=lopsided), many)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(row_space, "_EXPLICIT_ENTRIES", 0)
        large = random_problem(3, d=4, n=120, p=33)
        problem = problem_of(large, np.array, lopsided, np.array)
        assert isinstance(problem.row_space, row_space.LeastSquaresRowSpace)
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


def check_starved_eigensolver():
    """PETSC_OPTIONS allows one iteration."""
    problem = problem_of(random_problem(6, d=60, n=60, decay=1.0).but(goal=np.eye(20, 60)))
    with pytest.raises(goalbayes.ConvergenceError, match=r"did not converge: it found \d+ of 20"):
        goalbayes.solve(problem)
    PETSc.Options().setValue("goalbayes_pencil_eps_ncv", 5)
    with pytest.raises(goalbayes.ConvergenceError, match="ncv must be at least"):
        goalbayes.solve(problem)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[f"check_{name}"]()
    finished = COMM.allreduce(1)
    if COMM.rank == 0:
        print(finished)
