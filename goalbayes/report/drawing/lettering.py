"""Text in figures: which fonts draw it, and what stands in for a name that none can draw."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import RendererAgg
from numpy.typing import NDArray

from goalbayes.report.drawing.style import DPI, POINT
from goalbayes.report.text.wording import shortened

_USUAL_FONT = "DejaVu Sans"  # comes with matplotlib
_PLACEHOLDER_FONT = "Last Resort"  # has a box for every character
_REGULAR_WEIGHT = 400
_ASCENT, _DESCENT = 1.0, 0.3  # the room above and below the baseline, in font sizes
_WIDEST_CHARACTER = 2.0  # in font sizes
_BROKEN_FONT = OSError, RuntimeError, NotImplementedError  # removed, damaged, or only bitmaps


@dataclass(frozen=True)
class Lettering:
    """The fonts and the stand-ins for one page or figure."""

    families: list[str]
    stand_ins: dict[str, str]  # by the name that cannot be drawn
    drawn: dict[tuple[str, float], NDArray[np.uint8]]  # most tick labels come up many times


_current: ContextVar[Lettering] = ContextVar("lettering")


@contextmanager
def lettering_for(names: Mapping[str, str]) -> Iterator[None]:
    """Find fonts for the keys of `names`. A name that no font covers is shown as its value."""
    wanted = {c for name in names for c in name if c.isprintable() and not c.isascii()}
    families, missing = _fonts_with(wanted)
    if missing and _list_new_fonts():
        families, missing = _fonts_with(wanted)
    stand_ins = {name: other for name, other in names.items() if missing.intersection(name)}
    token = _current.set(Lettering(families, stand_ins, {}))
    try:
        yield
    finally:
        _current.reset(token)


def stand_ins() -> dict[str, str]:
    """What the figures show in place of each name that no installed font can draw."""
    return _current.get().stand_ins


def figure_name(text: str, limit: int) -> str:
    """A user's name, or text with such names in it, as one drawable line of at most `limit`."""
    # The longest first, since one name may be part of another.
    for name in sorted(stand_ins(), key=len, reverse=True):
        text = text.replace(name, stand_ins()[name])
    return shortened(text, limit)


def ink_of(line: str, size: float) -> NDArray[np.uint8]:
    """How opaque each pixel of a line of text is, (rows from the top, columns).

    The height depends on the `size` in points alone. The text is never read as a formula.
    """
    lettering = _current.get()
    if (line, size) not in lettering.drawn:
        em = size * POINT
        baseline = round(_ASCENT * em)
        width = round(_WIDEST_CHARACTER * em * (len(line) + 1))
        canvas = RendererAgg(width, baseline + round(_DESCENT * em), DPI)
        font = font_manager.FontProperties(family=lettering.families, size=size)
        canvas.draw_text(canvas.new_gc(), 1, baseline, line, font, 0)
        opacity = np.asarray(canvas.buffer_rgba())[..., 3]
        last_column = np.flatnonzero(opacity.any(axis=0)).max(initial=0)
        lettering.drawn[line, size] = opacity[:, : last_column + 1].copy()
    return lettering.drawn[line, size]


def inches_of(text: str, size: float) -> float:
    """The width of the longest line of `text` at a `size` in points."""
    return max(ink_of(line, size).shape[1] for line in text.split("\n")) / DPI


def _fonts_with(characters: set[str]) -> tuple[list[str], set[str]]:
    """The usual font and those that add some of `characters`, and the characters still missing."""

    def preference(font: font_manager.FontEntry) -> tuple[bool, int, bool, str]:
        boldness = abs(font.weight - _REGULAR_WEIGHT) if isinstance(font.weight, int) else 0
        return font.name != _USUAL_FONT, boldness, "Sans" not in font.name, font.name

    families, missing, tried = [_USUAL_FONT], set(characters), set()
    upright = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    for font in sorted(upright, key=preference):
        if not missing:
            break
        # Only a family's most regular face is ever drawn with.
        if font.name in tried or font.name.startswith(_PLACEHOLDER_FONT):
            continue
        tried.add(font.name)
        with suppress(*_BROKEN_FONT):
            face = font_manager.get_font(font.fname)
            found = {character for character in missing if face.get_char_index(ord(character))}
            missing -= found
            if found and font.name not in families:
                families.append(font.name)
    return families, missing


def _list_new_fonts() -> bool:
    """Tell matplotlib of fonts that were installed after it cached its list. Were there any?"""
    manager = font_manager.fontManager
    known = {font.fname for font in manager.ttflist}
    new = [path for path in font_manager.findSystemFonts() if path not in known]
    for path in new:
        with suppress(*_BROKEN_FONT):
            manager.addfont(path)
    return bool(new)
