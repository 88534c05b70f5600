"""The look of the figures, and a matplotlib that is quiet and deaf to the user's matplotlibrc."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from goalbayes.report.content import Setup
from goalbayes.report.wording import shortened

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
INK, GREY, PALE_BLUE, PALE_GREY = "#1f2933", "#7b8794", "#c3deee", "#dde1e6"

FONT = "DejaVu Sans"  # comes with matplotlib

_SETTINGS = {
    "text.parse_math": False,  # a name may hold dollar signs
    "text.color": INK,
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place saves measuring every tick label
    "axes.titlepad": 5.0,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.offset_threshold": 5,
    "grid.color": "#e9ecef",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.borderpad": 0.0,
    "legend.borderaxespad": 0.0,
    "legend.columnspacing": 1.4,
    "legend.handlelength": 1.8,
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
}


@contextmanager
def plotting(setup: Setup | None = None) -> Iterator[None]:
    """Import matplotlib and apply the style, with fonts for the names in `setup`."""
    # Its notes on an unwritable cache folder or a missing glyph are nothing the user must act on.
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            import matplotlib

            defaults = matplotlib.rcParamsDefault
            settings: dict[Any, Any] = {k: defaults[k] for k in defaults if k != "backend"}
            settings |= _SETTINGS | {"font.family": _fonts(_names(setup) if setup else "")}
            with matplotlib.rc_context(settings):
                yield
    finally:
        log.setLevel(level)


def figure_name(name: str, limit: int) -> str:
    """The user's `name` as a figure shows it, in at most `limit` characters."""
    return shortened(name, limit)


def _names(setup: Setup) -> str:
    labels = [setup.title, setup.goal.label, *(boundary.label for boundary in setup.boundaries)]
    return "".join([*labels, *setup.mesh.region_names, *setup.sensors.names, *setup.goal.names])


def _fonts(text: str) -> list[str]:
    """The usual font, then installed ones that have the characters which it lacks."""
    from matplotlib.font_manager import fontManager, get_font

    families = [FONT]
    missing = {ord(c) for c in text if not c.isascii() and c.isprintable()}
    upright = [f for f in fontManager.ttflist if f.style == "normal" and f.weight == 400]
    for font in sorted(upright, key=lambda f: (f.name != FONT, "Sans" not in f.name, f.name)):
        if not missing:
            break
        if font.name.startswith("Last Resort"):  # has a placeholder for every character
            continue
        try:
            face = get_font(font.fname)
        except (OSError, RuntimeError):  # removed since matplotlib listed it
            continue
        found = {code for code in missing if face.get_char_index(code)}
        missing -= found
        if found and font.name not in families:
            families.append(font.name)
    return families
