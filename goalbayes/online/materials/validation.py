"""Each sensor predicted from the others, when the materials are uncertain too.

A sensor that helped to estimate the materials would flatter its own prediction. So they are
estimated again without it, by one step of Fisher scoring, and the prediction is linear in them.
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.kalman import Query
from goalbayes.inference.optimise.scoring import Point, Slopes, difference_steps
from goalbayes.inference.optimise.sharing import shared_map
from goalbayes.online.materials.estimate import posterior_point
from goalbayes.online.materials.properties import Materials
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.reduced.smoothing import Smoothing

_log = logging.getLogger(__name__)


def cross_validate(centre: Smoothing, materials: Materials) -> tuple[Array, Array]:
    """The mean and the variance of each reading given the other sensors, each (times, sensors).

    Args:
        centre: A record under the model at the best estimate of its materials.
        materials: As estimated from that record.
    """
    model, rule = replace(centre.linear.model, goals=()), materials.distribution
    _log.info("Predicting each sensor from the others", extra={"progress": True})
    steps = difference_steps(rule.root)
    found = shared_map(
        partial(_without_each, model, centre.log), [rule.centre, *(rule.centre + steps)]
    )
    means, points = zip(*found, strict=True)
    gradients = (np.stack(means[1:], axis=-1) - means[0][..., None]) @ np.linalg.inv(steps.T)
    mean, variance = (values.copy() for values in centre.left_out)
    for sensor, (first, *neighbours) in zip(
        np.flatnonzero(model.used), zip(*points, strict=True), strict=True
    ):
        slopes = Slopes.of(first, neighbours)
        mean[:, sensor] += gradients[:, sensor] @ slopes.newton_step
        variance[:, sensor] += np.square(gradients[:, sensor] @ slopes.root).sum(axis=1)
    return mean, variance


def _without_each(model: HeatModel, log: Log, theta: Array) -> tuple[Array, list[Point]]:
    """At `theta`: the prediction of each sensor in use, and evidence × prior without it."""
    assert model.materials is not None
    smoothing, points = Smoothing.of(model.at(theta), log), []
    record, mean = smoothing.record, smoothing.expected.copy()
    for sensor in np.flatnonzero(model.used).tolist():
        values = record.values.copy()
        values[:, sensor] = np.nan
        others = smoothing.smoother.with_record(replace(record, values=values))
        query = Query(record.sensors.take([sensor]), record.positions, variances=False)
        mean[:, sensor] += others.smooth([query], priors=False).answers[0].mean[:, 0]
        points.append(posterior_point(model.materials, theta, others))  # from the same pass
    return mean, points
