"""A matplotlib that is loaded late, keeps quiet, and is deaf to the user's matplotlibrc."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

_SETTINGS = {"lines.linewidth": 1.6, "lines.markersize": 5}


@contextmanager
def plotting(names: Mapping[str, str] | None = None) -> Iterator[None]:
    """Import matplotlib, apply the style and choose the fonts. Figures are made inside this.

    Args:
        names: The user's names that figures may show, each with the stand-in to show instead if
            no installed font has its characters.
    """
    # Its notes on an unwritable cache folder are nothing that the user must act on.
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        import matplotlib

        from goalbayes.report.drawing.lettering import lettering_for

        defaults = matplotlib.rcParamsDefault
        settings: dict[Any, Any] = {key: defaults[key] for key in defaults if key != "backend"}
        with matplotlib.rc_context(settings | _SETTINGS), lettering_for(names or {}):
            yield
    finally:
        log.setLevel(level)
