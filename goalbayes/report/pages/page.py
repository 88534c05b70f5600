"""One self-contained HTML file, and its figures as files beside it."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from goalbayes.report.drawing.lettering import stand_ins
from goalbayes.report.drawing.sheet import Sheet
from goalbayes.version import __version__


@dataclass(frozen=True)
class Picture:
    """A figure as the templates take it."""

    title: str
    caption: str
    data: str  # a PNG in base 64


class Page:
    """Collects figures, and then writes the page that holds them into `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pictures: dict[str, Picture] = {}
        self._paths: list[Path] = []

    def add(self, name: str, sheet: Sheet, title: str, caption: str) -> None:
        """Write `figures/NAME.png`, and keep it for the template under `name`."""
        path = self._folder / "figures" / f"{name}.png"
        self._pictures[name] = Picture(title, caption, base64.b64encode(sheet.save(path)).decode())
        self._paths.append(path)

    def write(self, template: str, **context: Any) -> list[Path]:
        """Write `report.html`, and return the paths of all that was written."""
        environment = Environment(
            loader=FileSystemLoader(Path(__file__).with_name("templates")),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        html = environment.get_template(template).render(
            pictures=self._pictures, stand_ins=stand_ins(), version=__version__, **context
        )
        path = self._folder / "report.html"
        # A title taken from a file's name may not be valid Unicode.
        path.write_text(html, encoding="utf-8", errors="replace")
        return [path, *self._paths]
