"""Whether each residual resembles the one before, which noise would not."""

import numpy as np
from scipy.special import ndtr

from goalbayes.arrays import Array


def serial_correlation(residuals: Array) -> tuple[float, float]:
    """The autocorrelation at a lag of one row, pooled over the sensors.

    Args:
        residuals: Standardised, (times, sensors), with NaN where there is no reading.

    Returns:
        The correlation, and the chance that independent residuals give one as large.
    """
    later, earlier = residuals[1:], residuals[:-1]
    pairs = ~np.isnan(later) & ~np.isnan(earlier)
    later, earlier = later[pairs], earlier[pairs]
    size = np.linalg.norm(later) * np.linalg.norm(earlier)
    correlation = float(later @ earlier / size) if size else 0.0
    return correlation, float(ndtr(-correlation * np.sqrt(len(later))))
