"""The kinds of matrix that the library takes, and what it refuses."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse
from inference.dense_theory import assert_close, assert_solves, random_problem
from launching import run_python
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import goalbayes

DENSE = random_problem(0, m=19)
NAMES = "forward", "prior_sqrt", "goal"


def by_vectors(matrix, adjoint=None):
    adjoint = matrix.T if adjoint is None else adjoint
    return LinearOperator(matrix.shape, matrix.__matmul__, adjoint.__matmul__, dtype=float)


def untidy(matrix):
    """Overwrites its input and reuses its output."""

    def action(matrix):
        output = np.empty(len(matrix))

        def apply(vector):
            output[:] = matrix @ vector.ravel()
            vector[:] = np.nan
            return output

        return apply

    return LinearOperator(matrix.shape, action(matrix), action(matrix.T), dtype=float)


KINDS = [
    np.ndarray.tolist,
    scipy.sparse.csr_array,
    scipy.sparse.coo_matrix,
    scipy.sparse.lil_array,
    aslinearoperator,
    by_vectors,
    untidy,
]


def solved(dense=DENSE, rank=3, **changes):
    return goalbayes.solve(goalbayes.LinearProblem(**dense.arguments(**changes)), rank)


@pytest.mark.parametrize("step", [0, 1])
@pytest.mark.parametrize("first", range(len(KINDS)))
def test_kinds_of_matrix_and_their_mixtures(first, step):
    kinds = (KINDS[(first + step * i) % len(KINDS)] for i in range(3))
    given = {name: kind(getattr(DENSE, name)) for name, kind in zip(NAMES, kinds, strict=True)}
    assert_solves(solved(**given), DENSE)


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_noise_covariance(kind):
    dense = random_problem(1, correlated=True)
    assert_solves(solved(dense, noise_covariance=kind(dense.noise)), dense)


@pytest.mark.parametrize(
    "action",
    [lambda x: scipy.ndimage.gaussian_filter1d(x, 1.0), lambda x: np.arange(1, 17) * x],
    ids=["silently the identity on a column", "broadcasts a column"],
)
def test_matvec_written_for_flat_vectors(action):
    dense = DENSE.but(prior_sqrt=np.column_stack([action(unit) for unit in np.eye(16)]))
    operator = LinearOperator((16, 16), action, action, dtype=float)
    assert_solves(solved(dense, prior_sqrt=operator), dense)


def test_integer_and_boolean_matrices():
    forward, goal = np.round(3 * DENSE.forward), np.eye(5, 16)
    posterior = solved(forward=forward.astype(np.int8), goal=scipy.sparse.csr_array(goal > 0))
    assert_solves(posterior, DENSE.but(forward=forward, goal=goal))


def test_batches_of_data():
    data = DENSE.draw(12)[1]  # as many records as readings
    posterior = solved()
    assert_close(posterior.exact_mean(data), DENSE.mean(data))
    assert_close(posterior.mean(data), np.array([posterior.mean(record) for record in data]))


def test_infinite_noise_leaves_a_reading_out():
    kept = np.arange(12) % 3 > 0
    fewer = DENSE.only(kept)
    posterior = solved(rank=99, noise_std=np.where(kept, np.sqrt(np.diag(DENSE.noise)), np.inf))
    assert_close(posterior.eigenvalues, fewer.pencil[0])
    for data in np.where(kept, DENSE.data, np.nan), np.ma.array(DENSE.data, mask=~kept):
        assert_close(posterior.mean(data), fewer.mean(DENSE.data[kept]))
    with pytest.raises(goalbayes.InputError, match="finite noise"):
        goalbayes.reduced_model(posterior.problem)


def with_entry(matrix, value):
    changed = matrix.astype(type(value))
    changed.flat[1] = value
    return changed


def wrong_in_a_small_row(matrix):
    units = np.append(1e-9, np.ones(len(matrix) - 1))[:, None]
    return by_vectors(units * matrix, (np.where(units < 1, 2 * units, units) * matrix).T)


SMALL_NOISE = np.append(1e-9, np.ones(11))
LOPSIDED = np.diag(SMALL_NOISE**2) + 5e-11 * np.eye(12, k=1) * np.eye(12)[1]
REFUSED = [
    ({"forward": DENSE.forward.T}, r"forward has shape \(16, 12\).*16 parameters"),
    ({"goal": DENSE.goal[:, 1:]}, r"goal has shape \(7, 15\)"),
    ({"goal": DENSE.goal[None]}, "goal must be a matrix"),
    ({"goal": DENSE.goal[:0]}, "goal is empty"),
    ({"goal": by_vectors(DENSE.goal[:0])}, "goal is empty"),
    ({"goal": None}, "goal is required"),
    ({"goal": "all"}, "goal must hold real numbers"),
    ({"forward": lambda x: x}, "forward is a function"),
    ({"forward": with_entry(DENSE.forward, np.nan)}, "forward has entries that are NaN"),
    ({"forward": with_entry(DENSE.forward, 1j)}, "complex"),
    ({"forward": by_vectors(with_entry(DENSE.forward, 1j))}, "complex"),
    ({"forward": by_vectors(with_entry(DENSE.forward, np.nan))}, "forward gave NaN"),
    ({"goal": scipy.sparse.csr_array(with_entry(DENSE.goal, np.inf))}, "goal has entries"),
    ({"forward": LinearOperator((12, 16), DENSE.forward.dot)}, "forward has no adjoint"),
    ({"forward": LinearOperator((12, 16), np.copy, np.copy, dtype=float)}, "length 12"),
    *[
        ({name: by_vectors(matrix, 1.001 * matrix.T)}, f"adjoint of {name} is wrong")
        for name, matrix in DENSE.arguments().items()
        if name in NAMES
    ],
    (
        {"forward": wrong_in_a_small_row(DENSE.forward), "noise_std": SMALL_NOISE},
        "adjoint of forward is wrong",
    ),
    ({"goal": wrong_in_a_small_row(DENSE.goal)}, "adjoint of goal is wrong"),
    ({"noise_std": 0}, "positive"),
    ({"noise_std": np.nan}, "positive"),
    ({"noise_std": np.ones(11)}, r"noise_std has shape \(11,\)"),
    ({"noise_std": None}, "exactly one"),
    ({"noise_covariance": np.eye(12)}, "exactly one"),
    ({"noise_std": None, "noise_covariance": np.eye(11)}, r"expected \(12, 12\)"),
    ({"noise_std": None, "noise_covariance": -np.eye(12)}, "not positive definite"),
    ({"noise_std": None, "noise_covariance": 1 + 1e-15 * np.eye(12)}, "singular"),
    ({"noise_std": None, "noise_covariance": LOPSIDED}, "not symmetric"),
    ({"prior_mean": np.ones(3)}, "prior_mean has shape"),
    ({"prior_mean": np.nan}, "prior_mean has entries"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED, ids=[row[1] for row in REFUSED])
def test_bad_problems(changes, message):
    with pytest.raises(goalbayes.InputError, match=message):
        goalbayes.LinearProblem(**DENSE.arguments(**changes))


@pytest.mark.parametrize("function", [goalbayes.solve, goalbayes.parameter_update])
@pytest.mark.parametrize(
    "options",
    [
        {"rank": -1},
        {"rank": 2.5},
        {"rank": True},
        {"rank": 2, "tolerance": 0.1},
        {"tolerance": 0},
        {"tolerance": np.nan},
        {"accuracy": 0},
        {"accuracy": 10},
        {"max_applications": -1},
        {"progress": "yes"},
    ],
)
def test_bad_options(function, options):
    with pytest.raises(goalbayes.InputError, match=next(iter(options))):
        function(goalbayes.LinearProblem(**DENSE.arguments()), **options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DENSE.data[1:], r"shape \(11,\)"),
        (DENSE.data[:, None], r"shape \(12, 1\)"),
        (with_entry(DENSE.data, np.inf), "Reading 1 is infinite"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(goalbayes.InputError, match=message):
        solved().mean(data)


def test_plain_arrays_load_no_mpi():
    script = """
import sys, numpy as np, goalbayes as g
problem = g.LinearProblem(np.eye(300, 5), np.eye(5), 1.0, np.eye(2, 5))
g.solve(problem).sample(np.ones(300), 3)
g.parameter_update(problem).goal_rao_distances()
g.reduced_model(problem).noise_covariance @ np.ones(300)
print(*{name.split(".")[0] for name in sys.modules})
"""
    loaded = set(run_python("-c", script).stdout.split())
    assert "scipy" in loaded
    assert not loaded & {"mpi4py", "petsc4py", "slepc4py", "dolfinx"}
