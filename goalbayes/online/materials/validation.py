"""Each sensor predicted from the others, when the materials are uncertain too.

A sensor that helped to estimate the materials would flatter its own prediction. So they are
estimated again without it, by one step of Fisher scoring, and the prediction is linear in them.
"""

from dataclasses import replace

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference import kalman
from goalbayes.inference.optimise.scoring import Slopes, difference_steps
from goalbayes.online.materials.estimate import posterior_point
from goalbayes.online.materials.properties import Materials
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.smoothing import Smoothing


def cross_validate(centre: Smoothing, materials: Materials) -> tuple[Array, Array]:
    """The mean and the variance of each reading given the other sensors, each (times, sensors).

    Args:
        centre: A record under the model at the best estimate of its materials.
        materials: As estimated from that record.
    """
    model, rule = centre.linear.model, materials.distribution
    steps = difference_steps(rule.loadings(rule.points)[: len(rule.centre)].T)
    points = [rule.centre, *(rule.centre + steps)]
    near = [centre, *(Smoothing(LinearModel(model.at(point)), centre.log) for point in points[1:])]
    mean, variance = (values.copy() for values in centre.left_out)
    departures = [
        kalman.leave_one_out(n.linear.space, n.record, variances=False)[0] for n in near[1:]
    ]
    means = [
        each.expected + departure for each, departure in zip(near[1:], departures, strict=True)
    ]
    changes = np.stack(means, axis=-1) - mean[..., None]
    gradients = changes @ np.linalg.inv(steps.T)

    for sensor in range(len(model.sensors)):
        found = []
        for point, smoothing in zip(points, near, strict=True):
            values = smoothing.record.values.copy()
            values[:, sensor] = np.nan
            others = replace(smoothing.record, values=values)
            found.append(posterior_point(materials, point, smoothing.linear.space, others))
        slopes = Slopes.of(found[0], found[1:])
        mean[:, sensor] += gradients[:, sensor] @ slopes.newton_step
        variance[:, sensor] += np.square(gradients[:, sensor] @ slopes.root).sum(axis=1)
    return mean, variance
