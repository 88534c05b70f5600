"""Figures of goals and uncertain values: their histories, their values and their maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.report.content import Quantity, Setup
from goalbayes.report.curves import MOST_POINTS, draw_history
from goalbayes.report.drawing import Scale
from goalbayes.report.fields import Fields, cells_within
from goalbayes.report.goal_figures import draw_profile, draw_threshold
from goalbayes.report.scattered import Scattered
from goalbayes.report.sheet import Entry, Panels, Rows, Sheet, titled
from goalbayes.report.style import BLUE, INK, PALE_BLUE, figure_name
from goalbayes.report.wording import Z_95, difference_unit, symbol, time_unit

CLOSE_UP = 200  # the times in the close-up beside a long history
_CLOSE_UP_WIDTHS = 0.64, 0.36
_MEASURES = {
    "degC": "Temperature",
    "K": "Temperature",
    "W": "Power",
    "W/m²": "Heat flux",
    "W/m³": "Heat source",
}


@dataclass(frozen=True)
class History:
    """One entry of a quantity that varies in time."""

    title: str
    quantity: Quantity
    entry: int

    @property
    def is_long(self) -> bool:
        """Whether a figure has too few pixels for each of its times."""
        return len(self.quantity.mean) > MOST_POINTS


def axis_label(quantity: Quantity) -> str:
    """Such as "Power (W)"."""
    if quantity.kind in ("offsets", "drift"):
        return f"{'Offset' if quantity.kind == 'offsets' else 'Drift'} (K)"
    return f"{_MEASURES.get(quantity.unit, 'Value')} ({symbol(quantity.unit)})"


def histories_figure(histories: Sequence[History]) -> Sheet:
    """A chart for each history, one above the other. Long ones get a close-up at their side."""
    unit = time_unit(max(np.asarray(history.quantity.times)[-1] for history in histories))
    close_ups = all(history.is_long for history in histories)
    across, widths = (2, _CLOSE_UP_WIDTHS) if close_ups else (1, ())
    panels = Panels(across * len(histories), across, f"Time ({unit.name})", widths)
    entries: dict[str, Entry] = {}
    for row, history in enumerate(histories):
        quantity, axes = history.quantity, panels.plots[across * row]
        drawn = draw_history(axes, *_series(history, slice(None), unit.size))
        drawn += draw_threshold(axes, quantity.facts.get("maximum"), quantity.unit, vertical=False)
        entries |= {label: (handle, label) for handle, label in drawn}
        axes.set_ylabel(axis_label(quantity))
        titled(axes, figure_name(history.title, 28 if close_ups else 48))
        if close_ups:
            close_up = panels.plots[across * row + 1]
            draw_history(close_up, *_series(history, slice(-CLOSE_UP, None), unit.size))
            titled(close_up, "" if row else "its end")
    return panels.explain(list(entries.values()))


def _series(
    history: History, rows: slice, time_size: float
) -> tuple[Array, Array, Array, Array | None]:
    quantity, part = history.quantity, (rows, history.entry)
    truth = None if quantity.truth is None else quantity.truth[part]
    times = np.asarray(quantity.times)[rows] / time_size
    return times, quantity.mean[part], quantity.std[part], truth


def values_figure(quantity: Quantity, row: int) -> Sheet:
    """The named entries of `quantity` at the time `row`, each with its 95% interval."""
    noun = "Entry of the goal" if quantity.is_goal else "Sensor"
    rows = Rows(quantity.names, axis_label(quantity), noun)
    mean, half = quantity.mean[row], Z_95 * quantity.std[row]
    width = 1.2 * rows.dots["ms"]
    axes = rows.plot
    axes.hlines(rows.rows, mean - half, mean + half, PALE_BLUE, lw=width, label="95% interval")
    axes.plot(mean, rows.rows, marker="o", color=BLUE, label="mean", **rows.dots)
    if quantity.truth is not None:
        axes.plot(quantity.truth[row], rows.rows, marker="x", color=INK, label="truth", **rows.dots)
    draw_threshold(axes, quantity.facts.get("maximum"), quantity.unit, vertical=True)
    return rows.explain()


def canvas_of(quantity: Quantity, setup: Setup | None) -> Fields | Scattered:
    """What draws a region or a field: on its cells if the mesh has any, else node by node."""
    nodes = quantity.nodes
    if setup is not None and nodes is not None and cells_within(setup.mesh, nodes).any():
        return Fields(setup, nodes)
    return Scattered(quantity.coordinates)


def profile_figure(quantity: Quantity, row: int, canvas: Fields | Scattered) -> Sheet:
    """A region or a field that lies along a line, at the time `row`, with its 95% band."""
    chart = canvas.chart(axis_label(quantity))
    mean, half = quantity.mean[row], Z_95 * quantity.std[row]
    truth = None if quantity.truth is None else quantity.truth[row]
    draw_profile(chart.plot, canvas, mean, half, truth)
    draw_threshold(chart.plot, quantity.facts.get("maximum"), quantity.unit, vertical=False)
    return chart.explain(canvas.draw_sensors(chart.plot))


def mean_map(quantity: Quantity, row: int, canvas: Fields | Scattered) -> Sheet:
    """The mean of a region or a field at the time `row`, and the truth on the same scale."""
    mean = quantity.mean[row]
    shown = {"": mean} if quantity.truth is None else {"Mean": mean, "Truth": quantity.truth[row]}
    scale = Scale.spanning(axis_label(quantity), "inferno", *shown.values())
    return canvas.figure(shown, scale, focus=mean)


def std_map(quantity: Quantity, row: int, canvas: Fields | Scattered) -> Sheet:
    """The standard deviation of a region or a field at the time `row`."""
    std, label = quantity.std[row], f"Standard deviation ({difference_unit(quantity.unit)})"
    return canvas.figure({"": std}, Scale.spanning(label, "viridis", std), quantity.mean[row])
