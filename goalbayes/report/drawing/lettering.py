"""Text in figures: which fonts draw it, and what stands in for a name that none can draw."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from matplotlib import font_manager, rc_context

from goalbayes.report.text.wording import shortened

_USUAL_FONT = "DejaVu Sans"  # comes with matplotlib
_PLACEHOLDER_FONT = "Last Resort"  # has a box for every character
_REGULAR_WEIGHT = 400
_BROKEN_FONT = OSError, RuntimeError, NotImplementedError  # removed, damaged, or only bitmaps

_stand_ins: ContextVar[dict[str, str]] = ContextVar("stand_ins")


@contextmanager
def lettering_for(groups: Mapping[str, Iterable[str]]) -> Iterator[None]:
    """Find fonts for groups of names. One that no font covers is shown as, say, "sensor #3"."""
    names: dict[str, str] = {}
    for noun, group in groups.items():
        for number, name in enumerate(dict.fromkeys(group), start=1):
            names.setdefault(name, f"{noun} #{number}")
    wanted = {c for name in names for c in name if c.isprintable() and not c.isascii()}
    families, missing = _fonts_with(wanted)
    if missing and _list_new_fonts():
        families, missing = _fonts_with(wanted)
    token = _stand_ins.set({name: other for name, other in names.items() if missing & set(name)})
    try:
        with rc_context({"font.family": families}):
            yield
    finally:
        _stand_ins.reset(token)


def stand_ins() -> dict[str, str]:
    """What the figures show in place of each name that no installed font can draw."""
    return _stand_ins.get()


def figure_name(text: str, limit: int) -> str:
    """A user's name, or text with such names in it, as one drawable line of at most `limit`."""
    # The longest first, since one name may be part of another.
    for name in sorted(stand_ins(), key=len, reverse=True):
        text = text.replace(name, stand_ins()[name])
    return shortened(text, limit)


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
