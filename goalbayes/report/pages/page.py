"""One self-contained HTML file, and its figures as files beside it."""

import base64
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from goalbayes.report.drawing.charts import save
from goalbayes.report.drawing.lettering import stand_ins
from goalbayes.version import __version__


class Page:
    """Collects figures, and then writes the page that holds them into `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pictures: dict[str, dict[str, str]] = {}
        self._taken = 0

    def add(self, name: str, figure: Figure, title: str, caption: str) -> None:
        """Write `figures/NAME.png`, and keep it for the template under `name`."""
        data = base64.b64encode(save(figure, self._path(name))).decode()
        self._pictures[name] = {"title": title, "caption": caption, "data": data}

    def take(self) -> list[str]:
        """The names of the figures that were added since this was last called."""
        names, self._taken = list(self._pictures)[self._taken :], len(self._pictures)
        return names

    def _path(self, name: str) -> Path:
        return self._folder / "figures" / f"{name}.png"

    def write(self, template: str, **context: Any) -> list[Path]:
        """Write `report.html`, and return the paths of all that was written."""
        environment = Environment(
            loader=FileSystemLoader(Path(__file__).with_name("templates")),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        context = {"remarks": [], "failure": "", "widening": ""} | context
        html = environment.get_template(template).render(
            pictures=self._pictures, stand_ins=stand_ins(), version=__version__, **context
        )
        path = self._folder / "report.html"
        # A title taken from a file's name may not be valid Unicode.
        path.write_text(html, encoding="utf-8", errors="replace")
        return [path, *map(self._path, self._pictures)]
