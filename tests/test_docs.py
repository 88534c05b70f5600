"""The tutorials run as written, and the links between the pages lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from launching import ROOT, clean_environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("name", ["tutorial", "power", "commands", "online", "placement", "fit"])
def test_the_examples_run(name, tmp_path):
    for folder in ("configs", "meshes", "tests"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    interpreters = {"sh": ["bash", "-euc"], "python": [sys.executable, "-c"]}
    for language, code in BLOCK.findall((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")):
        if language in interpreters:
            done = subprocess.run(
                [*interpreters[language], code],
                cwd=tmp_path,
                env=clean_environment(PATH=path),
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, code + done.stderr
    assert any((tmp_path / "results").iterdir())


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
