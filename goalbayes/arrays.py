"""Names for the kinds of NumPy array that signatures use."""

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.integer]
type Mask = NDArray[np.bool_]
