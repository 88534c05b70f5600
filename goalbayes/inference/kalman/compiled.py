"""Lets the C functions of `loops.c` stand in for their NumPy twins, where there is a compiler."""

import ctypes
import logging
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, cast

import numpy as np

from goalbayes.errors import GoalbayesError
from goalbayes.linalg.native.compiling import c_library

_log = logging.getLogger(__name__)

_LINE = 8  # the doubles in a cache line


class _Matrix(ctypes.Structure):
    _fields_ = (
        ("at", ctypes.c_void_p),
        *((name, ctypes.c_int64) for name in ("rows", "columns", "stride")),
    )


class _EventsStructure(ctypes.Structure):
    _fields_ = (
        *((name, _Matrix) for name in ("moves", "forcing", "rows", "direct", "scratch")),
        *((name, ctypes.c_void_p) for name in ("marks", "shares", "sensitivity", "read", "asked")),
        *((name, ctypes.c_int64) for name in ("inputs", "driving")),
    )


@cache
def library() -> ctypes.CDLL | None:
    """The compiled loops; None if they can be neither found in the cache nor compiled."""
    try:
        return c_library("Kalman", [Path(__file__).with_name("loops.c")])
    except GoalbayesError as error:
        _log.debug("The filter runs in NumPy, which is slower. %s", error)
        return None


def compiled[F: Callable[..., Any]](plain: F) -> F:
    """Call the C function of the same name instead, if it is there.

    Arguments are given by position. Arrays must be writable, in C's order and of doubles.
    """

    @wraps(plain)
    def either(*arguments: Any) -> Any:
        if (loops := library()) is None:
            return plain(*arguments)
        converted = [_matrix(each) if type(each) is np.ndarray else each for each in arguments]
        return getattr(loops, plain.__name__)(*converted)

    return cast(F, either)


def events_pointer(events: Any) -> Any:
    """The struct `Events` of the C code. It is valid while the arrays of `events` live."""
    convert: dict[type, Any] = {_Matrix: _matrix, ctypes.c_void_p: _address, ctypes.c_int64: int}
    fields = [convert[kind](getattr(events, name)) for name, kind, *_ in _EventsStructure._fields_]
    return ctypes.byref(_EventsStructure(*fields))


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """A matrix that starts on a cache line, on which the C code is half as fast again."""
    room = np.zeros(rows * columns + _LINE)
    first = -(_address(room) // room.itemsize) % _LINE
    return room[first : first + rows * columns].reshape(rows, columns)


def aligned(matrix: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line."""
    copy = aligned_zeros(*matrix.shape)
    copy[:] = matrix
    return copy


def _address(array: np.ndarray) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0


def _matrix(array: np.ndarray) -> _Matrix:
    width = array.shape[-1]
    return _Matrix(_address(array), len(array), width, width)
