"""A better reference Gaussian, from the draws of the warm-up and the gradients at them.

The gradients of the misfit span the informed subspace (Zahm, Cui, Law, Spantini and Marzouk, Math.
Comp. 91, 2022). Within it, the draws have a covariance Σ. That of the cost's gradients, F, is the
Hessian's average over the posterior. The Gaussian nearest to the posterior in Fisher's divergence
has the covariance C with C F C = Σ. If the posterior is Gaussian, that is its own covariance,
however few the draws.
"""

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.nonlinear.gaussian import InformedGaussian

_LEAST_SIGNAL = 0.1  # the RMS gradient of the misfit along a direction that counts as informed
_OLD_WEIGHT = 20  # the old reference counts as so many draws


def refit(old: InformedGaussian, whites: Array, gradients: Array) -> tuple[InformedGaussian, float]:
    """The new reference, and how many times wider the draws are along the worst of its axes.

    Args:
        old: The reference so far.
        whites: The draws, (count, m).
        gradients: Of the cost at each, (count, m).
    """
    count = len(whites)
    old_signals = old.directions * np.abs(1 / old.stds - old.stds)
    signals = np.hstack([old_signals, (gradients - whites).T / np.sqrt(count)])
    basis, sizes, _ = np.linalg.svd(signals, full_matrices=False)
    basis = basis[:, sizes > _LEAST_SIGNAL]
    if not basis.size:
        return old, 1.0

    # In coordinates in which the old reference is standard, no matrix is ill conditioned.
    _, old_stds, rotation = np.linalg.svd(old.root(basis.T).T, full_matrices=False)
    basis = basis @ rotation.T
    spread = _covariance(whites @ basis / old_stds)
    stiffness = _covariance(gradients @ basis * old_stds)
    half, inverse_half = _power(stiffness, 1 / 2), _power(stiffness, -1 / 2)
    root = inverse_half @ _power(half @ spread @ half, 1 / 4)
    rotation, stds, _ = np.linalg.svd(old_stds[:, None] * root)

    shape = InformedGaussian(whites.mean(axis=0), basis @ rotation, stds)
    centre = shape.centre - shape.root(gradients.mean(axis=0), 2)
    widths = (whites @ shape.directions).std(axis=0) / stds
    return InformedGaussian(centre, shape.directions, stds), max(float(widths.max()), 1.0)


def _covariance(samples: Array) -> Array:
    """Of the rows, drawn towards the identity."""
    centred = samples - samples.mean(axis=0)
    scatter = centred.T @ centred + _OLD_WEIGHT * np.eye(samples.shape[1])
    return scatter / (len(samples) + _OLD_WEIGHT)


def _power(matrix: Array, exponent: float) -> Array:
    """Of a symmetric matrix that is positive definite but for rounding."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, np.finfo(float).eps * values[-1])
    return vectors * values**exponent @ vectors.T
