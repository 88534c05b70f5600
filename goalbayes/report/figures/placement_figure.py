"""What a choice of sensors gains, and where they are."""

import numpy as np

from goalbayes.report.content import PlacementContent
from goalbayes.report.drawing.maps import mark_style
from goalbayes.report.drawing.part import draw_part, part_entries
from goalbayes.report.drawing.plot import Entry
from goalbayes.report.drawing.scenes import extent_text, scenes_of
from goalbayes.report.drawing.sheet import AXIS_ROOM, INNER, LEFT, LEGEND_ROW, WIDTH, Sheet
from goalbayes.report.drawing.style import BLUE, GREY, INK, ORANGE, PALE_GREY, RED

_HEIGHT = 3.3  # inches
_MOST_MARKS = 40  # on a curve


def placement_figure(content: PlacementContent) -> Sheet:
    """The gain against the number of sensors, beside a map of the design."""
    legend_rows = len(part_entries(content.setup)) + 3
    sheet = Sheet(_HEIGHT + AXIS_ROOM + legend_rows * LEGEND_ROW, 2 * WIDTH)
    _draw_gains(sheet, content)
    _draw_design(sheet, content)
    return sheet


def _draw_gains(sheet: Sheet, content: PlacementContent) -> None:
    plot = sheet.plot_at(LEFT, 0, INNER, _HEIGHT)
    plot.labelled("Number of sensors", "Expected information about the goal (nats)")
    counts = content.counts.astype(float)
    circle, square, dot = ("o", "s", ".") if len(counts) <= _MOST_MARKS else ("", "", "")
    plot.line(counts, content.gains, "chosen for the goal", color=RED, marker=circle, zorder=4)
    whole_field = {"color": BLUE, "ls": "--", "marker": square, "ms": 4}
    plot.line(counts, content.whole_field_gains, "best for the whole field", **whole_field)
    if len(content.random_gains):
        low, median, high = np.quantile(content.random_gains, [0.05, 0.5, 0.95], axis=0)
        plot.line(counts, median, "random: median", color=GREY, marker=dot)
        label = f"random: middle 90% of {len(content.random_gains):,}"
        # The edge keeps the band visible where there is only one count.
        plot.band(counts, low, high, label, color=PALE_GREY, linewidth=3)
    plot.x.scale, plot.y.start = "whole", 0.0
    sheet.legend(0.2, _HEIGHT + AXIS_ROOM, plot.entries, width=WIDTH + 0.2)


def _draw_design(sheet: Sheet, content: PlacementContent) -> None:
    setup, sensors = content.setup, content.setup.sensors
    is_solid = setup.mesh.dim == 3
    design = np.union1d(content.chosen, content.fixed).astype(int)
    groups = [
        (np.setdiff1d(range(len(sensors.names)), design), mark_style("o", INK, 3.5), "candidate"),
        (np.asarray(content.fixed, dtype=int), mark_style("s", ORANGE, 7), "fixed"),
        (np.setdiff1d(design, content.fixed), mark_style("o", RED, 8), "chosen"),
    ]
    groups = [group for group in groups if len(group[0])]
    room = (WIDTH - 0.2, _HEIGHT - 0.5) if is_solid else (INNER, _HEIGHT - 0.15)
    for index, scene in enumerate(scenes_of(setup.mesh, room)):
        width, height = scene.size
        centre = WIDTH * (1.25 + 0.5 * index) if is_solid else WIDTH + LEFT + INNER / 2
        top = (room[1] + 0.15 - height) / 2
        plot = draw_part(sheet, centre - width / 2, top, scene, setup)
        for members, style, _ in groups:
            scene.mark(plot, sensors.points[members], style)
        scene.name(plot, sensors.points[design], [sensors.names[sensor] for sensor in design])
        if is_solid:
            scene.draw_triad(sheet, centre - 0.3, _HEIGHT - 0.35)
    if is_solid:
        sheet.text(1.5 * WIDTH, _HEIGHT + 0.27, extent_text(setup.mesh), size=8.5)
    entries = [Entry(name, style) for _, style, name in groups] + part_entries(setup)
    sheet.legend(WIDTH + 0.5, _HEIGHT + AXIS_ROOM, entries)
