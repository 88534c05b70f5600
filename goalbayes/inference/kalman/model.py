"""The system, its record, and the questions and answers about it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A zero-mean system of r modes z, k processes u and q constants β, on steps n = 0, 1, ...

        z[n+1] = decay ∘ z[n] + from_start u[n] + from_end u[n+1] + from_constants β
        u[n+1] = persistence ∘ u[n] + sqrt(1 − persistence²) ∘ ε[n+1]
        z[0] = initial_modes β,  u[0] = initial_processes β

    β and every ε are independent standard normal vectors. Any of r, k and q may be 0.

    Attributes:
        decay: (r,), in (−1, 1].
        from_start: (r, k).
        from_end: (r, k).
        from_constants: (r, q).
        persistence: (k,), in [0, 1).
        initial_modes: (r, q).
        initial_processes: (k, q).
    """

    decay: np.ndarray
    from_start: np.ndarray
    from_end: np.ndarray
    from_constants: np.ndarray
    persistence: np.ndarray
    initial_modes: np.ndarray
    initial_processes: np.ndarray


@dataclass(frozen=True, eq=False)
class Outputs:
    """g outputs o[n] = modes z[n] + processes u[n] + constants β, with o[0] = initial β.

    At the position n + s between two steps an output is (1 − s) o[n] + s o[n+1].

    Attributes:
        modes: (g, r).
        processes: (g, k).
        constants: (g, q).
        initial: (g, q).
    """

    modes: np.ndarray
    processes: np.ndarray
    constants: np.ndarray
    initial: np.ndarray

    def __len__(self) -> int:
        return len(self.modes)

    @staticmethod
    def stack(parts: Sequence["Outputs"]) -> "Outputs":
        """Return the outputs of one or more parts, one after the other."""
        return Outputs(
            np.concatenate([part.modes for part in parts]),
            np.concatenate([part.processes for part in parts]),
            np.concatenate([part.constants for part in parts]),
            np.concatenate([part.initial for part in parts]),
        )

    def over(self, scales: np.ndarray) -> "Outputs":
        """Return the outputs in units of their `scales`, (g,)."""
        return Outputs(*(part / scales[:, None] for part in vars(self).values()))

    def take(self, rows: np.ndarray | list[int] | slice) -> "Outputs":
        """Return the outputs with the given indices."""
        return Outputs(
            self.modes[rows], self.processes[rows], self.constants[rows], self.initial[rows]
        )


@dataclass(frozen=True, eq=False)
class Record:
    """T readings of m sensors, with independent Gaussian noise.

    Attributes:
        sensors: What the sensors read.
        noise: (m,), the standard deviation of each sensor's noise.
        positions: (T,), in steps; from 0 on and non-decreasing.
        values: (T, m), less any known response. NaN marks a missing reading.
    """

    sensors: Outputs
    noise: np.ndarray
    positions: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Query:
    """Outputs whose posterior is wanted.

    Attributes:
        outputs: The g outputs.
        positions: (t,), in steps; from 0 on and non-decreasing. They may lie beyond the record.
        covariance: Whether to give roots of the covariances too. It needs a single position.
        variances: Whether to give the variances.
    """

    outputs: Outputs
    positions: np.ndarray
    covariance: bool = False
    variances: bool = True

    @property
    def needs_variances(self) -> bool:
        """Whether it asks for more than means."""
        return self.variances or self.covariance


@dataclass(frozen=True, eq=False)
class Answer:
    """The posterior of a query. What was not asked for is an array with no columns.

    Attributes:
        mean: (t, g).
        variance: (t, g).
        prior_variance: (t, g).
        root: (g, any), such that root rootᵀ is the posterior covariance.
        prior_root: (g, any), the same for the prior.
    """

    mean: np.ndarray
    variance: np.ndarray
    prior_variance: np.ndarray
    root: np.ndarray
    prior_root: np.ndarray


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The posterior given a whole record y.

    Attributes:
        answers: One for each query.
        constants_mean: (q,), the posterior mean of β.
        constants_root: (q, any), a square root of its posterior covariance. It may have no columns
            if there are queries, and all ask for means alone.
        log_evidence: The logarithm of the density of y.
        chi_square: yᵀ Cov(y)⁻¹ y.
        count: The number of readings that are not missing.
    """

    answers: list[Answer]
    constants_mean: np.ndarray
    constants_root: np.ndarray
    log_evidence: float
    chi_square: float
    count: int
