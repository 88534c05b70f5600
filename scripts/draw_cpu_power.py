"""Draw the README's picture of configs/cpu_power.yaml: the cores' power, the die's temperature."""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image

import goalbayes
from goalbayes.report.drawing.plotting import plotting

ROOT = Path(__file__).resolve().parents[1]
CORES = "core1", "core2", "core3", "core4"
PALETTE_SIZE = 256  # looks the same as full colour, in a third of the bytes
# In inches: the cores in two rows of two, and the temperature at their side.
CORE_WIDTH, CORE_HEIGHT, GAP, TITLE_ROOM, TEMPERATURE_WIDTH = 2.1, 1.0, 0.45, 0.35, 2.6


def draw(result: goalbayes.Result, path: Path) -> None:
    """Write the PNG to `path`."""
    from goalbayes.report.drawing.curves import draw_history
    from goalbayes.report.drawing.sheet import AXIS_ROOM, LEFT, LEGEND_ROW, Sheet

    height = 2 * CORE_HEIGHT + TITLE_ROOM
    temperature_left = LEFT + 2 * (CORE_WIDTH + GAP) + 0.3
    sheet = Sheet(height + AXIS_ROOM + LEGEND_ROW, temperature_left + TEMPERATURE_WIDTH)
    panels = []
    for index, name in enumerate(CORES):
        row, column = divmod(index, 2)
        left, top = LEFT + column * (CORE_WIDTH + GAP), row * (CORE_HEIGHT + TITLE_ROOM)
        plot = sheet.plot_at(left, top, CORE_WIDTH, CORE_HEIGHT)
        plot.labelled("Time (s)" if row else "", "" if column else "Power (W)")
        plot.title, plot.x.numbered = name, row == 1
        panels.append((plot, result.goals[name], 0))
    history = result.goals["history"]
    plot = sheet.plot_at(temperature_left, 0, TEMPERATURE_WIDTH, height)
    plot.labelled("Time (s)", "Temperature (°C)").title = "Average of the die"
    panels.append((plot, history, history.names.index("cpu")))
    for plot, goal, entry in panels:
        truth = np.asarray(goal.truth)[:, entry]
        draw_history(plot, np.asarray(goal.times), goal.mean[:, entry], goal.std[:, entry], truth)
    sheet.legend(LEFT, height + AXIS_ROOM, plot.entries)
    sheet.save(path)
    with Image.open(path) as image:
        small = image.quantize(PALETTE_SIZE)
    small.save(path, optimize=True)


def main() -> None:
    """Run the config on its synthetic readings, and draw the result."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images" / "cpu_power.png")
    path = parser.parse_args().out
    result = goalbayes.run(ROOT / "configs" / "cpu_power.yaml", write=False)
    with plotting():
        draw(result, path)


if __name__ == "__main__":
    main()
