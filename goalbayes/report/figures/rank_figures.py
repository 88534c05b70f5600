"""Spectra, and errors against the rank."""

from collections.abc import Mapping

import numpy as np

from goalbayes.arrays import Array
from goalbayes.report.content import StudyContent
from goalbayes.report.drawing.axis import logarithm
from goalbayes.report.drawing.plot import Note, Plot
from goalbayes.report.drawing.sheet import Chart, Sheet
from goalbayes.report.drawing.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, Style

TARGET = 0.01  # the Rao distance at which the study compares the updates
_FLOOR = 1e-6  # smaller distances and errors are not shown in the study
_HIGHLIGHT: Style = {"marker": "o", "ls": "", "mec": "white", "ms": 7}
_MOST_MARKS = 12  # on a curve over ranks


def rank_reaching(distances: Array, target: float = TARGET) -> int | None:
    """The lowest rank whose distance is at most `target`, if any."""
    reached = np.flatnonzero(np.asarray(distances) <= target)
    return int(reached[0]) if len(reached) else None


def spectrum_figure(eigenvalues: Array, rank: int) -> Sheet:
    """The pencil's `eigenvalues`, descending, of which the first `rank` are kept."""
    chart = Chart("Direction i", "Eigenvalue λᵢ")
    numbers, values = np.arange(1, len(eigenvalues) + 1), logarithm(eigenvalues)
    dots: Style = {"marker": "o", "ls": "", "ms": 4 if len(numbers) < 80 else 2.5}
    for part, colour, label in (slice(rank), BLUE, "kept"), (slice(rank, None), GREY, "dropped"):
        if len(numbers[part]):
            chart.plot.line(numbers[part], values[part], label, color=colour, **dots)
    chart.plot.x.fix(0, len(numbers) + 1)
    return _logarithmic(chart, "No direction is informed by the readings")


def truncation_figure(rao_distances: Array, mean_errors: Array, rank: int) -> Sheet:
    """The errors of the covariance and of the mean by rank from 0, and the `rank` in use."""
    chart = Chart("Rank r", "Error (dimensionless)")
    _draw_by_rank(chart.plot, logarithm(rao_distances), BLUE, "Rao distance")
    _draw_by_rank(chart.plot, logarithm(mean_errors), ORANGE, "mean error", "--")
    chart.plot.rule(rank, upright=True, label=f"this run, r = {rank}", color=INK, lw=0.9)
    return _logarithmic(chart, "No error at any rank")


def convergence_figure(content: StudyContent) -> Sheet:
    """The three Rao distances on a logarithmic scale, with the ranks that reach `TARGET`."""
    chart = Chart("Rank of the update", "Rao distance")
    for distances, colour, label, dashes in _updates(content):
        _draw_by_rank(chart.plot, _down_to_floor(distances), colour, label, dashes)
        if (rank := rank_reaching(distances)) is not None:
            chart.plot.line(rank, np.log10(TARGET), color=colour, **_HIGHLIGHT)
    chart.plot.rule(np.log10(TARGET), False, f"{TARGET}", color=GREY, lw=0.9, zorder=1)
    return _logarithmic(chart, "", floor=_FLOOR)


def low_rank_convergence_figure(content: StudyContent) -> Sheet:
    """The same on a linear scale, up to twice the rank that the optimal update needs."""
    chart = Chart("Rank of the update", "Rao distance")
    end = max(2 * (rank_reaching(content.optimal) or 20), 10) + 1
    at_rank_0 = np.nan_to_num([content.optimal[0], content.naive[0]], posinf=0.0)
    top = 1.15 * at_rank_0.max() or 1.0
    for distances, colour, label, dashes in _updates(content):
        if distances[:end].min() < top:
            _draw_by_rank(chart.plot, distances[:end], colour, label, dashes)
    chart.plot.x.scale = "whole"
    chart.plot.y.fix(0, top)
    return chart.explain()


def mean_error_figure(mean_errors: Array, snapshots: Mapping[int, Array]) -> Sheet:
    """The error of the low-rank mean by rank from 0, with the ranks of the `snapshots`."""
    chart = Chart("Rank of the map", "Mean error")
    errors = _down_to_floor(mean_errors)
    _draw_by_rank(chart.plot, errors, BLUE, "")
    ranks = [rank for rank in snapshots if rank < len(errors) and np.isfinite(errors[rank])]
    if ranks:
        chart.plot.line(ranks, errors[ranks], "snapshot", color=RED, **_HIGHLIGHT)
    return _logarithmic(chart, "No error at any rank", floor=_FLOOR)


def covariance_spectrum_figure(spectrum: Array) -> Sheet:
    """The eigenvalues of the goal's posterior covariance, descending."""
    chart = Chart("Index", "Eigenvalue (K²)")
    marker = "o" if len(spectrum) < 60 else ""
    chart.plot.line(np.arange(1, len(spectrum) + 1), logarithm(spectrum), color=BLUE, marker=marker)
    return _logarithmic(chart, "The goal has no uncertainty")


def concept_figure(
    noise_precision: Array,
    prior_variance: Array,
    parameter_eigenvalues: Array,
    goal_eigenvalues: Array,
) -> Sheet:
    """See `report.write_concept_figure`."""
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
        chart.plot.line(numbers, relative, label, color=colour, **style)
    chart.plot.title = "Within the goal, 1/(1 − λᵢ) = 1 + δᵢ²; outside it, λᵢ = 0"
    chart.plot.x.scale = "whole"
    return chart.explain()


def _updates(content: StudyContent) -> list[tuple[Array, str, str, str]]:
    """The distances, the colour, the label and the dashes of each update."""
    return [
        (content.optimal, RED, "optimal", "-"),
        (content.naive, GREEN, "naive", "-"),
        (content.parameter, BLUE, "whole field", ":"),
    ]


def _down_to_floor(values: Array) -> Array:
    """The logarithms of a falling curve, until it leaves the chart; even 0 does so visibly."""
    last = rank_reaching(values, _FLOOR)
    if last == 0:
        return np.full(1, np.nan)
    shown = values if last is None else values[: last + 1]
    return logarithm(np.maximum(shown, _FLOOR / 10))


def _draw_by_rank(plot: Plot, values: Array, colour: str, label: str, dashes: str = "-") -> None:
    marker = "o" if len(values) <= _MOST_MARKS else ""
    plot.line(np.arange(len(values)), values, label, color=colour, ls=dashes, marker=marker, ms=3.5)


def _logarithmic(chart: Chart, if_empty: str, floor: float = 0.0) -> Sheet:
    """Finish a chart of logarithms over counts. Without data it says `if_empty`."""
    plot = chart.plot
    plot.x.scale = "whole"
    plot.y.use_decades(floor)
    if not plot.y.has_data:
        middle = float(np.mean(plot.x.ends())), float(np.mean(plot.y.ends()))
        plot.notes.append(Note(middle, if_empty, (0.5, 0.5)))
    return chart.explain()
