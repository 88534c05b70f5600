"""Checks of the plain arguments of the public functions."""

from numbers import Integral, Real

import numpy as np

from goalbayes.errors import InputError

DEFAULT_TOLERANCE = 0.01


def whole_number(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def positive(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def fraction(value: object, name: str) -> float:
    if (number := positive(value, name)) >= 1:
        raise InputError(f"{name} must be less than 1, not {value!r}.")
    return number


def truncation(rank: int | None, tolerance: float | None) -> tuple[int | None, float]:
    if rank is not None and tolerance is not None:
        raise InputError("Give rank or tolerance, not both.")
    return (
        None if rank is None else whole_number(rank, "rank", 0),
        DEFAULT_TOLERANCE if tolerance is None else positive(tolerance, "tolerance"),
    )


def seed_of(seed: int | None) -> int:
    """A fresh seed for None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**62))
    return whole_number(seed, "seed", 0)
