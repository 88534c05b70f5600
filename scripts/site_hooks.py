"""MkDocs hooks that make a site of pages which are written to be read in the repository too."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import goalbayes

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
API_MARK = "<!-- The site lists every public name here. -->"
RELATIVE_LINK = re.compile(r"\[([^\]]*)\]\((?![a-z]+:|#)([^)#\s]+)(#[^)\s]*)?\)")


def on_config(config: MkDocsConfig) -> None:
    """Fit the navigation to the pages that exist, so that adding or removing one breaks nothing."""
    unlisted = {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}
    home, *sections = config.nav
    config.nav = [home]
    for section in sections:
        ((title, pages),) = section.items()
        config.nav.append({title: [page for page in pages if page in unlisted]})
        unlisted -= set(pages)
    if unlisted:
        config.nav.append({"More": sorted(unlisted)})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """The README is the home page."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Fill in the API reference, and keep only the text of links to files outside the site."""
    folder = ROOT if page.is_homepage else (DOCS / page.file.src_uri).parent

    def relink(link: re.Match[str]) -> str:
        text, path, anchor = link.groups("")
        target = (folder / path).resolve()
        if not target.exists():
            return link[0]  # MkDocs will complain
        if not target.is_relative_to(DOCS.resolve()):
            return text
        return f"[{text}]({path.removeprefix('docs/')}{anchor})"

    names = sorted(goalbayes.__all__, key=str.lower)
    reference = "\n\n".join(f"::: goalbayes.{name}" for name in names)
    return RELATIVE_LINK.sub(relink, markdown).replace(API_MARK, reference)
