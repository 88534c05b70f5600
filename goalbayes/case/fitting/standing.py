"""How a config stands against the readings, and whether the fitted one stands worse.

The evidence rewards predictions one reading ahead. So with a wrong model, a fit can narrow the very
intervals that were too narrow already, and only the checks of `online/checks/trust.py` show that.
"""

from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.online.checks.trust import DOUBT_ADVICE, FAILING_FACTOR, needed_factor

_WORSE = 1.1  # times the first factor: less is of no consequence to an interval
# A config that is vague enough needs no widening, and chance alone takes a sound one up to here.
_BY_CHANCE = 1.5
_CHECKS = {
    "backtest": "The end of the record, predicted from its start,",
    "sensors": "Each sensor, predicted from the others,",
}


@dataclass(frozen=True)
class Standing:
    """A factor is that by which the intervals had to be wider; None if its check was not made.

    Attributes:
        log_evidence: With the parameters integrated out.
        backtest: The factor for the end of the record, predicted from its start.
        sensors: That for each sensor, predicted from the others.
    """

    log_evidence: float
    backtest: float | None = None
    sensors: float | None = None

    @classmethod
    def of(cls, log_evidence: float, backtest: float | str, sensors: float | None) -> "Standing":
        """From a backtest that may be the reason why there is none."""
        return cls(log_evidence, None if isinstance(backtest, str) else backtest, sensors)

    @property
    def checks(self) -> dict[str, float | None]:
        """The factors by their names."""
        return {"backtest": self.backtest, "sensors": self.sensors}


def sensors_factor(errors: Array) -> float | None:
    """From the standardised `errors` (times, sensors) given the others, NaN where not in use."""
    return needed_factor(errors) if np.count_nonzero(~np.isnan(errors).all(axis=0)) > 1 else None


def _tolerated(before: float) -> float:
    """Intervals that were too narrow already must get no worse."""
    return _WORSE * before if before > _WORSE else _BY_CHANCE


def checks_warnings(stated: Standing, fitted: Standing, has_doubt: bool) -> list[str]:
    """One if the `fitted` config fails a check, or does worse in it than the `stated` one."""
    findings, is_worse = [], False
    for name, factor in fitted.checks.items():
        before = stated.checks[name]
        has_grown = bool(factor and before and factor > _tolerated(before))
        if has_grown or (factor and factor > FAILING_FACTOR):
            yours = f", against {before:.2g} with your values" if before else ""
            findings.append(f"{_CHECKS[name]} needs intervals {factor:.2g} times as wide{yours}.")
            is_worse |= has_grown
    if not findings:
        return []
    verdict = "does worse in the checks than yours" if is_worse else "fails the checks"
    remedy = "Look for heat flows or bodies that the config lacks." if has_doubt else DOUBT_ADVICE
    return [
        f"The fitted config {verdict}. {' '.join(findings)} Rely on checked_std and not on std, "
        f"since no scale makes up for a wrong model. {remedy}"
    ]
