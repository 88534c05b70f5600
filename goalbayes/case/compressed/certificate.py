"""`solver.method: slepc`: SLEPc solves the pencil itself, and so checks the compression."""

import logging
from typing import Any

import numpy as np

from goalbayes.case.compressed.offline import Offline
from goalbayes.inference.compressed.shell_pencil import ShellPencil, on_basis
from goalbayes.inference.library.update import Update
from goalbayes.linalg.operators.adapters import DOUBLE_ROUNDING
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.layout import Layout

_log = logging.getLogger(__name__)

_PROMISED_ACCURACY = 1e-6  # of the eigenvalues
_SWEEP_ROUNDING = 1000 * DOUBLE_ROUNDING  # a sweep adds up the errors of many solves


def certify(offline: Offline, update: Update, rank: int) -> tuple[dict[str, Any], list[str]]:
    """Have SLEPc find the `rank` leading pairs by time stepping, starting from those of `update`.

    Returns:
        The summary's section `slepc`, and a warning if the compression's eigenvalues were off.

    Raises:
        ConvergenceError: If SLEPc does not converge.
    """
    case, observation = offline.case, update.observation
    noise = np.where(observation.present, case.inputs.sensors.noise, np.inf)
    forward = case.problem(noise).whitened_forward
    coordinates = offline.reduction.row_space.coordinates()
    is_projector = coordinates.rows is coordinates.columns
    pencil = ShellPencil(forward, coordinates if is_projector else coordinates.T @ coordinates)
    functions = observation.basis
    basis = Operator(
        forward.rows, Layout.whole(functions.shape[1]), functions.__matmul__, functions.T.__matmul__
    )
    eigenvalues, vectors = update.spectrum.eigenvalues[:rank], basis(update.vectors[:, :rank])

    _log.info("Solving for %d pairs with SLEPc, by time stepping", rank)
    compression_residuals = pencil.residuals(eigenvalues, vectors)
    rounding = _SWEEP_ROUNDING * float(np.linalg.norm(observation.covariance))
    compressed = (
        on_basis(basis, observation.covariance.__matmul__),
        on_basis(basis, observation.solve),
    )
    refined = pencil.refine(vectors, compressed, rounding, case.domain.comm)
    shift = float(np.abs(refined.eigenvalues - eigenvalues).max(initial=0.0))
    section = {
        "eigenvalues": refined.eigenvalues,
        "residuals": pencil.residuals(refined.eigenvalues, refined.vectors),
        "tolerance": refined.tolerance,
        "iterations": refined.iterations,
        "compression_residuals": compression_residuals,
        "compression_error": shift,
    }
    if shift <= max(_PROMISED_ACCURACY, refined.tolerance):
        return section, []
    return section, [
        f"SLEPc's eigenvalues differ from those of the compression by up to {shift:.1e}, where "
        f"{_PROMISED_ACCURACY:.0e} is expected. The means and standard deviations come from the "
        "compression: compare them with those of solver.method: matrix-free."
    ]
