"""Which rows of a table of readings count."""

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError


def within_window(
    times: Array, values: Array, end: float | None, notes: list[str]
) -> tuple[Array, Array]:
    """The rows from the initial instant to `end`. Adds a note on any others."""
    kept = (times >= 0) & (times <= (np.inf if end is None else end * (1 + 1e-9)))
    window = "from the initial instant" + ("" if end is None else f" to time.end ({end:g} s)")
    if not kept.any():
        raise InputError(
            f"The readings run from {times[0]:g} s to {times[-1]:g} s, so none falls {window}. "
            "Check data.start and the unit of time.",
            ("data", "file"),
        )
    if not kept.all():
        notes.append(f"Only the {kept.sum()} of {len(kept)} rows {window} are used")
    return times[kept], values[kept]
