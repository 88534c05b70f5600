"""The error of a reduced model, estimated against a richer one.

Both are given the same excitations: a step of each drive, and each initial shape, at its typical
size. Their responses have closed forms, which are compared at lags spread evenly in the logarithm.
"""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.reduced.projection import Projection
from goalbayes.heat.stepping.timing import Scheme

_LAGS_PER_DECADE = 5
_ROUNDING = 1e-11  # of a response: a smaller difference between two models is not their error
_MACHINE_ROUNDING = float(np.finfo(float).eps)
_SLOW_STEP = 1e-5  # λ Δt below which 1 − decay cancels, and its series is used


def sample_lags(last: float) -> Array:
    """Whole numbers of steps from 1 to `last`."""
    count = 2 + int(_LAGS_PER_DECADE * np.log10(max(last, 1.0)))
    return np.unique(np.geomspace(1.0, max(last, 1.0), count).round())


def lag_before(lags: Array, step: float) -> int:
    """The index of the last of `lags` that is not after `step`; 0 if they all are."""
    return max(int(np.searchsorted(lags, step, side="right")) - 1, 0)


@dataclass(frozen=True)
class Responses:
    """What g functionals read some lags after each excitation.

    Attributes:
        to_drives: After a step, (lags, g, d).
        to_shapes: After an initial field, (lags, g, s).
        drift: The share of a response, (lags,), by which the rounding of the modes' rates may have
            moved it. Each rate errs in proportion to the fastest, and that error grows with time.
    """

    to_drives: Array
    to_shapes: Array
    drift: Array

    @classmethod
    def of(
        cls, projection: Projection, on_basis: Array, scheme: Scheme, lags: Array
    ) -> "Responses":
        """For unit excitations.

        Args:
            projection: The reduced model.
            on_basis: The functionals' values on its basis and shapes, (g, r + s).
            scheme: The time scheme.
            lags: In steps. An infinite one asks for the steady state.
        """
        modes = projection.modes()
        rows = modes.rows(on_basis)
        left, gathered = _free_and_forced(scheme, modes.rates, lags)
        to_drives = rows.modes @ (gathered[:, :, None] * modes.gains) + rows.drives
        to_shapes = rows.modes @ (left[:, :, None] * modes.content)
        settling = 1 / max(modes.rates.min(initial=np.inf), _MACHINE_ROUNDING)
        rate_error = _MACHINE_ROUNDING * modes.rates.max(initial=0.0)
        return cls(to_drives, to_shapes, rate_error * np.minimum(lags * scheme.step, settling))

    def resolution(self, drive_sizes: Array) -> Array:
        """The least error in kelvin, (lags,), that can be told from the `drift`."""
        return self.drift * (np.abs(self.to_drives) @ drive_sizes).max(axis=1, initial=0.0)

    def squared_errors(
        self, richer: "Responses", drive_sizes: Array, shape_sizes: Array
    ) -> tuple[Array, Array]:
        """Against `richer`, summed over the drives and over the shapes; each (lags, g)."""

        def squares(own: Array, better: Array, sizes: Array) -> Array:
            rounding = _ROUNDING * np.abs(better).max(axis=1, keepdims=True, initial=0.0)
            return np.maximum(np.abs(own - better) - rounding, 0.0) ** 2 @ sizes**2

        return (
            squares(self.to_drives, richer.to_drives, drive_sizes),
            squares(self.to_shapes, richer.to_shapes, shape_sizes),
        )


def _free_and_forced(scheme: Scheme, rates: Array, lags: Array) -> tuple[Array, Array]:
    """x' + λ x = f after `lags` steps: from x = 1 with f = 0, and from x = 0 with f = 1."""
    finite = np.isfinite(lags)
    steps = lags[finite, None]
    left, gathered = np.zeros((2, len(lags), len(rates)))
    left[finite] = scheme.decay(rates) ** steps
    slow = rates * scheme.step < _SLOW_STEP
    gathered[:, ~slow] = (1 - left[:, ~slow]) / rates[~slow]
    # There 1 − decay = λ w, with w the sum of the stages' weights, holds no cancellation.
    tiny = np.maximum(rates[slow], np.finfo(float).tiny ** 0.5)
    loss = tiny * scheme.stage_weights(tiny).sum(axis=0)
    gathered[:, slow] = -np.expm1(lags[:, None] * np.log1p(-loss)) / tiny
    return left, gathered
