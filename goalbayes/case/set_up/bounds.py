"""Temperatures outside what the maximum principle allows, as coarse cells or steps give them.

With no heat taken out, nothing can be colder than the coldest of the initial, ambient and fixed
temperatures. With none put in, nothing can be hotter than the hottest.
"""

import math
from dataclasses import dataclass

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.reduced.demands import goal_times
from goalbayes.case.set_up.places import least_noise
from goalbayes.config.schema import ABSOLUTE_ZERO
from goalbayes.heat.stepping.sweeps import Sweeps

_EARLY_STEPS = 12  # a sudden start rings for no longer
_SERIOUS_SHARE = 0.02  # of the range of the given temperatures
_SERIOUS_NOISE = 3.0  # a violation must also be this many times the noise


@dataclass
class Bounds:
    """The range that the prior mean must stay in, and its worst departure from that so far.

    Attributes:
        case: A case with a transient.
    """

    case: Case

    def __post_init__(self) -> None:
        case = self.case
        given = [np.array([case.reference])]
        heat = [np.zeros(1)]
        for key in case.config.inputs():
            values = case.system.drives[case.drive_index(key)].signal.values
            (given if key[-1] in ("ambient", "temperature") else heat).append(values)
        temperatures, heats = np.concatenate(given), np.concatenate(heat)
        coldest = ABSOLUTE_ZERO[case.config.temperature_unit]
        self._low = temperatures.min() if heats.min() >= 0 else coldest
        self._high = temperatures.max() if heats.max() <= 0 else math.inf
        self._excess = max(
            _SERIOUS_SHARE * np.ptp(temperatures), _SERIOUS_NOISE * least_noise(case)
        )
        self._below_absolute_zero = heats.min() < 0
        self._words: list[str] = []

    def look(self, who: str, time: float, temperatures: Array) -> None:
        """Compare the `temperatures` that `who` has at `time` with the bounds."""
        coldest, hottest = float(temperatures.min()), float(temperatures.max())
        too_cold = self._low - coldest > hottest - self._high
        excess = self._low - coldest if too_cold else hottest - self._high
        if excess <= self._excess:
            return
        self._excess, unit = excess, self.case.config.temperature_unit.replace("deg", "°")
        limit = f"fall below {self._low:.4g}" if too_cold else f"rise above {self._high:.4g}"
        cause = "The time step or the cells are too coarse for a sudden change: refine them, or "
        cause += "ramp the input. `goalbayes converge` shows which."
        if too_cold and self._below_absolute_zero:
            cause = "Check the size and the sign of the heat that is taken out."
        self._words = [
            f"The model gives {coldest if too_cold else hottest:.4g} {unit} at {who} at "
            f"{time:g} s, although nothing can {limit} {unit}. {cause}"
        ]

    def look_at_state(self, time: float, state: Array) -> None:
        """Look at the sensors and the goals that have `time` among their instants. Collective."""
        case = self.case
        thermometers = ~case.inputs.sensors.is_flux
        if time in case.inputs.times and thermometers.any():
            self.look("a sensor", time, case.reference + case.sensors(state)[thermometers])
        for goal in case.goals.values():
            if time in goal_times(case, goal):
                self.look(
                    f"the goal {goal.name!r}", time, case.reference + goal.entries.rows(state)
                )

    def warnings(self) -> list[str]:
        """The worst departure, if it is serious."""
        return self._words


def at_start(case: Case) -> list[str]:
    """Simulates the first steps of a part that meets a sudden temperature, and judges them."""
    if case.config.start.mean == "steady" or case.config.is_nonlinear or not _starts_suddenly(case):
        return []
    instants = [case.inputs.times, *(goal_times(case, goal) for goal in case.goals.values())]
    times = np.unique(np.concatenate(instants))
    early = times[(times > 0) & (times <= _EARLY_STEPS * case.scheme.step)]
    if not len(early):
        return []
    bounds, sweeps = Bounds(case), Sweeps(case.system, case.instants(early))
    states = sweeps.states(np.zeros((case.layout.local, 1)), forced=True)
    for time, state in zip(early, states, strict=True):
        bounds.look_at_state(time, state)
    return bounds.warnings()


def _starts_suddenly(case: Case) -> bool:
    """Whether a surface moves by much more than the noise within those steps."""
    duration = _EARLY_STEPS * case.scheme.step
    # A film moves the surface of a deep solid by about h √t / √(k ρ c) of the difference.
    effusivity = min(math.sqrt(np.min(m.conductivity) * m.capacity) for m in case.materials)
    for condition in case.inputs.conditions:
        difference = np.abs(condition.value(np.array([0.0, duration])) - case.reference).max()
        share = {
            "temperature": 1.0,
            "convection": min(condition.coefficient * math.sqrt(duration) / effusivity, 1.0),
            "flux": 0.0,
        }[condition.kind]
        if share > _SERIOUS_SHARE and share * difference > _SERIOUS_NOISE * least_noise(case):
            return True
    return False
