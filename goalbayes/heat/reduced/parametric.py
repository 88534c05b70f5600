"""A basis that stays accurate while the materials vary, by a greedy search over samples of them.

Each sample gets a Krylov basis of its own, as a reference. The common basis is tested against it,
and where it fails, takes on the most important of the reference's directions until it passes. A
sample is tested before the basis learns from it, so a run of passes is a test on fresh samples.
"""

import logging
import math
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.fem.system import HeatSystem
from goalbayes.heat.reduced.accuracy import Responses, sample_lags
from goalbayes.heat.reduced.error_budget import MATERIALS_SLACK
from goalbayes.heat.reduced.forcing import project
from goalbayes.heat.reduced.growth import Basis, Demands, grow_basis
from goalbayes.heat.reduced.projection import Projection
from goalbayes.linalg.lowrank.bases import outside, singular_basis
from goalbayes.linalg.lowrank.compression import Memo
from goalbayes.linalg.parallel.comm import gather_all

_log = logging.getLogger(__name__)

# Shares of the error that `MATERIALS_SLACK` allows.
_REFERENCE_ERROR = 1 / 6  # for a sample's own basis
_MARGIN = 0.3  # which a sample that failed must then keep, so that others pass
_OWN_MARGIN = 0.1  # the same at the materials that the basis grew from
_PASSES = 3  # fresh samples in a row that end the search
_FLOOR = 1e-8  # the importance of a reference's directions that no response points to
_ROUNDING = 1e-12  # a direction of less importance is not known

type Problem = tuple[HeatSystem, Demands]


def common_basis(
    basis: Basis, own: Problem, samples: Iterable[Problem], memo: Memo
) -> tuple[Basis, float]:
    """A basis for many materials: the best of `basis`, and what the others need. Collective.

    Args:
        basis: One that meets the demands at some materials.
        own: The equation and the demands at those.
        samples: The equation and the demands at others, taken until enough in a row pass.
        memo: Runs each round of a reference, or recalls it from a checkpoint.

    Returns:
        The basis, and its largest error on the last samples as a share of what they are allowed.
    """
    layout, free = own[0].layout, ~own[0].fixed
    free_nodes = sum(gather_all(layout.comm, int(free.sum())))
    if basis.vectors.shape[1] >= free_nodes:
        return basis, 0.0  # it holds every field, so it is exact
    vectors = _Sample(*own, basis.vectors).mended(basis.vectors[:, :0], _OWN_MARGIN)
    errors, passes = [0.0], 0
    for number, (system, demands) in enumerate(samples):
        looser = [_REFERENCE_ERROR * MATERIALS_SLACK * each.tolerance for each in demands.watched]
        reference = grow_basis(system, demands.with_tolerances(looser), _numbered(memo, number))
        sample = _Sample(system, demands, reference.vectors)
        error = sample.error(*sample.on(vectors))
        errors.append(error)
        passes = passes + 1 if error <= 1 else 0
        _log.info(
            "Testing the reduced model on other materials: %d states, error %.2g times the target",
            *(vectors.shape[1], error),
            extra={"progress": True},
        )
        if error > 1:
            vectors = sample.mended(vectors, _MARGIN)
        if passes == _PASSES:
            break
    # Only the times that were demanded have been tested.
    needed = [each.earliest if 1 < each.earliest < math.inf else 0.0 for each in own[1].watched]
    earliest = np.maximum(basis.earliest, needed)
    error = max(errors[-_PASSES:])
    largest = np.maximum(basis.errors, MATERIALS_SLACK * error)
    return Basis(vectors, largest, earliest, basis.latest), error


def _numbered(memo: Memo, number: int) -> Memo:
    return lambda name, compute: memo(f"materials-{number}-{name}", compute)


class _Sample:
    """The equation at one value of the materials, with its reference."""

    def __init__(self, system: HeatSystem, demands: Demands, reference: Array) -> None:
        self._system, self._demands, self._reference = system, demands, reference
        self._scheme = demands.stepping
        self._lags = sample_lags(demands.horizon) if demands.scheme else np.array([math.inf])
        self._projection, rows = self.on(self._reference)
        self._responses = Responses.of(self._projection, rows, self._scheme, self._lags)

    def on(self, vectors: Array) -> tuple[Projection, Array]:
        """The projection onto `vectors`, and the watched functionals on them and the shapes."""
        forcing = self._demands.forcing
        rows = self._demands.observe(np.hstack([vectors, forcing.shapes]))
        return project(self._system, vectors, forcing), rows

    def error(self, projection: Projection, rows: Array) -> float:
        """The largest error of a model against the reference, as a share of what is allowed."""
        responses = Responses.of(projection, rows, self._scheme, self._lags)
        errors, _ = self._demands.errors(responses, self._responses, self._lags)
        return float(errors.max()) / MATERIALS_SLACK

    def mended(self, vectors: Array, target: float) -> Array:
        """`vectors` with the fewest of the reference's vectors that bring `error` to `target`."""
        layout, size = self._system.layout, vectors.shape[1]
        lacking = outside(vectors, self._reference @ self._importance(), layout)
        by_importance = singular_basis(outside(vectors, lacking, layout), layout, _ROUNDING)[0]
        candidates = by_importance[:, : max(self._demands.most_vectors - size, 0)]
        # Rounding leaves small directions with a part on the fixed nodes, and a part in the basis.
        # A triangular factor makes the rest orthonormal again, and keeps its order.
        candidates[self._system.fixed] = 0.0
        candidates = outside(vectors, candidates, layout)
        triangle = np.linalg.cholesky(layout.inner(candidates, candidates))
        everything = np.hstack([vectors, np.linalg.solve(triangle, candidates.T).T])
        whole, rows = self.on(everything)

        def passes(count: int) -> bool:
            kept = np.delete(np.arange(rows.shape[1]), slice(size + count, whole.size))
            part = Projection(
                whole.mass[: size + count, kept],
                whole.stiffness[: size + count, kept],
                whole.loads[: size + count],
                whole.lifts,
            )
            return self.error(part, rows[:, kept]) <= target

        count = bisect_left(range(candidates.shape[1]), True, lo=0 if size else 1, key=passes)
        return np.ascontiguousarray(everything[:, : size + count])

    def _importance(self) -> Array:
        """A root (r, r) of the Gramian of the responses to the starting loads, on the reference.

        These are (K + M/τ)⁻¹ × load for τ at each lag, each scaled to length 1.
        """
        modes = self._projection.modes()
        loads = modes.vectors.T @ self._system.layout.inner(self._reference, self._demands.starts)
        snapshots = [_FLOOR * np.eye(len(loads))]
        for lag in self._lags:
            solved = modes.vectors @ (
                loads / (modes.rates + 1 / (lag * self._scheme.step))[:, None]
            )
            lengths = np.linalg.norm(solved, axis=0)
            snapshots.append(solved / np.where(lengths > 0, lengths, 1.0))
        return np.linalg.qr(np.hstack(snapshots).T, mode="r").T
