"""Reading a report back."""

import base64
from html.parser import HTMLParser

import numpy as np
from PIL import Image


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data if self.lasttag != "style" else ""


def check_files(folder, paths):
    """The page holds exactly the figures that lie beside it, and needs nothing else."""
    assert sorted(paths) == sorted(path for path in folder.rglob("*") if path.is_file())
    page = Page(folder)
    embedded = [base64.b64decode(x.removeprefix("data:image/png;base64,")) for x in page.links]
    assert sorted(embedded) == sorted(path.read_bytes() for path in paths[1:])
    for path in paths[1:]:
        check_picture(path)
    assert not {"nan", "inf", "None", "unknown"} & set(page.text.replace("None of", "").split())
    return page


def check_picture(path):
    """Something is drawn, and nothing runs off an edge."""
    with Image.open(path) as image:
        ink = np.asarray(image.convert("RGB")).min(axis=2) < 255
    assert ink.mean() > 0.01, path
    assert not ink[[0, -1]].any(), path
    assert not ink[:, [0, -1]].any(), path


def colours_at(figure, places, chart=-1):
    """The RGB that `figure` shows at `places` (k, 2), in the data of one of its charts."""
    figure.canvas.draw()
    columns, rows = figure.axes[chart].transData.transform(places).astype(int).T
    return np.asarray(figure.canvas.buffer_rgba())[::-1][rows, columns, :3].astype(int)
