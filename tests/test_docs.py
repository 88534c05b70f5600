"""The tutorials run as written, and the links between the pages lead somewhere."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from launching import ROOT, clean_environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_blocks(blocks, folder):
    """Runs a page's shell and Python examples in order, as in a clone."""
    for name in ("configs", "meshes", "tests"):
        (folder / name).symlink_to(ROOT / name)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    interpreters = {"sh": ["bash", "-euc"], "python": [sys.executable, "-c"]}
    for language, code in blocks:
        if language in interpreters:
            done = subprocess.run(
                [*interpreters[language], code],
                cwd=folder,
                env=clean_environment(PATH=path),
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, code + done.stderr
    assert any((folder / "results").iterdir())


def blocks_of(name):
    return BLOCK.findall((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "name", ["tutorial", "power", "fit", "placement", "online", "tracking", "commands"]
)
def test_the_examples_run(name, tmp_path):
    run_blocks(blocks_of(name), tmp_path)


def test_the_tutorial_on_measured_data_runs_and_gives_its_figures(outside_data, tmp_path):
    if not (outside_data / "uscrn_soil.csv").is_file():
        pytest.skip(f"needs {outside_data / 'uscrn_soil.csv'}: see docs/measured.md")
    (tmp_path / "soil").mkdir()
    shutil.copy(ROOT / "examples" / "soil.yaml", tmp_path / "soil")
    shutil.copy(outside_data / "uscrn_soil.csv", tmp_path / "soil" / "soil.csv")
    # That table is what the tutorial cuts from its download with awk.
    run_blocks([block for block in blocks_of("soil") if not block[1].startswith("awk")], tmp_path)
    summary = json.loads((tmp_path / "results" / "soil" / "summary.json").read_text())
    found = summary["held_out"]["soil_20cm"]
    stated = f"to {found['rms']:.2f} K RMS, where {found['predicted_rms']:.2f} K was expected"
    assert stated in " ".join(prose(ROOT / "docs" / "soil.md").split())


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    assert page.name == "README.md" or f"(docs/{page.name})" in prose(PAGES[0])
