"""Names for the kinds of NumPy array that signatures use."""

from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.integer]
type Mask = NDArray[np.bool_]


def open_archive(file: IO[bytes]) -> Any:
    """The `.npz` archive in `file`, once all its checksums hold.

    NumPy reads an array's header before its checksum, and that only if it reads to the end. So
    one wrong bit there could raise anything at all, or cut the array short unnoticed.
    """
    archive = np.load(file, allow_pickle=False)
    if damaged := archive.zip.testzip():
        raise ValueError(f"the checksum of {damaged} is wrong")
    return archive
