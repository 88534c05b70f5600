"""Redraw the pictures of the tutorials, from the figures in the reports of their runs."""

import argparse
import shutil
import tempfile
from pathlib import Path

from PIL import Image

import goalbayes
from goalbayes.config import starter_config

ROOT = Path(__file__).resolve().parents[1]
WIDTH = 1200  # pixels
PALETTE_SIZE = 256  # looks the same as full colour, in a third of the bytes
# For each picture, the figures that stand side by side in it.
FIGURES = {
    "cpu_cooling": ["mean", "reduction"],
    "cpu_power": ["inputs", "2_history_history"],
    "soil": ["1_goal_mean", "cross_check"],
}


def join(paths: list[Path], target: Path) -> None:
    """Put the images side by side, in a small file."""
    images = [Image.open(path) for path in paths]
    size = sum(image.width for image in images), max(image.height for image in images)
    joined, left = Image.new("RGB", size, "white"), 0
    for image in images:
        joined.paste(image, (left, (joined.height - image.height) // 2))
        left += image.width
    joined.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    joined.quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def main() -> None:
    """Run each tutorial's config, and make its picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("soil", type=Path, help="the table that docs/soil.md cuts out")
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "cpu_cooling.yaml").write_text(starter_config(), encoding="utf-8")
        shutil.copy(ROOT / "configs" / "cpu_power.yaml", folder)
        shutil.copy(ROOT / "examples" / "soil.yaml", folder)
        shutil.copy(arguments.soil, folder / "soil.csv")
        for name, figures in FIGURES.items():
            goalbayes.run(folder / f"{name}.yaml", out=folder / name)
            paths = [folder / name / "figures" / f"{figure}.png" for figure in figures]
            join(paths, arguments.out / f"{name}.png")


if __name__ == "__main__":
    main()
