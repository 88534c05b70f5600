"""The readings against the fitted model."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.report.content import Readings, Sensors, Setup
from goalbayes.report.drawing.curves import draw_curve, draw_dots
from goalbayes.report.drawing.lettering import figure_name
from goalbayes.report.drawing.maps import BAR_ROOM, Scale
from goalbayes.report.drawing.sheet import AXIS_ROOM, INNER, LEFT, Panels, Sheet, room_for
from goalbayes.report.drawing.style import BLUE, DPI, GREY, RED
from goalbayes.report.pages.page import Page
from goalbayes.report.text.elements import Table
from goalbayes.report.text.wording import length_unit, shortened, significant, symbol, time_unit

MOST_PANELS = 4
_HELD_OUT = " A held-out sensor is not fitted, so it may be dark in a sound model too."
_MOST_COLUMNS = 150  # of the map of residuals
_MOST_NAMES = 32  # beside it
_NAME_PITCH = 0.15  # inches
_DARKEST = 5.0  # in noise standard deviations


@dataclass(frozen=True)
class Fit:
    """How well the model meets each sensor. NaN stands for a sensor without readings."""

    counts: Indices
    rms: Array  # of readings − fitted model
    prior_rms: Array  # of readings − the model from the prior mean
    ratio: Array  # rms / noise_std

    @classmethod
    def of(cls, readings: Readings) -> "Fit":
        """Compare the readings with the fitted and the prior model."""
        counts = (~np.isnan(readings.values)).sum(axis=0)
        rms, prior_rms = (
            np.sqrt(np.nansum((readings.values - model) ** 2, axis=0) / _or_nan(counts))
            for model in (readings.fitted, readings.prior)
        )
        return cls(counts, rms, prior_rms, rms / _noise(readings))


def add_readings(page: Page, sensors: Sensors, readings: Readings, fit: Fit, unit: str) -> None:
    """Add the figures `readings` and `residuals` to `page`. The readings are in `unit`."""
    shown = sensors_to_show(sensors, fit)
    names = ", ".join(shortened(sensors.names[sensor], 40) for sensor in shown)
    caption = f"The model from the posterior mean (fitted) and from the prior mean, at {names}."
    if len(shown) < len(sensors.names):
        caption += (
            f" Of {len(sensors.names):,} sensors: any held out, then the worst fit, then those "
            "that the fit improves most."
        )
    figure = readings_figure(sensors, readings, shown, unit)
    page.add("readings", figure, "Readings and the model", caption)
    page.add(
        "residuals",
        residuals_figure(sensors, readings),
        "Residuals",
        "Readings minus the fitted model, for every sensor. A good fit is pale and speckled; "
        "stripes and dark patches are misfit, and grey is no data. In a long record, neighbouring "
        "readings are pooled so that noise alone keeps the same spread."
        + (_HELD_OUT if sensors.held_out.any() else ""),
    )


def fit_table(sensors: Sensors, readings: Readings, fit: Fit, setup: Setup | None) -> Table:
    """Each sensor's residual beside its noise, and its position if there is a `setup`."""
    header = ["Sensor", "Readings", "Noise (K)", "Residual (K)", "Residual / noise"]
    header.append("From prior mean (K)")
    measures = np.column_stack([readings.noise_std, fit.rms, fit.ratio, fit.prior_rms])
    rows = [
        [
            shortened(name, 80) + (" (held out)" if sensors.held_out[sensor] else ""),
            f"{fit.counts[sensor]:,}",
            *("–" if np.isnan(value) else significant(value, 3) for value in measures[sensor]),
        ]
        for sensor, name in enumerate(sensors.names)
    ]
    if setup is not None:
        unit = length_unit(setup.mesh.points)
        header.insert(1, f"Position ({unit.name})")
        for row, point in zip(rows, sensors.points, strict=True):
            row.insert(1, ", ".join(map(unit.number, point)))
    note = "Residuals are RMS values. Residual / noise is near 1 or below in a good fit."
    return Table(header, rows, note)


def sensors_to_show(sensors: Sensors, fit: Fit) -> list[int]:
    """The held-out sensors, the worst fit, and those whose readings the fit explains most of."""
    held_out = sensors.held_out
    worst = np.argsort(-fit.ratio)  # NaN comes last
    telling = np.argsort(fit.rms - fit.prior_rms)
    order = [*worst[held_out[worst]][:2], *worst[~held_out[worst]][:1], *telling]
    return [int(sensor) for sensor in dict.fromkeys(order)][:MOST_PANELS]


def clock(readings: Readings) -> tuple[float, str]:
    """What to divide the readings' times by for a figure, and the label of that axis."""
    if readings.steady:
        return 1.0, "Row of the readings"
    unit = time_unit(readings.times[-1])
    return unit.size, f"Time ({unit.name})"


def sensor_panels(readings: Readings, count: int, y_label: str) -> tuple[Panels, Array]:
    """Empty charts over time for `count` sensors, and the readings' times in their unit."""
    size, x_label = clock(readings)
    across = 2 if count > 3 else 1
    panels = Panels(count, across, x_label)
    for plot in panels.plots[::across]:
        plot.y.label = y_label
    for plot in panels.plots:
        plot.x.scale = "whole" if readings.steady else "linear"
    return panels, readings.times / size


def sensor_title(sensors: Sensors, sensor: int) -> str:
    """Short enough for half the width of a figure."""
    role = ", held out" if sensors.held_out[sensor] else ""
    return figure_name(sensors.names[sensor], 24 - len(role)) + role


def readings_figure(sensors: Sensors, readings: Readings, shown: list[int], unit: str) -> Sheet:
    """The readings of the sensors `shown`, in `unit`, with the fitted and the prior model."""
    panels, times = sensor_panels(readings, len(shown), f"Reading ({symbol(unit)})")
    fitted, prior = {"color": BLUE, "lw": 1.2}, {"color": RED, "lw": 1.1, "ls": "--"}
    for plot, sensor in zip(panels.plots, shown, strict=True):
        draw_dots(plot, times, readings.values[:, sensor], GREY, "readings")
        draw_curve(plot, times, readings.fitted[:, sensor], "fitted", fitted)
        draw_curve(plot, times, readings.prior[:, sensor], "prior mean", prior)
        plot.title = sensor_title(sensors, sensor)
    return panels.explain()


def standard_residuals(readings: Readings) -> tuple[Indices, Array]:
    """(readings − fitted) / noise_std, pooled over runs of times that are close together.

    A run's sum is divided by the root of its count, so pure noise keeps a standard deviation of 1.
    Returns the index of each run's first time (runs,), and the values (runs, sensors).
    """
    residuals = (readings.values - readings.fitted) / _noise(readings)
    borders = np.linspace(readings.times[0], readings.times[-1], _MOST_COLUMNS, endpoint=False)
    starts = np.unique(np.searchsorted(readings.times, borders))
    present = ~np.isnan(residuals)
    residuals[~present] = 0.0
    counts = np.add.reduceat(present, starts, dtype=int)
    return starts, np.add.reduceat(residuals, starts) / np.sqrt(_or_nan(counts))


def residuals_figure(sensors: Sensors, readings: Readings) -> Sheet:
    """A map of `standard_residuals`, with a row for each sensor and time from left to right."""
    names, times = sensors.names, readings.times
    # At least two pixels for each sensor, so that a single faulty one shows.
    height = max(min(0.3 * len(names), 2.6), 2 * len(names) / DPI, 0.5)
    most_names = min(_MOST_NAMES, int(height / _NAME_PITCH))
    named = range(0, len(names), -(-len(names) // most_names))
    short = [figure_name(names[sensor], 14) for sensor in named]
    left = room_for(short)
    width = LEFT + INNER - left
    sheet = Sheet(height + AXIS_ROOM + BAR_ROOM)
    plot = sheet.plot_at(left, 0, width, height)

    starts, residuals = standard_residuals(readings)
    step = float(np.median(np.diff(times))) if len(times) > 1 else times[0] or 1.0
    first, last = times[0] - step / 2, times[-1] + step / 2
    moments = np.linspace(first, last, round(width * DPI))  # one for each column of pixels
    borders = (times[starts[1:]] + times[starts[1:] - 1]) / 2
    columns = residuals[np.searchsorted(borders, moments)]
    # Where the logger paused, the neighbouring readings must not fill in.
    reach = max(2 * step, (last - first) / _MOST_COLUMNS)
    nearby = np.searchsorted(times, moments + reach) - np.searchsorted(times, moments - reach)
    columns[nearby == 0] = np.nan
    pixel_rows = round(height * DPI)
    sensor_of_row = (np.arange(pixel_rows) * len(names) // pixel_rows)[::-1]
    scale = Scale("Residual (noise standard deviations)", "RdBu_r", -_DARKEST, _DARKEST)
    plot.picture(scale(columns.T)[sensor_of_row])
    scale.draw_bar(sheet, left, height + AXIS_ROOM + 0.05, width)

    size, plot.x.label = clock(readings)
    plot.x.fix(first / size, last / size)
    plot.x.scale = "whole" if readings.steady else "linear"
    plot.y.fix(len(names) - 0.5, -0.5)
    plot.y.names, plot.background = list(zip(named, short, strict=True)), GREY
    return sheet


def _noise(readings: Readings) -> Array:
    """NaN for a sensor that carries no information."""
    return np.where(np.isfinite(readings.noise_std), readings.noise_std, np.nan)


def _or_nan(counts: Indices) -> Array:
    return np.where(counts > 0, counts, np.nan)
