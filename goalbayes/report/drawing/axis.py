"""One axis of a chart: its range, and where its ticks are and what they say."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from goalbayes.arrays import Array
from goalbayes.report.text.wording import power_of_ten, significant

_ROUND_STEPS = [1, 2, 5, 10]
_ROUND_OFF = 1e-7  # a range that is a smaller share of its values is drawn as a constant
_PLAIN = 1e-4, 1e6  # ticks beyond these sizes are written with a power of ten
_MOST_WHOLE_STEPS = 7
_FEW_DECADES = 3  # fewer also get ticks at 2 and 5
_MOST_DECADES = 16  # below these, double precision holds only round-off


def limits(low: float, high: float) -> tuple[float, float]:
    """The range, widened where it is only round-off."""
    if high - low > _ROUND_OFF * max(abs(low), abs(high)):
        return low, high
    margin = 1e-3 * abs(low) or 1.0
    return low - margin, high + margin


def logarithm(values: ArrayLike) -> Array:
    """The data for an axis of `decades`. What a logarithmic axis cannot show becomes a gap."""
    values = np.asarray(values, dtype=float)
    return np.log10(np.where((values > 0) & (values < np.inf), values, np.nan))


@dataclass
class Axis:
    """Without `start` or `end`, it reaches just beyond the data on that side.

    Attributes:
        label: What it measures, with the unit.
        start: The value at its left or lower end.
        end: The value at the other end.
        margin: The room beyond the data, as a share of their range.
        scale: `whole` has ticks at whole numbers only, and `decades` holds logarithms.
        names: Ticks with texts of their own, by position.
        numbered: Whether the ticks have their texts.
        visible: Whether it is drawn at all.
        lowest: Of the data so far.
        highest: Likewise.
    """

    label: str = ""
    start: float | None = None
    end: float | None = None
    margin: float = 0.05
    scale: Literal["linear", "whole", "decades"] = "linear"
    names: Sequence[tuple[float, str]] | None = None
    numbered: bool = True
    visible: bool = True
    lowest: float = math.inf
    highest: float = -math.inf

    @property
    def has_data(self) -> bool:
        """Whether anything finite was drawn along it."""
        return self.lowest <= self.highest

    def include(self, values: ArrayLike) -> None:
        """Make room for data. NaN and infinities are passed over."""
        values = np.asarray(values, dtype=float)
        finite = values[np.isfinite(values)]
        self.lowest = min(self.lowest, float(finite.min(initial=math.inf)))
        self.highest = max(self.highest, float(finite.max(initial=-math.inf)))

    def fix(self, start: float, end: float) -> None:
        """Set both ends, whatever the data are."""
        self.start, self.end = start, end

    def use_decades(self, floor: float = 0.0) -> None:
        """Read the data as logarithms, and span whole powers of ten from `floor` at least."""
        low, high = (self.lowest, self.highest) if self.has_data else (-1.0, 0.0)
        high = math.ceil(high)
        lowest_shown = math.log10(floor) if floor else high - _MOST_DECADES
        low = min(math.floor(max(low, lowest_shown)), high - 1)
        self.scale = "decades"
        self.fix(low - 0.02 * (high - low), high + 0.03 * (high - low))

    def ends(self) -> tuple[float, float]:
        """The values at its two ends, which always differ."""
        low, high = limits(self.lowest, self.highest) if self.has_data else (0.0, 1.0)
        room = self.margin * (high - low)
        start = low - room if self.start is None else self.start
        end = high + room if self.end is None else self.end
        return limits(start, end) if start == end else (start, end)

    def ticks(self, most_steps: int) -> list[tuple[float, str]]:
        """The position and the text of each tick, with at most so many steps between them."""
        if self.names is not None:
            return list(self.names)
        low, high = sorted(self.ends())
        places, slack = self._round_places(low, high, most_steps), 1e-9 * (high - low)
        step = float(places[1] - places[0]) if len(places) > 1 else 1.0
        shown = places[(places >= low - slack) & (places <= high + slack)].tolist()
        if self.scale == "decades":
            return [(place, power_of_ten(place)) for place in shown]
        return list(zip(shown, _numbers(shown, step), strict=True))

    def _round_places(self, low: float, high: float, most_steps: int) -> Array:
        """Round values that cover the range, and may reach beyond it."""
        if self.scale == "decades" and high - low < _FEW_DECADES:
            decades = np.arange(math.floor(low), math.ceil(high) + 1)
            return np.add.outer(decades, np.log10([1, 2, 5])).ravel()
        if self.scale == "linear":
            locator = MaxNLocator(most_steps, steps=_ROUND_STEPS)
        else:
            locator = MaxNLocator(
                _MOST_WHOLE_STEPS, steps=_ROUND_STEPS, integer=True, min_n_ticks=1
            )
        return np.asarray(locator.tick_values(low, high))


def _numbers(values: list[float], step: float) -> list[str]:
    """Round numbers `step` apart, each written down to the place of the step."""
    place = math.floor(math.log10(step) + 1e-6)
    largest = max(map(abs, values), default=0.0)
    if largest == 0 or _PLAIN[0] <= largest < _PLAIN[1]:
        decimals = max(-place, 0)
        return [f"{round(v, decimals) + 0.0:.{decimals}f}".replace("-", "−") for v in values]
    digits = max(math.floor(math.log10(largest)) - place + 1, 1)
    return [significant(round(value, -place), digits) for value in values]
