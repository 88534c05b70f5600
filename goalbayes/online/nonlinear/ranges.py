"""Warns of temperatures for which a nonlinear model was not made."""

import numpy as np

from goalbayes.arrays import Array
from goalbayes.heat.nonlinear.equation import law_spans
from goalbayes.online.reduced.model import HeatModel

# Of a range's own width. For so much further, a table's last value or a basis is a fair guess.
_BEYOND_A_TABLE, _BEYOND_A_BASIS = 0.25, 0.1


class Ranges:
    """Those of a nonlinear `model`: of each table, and of its basis if it is reduced."""

    def __init__(self, model: HeatModel) -> None:
        part = model.nonlinear
        assert part is not None
        self._model, self._ranges = model, []
        for law, points in zip(part.laws, law_spans(part.laws), strict=True):
            if law.is_measured and law.points:
                words = f"far beyond the table of {law.key}, which runs"
                advice = "Its nearest value is assumed to hold there. Extend the table."
                self._ranges.append((points, law.knots[[0, -1]], _BEYOND_A_TABLE, words, advice))
        if part.span and part.gather.size:
            words = "but the reduced model was built from temperatures"
            advice = "Its error is not known here. Build it again with inputs like these."
            self._ranges.append((slice(None), np.array(part.span), _BEYOND_A_BASIS, words, advice))
        self._least, self._most = (
            np.full(part.gather.shape[0], -np.inf),
            np.full(part.gather.shape[0], np.inf),
        )
        for points, (low, high), margin, *_ in self._ranges:
            self._least[points] = np.maximum(self._least[points], low - margin * (high - low))
            self._most[points] = np.minimum(self._most[points], high + margin * (high - low))

    def warnings(self, temperatures: Array) -> dict[int, str]:
        """By the number of each range that is left, for the points' `temperatures` (any, P)."""
        found, reference = {}, self._model.reference
        if not ((temperatures < self._least) | (temperatures > self._most)).any():
            return {}  # as for nearly every row of a tracker
        for number, (points, (low, high), margin, words, advice) in enumerate(self._ranges):
            coldest, hottest = temperatures[:, points].min(), temperatures[:, points].max()
            if max(low - coldest, hottest - high) > margin * (high - low):
                unit = self._model.temperature_unit.replace("deg", "°")
                worst = reference + (coldest if low - coldest > hottest - high else hottest)
                found[number] = (
                    f"The part reaches {worst:.4g} {unit}, {words} from {reference + low:.4g} to "
                    f"{reference + high:.4g} {unit}. {advice}"
                )
        return found
