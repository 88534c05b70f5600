"""What a choice of sensors gains, and where they are."""

import numpy as np

from goalbayes.report.content import PlacementContent
from goalbayes.report.drawing import legend_mark, mark_style
from goalbayes.report.scenes import extent_text, goal_cells, scenes_of
from goalbayes.report.setup_figure import draw_part, part_entries
from goalbayes.report.sheet import (
    AXIS_ROOM,
    INNER,
    LEFT,
    LEGEND_ROW,
    WIDTH,
    Sheet,
    labelled,
    labelled_artists,
    whole_numbers,
)
from goalbayes.report.style import BLUE, GREY, INK, ORANGE, PALE_GREY, RED

_HEIGHT = 3.3


def placement_figure(content: PlacementContent) -> Sheet:
    sheet = Sheet(_HEIGHT + AXIS_ROOM + 8 * LEGEND_ROW, 2 * WIDTH)
    _draw_gains(sheet, content)
    _draw_design(sheet, content)
    return sheet


def _draw_gains(sheet: Sheet, content: PlacementContent) -> None:
    axes = labelled(
        sheet.axes(LEFT, 0, INNER, _HEIGHT),
        "Number of sensors",
        "Expected information about the goal (nats)",
    )
    counts = content.counts
    marker = "o" if len(counts) <= 40 else ""
    axes.plot(
        counts, content.gains, color=RED, marker=marker, zorder=4, label="chosen for the goal"
    )
    axes.plot(
        counts,
        content.whole_field_gains,
        color=BLUE,
        linestyle="--",
        marker=marker and "s",
        markersize=4,
        label="best for the whole field",
    )
    if len(content.random_gains):
        low, median, high = np.quantile(content.random_gains, [0.05, 0.5, 0.95], axis=0)
        axes.plot(counts, median, color=GREY, marker=marker and ".", label="random: median")
        band = f"random: middle 90% of {len(content.random_gains):,}"
        # The edge keeps the band visible where there is only one count.
        axes.fill_between(counts, low, high, color=PALE_GREY, linewidth=3, zorder=1, label=band)
    axes.set_ylim(bottom=0)
    whole_numbers(axes)
    sheet.legend(0.2, _HEIGHT + AXIS_ROOM, labelled_artists(axes), width=WIDTH + 0.2)


def _draw_design(sheet: Sheet, content: PlacementContent) -> None:
    setup, sensors = content.setup, content.setup.sensors
    solid = setup.mesh.dim == 3
    design = np.union1d(content.chosen, content.fixed).astype(int)
    groups = [
        (np.setdiff1d(range(len(sensors.names)), design), mark_style("o", INK, 3.5), "candidate"),
        (np.asarray(content.fixed, dtype=int), mark_style("s", ORANGE, 7), "fixed"),
        (np.setdiff1d(design, content.fixed), mark_style("o", RED, 8), "chosen"),
    ]
    groups = [group for group in groups if len(group[0])]
    room = (WIDTH - 0.2, _HEIGHT - 0.5) if solid else (INNER, _HEIGHT - 0.15)
    scenes, in_goal = scenes_of(setup, room), goal_cells(setup)
    for index, scene in enumerate(scenes):
        width, height = scene.size
        centre = WIDTH * (1.25 + 0.5 * index) if solid else WIDTH + LEFT + INNER / 2
        top = (room[1] + 0.15 - height) / 2
        axes = draw_part(sheet, centre - width / 2, top, scene, in_goal)
        for members, style, _ in groups:
            scene.mark(axes, sensors.points[members], style)
        scene.name(axes, sensors.points[design], [sensors.names[sensor] for sensor in design])
        if solid:
            scene.draw_triad(sheet, centre - 0.3, _HEIGHT - 0.35)
    if solid:
        sheet.text(1.5 * WIDTH, _HEIGHT + 0.27, extent_text(setup), ha="center", fontsize=8.5)
    entries = [legend_mark(style, name) for _, style, name in groups] + part_entries(setup)
    sheet.legend(WIDTH + 0.5, _HEIGHT + AXIS_ROOM, entries)
