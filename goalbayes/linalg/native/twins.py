"""Calls C functions that stand in for NumPy twins, where there is a compiler."""

import ctypes
import logging
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.errors import GoalbayesError
from goalbayes.linalg.native.compiling import c_library

_log = logging.getLogger(__name__)


class _Block(ctypes.Structure):
    """The struct `Block` of twins.h."""

    _fields_ = (("at", ctypes.c_void_p), *((f"axis{i}", ctypes.c_int64) for i in range(3)))


@cache
def twin_library(source: Path) -> ctypes.CDLL | None:
    """The functions of a C file; None if they can be neither found in the cache nor compiled."""
    try:
        return c_library(source.stem, [source])
    except GoalbayesError as error:
        _log.debug("NumPy stands in for %s, which is slower. %s", source.name, error)
        return None


def block(array: np.ndarray) -> Any:
    """An argument of the type `Block`, which is valid while `array` lives."""
    if not array.flags.c_contiguous or array.itemsize != 8:
        raise ValueError("C takes contiguous arrays of doubles, or of 64-bit integers")
    return _Block(array.ctypes.data, *(*array.shape, 1, 1)[:3])


def blocks(arrays: Sequence[np.ndarray]) -> Any:
    """A pointer to a struct that has one `Block` for each of `arrays`."""
    return (_Block * len(arrays))(*map(block, arrays))
