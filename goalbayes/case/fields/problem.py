"""A config with fields of conductivity as a model: from all its unknowns x to the readings.

x holds the logarithms of the fields and of the uncertain properties, and then the linear unknowns
as in `JointProblem`, each less its prior mean. One simulation on the whole mesh gives the readings.
Their Jacobian is the same time stepping, loaded by what a change of x does to that solution.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.fields.coefficients import ConductivityField, LoadAt, Solved, UniformProperty
from goalbayes.case.goals import Goal
from goalbayes.case.joint_problem import JointProblem
from goalbayes.case.reduced.demands import goal_times, last_instant
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.stepped_readings import SteppedReadings
from goalbayes.case.unknowns import Unknown, unknowns_of
from goalbayes.config import Config
from goalbayes.config.tree import dotted
from goalbayes.errors import InputError
from goalbayes.heat.stepping.excitations import Excitation
from goalbayes.heat.stepping.readout import stage_times
from goalbayes.heat.stepping.sweeps import Sweeps
from goalbayes.linalg.operators.blocks import block_diagonal, summed
from goalbayes.linalg.operators.operator import Identity, Operator
from goalbayes.online.materials.properties import Property


def require_supported(config: Config) -> None:
    """Refuse what cannot be unknown beside a field of conductivity."""
    others = [key for key in config.uncertain_properties() if key not in config.properties()]
    others += [("sensors", key) for key in config.sensors.given("position_std", "gain_std")]
    others += [("doubt",)] if config.doubts else []
    for key in config.uncertain_properties():
        if key[-1] in ("coefficient", "conductance"):
            others += [a for a in [(*key[:-1], "ambient")] if a in config.uncertain_names()]
    reason = f"beside a field of conductivity, {dotted(next(iter(config.conductivity_fields())))}"
    if others:
        raise InputError(
            f"cannot be uncertain {reason}. Only materials, films, contacts, lumps, inputs, the "
            "start, offsets and drift can, and of a film either its coefficient or its ambient.",
            others[0],
        )
    if config.sensors.fluxes:
        raise InputError(f"cannot be read {reason}.", ("sensors", "fluxes"))
    for name in ("rank", "method"):
        if getattr(config.solver, name) not in (None, "auto"):
            raise InputError(f"has no meaning {reason}.", ("solver", name))


@dataclass(frozen=True)
class _StageLoad(Excitation):
    """Constant values whose load differs from stage to stage."""

    loads: LoadAt | None = None
    stages: tuple[float, ...] = ()

    def action_at(self, step: int, fraction: float) -> Operator:
        assert self.loads is not None
        is_start = not fraction
        return self.loads(
            0 if is_start else 1 + step * len(self.stages) + self.stages.index(fraction)
        )


class _SharedSteadyFactor(Sweeps):
    def steady_state(self) -> Array:
        """That of the system, by the factor that the tangent will need too."""
        system, held = self._system, self._system.lifts.at(0.0)
        return held + self._steady_solver().solve(
            system.loads.at(0.0) - system.times_stiffness(held)
        )


class FieldProblem(JointProblem):
    """The unknowns of `case`, which must lie on one rank. `at` solves it for some values of them.

    Attributes:
        coefficients: Those of the unknowns that are logarithms.
        unknowns: All of them, in the order of x.
        prior_sqrt: S.
        case: That given, with its fields at their means.
        sensing: How the states become readings.
    """

    # `at` gives its copies these: x, the equation there, its solution, and what a change of x does.
    _x: Array
    _sweeps: Sweeps
    _states: Array
    _acting: list[Excitation]

    def __init__(self, case: Case) -> None:
        config, stated = case.config, case.config.conductivity_fields()
        for key, value in stated.items():
            config = config.with_value(key, value.mean)
        self.case = plain = replace(case, config=config)
        self._materials, self._fields = UncertainMaterials(plain), []
        for key, value in stated.items():
            name = case.config.name_of(key)
            prior = Property(
                name=name, key=dotted(key), unit="W/m/K", mean=value.mean, std=value.std
            )
            self._fields.append(ConductivityField(plain, key, prior, value.correlation_length))
        keys = {dotted(key): key for key in config.uncertain_properties()}
        self._uniform = [
            UniformProperty.of(plain, keys[prior.key], prior)
            for prior in self._materials.properties
        ]
        self.coefficients = [each.unknown for each in self._fields]
        self.coefficients += [each.unknown for each in self._uniform]
        self.unknowns = [*self.coefficients, *unknowns_of(plain)]
        super().__init__(plain, self.unknowns, self.unknowns[0])
        self.prior_sqrt = block_diagonal(list(map(self._root, self.unknowns)), case.domain.comm)
        self.sensing = SteppedReadings(plain)

    @cached_property
    def _goal_times(self) -> Array:
        """Processes reach as far as any goal does."""
        return np.array([0.0 if self._case.config.steady else last_instant(self._case)])

    def __call__(self, x: Array) -> tuple[Array, Operator]:
        """The readings, with time running slowest, and their Jacobian."""
        return self.at(x, for_goals=False).readings()

    def at(self, x: Array, *, for_goals: bool = True) -> "FieldProblem":
        """A copy that is solved for `x`: up to the last reading, or `for_goals` up to theirs."""
        case, solved = self._case, copy.copy(self)
        solved._x, values = x, [block[:, 0] for block in self._blocks.split(x[:, None])]
        of_fields, of_uniform = values[: len(self._fields)], values[len(self._fields) :]
        theta = np.array(
            [u.unknown.level + v[0] for u, v in zip(self._uniform, of_uniform, strict=False)]
        )
        system = self._materials.system_at(theta) if self._uniform else case.system
        added = [each.added_stiffness(v) for each, v in zip(self._fields, of_fields, strict=True)]
        system = replace(system, stiffness=sum(added, start=system.stiffness))
        instants = case.instants(np.maximum(self._times[-1:], for_goals * self._goal_times))
        solved._sweeps = sweeps = _SharedSteadyFactor(system, instants)

        seen: list[Array] = []
        start = sweeps.steady_state() if self._steady_start else np.zeros((case.layout.size, 1))
        list(sweeps.states(start, forced=True, watch=seen.append))
        states, initial = np.hstack(seen).T, np.zeros(case.layout.size)
        count = len(self.coefficients)
        linear = [
            Excitation(self._role(u), u.action, self._copies(u)) for u in self.unknowns[count:]
        ]
        if any(each.role != "none" for each in linear):
            response = sweeps.operator(
                Identity(case.layout), linear, steady_start=self._steady_start, at_stages=True
            )
            states = states + response(np.concatenate(values[count:])).reshape(states.shape)
            for each, value in zip(linear, values[count:], strict=True):
                initial += each.action(value) if each.role == "initial" else 0.0
        solved._states = states

        without_initial = np.vstack([states[0] - initial, states[1:]])
        along = Solved(stage_times(instants), without_initial, self._rates(states))
        ratios = {
            each.unknown.key: np.exp(value) / prior.mean
            for each, value, prior in zip(
                self._uniform, theta, self._materials.properties, strict=True
            )
        }
        loads = [each.loads(v, along) for each, v in zip(self._fields, of_fields, strict=True)]
        loads += [each.loads(ratios, along) for each in self._uniform]
        solved._acting = [
            _StageLoad("load", unknown.action, loads=load, stages=case.scheme.stages)
            for unknown, load in zip(self.coefficients, loads, strict=True)
        ] + linear
        return solved

    def _rates(self, states: Array) -> Array:
        """ẋ at each stage: how far it moves from where `Scheme.advance` starts it, over γ Δt."""
        scheme, starts = self._case.scheme, np.vstack([states[:1], states[:-1]])
        gamma, *later = scheme.stages
        if later:
            before, first = states[:-1:2], states[1::2]
            starts[2::2] = before + (1 - gamma) / gamma * (first - before)
        return (states - starts) / scheme.shift

    # The rest needs a problem from `at`.

    def _response(self, rows: Operator, times: Array, at_stages: bool = False) -> Operator:
        return self._sweeps.at(times).operator(
            rows, self._acting, steady_start=self._steady_start, at_stages=at_stages
        )

    def readings(self) -> tuple[Array, Operator]:
        """Their values, with time running slowest, and their Jacobian."""
        sensing = self.sensing
        followed = sensing.rows(self._states[: len(sensing.stage_times)].T)
        errors = [
            self._over_time(unknown, unknown.action, self._times)
            for unknown in self.unknowns
            if unknown.enters == "sensors"
        ]
        values = sum((error(self._x) for error in errors), start=sensing.of([followed]).ravel())
        return values, summed([self._readings(sensing), *errors])

    def quantity(self, target: Goal | Unknown) -> tuple[Array | None, Array, Operator]:
        """Its instants or None, its values (instants, entries), and their Jacobian.

        The values of a coefficient are its logarithms.
        """
        case = self._case
        if isinstance(target, Goal):
            times, rows = goal_times(case, target), target.entries.rows
            instants = case.instants(times)
            at_steps = rows(self._states[len(case.scheme.stages) * instants.steps].T).T
            values = case.reference + instants.interpolation @ at_steps
            return None if case.config.steady else times, values, self._response(rows, times)
        assert target.reported is not None
        signal = None if target.drive is None else case.system.drives[target.drive].signal
        varies = bool(target.correlation_time or (signal and signal.varies))
        times = self._times if varies else np.zeros(1)
        jacobian = self._over_time(target, target.reported.rows, times)
        level = signal(times)[:, None] if signal else target.level
        return (
            times if varies else None,
            level + jacobian(self._x).reshape(len(times), -1),
            jacobian,
        )
