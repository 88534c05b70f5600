"""Figures of the sensors' errors when each is predicted from the others."""

import numpy as np

from goalbayes.report.content import CrossCheck, Readings, Sensors
from goalbayes.report.drawing.curves import draw_band, draw_dots
from goalbayes.report.drawing.sheet import Rows, Sheet
from goalbayes.report.drawing.style import INK, PALE_BLUE, Style
from goalbayes.report.figures.reading_figures import MOST_PANELS, sensor_panels, sensor_title
from goalbayes.report.text.cross_check import Check
from goalbayes.report.text.wording import Z_95

MOST_ERRORS = 1000  # drawn for each sensor
_ERROR = "reading − prediction"


def checks_to_show(sensors: Sensors, checks: list[Check]) -> list[int]:
    """Up to two held-out sensors, then those whose intervals hold the fewest readings."""
    worst = sorted(checks, key=lambda check: check.coverage)
    held_out = [check for check in worst if check.held_out][:2]
    names = list(dict.fromkeys(check.name for check in held_out + worst))
    return [list(sensors.names).index(name) for name in names[:MOST_PANELS]]


def single_errors_figure(sensors: Sensors, readings: Readings, predicted: CrossCheck) -> Sheet:
    """For a record of one row: each sensor's error within its predicted interval."""
    rows = Rows(sensors.names, "Error (K)", "Sensor")
    half, errors = Z_95 * predicted.std[0], readings.values[0] - predicted.mean[0]
    bar: Style = {"color": PALE_BLUE, "lw": 1.2 * rows.dots["ms"], "upright": False}
    rows.plot.bars(rows.rows, -half, half, "95% interval", **bar)
    rows.plot.line(errors, rows.rows, _ERROR, marker="o", color=INK, **rows.dots)
    return rows.explain()


def errors_figure(
    sensors: Sensors, readings: Readings, predicted: CrossCheck, shown: list[int]
) -> Sheet:
    """The readings of the sensors `shown` minus their predictions, within the predicted band."""
    panels, times = sensor_panels(readings, len(shown), "Error (K)")
    # The range of a long record's errors would hide the band, so only a sample of them is drawn.
    for plot, sensor in zip(panels.plots, shown, strict=True):
        std, values = predicted.std[:, sensor], readings.values[:, sensor]
        present = np.flatnonzero(~np.isnan(values))
        sample = present[:: -(-len(present) // MOST_ERRORS)]
        draw_band(plot, times, np.zeros(len(times)), std)
        errors = values[sample] - predicted.mean[sample, sensor]
        draw_dots(plot, times[sample], errors, INK, _ERROR)
        plot.title = sensor_title(sensors, sensor)
    return panels.explain()
