"""What a reduced model may get wrong. Every tolerance of its construction follows from here.

The promise is against the exact posterior on the same mesh and steps: a mean is right to
`MEAN_ERROR` posterior standard deviations, and a standard deviation to a relative `STD_ERROR`. Each
approximation gets a share of that. Their errors are unrelated, so the shares add in squares, and
they leave room for the error of their own estimates.

    Approximation                                  Share of the mean's   Of the variance's
    The basis, at the sensors                      0.3
    The basis, at a goal                           0.5
    Faint directions cut from a field in time      0.3                   1/8
    Early steps: the stored corrections            0.05
    Early steps: variances from draws                                    3/4
    Early steps: the stored roots, for maxima                            1/4

At the sensors the unit is the noise: errors whose root sum of squares over all readings is ε noises
move no posterior mean by more than ε standard deviations. At a goal the unit is its posterior
standard deviation. That is not known before the model is, so a lower bound stands for it.
"""

import numpy as np

from goalbayes.arrays import Array

MEAN_ERROR = 1e-3
STD_ERROR = 2e-3
_VARIANCE_ERROR = 2 * STD_ERROR

READINGS_TOLERANCE = 0.3 * MEAN_ERROR
GOAL_TOLERANCE = 0.5 * MEAN_ERROR
CORRECTION_TOLERANCE = 0.05 * MEAN_ERROR
CUT_VARIANCE = _VARIANCE_ERROR / 8
DRAWN_VARIANCE = 3 * _VARIANCE_ERROR / 4
ROOT_VARIANCE = _VARIANCE_ERROR / 4

# Posterior standard deviations of a temperature, in units of the least noise.
USUAL_STD = 0.02  # what 2,500 readings leave of a value that a sensor reads
LEAST_STD = 1e-4  # stands for any below it, such as the 0 of a node at a known temperature

# Where keeping the promise would buy nothing, these multiples of a tolerance are allowed.
# A random field's error falls slowly, over thousands of states, but little of it reaches the mean.
FIELD_SLACK = 5.0
# Away from the stated materials, that makes 0.01 standard deviations: Laplace's method errs more.
MATERIALS_SLACK = 30.0
# Further, where `doubt` opens the materials of a model that has more than so many states. Each of
# those costs every one of a thousand passes, and the doubts are linearised in any case.
DOUBTED_SLACK, DEAR_STATES = 10.0, 600
# At all the other places where a sensor may be, together. It is at only one of them, and most of
# that error is at the farthest: one standard deviation away, it is some forty times less.
MOVED_SENSOR_SLACK = 5000.0

USELESS_ERROR = 0.1  # in posterior standard deviations: a model that errs more does not serve


def std_bound(prior_std: Array, signal: float, noise: float) -> Array:
    """How narrow the posterior of some temperatures may be, judged without any inference.

    Readings narrow what a sensor reads from `signal` noises to `USUAL_STD` of one, and nothing else
    by a larger factor. So where the unknowns reach only faintly, as at a node that no heat has come
    to yet, the posterior may be narrower in proportion.

    Args:
        prior_std: Theirs, in kelvin.
        signal: The largest prior standard deviation of a reading, over its noise.
        noise: The least noise, in kelvin.
    """
    narrowing = max(signal / USUAL_STD, 1.0)
    return np.clip(prior_std / narrowing, LEAST_STD * noise, USUAL_STD * noise)
