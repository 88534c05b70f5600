import pytest
from matplotlib.backends.backend_agg import RendererAgg


@pytest.fixture
def drawn_text(monkeypatch):
    """All the lines of text in the figures that get drawn. None may be read as a formula."""
    texts, write = set(), RendererAgg.draw_text

    def record(renderer, context, x, y, text, font, angle, ismath=False, mtext=None):
        assert not ismath
        texts.add(text.strip())
        return write(renderer, context, x, y, text, font, angle, ismath, mtext)

    monkeypatch.setattr(RendererAgg, "draw_text", record)
    return texts
