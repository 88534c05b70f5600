"""The colours and sizes that all figures share, and a matplotlib that is set to them."""

import gc
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
INK, GREY, PALE_BLUE, PALE_GREY = "#1f2933", "#7b8794", "#c3deee", "#dde1e6"

type Style = dict[str, Any]  # keyword arguments of a matplotlib artist

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # those of a few figures
_SETTINGS = {
    "text.parse_math": False,  # a user's name may hold dollar signs
    "figure.dpi": 150,  # sharp on a dense screen at the width that the page gives a figure
    "text.hinting": "no_hinting",  # at this resolution it only takes time
    "font.size": 9,
    "axes.prop_cycle": f"cycler(color={[BLUE, ORANGE, GREEN, RED, PURPLE, GREY]})",
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9ecef",
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
}


@contextmanager
def plotting(**names: Iterable[str]) -> Iterator[None]:
    """Import matplotlib, quietly and deaf to the user's matplotlibrc. Figures are made inside this.

    Args:
        **names: The user's names that figures may show, by what they name, such as `sensor`.
    """
    # Its notes on an unwritable cache folder are nothing that the user must act on.
    log = logging.getLogger("matplotlib")
    level, thresholds = log.level, gc.get_threshold()
    log.setLevel(logging.ERROR)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        import matplotlib

        from goalbayes.report.drawing.lettering import lettering_for

        defaults = matplotlib.rcParamsDefault
        settings: dict[Any, Any] = {key: defaults[key] for key in defaults if key != "backend"}
        with matplotlib.rc_context(settings | _SETTINGS), lettering_for(names):
            yield
    finally:
        log.setLevel(level)
        gc.set_threshold(*thresholds)
