"""Checks of the plain arguments of the public functions.

Each returns the value in a standard type, or raises an `InputError` that calls it `name`.
"""

from numbers import Integral, Real
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import InputError
from goalbayes.linalg.operators.adapters import real_array

DEFAULT_TOLERANCE = 0.01  # a Rao distance: no direction's std is then off by over 0.7%
_SEEDS = 2**62

type Seed = int | np.random.Generator | None


def whole_number(value: object, name: str, least: int) -> int:
    """An integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def positive(value: object, name: str) -> float:
    """A finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def fraction(value: object, name: str) -> float:
    """A number strictly between 0 and 1."""
    if (number := positive(value, name)) >= 1:
        raise InputError(f"{name} must be less than 1, not {value!r}.")
    return number


def number_or_vector(values: Any, size: int, name: str) -> Array:
    """A read-only vector of length `size`, from one number or as many."""
    array = real_array(values, name)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} has shape {array.shape}; expected a number or shape ({size},).")
    return np.broadcast_to(array.copy(), size)


def truncation(rank: int | None, tolerance: float | None) -> tuple[int | None, float]:
    """The rank or None, and the tolerance that chooses it in that case."""
    if rank is not None and tolerance is not None:
        raise InputError("Give rank or tolerance, not both.")
    return (
        None if rank is None else whole_number(rank, "rank", 0),
        DEFAULT_TOLERANCE if tolerance is None else positive(tolerance, "tolerance"),
    )


def seed_of(seed: Seed) -> int:
    """`seed` itself, or a new one drawn from a Generator, or for None from the system."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(_SEEDS))
    return whole_number(seed, "seed", 0)
