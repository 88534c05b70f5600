"""Spectra, and errors against the rank."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from goalbayes.arrays import Array
from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.report.content import StudyContent
from goalbayes.report.drawing.charts import chart, count_along_x
from goalbayes.report.drawing.style import BLUE, GREEN, GREY, INK, ORANGE, RED, Style
from goalbayes.report.text.wording import significant

TARGET = 0.01  # the Rao distance at which the study compares the updates
_FLOOR = 1e-6  # smaller distances and errors are not shown in the study
_DECADES = 16  # below these, double precision holds only round-off
_HIGHLIGHT: Style = {"marker": "o", "ls": "", "mec": "white", "ms": 7}
_MOST_MARKS = 12  # on a curve over ranks


def rank_reaching(distances: Array, target: float = TARGET) -> int | None:
    """The lowest rank whose distance is at most `target`, if any."""
    reached = np.flatnonzero(np.asarray(distances) <= target)
    return int(reached[0]) if len(reached) else None


def spectrum_figure(eigenvalues: Array, rank: int) -> Figure:
    """The pencil's `eigenvalues`, descending, of which the first `rank` are kept."""
    figure, axes = chart("Direction i", "Eigenvalue λᵢ")
    numbers = np.arange(1, len(eigenvalues) + 1)
    size = 4 if len(numbers) < 80 else 2.5
    for part, colour, label in (slice(rank), BLUE, "kept"), (slice(rank, None), GREY, "dropped"):
        if len(numbers[part]):
            axes.plot(numbers[part], eigenvalues[part], "o", label=label, color=colour, ms=size)
    axes.set_xlim(0, len(numbers) + 1)
    _use_decades(axes, eigenvalues, "No direction is informed by the readings")
    return figure


def truncation_figure(spectrum: Spectrum, rank: int) -> Figure:
    """The errors of the covariance and of the mean by rank from 0, and the `rank` in use."""
    figure, axes = chart("Rank r", "Error (dimensionless)")
    distances, errors = spectrum.rao_distances, spectrum.mean_errors
    _draw_by_rank(axes, distances, {"color": BLUE, "label": "Rao distance"})
    _draw_by_rank(axes, errors, {"color": ORANGE, "label": "mean error", "ls": "--"})
    axes.axvline(rank, label=f"this run, r = {rank}", color=INK, lw=0.9)
    _use_decades(axes, np.append(distances, errors), "No error at any rank")
    return figure


def convergence_figure(content: StudyContent) -> Figure:
    """The three Rao distances on a logarithmic scale, with the ranks that reach `TARGET`."""
    figure, axes = chart("Rank of the update", "Rao distance")
    for distances, style in _updates(content):
        _draw_by_rank(axes, _down_to_floor(distances), style)
        if (rank := rank_reaching(distances)) is not None:
            axes.plot(rank, TARGET, color=style["color"], **_HIGHLIGHT)
    axes.axhline(TARGET, label=f"{TARGET}", color=GREY, lw=0.9, zorder=1)
    _use_decades(axes, np.hstack([TARGET, *(each for each, _ in _updates(content))]), "", _FLOOR)
    return figure


def low_rank_convergence_figure(content: StudyContent) -> Figure:
    """The same on a linear scale, up to twice the rank that the optimal update needs."""
    figure, axes = chart("Rank of the update", "Rao distance")
    end = max(2 * (rank_reaching(content.optimal) or 20), 10) + 1
    at_rank_0 = np.nan_to_num([content.optimal[0], content.naive[0]], posinf=0.0)
    top = 1.15 * at_rank_0.max() or 1.0
    for distances, style in _updates(content):
        if distances[:end].min() < top:
            _draw_by_rank(axes, distances[:end], style)
    count_along_x(axes)
    axes.set_ylim(0, top)
    return figure


def mean_error_figure(mean_errors: Array, snapshots: Mapping[int, Array]) -> Figure:
    """The error of the low-rank mean by rank from 0, with the ranks of the `snapshots`."""
    figure, axes = chart("Rank of the map", "Mean error")
    errors = _down_to_floor(mean_errors)
    _draw_by_rank(axes, errors, {"color": BLUE})
    if ranks := [rank for rank in snapshots if rank < len(errors)]:
        axes.plot(ranks, errors[ranks], label="snapshot", color=RED, **_HIGHLIGHT)
    _use_decades(axes, mean_errors, "No error at any rank", _FLOOR)
    return figure


def covariance_spectrum_figure(spectrum: Array) -> Figure:
    """The eigenvalues of the goal's posterior covariance, descending."""
    figure, axes = chart("Index", "Eigenvalue (K²)")
    axes.plot(np.arange(1, len(spectrum) + 1), spectrum, marker="o" if len(spectrum) < 60 else "")
    _use_decades(axes, spectrum, "The goal has no uncertainty")
    return figure


def _updates(content: StudyContent) -> list[tuple[Array, Style]]:
    return [
        (content.optimal, {"color": RED, "label": "optimal"}),
        (content.naive, {"color": GREEN, "label": "naive"}),
        (content.parameter, {"color": BLUE, "label": "whole field", "ls": ":"}),
    ]


def _down_to_floor(values: Array) -> Array:
    """A falling curve, until it leaves the chart; even 0 does so visibly."""
    last = rank_reaching(values, _FLOOR)
    return np.maximum(values if last is None else values[: last + 1], _FLOOR / 10)


def _draw_by_rank(axes: Axes, values: Array, style: Style) -> None:
    axes.plot(values, marker="o" if len(values) <= _MOST_MARKS else "", ms=3.5, **style)


def _use_decades(axes: Axes, values: Array, if_empty: str, floor: float = 0.0) -> None:
    """Span `values` over counts with whole powers of ten. If none is above `floor`, say so."""
    shown = values[np.isfinite(values) & (values > floor)]
    if not len(shown):
        axes.text(0.5, 0.5, if_empty, ha="center", transform=axes.transAxes)
        shown = np.ones(1)
    high = np.ceil(np.log10(shown.max()))
    low = np.clip(np.floor(np.log10(shown.min())), high - _DECADES, high - 1)
    axes.set_ylim(0.8 * 10**low, 1.3 * 10**high)
    axes.set_yscale("log", nonpositive="mask")
    axes.yaxis.set_major_formatter(lambda value, _: significant(value, 1).removeprefix("1×"))
    axes.yaxis.set_minor_locator(NullLocator())
    count_along_x(axes)
