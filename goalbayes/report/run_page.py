"""The page of `run`."""

from pathlib import Path

import numpy as np

from goalbayes.report import answer
from goalbayes.report.content import RunContent
from goalbayes.report.goal_figures import (
    goal_fields,
    maximum_figure,
    mean_figure,
    reduction_figure,
    std_figure,
    temperature_scale,
)
from goalbayes.report.page import Page, Table, instant, setup_caption
from goalbayes.report.rank_figures import spectrum_figure, truncation_figure
from goalbayes.report.reading_figures import Fit, readings_figure, residuals_figure, sensors_to_show
from goalbayes.report.setup_figure import setup_figure
from goalbayes.report.wording import counted, length_unit, shortened, significant


def write_run_page(folder: Path, content: RunContent) -> list[Path]:
    page, fit = Page(folder), Fit.of(content.readings)
    page.add("setup", setup_figure(content.setup), "Set-up", setup_caption(content.setup))
    _add_goal(page, content)
    _add_truncation(page, content)
    _add_readings(page, content, fit)
    return page.write(
        "run.html",
        title=content.setup.title,
        warnings=content.summary["warnings"],
        headline=answer.headline(content),
        tiles=answer.tiles(content),
        remarks=answer.remarks(content),
        goal_table=answer.goal_table(content),
        validation=_validation(content, fit),
        sensor_table=_sensor_table(content, fit),
        notes=content.notes,
        facts=_facts(content),
    )


def _add_goal(page: Page, content: RunContent) -> None:
    setup, maximum = content.setup, content.summary["maximum"]
    fields = goal_fields(setup)
    sliced = fields is not None and setup.mesh.dim == 3
    where = (
        " Slices pass through the highest mean; hollow marks are sensors off the slice." * sliced
    )
    single = len(content.mean) == 1
    page.add(
        "maximum",
        maximum_figure(content),
        "Distribution" if single else "Maximum",
        f"From {counted(maximum['samples'], 'sample')} of the posterior. The sampling error of "
        f"its mean is {significant(maximum['mean_error'], 1)} K.",
    )
    page.add(
        "mean",
        mean_figure(content, fields),
        "Mean",
        f"The expected temperature {instant(setup)}, given the readings.{where}",
    )
    page.add(
        "std",
        std_figure(content, fields),
        "Standard deviation",
        f"The uncertainty that is left after the readings.{where}",
    )
    if fields is None or setup.mesh.dim == 1:
        return  # curves and rows show the prior and the truth themselves
    page.add(
        "reduction",
        reduction_figure(content, fields),
        "Where the sensors helped",
        "How far the readings lower the standard deviation from that of the prior.",
    )
    if (truth := content.truth) is not None:
        page.add(
            "truth",
            fields.figure({"": truth}, temperature_scale(setup, truth), focus=content.mean),
            "Truth",
            "The field behind the synthetic readings, on a colour scale of its own.",
        )


def _add_truncation(page: Page, content: RunContent) -> None:
    summary, rank = content.summary, content.summary["rank"]
    distance, error = significant(summary["rao_distance"]), significant(summary["mean_error"])
    page.add(
        "spectrum",
        spectrum_figure(content.eigenvalues, rank),
        "Spectrum",
        "Each eigenvalue is the share of the prior variance that the readings remove along one "
        f"direction of the goal. This run keeps {counted(rank, 'direction')}.",
    )
    page.add(
        "error",
        truncation_figure(content.rao_distances, content.mean_errors, rank),
        "Error against rank",
        f"At rank {rank} the covariance is a Rao distance of {distance} from the exact one, and "
        f"the low-rank map misses the exact mean by {error} posterior standard deviations (RMS, "
        "all directions together). Dropping directions can only overstate a standard deviation.",
    )


def _add_readings(page: Page, content: RunContent, fit: Fit) -> None:
    setup, readings = content.setup, content.readings
    shown, count = sensors_to_show(setup, fit), len(setup.sensors.names)
    names = ", ".join(shortened(setup.sensors.names[sensor], 40) for sensor in shown)
    choice = (
        f" Of {count:,} sensors: any held out, then the worst fit, then those that the fit "
        "improves most."
    )
    page.add(
        "readings",
        readings_figure(setup, readings, shown),
        "Readings and the model",
        f"The model from the posterior mean (fitted) and from the prior mean, at {names}."
        + choice * (len(shown) < count),
    )
    page.add(
        "residuals",
        residuals_figure(setup, readings),
        "Residuals",
        "Readings minus the fitted model, for every sensor. A good fit is pale and speckled; "
        "stripes and dark patches are misfit, and grey is no data. In a long record, neighbouring "
        "readings are pooled so that noise alone keeps the same spread.",
    )


def _validation(content: RunContent, fit: Fit) -> list[str]:
    sensors = content.setup.sensors
    return [
        f"Held-out sensor {sensors.names[sensor]} is predicted to {significant(fit.rms[sensor])} K "
        f"RMS, against {significant(fit.prior_rms[sensor])} K from the prior mean alone."
        for sensor in np.flatnonzero(sensors.held_out & (fit.counts > 0)).tolist()
    ]


def _sensor_table(content: RunContent, fit: Fit) -> Table:
    sensors, unit = content.setup.sensors, length_unit(content.setup.mesh.points)
    header = ["Sensor", f"Position ({unit.name})", "Readings", "Noise (K)", "Residual (K)"]
    header += ["Residual / noise", "From prior mean (K)"]
    measures = np.column_stack([content.readings.noise_std, fit.rms, fit.ratio, fit.prior_rms])
    rows = [
        [
            shortened(name, 80) + (" (held out)" if sensors.held_out[sensor] else ""),
            ", ".join(map(unit.number, sensors.points[sensor])),
            f"{fit.counts[sensor]:,}",
            *("–" if np.isnan(value) else significant(value, 3) for value in measures[sensor]),
        ]
        for sensor, name in enumerate(sensors.names)
    ]
    return Table(
        header, rows, "Residuals are RMS values. Residual / noise is near 1 in a good fit."
    )


def _facts(content: RunContent) -> dict[str, str]:
    summary = content.summary
    sizes, timings, counts = summary["sizes"], summary["timings"], summary["counts"]
    goal = f"{sizes['goal']:,}"
    if (effective := summary.get("effective_goal_dimension")) not in (None, sizes["goal"]):
        goal += f" (effective dimension {effective:,})"
    return {
        "Unknowns": f"{sizes['parameters']:,}",
        "Readings used": f"{sizes['observations']:,}",
        "Entries of the goal": goal,
        "Rank": f"{summary['rank']:,}",
        "Rao distance": significant(summary["rao_distance"], 3),
        "Hellinger distance": significant(summary["hellinger_distance"], 3),
        "Mean error": significant(summary["mean_error"], 3),
        "Information gain": f"{significant(summary['information_gain'], 3)} nats",
        "Method": summary["method"],
        "Solve time": f"{significant(timings['solve'])} s",
        "Work": f"{counted(counts['sweeps'], 'sweep')}, "
        + counted(counts["linear_solves"], "linear solve"),
        "Versions": ", ".join(f"{name} {number}" for name, number in summary["versions"].items()),
    }
