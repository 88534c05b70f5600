import pytest

from goalbayes.report.drawing.canvas import Canvas


@pytest.fixture
def drawn_text(monkeypatch):
    """All the text in the figures that get drawn."""
    texts, write = set(), Canvas.text

    def record(canvas, x, y, text, *arguments, **options):
        texts.add(text)
        return write(canvas, x, y, text, *arguments, **options)

    monkeypatch.setattr(Canvas, "text", record)
    return texts
