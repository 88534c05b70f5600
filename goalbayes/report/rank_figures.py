"""Spectra, and errors against the rank."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from goalbayes.arrays import Array
from goalbayes.report.content import StudyContent
from goalbayes.report.drawing import Style
from goalbayes.report.sheet import Chart, Sheet, decades, logarithm, whole_numbers
from goalbayes.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED

TARGET = 0.01  # the Rao distance at which the study compares the updates
_FLOOR = 1e-6  # smaller distances and errors are not shown in the study


def rank_reaching(distances: Array, target: float = TARGET) -> int | None:
    """The lowest rank whose distance is at most `target`."""
    reached = np.flatnonzero(np.asarray(distances) <= target)
    return int(reached[0]) if len(reached) else None


def spectrum_figure(eigenvalues: Array, rank: int) -> Sheet:
    chart = Chart("Direction i", "Eigenvalue λᵢ")
    numbers, values = np.arange(1, len(eigenvalues) + 1), logarithm(eigenvalues)
    for part, colour, label in (slice(rank), BLUE, "kept"), (slice(rank, None), GREY, "dropped"):
        if len(numbers[part]):
            size = 4 if len(numbers) < 80 else 2.5
            chart.plot.plot(numbers[part], values[part], "o", ms=size, color=colour, label=label)
    chart.plot.set_xlim(0, len(numbers) + 1)
    return _logarithmic(chart, "No direction is informed by the readings").explain()


def truncation_figure(rao_distances: Array, mean_errors: Array, rank: int) -> Sheet:
    chart = Chart("Rank r", "Error (dimensionless)")
    _draw_by_rank(chart.plot, logarithm(rao_distances), BLUE, "Rao distance")
    _draw_by_rank(chart.plot, logarithm(mean_errors), ORANGE, "mean error", "--")
    chart.plot.axvline(rank, color=INK, linewidth=0.9, label=f"this run, r = {rank}")
    return _logarithmic(chart, "No error at any rank").explain()


def convergence_figure(content: StudyContent, detail: bool) -> Sheet:
    """The three Rao distances; in `detail`, on a linear scale and for low ranks."""
    chart = Chart("Rank of the update", "Rao distance")
    end = max(2 * (rank_reaching(content.optimal) or 20), 10) + 1
    top = 1.15 * np.nan_to_num([content.optimal[0], content.naive[0]], posinf=0.0).max() or 1.0
    for distances, colour, label, line in (
        (content.optimal, RED, "optimal", "-"),
        (content.naive, GREEN, "naive", "-"),
        (content.parameter, BLUE, "whole field", ":"),
    ):
        if detail and distances[:end].min() < top:
            _draw_by_rank(chart.plot, distances[:end], colour, label, line)
        elif not detail:
            _draw_by_rank(chart.plot, _down_to_floor(distances), colour, label, line)
            if (rank := rank_reaching(distances)) is not None:
                chart.plot.plot(rank, np.log10(TARGET), "o", color=colour, mec="white", ms=7)
    if detail:
        chart.plot.set_ylim(0, top)
        whole_numbers(chart.plot)
        return chart.explain()
    chart.plot.axhline(np.log10(TARGET), color=GREY, linewidth=0.9, zorder=1, label=f"{TARGET}")
    return _logarithmic(chart, "", floor=_FLOOR).explain()


def mean_error_figure(mean_errors: Array, snapshots: Mapping[int, Array]) -> Sheet:
    chart = Chart("Rank of the map", "Mean error")
    errors = _down_to_floor(mean_errors)
    _draw_by_rank(chart.plot, errors, BLUE, "")
    ranks = [rank for rank in snapshots if rank < len(errors) and np.isfinite(errors[rank])]
    if ranks:
        chart.plot.plot(ranks, errors[ranks], "o", color=RED, mec="white", ms=7, label="snapshot")
    return _logarithmic(chart, "No error at any rank", floor=_FLOOR).explain()


def covariance_spectrum_figure(spectrum: Array) -> Sheet:
    chart = Chart("Index", "Eigenvalue (K²)")
    marker = "o" if len(spectrum) < 60 else ""
    chart.plot.plot(np.arange(1, len(spectrum) + 1), logarithm(spectrum), color=BLUE, marker=marker)
    return _logarithmic(chart, "The goal has no uncertainty")


def concept_figure(
    noise_precision: Array,
    prior_variance: Array,
    parameter_eigenvalues: Array,
    goal_eigenvalues: Array,
) -> Sheet:
    chart = Chart("Coordinate i", "Value over its largest")
    numbers = np.arange(1, len(noise_precision) + 1)
    rings = {"marker": "o", "mfc": "none", "ms": 6.5, "mew": 1.3, "ls": ""}
    curves: list[tuple[Array, str, str, Style]] = [
        (noise_precision, BLUE, "noise precision hᵢ", {}),
        (prior_variance, RED, "prior variance μᵢ", {}),
        (parameter_eigenvalues, GREEN, "whole field: δᵢ²", {}),
        (1 / (1 - np.asarray(goal_eigenvalues)), PURPLE, "goal: 1/(1 − λᵢ)", rings),
    ]
    for values, colour, label, style in curves:
        relative = np.asarray(values) / (np.max(values) or 1.0)
        chart.plot.plot(numbers, relative, color=colour, label=label, **style)
    chart.plot.set_title("Within the goal, 1/(1 − λᵢ) = 1 + δᵢ²; outside it, λᵢ = 0")
    whole_numbers(chart.plot)
    return chart.explain()


def _down_to_floor(values: Array) -> Array:
    """The logarithms of a falling curve, until it leaves the chart; even 0 does so visibly."""
    last = rank_reaching(values, _FLOOR)
    if last == 0:
        return np.full(1, np.nan)
    return logarithm(np.maximum(values[: last and last + 1], _FLOOR / 10))


def _draw_by_rank(axes: Axes, values: Array, colour: str, label: str, line: str = "-") -> None:
    marker = "o" if len(values) <= 12 else ""
    axes.plot(values, color=colour, label=label, linestyle=line, marker=marker, markersize=3.5)


def _logarithmic(chart: Chart, if_empty: str, floor: float = 0.0) -> Chart:
    axes = chart.plot
    if if_empty and not np.isfinite(axes.dataLim.y0):
        axes.text(0.5, 0.5, if_empty, ha="center", transform=axes.transAxes, backgroundcolor="w")
    decades(axes, floor)
    whole_numbers(axes)
    return chart
