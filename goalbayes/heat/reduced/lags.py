"""First-order lags, of what a sensor follows or of an input, as further diagonal modes.

Let τ y′ + y = c z + d u, with z′ + λ z = g u, and let y start at the value that it follows. By
partial fractions,

    y = ĉ z + w,   ĉ = c / (1 − λτ),   w′ + w / τ = (d / τ − ĉ g) u.

That is a change of variables, so the time scheme steps w exactly as it would step y. If it is an
input that lags, τ w′ + w = u and z′ + λ z = g w, then in the same way

    z = ζ + α w,   α = g / (λ − 1/τ),   ζ′ + λ ζ = −α u / τ.
"""

from dataclasses import replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.reduced.projection import ModalRows, Modes

# ĉ z and w cancel as λτ nears 1, so a lag is kept this share away from any such mode. That leaves
# six digits of a variance, and five of the lag.
_RESONANCE = 1e-5
_SHORT_LAG = 1e-4  # of a time step, for a rate of change, which then has about seven digits


def lagged(modes: Modes, rows: ModalRows, lags: Array) -> tuple[Modes, ModalRows]:
    """`modes` with one more for each positive entry of `lags`, and `rows` that lag by those."""
    (slow,) = np.nonzero(lags)
    if not len(slow):
        return modes, rows
    own = rows.take(slow)
    times = np.array(
        [_off_resonance(modes.rates[c != 0], t) for c, t in zip(own.modes, lags[slow], strict=True)]
    )
    poles = np.where(own.modes != 0, 1 - times[:, None] * modes.rates, 1.0)
    kept = own.modes / poles
    extended = replace(
        modes,
        rates=np.append(modes.rates, 1 / times),
        gains=np.vstack([modes.gains, own.drives / times[:, None] - kept @ modes.gains]),
        content=np.vstack([modes.content, own.shapes - kept @ modes.content]),
        at_start=np.vstack([modes.at_start, own.at_start - kept @ modes.at_start]),
    )
    on_modes, on_drives = _padded(rows, len(slow)).modes, rows.drives.copy()
    on_modes[slow], on_drives[slow] = np.hstack([kept, np.eye(len(slow))]), 0.0
    return extended, replace(rows, modes=on_modes, drives=on_drives)


def with_rates(
    modes: Modes, rows: ModalRows, of_rates: ModalRows, step: float
) -> tuple[Modes, ModalRows]:
    """`rows` plus the rates of change of the functionals `of_rates`, which are 0 at t = 0.

    A fixed temperature acts at once, so its rate is no function of the modes. But the rate of any
    v is R(ε) = (v − v lagged by ε) / ε for a short lag ε, to first order in ε / `step`; and
    2 R(ε) − R(2ε) to second order.
    """
    for weight, lag in ((2.0, _SHORT_LAG * step), (-1.0, 2 * _SHORT_LAG * step)):
        size = len(modes.rates)
        modes, late = lagged(modes, of_rates, np.where(of_rates.modes.any(axis=1), lag, 0.0))
        rows, of_rates = (_padded(each, len(modes.rates) - size) for each in (rows, of_rates))
        parts = zip(rows, of_rates, late, strict=True)
        rows = ModalRows(*(own + weight * (now - before) / lag for own, now, before in parts))
    return modes, rows


def smoothed(modes: Modes, drive: int, lags: Array) -> Modes:
    """`modes` with one more drive, which acts as `drive` does after it has passed all `lags`.

    Those must differ. Each starts at the new drive's first value. Sensors' lags come after this.
    """
    size, own = len(modes.vectors), np.eye(modes.lifts.shape[1])[drive]
    times = np.array([_off_resonance(modes.rates[:size], lag) for lag in lags])
    # Lags in a row act as a weighted sum of single ones.
    weights = [np.prod(time / (time - times[times != time])) for time in times]
    carried = np.outer(modes.gains[:size, drive], weights) / (modes.rates[:size, None] - 1 / times)

    def extended(matrix: Array, of_heat: Array, of_lags: Array) -> Array:
        """With rows for the lags, and a column for the new drive."""
        column = np.concatenate([of_heat, np.zeros(len(modes.rates) - size), of_lags])
        return np.column_stack([np.pad(matrix, ((0, len(times)), (0, 0))), column])

    return replace(
        modes,
        rates=np.append(modes.rates, 1 / times),
        gains=extended(modes.gains, -carried @ (1 / times), 1 / times),
        content=np.pad(modes.content, ((0, len(times)), (0, 0))),
        at_start=extended(modes.at_start, -carried.sum(axis=1), np.ones(len(times))),
        carriers=np.hstack([modes.carriers, np.vstack([carried, np.outer(own, weights)])]),
    )


def _padded(rows: ModalRows, added: int) -> ModalRows:
    return replace(rows, modes=np.pad(rows.modes, ((0, 0), (0, added))))


def _off_resonance(rates: Array, lag: float) -> float:
    while (np.abs(1 - rates * lag) < _RESONANCE).any():
        lag *= 1 + _RESONANCE
    return lag
