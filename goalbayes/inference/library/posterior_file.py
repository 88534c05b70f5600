"""A saved posterior: named arrays in an `.npz` file, with a format version. It holds no pickles.

It keeps Ĝ = U Wᵀ, with W split by the goal, and the goal's prior root in the same coordinates. All
results about the goal and the data follow from these, for any rank and any gaps.

    kind, format_version
    rank, tolerance                 What was asked for; the rank is −1 if the tolerance chooses it.
    noise_std, noise_covariance     (d,), and (d, d) if the noise is correlated.
    data_mean, goal_mean            G μ and O μ.
    basis, shift                    U, (d, q), absent if it is the identity; see `Exploration`.
    inside, outside                 E W, (k, q), and a matrix with the Gram matrix of (I − Π) W.
    whole                           Whether U Wᵀ is all of Ĝ, or only what bears on the goal.
    goal_root, goal_dimension       O S Eᵀ, (p, k), and the rank of O S.
    coordinates, labels             E, (k, m), if it is small. A seed then gives the same samples.
    other_variances, std_error      For a huge goal, E holds only the informed directions. These
                                    are the variances of the rest, (p,), and their error.

A sparse matrix NAME is stored as NAME.data, NAME.indices, NAME.indptr and NAME.shape, in CSR form.
"""

import os
import sys
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from goalbayes.arrays import Array, open_archive
from goalbayes.errors import ARCHIVE_DAMAGE, InputError
from goalbayes.inference.library.budget import Budget
from goalbayes.inference.library.completion import complete_whole
from goalbayes.inference.library.exploration import Exploration, Reach
from goalbayes.inference.library.noise import noise_of
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.inference.library.search import complete_goal
from goalbayes.inference.library.solution import Solution
from goalbayes.io.atomic import write_atomically
from goalbayes.linalg.lowrank.bases import qr_triangle
from goalbayes.linalg.lowrank.row_space.base import RowSpace, Split
from goalbayes.linalg.lowrank.row_space.disjoint import DisjointRowSpace
from goalbayes.linalg.lowrank.row_space.explicit import ExplicitRowSpace, explicit_if_small
from goalbayes.linalg.lowrank.row_space.implicit import GramFactor, LeastSquaresRowSpace
from goalbayes.linalg.operators.operator import Identity, MatrixOperator, Operator, functionals
from goalbayes.linalg.parallel.layout import Layout

FORMAT_VERSION = 1
_KIND = "goalbayes posterior"
_MOST_COORDINATE_ENTRIES = 1e7  # 80 MB
_MOST_CORRELATED_ENTRIES = 5000  # of a goal with no stored basis, whose root is then 200 MB
_CSR_PARTS = "data", "indices", "indptr", "shape"

type Arrays = dict[str, np.ndarray]


def pack(solution: Solution, rank: int | None, tolerance: float, goal_only: bool) -> Arrays:
    """The arrays above, whole on every rank. The exploration is completed first."""
    exploration, problem = solution.exploration, solution.problem
    if not (goal_only or isinstance(problem.row_space, _SavedRowSpace)):
        complete_whole(exploration)
    complete_goal(exploration)
    contents = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "rank": -1 if rank is None else min(rank, exploration.size),
        "tolerance": tolerance,
        "noise_std": problem.noise.std,
        "noise_covariance": problem.noise.covariance,
        "data_mean": problem.data_prior_mean,
        "goal_mean": problem.goal_prior_mean,
        "goal_dimension": problem.row_space.dimension,
        "shift": exploration.shift,
        "outside": qr_triangle(exploration.outside.columns, exploration.layout),
        "whole": exploration.reach == Reach.WHOLE,
        **_goal_contents(solution),
    }
    if not isinstance(exploration.basis, Identity):
        contents["basis"] = exploration.basis(np.eye(exploration.size))
    arrays: Arrays = {}
    for name, value in contents.items():
        if scipy.sparse.issparse(value):
            matrix = scipy.sparse.csr_array(value)
            arrays |= {f"{name}.{part}": np.asarray(getattr(matrix, part)) for part in _CSR_PARTS}
        elif value is not None:
            arrays[name] = np.asarray(value)
    return arrays


def _goal_contents(solution: Solution) -> dict[str, Any]:
    """The goal's coordinates, and all that is expressed in them."""
    exploration, space = solution.exploration, solution.problem.row_space
    if isinstance(space, _SavedRowSpace):
        return space.contents | {"inside": exploration.inside.columns}
    layout = exploration.layout
    projected = exploration.embed(exploration.inside.columns)  # Π W
    if isinstance(space, DisjointRowSpace):
        coordinates = space.on_basis.matrix
        return {
            "inside": coordinates @ projected,
            "goal_root": space.operator.matrix @ coordinates.T,
            "coordinates": coordinates,
        }
    explicit = space if isinstance(space, ExplicitRowSpace) else explicit_if_small(space.operator)
    if explicit:
        contents = {"inside": layout.inner(explicit.basis, projected), "goal_root": explicit.image}
        if layout.size * explicit.dimension <= _MOST_COORDINATE_ENTRIES:
            contents["coordinates"] = layout.gather(explicit.basis).T
            if layout.labels is not None:
                contents["labels"] = layout.gather(layout.labels.astype(float)).astype(np.int64)
        return contents
    if space.operator.rows.size <= _MOST_CORRELATED_ENTRIES:
        if isinstance(space, LeastSquaresRowSpace):
            factor = space.gram_factor
        else:
            factor = GramFactor(space.operator)
        root = factor.root()
        return {"inside": root.T @ factor.solve(space.operator(projected)), "goal_root": root}
    return _without_correlations(solution, projected)


def _without_correlations(solution: Solution, projected: Array) -> dict[str, Any]:
    """For a huge goal: the informed directions, and the rest as if its entries were independent."""
    update = solution.update(sys.maxsize)
    odds, informed = update.spectrum.odds, update.white_directions(update.full_rank)
    root = update.factor / np.sqrt(update.spectrum.eigenvalues)
    rest = update.variances(update.full_rank) - np.square(root) @ (1 / (1 + odds))
    return {
        "inside": solution.exploration.layout.inner(informed, projected),
        "goal_root": root,
        "other_variances": np.maximum(rest, 0.0),
        "std_error": update.std_error,
    }


def write(path: str | os.PathLike[str], arrays: Arrays) -> None:
    """Write the result of `pack`, whole or not at all."""
    stored: dict[str, Any] = dict(arrays)
    write_atomically(path, lambda file: np.savez(file, **stored))


def read(path: str | os.PathLike[str]) -> Arrays:
    """The arrays of a file, checked.

    Raises:
        InputError: If it is missing, damaged, of another kind or of a later release.
    """
    foreign = InputError(f"{path} is not a saved posterior. `Posterior.save` writes one.")
    try:
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise foreign
            file.seek(0)
            with open_archive(file) as stored:
                if str(stored.get("kind")) != _KIND:
                    raise foreign
                if (version := int(stored["format_version"])) > FORMAT_VERSION:
                    raise InputError(
                        f"The posterior {path} has format version {version}, but this release "
                        f"reads up to version {FORMAT_VERSION}. Upgrade goalbayes."
                    )
                arrays = dict(stored)
        _check(arrays)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read the posterior {path}: {error.strerror}.") from None
    except ARCHIVE_DAMAGE as error:
        raise InputError(
            f"The posterior {path} is truncated or damaged ({error}). Copy or save it again."
        ) from None
    return arrays


# The axes of each array, as in the module's docstring; t is the height of `outside`.
_REQUIRED = {
    "rank": "",
    "tolerance": "",
    "goal_dimension": "",
    "noise_std": "d",
    "data_mean": "d",
    "goal_mean": "p",
    "shift": "",
    "inside": "kq",
    "outside": "tq",
    "goal_root": "pk",
    "whole": "",
}
_OPTIONAL = {
    "noise_covariance": "dd",
    "basis": "dq",
    "coordinates": "km",
    "labels": "m",
    "other_variances": "p",
    "std_error": "",
}


def _check(arrays: Arrays) -> None:
    sizes: dict[str, int] = {}
    for name, axes in (_REQUIRED | _OPTIONAL).items():
        value = _matrix(arrays, name)
        if value is None:
            if name in _REQUIRED:
                raise ValueError(f"it lacks {name}")
            continue
        expected = tuple(sizes.setdefault(*pair) for pair in zip(axes, value.shape, strict=False))
        if value.ndim != len(axes) or value.shape != expected:
            raise ValueError(f"{name} has shape {value.shape}")
        entries = value.data if scipy.sparse.issparse(value) else value
        if not name.startswith("noise") and not np.isfinite(entries).all():
            raise ValueError(f"{name} is not finite")
    if not (arrays["noise_std"] > 0).all():
        raise ValueError("its noise is not positive")
    if "basis" not in arrays and sizes["d"] != sizes["q"]:
        raise ValueError("it lacks basis")


def _matrix(arrays: Arrays, name: str) -> Any:
    """Dense, sparse, or None if it is absent."""
    if f"{name}.data" not in arrays:
        return arrays.get(name)
    *parts, shape = (arrays[f"{name}.{part}"] for part in _CSR_PARTS)
    matrix = scipy.sparse.csr_array(tuple(parts), shape=tuple(shape))
    matrix.check_format()
    return matrix


def unpack(arrays: Arrays) -> tuple[Solution, int | None, float]:
    """The solution, the rank and the tolerance that `pack` was given."""
    space, data = _SavedRowSpace(arrays), Layout.whole(len(arrays["data_mean"]))
    goal, white = space.operator.rows, space.operator.columns
    problem = LinearProblem(_absent(data, white), _absent(white, white), 1.0, _absent(goal, white))
    problem.noise = noise_of(arrays["noise_std"], _matrix(arrays, "noise_covariance"))
    problem.data_prior_mean, problem.goal_prior_mean = arrays["data_mean"], arrays["goal_mean"]
    problem.row_space = space

    exploration = Exploration(problem, space.coordinates(), space.dimension, 0.0, Budget())
    basis = MatrixOperator(arrays["basis"]) if "basis" in arrays else Identity(data)
    exploration.restore(basis, arrays["inside"], arrays["outside"], float(arrays["shift"]))
    exploration.reach = Reach.WHOLE if arrays["whole"] else Reach.GOAL
    rank = int(arrays["rank"])
    return Solution(exploration), None if rank < 0 else rank, float(arrays["tolerance"])


def inherited_std_error(space: RowSpace) -> float:
    """That of the variances with which a goal too large for its correlations was saved, or 0."""
    return float(space.contents["std_error"] or 0.0) if isinstance(space, _SavedRowSpace) else 0.0


def require_correlations(space: RowSpace) -> None:
    """Raise `InputError` for such a goal."""
    if isinstance(space, _SavedRowSpace) and space.contents["other_variances"] is not None:
        raise InputError(
            "This goal was too large to be saved with its correlations, so it has means and "
            "standard deviations, but no covariance or samples. Solve the problem again."
        )


class _SavedRowSpace(RowSpace):
    """The goal of a file. `contents` are the arrays that describe it."""

    def __init__(self, arrays: Arrays) -> None:
        names = "goal_root", "coordinates", "labels", "other_variances", "std_error"
        self.contents = {name: _matrix(arrays, name) for name in names}
        self.dimension = int(arrays["goal_dimension"])
        root, coordinates, labels, others, _ = self.contents.values()
        size, count = root.shape
        self._variances = (root * root).sum(axis=1)
        if coordinates is None:  # one more column than needed, so that there is always one
            width = count + (1 if others is None else size)
            coordinates = scipy.sparse.eye_array(count, width, format="csr")
        white = Layout(None, (coordinates.shape[1],), labels)
        self._coordinates = functionals(coordinates, white)
        self.operator = MatrixOperator(root) @ self._coordinates
        if others is not None:  # as if they were independent, which is right for the variances
            parts = scipy.sparse.csr_array(root), scipy.sparse.diags_array(np.sqrt(others))
            self.operator = functionals(scipy.sparse.hstack(parts, format="csr"), white)
            self._variances += others

    def split(self, block: Array, tolerance: float) -> Split:
        rest = block - self._coordinates.T(self._coordinates(block))
        return Split.of(block, rest, self.operator)

    def coordinates(self) -> Operator:
        return self._coordinates

    def variances(self) -> Array:
        return self._variances


def _absent(rows: Layout, columns: Layout) -> Operator:
    def refuse(_block: Array) -> NoReturn:
        raise InputError(
            "This needs the operators, which a saved posterior does not hold. It knows nothing of "
            "the parameters or its residuals, and with goal_only nothing of misfits or gaps. Solve "
            "the problem again."
        )

    return Operator(rows, columns, refuse, refuse)
