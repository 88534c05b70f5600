"""The readings against the fitted model."""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array, Indices
from goalbayes.report.content import Readings, Setup
from goalbayes.report.drawing import BAR_ROOM, Scale, Style, legend_mark, thinned
from goalbayes.report.goal_figures import temperature_label
from goalbayes.report.sheet import (
    AXIS_ROOM,
    INNER,
    LEFT,
    LEGEND_ROW,
    Bitmap,
    Sheet,
    labelled,
    labelled_artists,
)
from goalbayes.report.style import BLUE, GREY, RED
from goalbayes.report.views import DPI
from goalbayes.report.wording import shortened, time_unit

_MOST_PANELS = 4
_MOST_COLUMNS = 150
_MOST_NAMES = 32


@dataclass(frozen=True)
class Fit:
    """How well the model meets each sensor. NaN stands for a sensor without readings."""

    counts: Indices
    rms: Array  # of readings − fitted model
    prior_rms: Array  # of readings − the model from the prior mean
    ratio: Array  # rms / noise_std

    @classmethod
    def of(cls, readings: Readings) -> "Fit":
        counts = (~np.isnan(readings.values)).sum(axis=0)
        rms, prior_rms = (
            np.sqrt(np.nansum((readings.values - model) ** 2, axis=0) / _or_nan(counts))
            for model in (readings.fitted, readings.prior)
        )
        return cls(counts, rms, prior_rms, rms / _noise(readings))


def sensors_to_show(setup: Setup, fit: Fit) -> list[int]:
    """The held-out sensors, the worst fit, and those whose readings the fit explains most of."""
    held_out = setup.sensors.held_out
    worst = np.argsort(-fit.ratio)  # NaN comes last
    telling = np.argsort(fit.rms - fit.prior_rms)
    order = [*worst[held_out[worst]][:2], *worst[~held_out[worst]][:1], *telling]
    return [int(sensor) for sensor in dict.fromkeys(order)][:_MOST_PANELS]


def readings_figure(setup: Setup, readings: Readings, shown: list[int]) -> Sheet:
    across = 2 if len(shown) > 3 else 1
    height, gap, pitch = (1.3, 0.6, 1.7) if len(shown) > 1 else (2.3, 0.6, 2.7)
    width = (INNER + gap) / across - gap
    bottom = (len(shown) - 1) // across * pitch + height + AXIS_ROOM
    sheet = Sheet(bottom + 2 * LEGEND_ROW)
    unit = time_unit(readings.times[-1])
    times = readings.times / unit.size
    for index, sensor in enumerate(shown):
        row, column = divmod(index, across)
        last_row = index + across >= len(shown)
        axes = labelled(
            sheet.axes(LEFT + column * (width + gap), row * pitch, width, height),
            f"Time ({unit.name})" if last_row else "",
            "" if column else temperature_label(setup),
        )
        axes.tick_params(labelbottom=last_row)
        size = 5 if len(times) < 30 else 2.4 if len(times) < 500 else 1.2
        line: Style = {"marker": "_" if len(times) == 1 else "", "ms": 14}
        dots: Style = {"marker": "o", "ls": "", "ms": size, "mew": 0}
        axes.plot(times, readings.values[:, sensor], color=GREY, **dots)
        axes.plot(*thinned(times, readings.fitted[:, sensor]), color=BLUE, label="fitted", **line)
        prior = thinned(times, readings.prior[:, sensor])
        axes.plot(*prior, color=RED, linewidth=1.1, linestyle="--", label="prior mean", **line)
        role = ", held out" if setup.sensors.held_out[sensor] else ""
        name = shortened(setup.sensors.names[sensor], 48 // across - len(role))
        axes.set_title(name + role, loc="right" if _has_offset(axes.dataLim.intervaly) else None)
    dot = legend_mark(dots | {"color": GREY, "ms": 4}, "readings")
    sheet.legend(LEFT - 0.35, bottom, [dot, *labelled_artists(axes)])
    return sheet


def _has_offset(interval: Array) -> bool:
    """Whether matplotlib may print a common offset where the title is."""
    return bool(np.ptp(interval) < 1e-3 * np.abs(interval).max())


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


def residuals_figure(setup: Setup, readings: Readings) -> Sheet:
    names, times = setup.sensors.names, readings.times
    # At least two pixels for each sensor, so that a single faulty one shows.
    height = max(min(0.3 * len(names), 2.6), 2 * len(names) / DPI, 0.5)
    named = range(0, len(names), -(-len(names) // min(_MOST_NAMES, int(height / 0.15))))
    short = [shortened(names[sensor], 14) for sensor in named]
    left = max(LEFT, 0.15 + 0.07 * max(map(len, short)))
    width = LEFT + INNER - left
    sheet = Sheet(height + AXIS_ROOM + BAR_ROOM)
    axes = sheet.axes(left, 0, width, height)

    starts, residuals = standard_residuals(readings)
    step = np.median(np.diff(times)) if len(times) > 1 else times[0] or 1.0
    first, last = times[0] - step / 2, times[-1] + step / 2
    moments = np.linspace(first, last, round(width * DPI))
    borders = (times[starts[1:]] + times[starts[1:] - 1]) / 2
    columns = residuals[np.searchsorted(borders, moments)]
    # Where the logger paused, the neighbouring readings must not fill in.
    reach = max(2 * step, (last - first) / _MOST_COLUMNS)
    nearby = np.searchsorted(times, moments + reach) - np.searchsorted(times, moments - reach)
    columns[nearby == 0] = np.nan
    rows = (np.arange(round(height * DPI)) * len(names) // round(height * DPI))[::-1]
    scale = Scale("Residual (noise standard deviations)", "RdBu_r", -5.0, 5.0)
    Bitmap(scale(columns.T)[rows]).add_to(axes)
    scale.draw_bar(sheet, left, height + AXIS_ROOM + 0.05, width)

    unit = time_unit(times[-1])
    axes.set(xlim=(first / unit.size, last / unit.size), xlabel=f"Time ({unit.name})")
    axes.set(ylim=(len(names) - 0.5, -0.5), facecolor=GREY)
    axes.set_yticks(named, short, fontsize=8)
    return sheet


def _noise(readings: Readings) -> Array:
    """NaN for a sensor that carries no information."""
    return np.where(np.isfinite(readings.noise_std), readings.noise_std, np.nan)


def _or_nan(counts: Indices) -> Array:
    return np.where(counts > 0, counts, np.nan)
