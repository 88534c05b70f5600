"""The readings against the fitted model, and against their prediction from the other sensors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goalbayes.arrays import Array, Indices
from goalbayes.online.result import Predictions
from goalbayes.report.drawing.charts import count_along_x, panels, rows_chart
from goalbayes.report.drawing.curves import draw_band, draw_dots, intervals
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.maps import ColourScale, coloured_grid
from goalbayes.report.drawing.style import BLUE, GREY, INK, ORANGE, RED, Style
from goalbayes.report.findings import noticeably_wider, used_until
from goalbayes.report.text.wording import difference_unit, symbol, time_unit

MOST_ERRORS = 1000  # drawn for each sensor
_ERROR = "reading − prediction"
_HELD_OUT: Style = {"color": ORANGE, "lw": 1.5, "label": "held out from here", "zorder": 3}
_MOST_COLUMNS = 150  # of the map of residuals
_MOMENTS = 700  # at which that map is drawn: about one for each pixel
_NAME_PITCH = 0.15  # inches
_DARKEST = 5.0  # in noise standard deviations


class SensorFigures:
    """Draws the `Predictions` of a result. The times of a `steady` one are row numbers."""

    def __init__(self, predictions: Predictions, temperature_unit: str, steady: bool) -> None:
        self._record, self._steady = predictions, steady
        self._units = predictions.units or (temperature_unit,) * len(predictions.sensors)
        unit = time_unit(predictions.times[-1])
        size = 1.0 if steady else unit.size
        self._times, self._until = predictions.times / size, used_until(predictions) / size
        self._clock = "Row of the readings" if steady else f"Time ({unit.name})"
        checked = noticeably_wider(predictions.checked_std, predictions.std)
        self._std = predictions.std if checked is None else checked
        self._stated = None if checked is None else predictions.std

    def readings(self, shown: Sequence[int]) -> Figure:
        """The readings of the sensors `shown`, with the fitted and the prior model."""
        record, times = self._record, self._times
        line: Style = {"lw": 1.2, "marker": "_" if len(times) == 1 else "", "ms": 14}
        figure, charts = self._panels(shown, [f"Reading ({symbol(u)})" for u in self._units])
        for axes, sensor in zip(charts, shown, strict=True):
            draw_dots(axes, times, record.readings[:, sensor], color=GREY, label="readings")
            axes.plot(times, record.fitted[:, sensor], label="fitted", color=BLUE, **line)
            axes.plot(times, record.prior[:, sensor], "--", label="prior mean", color=RED, **line)
        return figure

    def errors(self, shown: Sequence[int]) -> Figure:
        """The readings of the sensors `shown` minus their prediction, within its band."""
        record, times = self._record, self._times
        figure, charts = self._panels(shown, [f"Error ({difference_unit(u)})" for u in self._units])
        for axes, sensor in zip(charts, shown, strict=True):
            stated = None if self._stated is None else self._stated[:, sensor]
            draw_band(axes, times, np.zeros(len(times)), self._std[:, sensor], stated)
            errors = record.readings[:, sensor] - record.mean[:, sensor]
            # The range of a long record's errors would hide the band, so a sample is drawn.
            present = np.flatnonzero(~np.isnan(errors))
            sample = present[:: -(-len(present) // MOST_ERRORS)]
            draw_dots(axes, times[sample], errors[sample], color=INK, label=_ERROR)
        return figure

    def single_errors(self) -> Figure:
        """For a record of one row: each sensor's error within its predicted interval."""
        record = self._record
        label, scale = f"Error ({difference_unit(self._units[0])})", np.ones_like(self._std)
        if len(set(self._units)) > 1:
            label, scale = "Error (predicted standard deviations)", self._std
        figure, axes, rows, dots = rows_chart(record.sensors, label, "Sensor")
        for half, style in intervals(self._std, self._stated):
            axes.hlines(rows, -half / scale, half / scale, lw=1.2 * dots["ms"], **style)
        errors = (record.readings - record.mean) / scale
        axes.plot(errors[0], rows, label=_ERROR, marker="o", color=INK, **dots)
        return figure

    def residuals(self) -> Figure:
        """A map of `standard_residuals`, with a row for each sensor and time from left to right."""
        names, times = self._record.sensors, self._times
        starts, residuals = standard_residuals(self._record)
        step = float(np.median(np.diff(times))) if len(times) > 1 else times[0] or 1.0
        first, last = times[0] - step / 2, times[-1] + step / 2
        moments = np.linspace(first, last, _MOMENTS)
        columns = residuals[
            np.searchsorted((times[starts[1:]] + times[starts[1:] - 1]) / 2, moments)
        ]
        # Where the logger paused, the neighbouring readings must not fill in.
        reach = max(2 * step, (last - first) / _MOST_COLUMNS)
        nearby = np.searchsorted(times, moments + reach) - np.searchsorted(times, moments - reach)
        columns[nearby == 0] = np.nan

        # At least two pixels for each sensor, so that a single faulty one shows.
        height = max(min(0.3 * len(names), 2.6), len(names) / 75, 0.5)
        scale = ColourScale("Residual (noise standard deviations)", "RdBu_r", -_DARKEST, _DARKEST)
        figure, (axes,) = coloured_grid([height], 1, 1, scale)
        axes.set(xlabel=self._clock, facecolor=GREY)
        extent = first, last, len(names) - 0.5, -0.5
        axes.imshow(columns.T, extent=extent, aspect="auto", interpolation="none", **scale.style)
        if len(cut := np.flatnonzero(self._until < last)):
            axes.vlines(self._until[cut], cut - 0.5, cut + 0.5, **_HELD_OUT | {"color": INK})
        named = range(0, len(names), -(-len(names) // int(height / _NAME_PITCH)))
        axes.set_yticks(named, [figure_name(names[sensor], 14) for sensor in named])
        if self._steady:
            count_along_x(axes)
        return figure

    def _panels(self, shown: Sequence[int], labels: Sequence[str]) -> tuple[Figure, list[Axes]]:
        """An empty chart over time for each sensor `shown`, with its own among the `labels`."""
        figure, charts = panels(len(shown), 2 if len(shown) == 4 else 1, self._clock)
        for axes, sensor in zip(charts, shown, strict=True):
            role = ", held out" if self._record.held_out[sensor] else ""
            title = figure_name(self._record.sensors[sensor], 24 - len(role)) + role
            axes.set(title=title, ylabel=labels[sensor])
            if self._until[sensor] < self._times[-1]:
                axes.axvline(self._until[sensor], **_HELD_OUT)
            if self._steady:
                count_along_x(axes)
        return figure, charts


def standard_residuals(record: Predictions) -> tuple[Indices, Array]:
    """(readings − fitted) / noise_std, pooled over runs of times that are close together.

    A run's sum is divided by the root of its count, so pure noise keeps a standard deviation of 1.
    Returns the index of each run's first time (runs,), and the values (runs, sensors).
    """
    noise = np.where(np.isfinite(record.noise_std), record.noise_std, np.nan)
    residuals = (record.readings - record.fitted) / noise
    borders = np.linspace(record.times[0], record.times[-1], _MOST_COLUMNS, endpoint=False)
    starts = np.unique(np.searchsorted(record.times, borders))
    counts = np.add.reduceat(~np.isnan(residuals), starts, dtype=int)
    sums = np.add.reduceat(np.nan_to_num(residuals), starts)
    return starts, sums / np.sqrt(np.where(counts > 0, counts, np.nan))
