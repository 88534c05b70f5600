"""Figures of the sensors' errors when each is predicted from the others."""

import numpy as np

from goalbayes.report.content import CrossCheck, Readings, Sensors
from goalbayes.report.cross_check import Check
from goalbayes.report.curves import draw_band, draw_dots
from goalbayes.report.reading_figures import MOST_PANELS, sensor_panels, sensor_title
from goalbayes.report.sheet import Sheet, titled
from goalbayes.report.style import INK


def checks_to_show(sensors: Sensors, checks: list[Check]) -> list[int]:
    """Up to two held-out sensors, then those whose intervals hold the fewest readings."""
    worst = sorted(checks, key=lambda check: check.coverage)
    held_out = [check for check in worst if check.held_out][:2]
    names = list(dict.fromkeys(check.name for check in held_out + worst))
    return [list(sensors.names).index(name) for name in names[:MOST_PANELS]]


def errors_figure(
    sensors: Sensors, readings: Readings, predicted: CrossCheck, shown: list[int]
) -> Sheet:
    """The readings of the sensors `shown` minus their predictions, within the predicted band."""
    panels, times = sensor_panels(readings, len(shown), "Error (K)")
    for axes, sensor in zip(panels.plots, shown, strict=True):
        errors = readings.values[:, sensor] - predicted.mean[:, sensor]
        band = draw_band(axes, times, np.zeros(len(times)), predicted.std[:, sensor])
        dots = draw_dots(axes, times, errors, INK, "reading − prediction")
        titled(axes, sensor_title(sensors, sensor))
    return panels.explain([dots, band])
