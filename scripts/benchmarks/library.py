"""The costs and the precision of the library, as Markdown. docs/performance.md sums them up.

    python scripts/benchmarks/library.py [applications] [times] [tomography] [precision] [slepc]

With no argument it makes all of them. Times are CPU seconds on one thread, the least of a few
runs that alternate with their rival's.
"""

import json
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from threadpoolctl import threadpool_limits

import goalbayes

ROOT = Path(__file__).parents[2]
REPEATS = 3


class Counted(LinearOperator):
    """A matrix that counts the vectors to which it or its transpose is applied."""

    def __init__(self, matrix):
        super().__init__(matrix.dtype, matrix.shape)
        self.matrix, self.count = matrix, 0

    def _matmat(self, block):
        self.count += block.shape[1]
        return self.matrix @ block.astype(self.dtype)

    def _rmatmat(self, block):
        self.count += block.shape[1]
        return self.matrix.T @ block.astype(self.dtype)


def table(header, rows):
    for row in (header, ["---"] * len(header)):
        print("| " + " | ".join(row) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def least_times(*jobs, repeats=REPEATS):
    """The CPU time of each job, and its result."""
    times, results = np.empty((repeats, len(jobs))), [None] * len(jobs)
    for repeat in range(repeats):
        for index, job in enumerate(jobs):
            started = time.process_time()
            results[index] = job()
            times[repeat, index] = time.process_time() - started
    return times.min(axis=0), results


def slowly_decaying(readings, parameters):
    """A random matrix with the singular values 30 / i."""
    generator, rank = np.random.default_rng(0), min(readings, parameters)
    left, right = (
        np.linalg.qr(generator.standard_normal((size, rank)))[0] for size in (readings, parameters)
    )
    return left * (30 / np.arange(1, rank + 1)) @ right.T


def blur(size, width):
    x = np.linspace(0, 1, size)
    return np.exp(-(((x[:, None] - x) / width) ** 2)) / (width * size * np.sqrt(np.pi))


def applications():
    """Counted inside the operator, so with those that test its adjoint."""
    size = 1500
    slow, data = slowly_decaying(size, size), np.random.default_rng(1).standard_normal(size)

    def count(matrix, goal, question, noise=1.0):
        forward = Counted(matrix)
        question(goalbayes.LinearProblem(forward, 1.0, noise, sparse.eye_array(goal, size)))
        return f"{forward.count:,}"

    def rank_10(problem):
        return goalbayes.solve(problem, 10)

    def rows():
        questions = {
            "`solve(rank=10)`, `std`, `mean`": lambda p: rank_10(p).mean(data),
            "The same, and `exact_mean`": lambda p: rank_10(p).exact_mean(data),
            "The same, and `rao_distance`": lambda p: rank_10(p).rao_distance,
            "`solve(tolerance=1)`": lambda p: goalbayes.solve(p, tolerance=1.0),
            "`solve()`, and all that concerns the goal": lambda p: goalbayes.solve(p).rao_distance,
            "`solve(rank=0)`, `log_evidence`": lambda p: goalbayes.solve(p, 0).log_evidence(data),
            "`parameter_update(rank=10)`": lambda p: goalbayes.parameter_update(p, 10),
        }
        for name, question in questions.items():
            smooth = (blur(size, 0.1).astype(kind) for kind in (np.float64, np.float32))
            yield (
                name,
                *(count(slow, goal, question) for goal in (100, size)),
                *(count(matrix, 100, question, 0.01) for matrix in smooth),
            )
        forward = Counted(slow)
        eigsh(forward.T @ forward, 10, v0=data)
        yield "SciPy's `eigsh`, for those 10 pairs", forward.count, forward.count, "", ""

    table(["Question", "Slow, p = 100", "Slow, p = n", "Blur", "Blur in float32"], rows())

    side = 256
    difference = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    operator = 0.01 * sparse.eye_array(side**2) + sparse.kronsum(difference, difference)
    factor = splu(sparse.csc_array(operator), permc_spec="MMD_AT_PLUS_A")
    pixels = sparse.eye_array(side**2, format="csr")
    sensors = pixels[np.random.default_rng(0).choice(side**2, 20)]

    def prior_solves(width):
        solve = factor.solve
        root = Counted(LinearOperator(operator.shape, solve, solve, solve, float, solve))
        patch = np.arange(side**2).reshape(side, side)[100 : 100 + width, 100 : 100 + width]
        goalbayes.solve(
            goalbayes.LinearProblem(sensors, root, 0.1, pixels[patch.ravel()]), 10
        ).std()
        return f"{width**2:,}", f"{root.count:,}"

    table(["Goal entries", "Prior solves"], map(prior_solves, (20, 27, 28, 34)))


def dense_solution(forward, goal_size, data):
    """The leading eigenvalues, the mean and the std, as a plain script would find them."""
    readings, parameters = forward.shape
    if readings >= parameters:
        hessian = forward.T @ forward
        hessian = hessian.toarray() if sparse.issparse(hessian) else hessian
        covariance = np.linalg.inv(np.eye(parameters) + hessian)[:goal_size]
        mean, covariance = covariance @ (forward.T @ data), covariance[:, :goal_size]
    else:
        gain = np.linalg.solve(np.eye(readings) + forward @ forward.T, forward[:, :goal_size]).T
        mean, covariance = gain @ data, np.eye(goal_size) - gain @ forward[:, :goal_size]
    return 1 - np.linalg.eigvalsh(covariance)[:10], mean, np.sqrt(np.diag(covariance))


def times():
    generator = np.random.default_rng(0)
    places = np.repeat(np.arange(300_000), 3), generator.integers(100, size=900_000)
    shapes = {
        "400 × 400, p = 400": (slowly_decaying(400, 400), 400),
        "1,200 × 1,200, p = 1,200": (slowly_decaying(1200, 1200), 1200),
        "1,200 × 1,200, p = 100": (slowly_decaying(1200, 1200), 100),
        "The same as a `LinearOperator`": (Counted(slowly_decaying(1200, 1200)), 100),
        "1,000 × 1,000 with no decay, p = 500": (generator.normal(size=(1000, 1000)) / 10, 500),
        "400 × 8,000, p = 400": (slowly_decaying(400, 8000), 400),
        "20,000 × 400, p = 100": (slowly_decaying(20_000, 400), 100),
        "20,000 × 400 as a `LinearOperator`": (Counted(slowly_decaying(20_000, 400)), 100),
        "20,000 × 600, a cheap `LinearOperator` with no decay, p = 20": (
            Counted(sparse.random_array((20_000, 600), density=0.005, rng=0, format="csr")),
            20,
        ),
        "300,000 × 100, sparse, p = 20": (
            sparse.csr_array((generator.normal(size=900_000), places)),
            20,
        ),
    }

    def row(name):
        forward, goal_size = shapes[name]
        data = generator.standard_normal(forward.shape[0])
        goal = sparse.eye_array(goal_size, forward.shape[1])

        def solved(rank):
            return goalbayes.solve(goalbayes.LinearProblem(forward, 1.0, 1.0, goal), rank)

        def rank_10():
            return solved(10).std()

        def everything():
            posterior = solved(None)
            return posterior.eigenvalues[:10], posterior.exact_mean(data), posterior.std()

        def dense():
            formed = forward @ np.eye(forward.shape[1]) if isinstance(forward, Counted) else forward
            return dense_solution(formed, goal_size, data)

        seconds, (_, found, expected) = least_times(rank_10, everything, dense)
        np.testing.assert_allclose(found[0], expected[0], atol=1e-9)
        assert np.abs((found[1] - expected[1]) / expected[2]).max() < 1e-5
        return name, f"{seconds[2]:.3f}", *(f"{each / seconds[2]:.1f}" for each in seconds[:2])

    header = ["G", "Dense, seconds", "Rank 10, times that", "Default and `exact_mean`, times that"]
    table(header, map(row, shapes))


def block_cg(times_matrix, loads, tolerance):
    """Block CG (O'Leary, 1980), with each block of directions orthonormalised against breakdown."""
    solution, residual = np.zeros_like(loads), loads.copy()
    directions = scipy.linalg.orth(residual)
    while np.linalg.norm(residual) > tolerance:
        images = times_matrix(directions)
        curvature = directions.T @ images
        step = np.linalg.solve(curvature, directions.T @ residual)
        solution += directions @ step
        residual -= images @ step
        conjugate = residual - directions @ np.linalg.solve(curvature, images.T @ residual)
        directions = scipy.linalg.orth(conjugate, 1e-10)
    return solution


def tomography():
    example = runpy.run_path(str(ROOT / "examples" / "tomography.py"))
    arguments, data = example["set_up"](size=64, angles=60)
    matrix, precision, goal = (arguments[name] for name in ("forward", "prior_precision", "goal"))
    noise, grey = arguments["noise_std"], arguments["prior_mean"]
    whitened = (data - matrix @ np.full(matrix.shape[1], grey)) / noise

    def library(rank, tolerance):
        forward = Counted(matrix)
        problem = goalbayes.LinearProblem(**arguments | {"forward": forward})
        posterior = goalbayes.solve(problem, rank, tolerance=tolerance)
        return posterior.exact_mean(data), posterior.std(), forward.count

    def by_block_cg():
        """On I + Ĝᵀ Ĝ, which the prior preconditions, for the goal's orthonormalised rows."""
        forward = Counted(matrix)
        root = goalbayes.LinearProblem(**arguments).prior_sqrt
        basis, triangle = np.linalg.qr(root.T(goal.T.toarray()))
        solution = block_cg(
            lambda block: block + root.T(forward.T @ (forward @ root(block))) / noise**2,
            basis,
            1e-6,
        )
        shift = triangle.T @ (solution.T @ root.T(forward.T @ whitened / noise))
        covariance = triangle.T @ (basis.T @ solution) @ triangle
        return grey + shift, np.sqrt(np.diag(covariance)), forward.count

    def dense():
        formed = matrix.toarray() / noise
        factor = scipy.linalg.cho_factor(formed.T @ formed + precision.toarray())
        rows = scipy.linalg.cho_solve(factor, goal.T.toarray()).T
        return (
            grey + rows @ (formed.T @ whitened),
            np.sqrt(np.diag(goal @ rows.T)),
            min(matrix.shape),
        )

    methods = {
        "`solve(rank=5)`, `exact_mean`": lambda: library(5, None),
        "`solve()`, `exact_mean`": lambda: library(None, None),
        "Block CG": by_block_cg,
        "Dense Cholesky": dense,
    }
    seconds, results = least_times(*methods.values(), repeats=2)
    exact_mean, exact_std, _ = results[-1]
    rows = (
        (
            name,
            f"{count:,}",
            f"{spent:.2f}",
            f"{np.abs((mean - exact_mean) / exact_std).max():.0e}",
            f"{np.abs(std / exact_std - 1).max():.0e}",
        )
        for name, spent, (mean, std, count) in zip(methods, seconds, results, strict=True)
    )
    table(["Method", "Applications", "Seconds", "Error of the mean", "Error of `std`"], rows)


def precision():
    """Against the QR factorisation of Ĝ stacked on I, which squares nothing."""
    generator = np.random.default_rng(0)

    def errors(signal):
        readings, parameters = generator.integers(5, 400), generator.integers(5, 350)
        rank, normal = min(readings, parameters), generator.standard_normal
        decay = generator.uniform(0.5, 1.0) ** np.arange(rank)
        forward = normal((readings, rank)) * decay @ normal((rank, parameters))
        forward *= signal / np.linalg.norm(forward, 2)
        goal = normal((generator.integers(1, min(parameters, 40) + 1), parameters))
        goal[0] = forward[0]  # a value that is measured directly
        data = forward @ normal(parameters) + normal(readings)
        left, triangle = np.linalg.qr(np.vstack([forward, np.eye(parameters)]))
        root = scipy.linalg.solve_triangular(triangle, goal.T, "T").T
        mean, std = root @ (left[:readings].T @ data), np.linalg.norm(root, axis=1)
        problem = goalbayes.LinearProblem(Counted(forward), 1.0, 1.0, goal)
        posterior = goalbayes.solve(problem, len(goal))
        return np.abs((posterior.exact_mean(data) - mean) / std).max(), np.abs(
            posterior.std() / std - 1
        ).max()

    def row(signal):
        worst = np.max([errors(signal) for _ in range(40)], axis=0)
        return f"{signal:.0e}", *(f"{error:.0e}" for error in worst)

    header = ["δ₁", "Mean, in posterior standard deviations", "`std`, relative"]
    table(header, map(row, (1e2, 1e4, 1e6, 1e8, 1e10)))


def slepc():
    """The reference case, against its independent dense eigenvalues."""
    expected = json.loads((ROOT / "tests/data/reference/expected.json").read_text())["eigenvalues"]

    def row(ranks):
        with tempfile.TemporaryDirectory() as out:
            command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "goalbayes", "build"]
            options = ["--set", "solver.method=slepc", "--out", out]
            config = str(ROOT / "configs" / "cpu_cooling.yaml")
            subprocess.run([*command, config, *options], check=True, capture_output=True)
            summary = json.loads(Path(out, "summary.json").read_text())
        found = summary["slepc"]
        error = np.abs(np.subtract(found["eigenvalues"], expected)).max()
        figures = max(found["residuals"]), error, found["compression_error"]
        return ranks, summary["counts"]["sweeps"], *(f"{figure:.0e}" for figure in figures)

    header = ["Ranks", "Sweeps", "Largest residual", "Error of λ", "That of the compression"]
    table(header, map(row, (1, 2, 3)))


if __name__ == "__main__":
    tables = {job.__name__: job for job in (applications, times, tomography, precision, slepc)}
    if unknown := set(sys.argv[1:]) - set(tables):
        sys.exit(f"There is no table {unknown.pop()!r}. Choose from: {', '.join(tables)}.")
    with threadpool_limits(1):
        for name in sys.argv[1:] or tables:
            tables[name]()
