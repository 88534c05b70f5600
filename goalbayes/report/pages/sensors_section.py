"""The part of a result's page that says how well the model fits the readings."""

from collections.abc import Sequence

import numpy as np

from goalbayes.online.result import Predictions
from goalbayes.report.content import Setup
from goalbayes.report.figures.reading_figures import MOST_ERRORS, SensorFigures
from goalbayes.report.findings import used_until
from goalbayes.report.pages.page import Page
from goalbayes.report.text.checks import SensorScore
from goalbayes.report.text.tables import PageTable
from goalbayes.report.text.wording import length_unit, shortened, significant
from goalbayes.text import listed

_MOST_PANELS = 4


class SensorFit:
    """How well the fitted model meets each sensor, before its readings are held out.

    Attributes:
        counts: Of each sensor's readings. The others are NaN for a sensor that has none.
        rms: Of the readings minus the fitted model.
        prior_rms: Of the readings minus the model from the prior mean.
        ratio: `rms` over the noise.
    """

    def __init__(self, record: Predictions) -> None:
        self._record = record
        readings = np.where(record.in_use | record.held_out, record.readings, np.nan)
        self.counts = (~np.isnan(readings)).sum(axis=0)
        counts = np.where(self.counts > 0, self.counts, np.nan)
        self.rms, self.prior_rms = (
            np.sqrt(np.nansum((readings - model) ** 2, axis=0) / counts)
            for model in (record.fitted, record.prior)
        )
        self.ratio = self.rms / np.where(np.isfinite(record.noise_std), record.noise_std, np.nan)

    def telling_sensors(self) -> list[int]:
        """Held-out ones, the worst fit, a flux gauge, and those that the fit improves most."""
        held_out = self._record.held_out | np.isfinite(used_until(self._record))
        worst = np.argsort(-self.ratio)  # NaN comes last
        gauges = [sensor for sensor in worst if self._record.error_unit(sensor) != "K"]
        improved = np.argsort((self.rms - self.prior_rms) / self._record.noise_std)
        order = [*worst[held_out[worst]][:2], *worst[~held_out[worst]][:1], *gauges[:1], *improved]
        return [int(sensor) for sensor in dict.fromkeys(order)][:_MOST_PANELS]

    def table(self, setup: Setup | None) -> PageTable:
        """Each sensor's residual beside its noise, and its position if there is a mesh."""
        header = ["Sensor", "Unit", "Readings", "Noise", "Residual", "Residual / noise"]
        measures = np.column_stack([self._record.noise_std, self.rms, self.ratio, self.prior_rms])
        rows = [
            [
                shortened(name, 80) + (" (held out)" if self._record.held_out[sensor] else ""),
                self._record.error_unit(sensor),
                f"{self.counts[sensor]:,}",
                *("–" if np.isnan(value) else significant(value, 3) for value in measures[sensor]),
            ]
            for sensor, name in enumerate(self._record.sensors)
        ]
        if setup is not None and setup.mesh.dim:
            unit = length_unit(setup.mesh.points)
            header.insert(1, f"Position ({unit.name})")
            for row, point in zip(rows, setup.sensor_points, strict=True):
                row.insert(1, "–" if np.isnan(point).any() else ", ".join(map(unit.number, point)))
        note = "Residuals are RMS values. Residual / noise is near 1 or below in a good fit."
        return PageTable([*header, "From prior mean"], rows, note)


def add_readings(page: Page, figures: SensorFigures, record: Predictions, shown: list[int]) -> None:
    """Add the figures `readings`, of the sensors `shown`, and `residuals`."""
    names = listed(shortened(record.sensors[sensor], 40) for sensor in shown)
    caption = f"The model from the posterior mean (fitted) and from the prior mean, at {names}."
    if len(shown) < len(record.sensors):
        caption += f" Of {len(record.sensors):,} sensors: any held out, then the worst fit, then "
        caption += "those that the fit improves most."
    page.add("readings", figures.readings(shown), "Readings and the model", caption)
    caption = (
        "Readings minus the fitted model, for every sensor. A good fit is pale and speckled; "
        "stripes and dark patches are misfit, and grey is no data. In a long record, neighbouring "
        "readings are pooled so that noise alone keeps the same spread."
    )
    if record.held_out.any() or np.isfinite(used_until(record)).any():
        caption += " Held-out readings are not fitted, so they may be dark in a sound model too."
    page.add("residuals", figures.residuals(), "Residuals", caption)


def add_cross_check(
    page: Page, figures: SensorFigures, record: Predictions, scores: Sequence[SensorScore]
) -> None:
    """Add the figure `cross_check`: up to two held-out sensors, then the lowest coverage."""
    worst = sorted(scores, key=lambda score: score.coverage)
    held_out = [score for score in worst if score.role][:2]
    names = list(dict.fromkeys(score.name for score in held_out + worst))
    caption = "Readings minus their prediction without them. About 95% should lie in the band."
    if len(record.times) == 1:
        figure = figures.single_errors()
    else:
        figure = figures.errors([record.sensors.index(name) for name in names[:_MOST_PANELS]])
        if len(record.times) > MOST_ERRORS:
            caption += f" At most {MOST_ERRORS:,} are drawn for a sensor, evenly spread."
        if len(names) > _MOST_PANELS:
            caption += f" Of {len(names):,} sensors: any held out, then the lowest coverage."
    page.add("cross_check", figure, "Each sensor from the others", caption)
