"""The laws of a config, with the inputs and the unknowns that they bring.

Each law takes over one term of the linear equation, which was assembled with a nominal value.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case
from goalbayes.case.nonlinear.tables import STEFAN_BOLTZMANN, UNITS, property_at
from goalbayes.case.reduced.model_parts import inputs_of
from goalbayes.config.laws import UncertainLaw, UncertainNumber
from goalbayes.config.schema import ABSOLUTE_ZERO
from goalbayes.config.tree import dotted
from goalbayes.errors import InputError, Key
from goalbayes.heat.nonlinear.laws import Law
from goalbayes.heat.physics import Signal
from goalbayes.online.reduced.model import Input, Labels, ReducedUnknown

_KNOTS_PER_CORRELATION = 4  # of an unknown function, which is linear between its knots
_MOST_KNOTS = 400
_FAINT = 1e-8  # of its largest variance: lesser directions of its prior are left out


@dataclass(frozen=True)
class CaseLaws:
    """Those of `case`, in the order of `Config.laws`."""

    case: Case

    @cached_property
    def stated(self) -> dict[Key, Any]:
        """What the config gives for each."""
        return self.case.config.laws()

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        """The model's: those of the linear equation, and then each film's series and per_kelvin."""
        case = self.case
        own = [
            Input(
                name=case.config.name_of(key),
                key=dotted(key),
                unit=self._unit(key),
                signal=signal,
                zero=0.0,
                logged=case.inputs.logged.get(key) or case.inputs.logged.get((*key, "mean")),
            )
            for key, signal in self._signals.items()
        ]
        return (*inputs_of(case), *own)

    def law(self, key: Key, points: int) -> Law:
        """The one at `key`, for so many `points`."""
        case, name, value = self.case, property_at(key), self.stated[key]
        table = self._table(key)
        law = Law(
            kind="integral",
            key=dotted(key),
            points=points,
            knots=table.times - case.reference,
            values=table.values,
            scale=1.0,
            is_measured=key in case.inputs.tables,
        )
        if name == "per_kelvin":
            origin, power = case.reference - case.config.at(key[:-1]).reference, (*key[:2], "power")
            level, setting = case.drive_index(power), self._drive(key)
            return replace(law, kind="feedback", origin=origin, level=level, setting=setting)
        if name == "value":  # the latent term has the nominal heat capacity
            low, high = np.array(case.config.at(key[:-1]).between) - case.reference
            height = getattr(value, "mean", value) / (high - low)
            knots, values = np.array([low, low, high, high]), np.array([0.0, height, height, 0.0])
            nominal = case.inputs.nominal[*key[:2], "specific_heat"]
            return replace(law, knots=knots, values=values, scale=1 / nominal)
        if key[0] == "materials":
            return replace(law, scale=1 / case.inputs.nominal[key])
        scale, ambient = 1 / case.inputs.conditions[int(key[1])].coefficient, case.drive_index(key)
        if name == "coefficient":
            return replace(law, kind="film", scale=scale, level=self._drive(key), setting=ambient)
        origin = case.reference - ABSOLUTE_ZERO[case.config.temperature_unit]
        return replace(
            law, kind="radiation", scale=STEFAN_BOLTZMANN * scale, origin=origin, setting=ambient
        )

    def unknowns(self, drives: int) -> Iterator[ReducedUnknown]:
        """Those among the laws that are no parameters, for a model of so many `drives`."""
        knots = np.cumsum([0, *(len(self.law(key, 0).knots) for key in self.stated)])
        for (key, value), first, end in zip(self.stated.items(), knots, knots[1:], strict=False):
            is_factor = isinstance(value, UncertainLaw) and not value.is_constant
            if not (is_factor or isinstance(value, UncertainNumber)):
                continue
            name, index = self.case.config.name_of(key), self._drive(key)
            unknown = ReducedUnknown(
                name=name,
                kind="input",
                unit=self._unit(key),
                key=dotted(key),
                std=value.log_std if is_factor else value.std,
                correlation_time=value.correlation_time if is_factor else None,
                enters="drive",
                effect=np.eye(drives, 1, -(index or 0)),
                values=np.ones((1, 1)),
                labels=Labels(names=(name,), coordinates=np.empty((1, 0)), nodes=None),
                input=index,
                level=-(value.log_std**2) / 2 if is_factor else 0.0,
                factor_of=np.ones(1) if is_factor else None,
            )
            if is_factor and value.correlation_temperature:
                table, unit = (
                    self._table(key),
                    self.case.config.temperature_unit.replace("deg", "°"),
                )
                root = _matern_root(table.times / value.correlation_temperature)
                names = tuple(f"{knot:.6g} {unit}" for knot in table.times)
                unknown = replace(
                    unknown,
                    kind="curve",
                    enters="table",
                    effect=np.pad(root, ((first, knots[-1] - end), (0, 0))),
                    values=root,
                    labels=Labels(names=names, coordinates=table.times[:, None], nodes=None),
                    factor_of=table.values,
                )
            yield unknown

    @cached_property
    def _signals(self) -> dict[Key, Signal]:
        feedbacks = {key: value for key, value in self.stated.items() if key[-1] == "per_kelvin"}
        means = {key: Signal.constant(getattr(v, "mean", v)) for key, v in feedbacks.items()}
        return {**self.case.inputs.films, **means}

    def _unit(self, key: Key) -> str:
        """What varies in time of a table is only its factor."""
        is_factor = key in self.case.inputs.tables and key in self._signals
        return "" if is_factor else UNITS[property_at(key)]

    def _drive(self, key: Key) -> int | None:
        """The index of the input that the law at `key` has of its own, if it has one."""
        own = list(self._signals)
        return len(self.case.system.drives) + own.index(key) if key in own else None

    def _table(self, key: Key) -> Signal:
        """With the knots of its unknown function, if it has one."""
        inputs, value = self.case.inputs, self.stated[key]
        if key not in inputs.tables:
            return Signal.constant(1.0 if key in self._signals else inputs.nominal.get(key, 1.0))
        table = inputs.tables[key]
        if not (length := getattr(value, "correlation_temperature", None)):
            return table
        counts = np.ceil(_KNOTS_PER_CORRELATION * np.diff(table.times) / length)
        if counts.sum() > _MOST_KNOTS:
            raise InputError(
                f"the function would need {counts.sum():,.0f} knots, and the limit is "
                f"{_MOST_KNOTS}. Give a larger one, or a table with fewer rows.",
                (*key, "correlation_temperature"),
            )
        ends = np.append(0.0, np.cumsum(counts))
        knots = np.interp(np.arange(ends[-1] + 1), ends, table.times)
        return Signal(knots, table(knots))


def _matern_root(places: Array) -> Array:
    """A root of the correlation (1 + √3 d) exp(−√3 d) at these `places`."""
    distances = math.sqrt(3) * np.abs(places[:, None] - places)
    variances, directions = np.linalg.eigh((1 + distances) * np.exp(-distances))
    kept = variances > _FAINT * variances[-1]
    # Signs that do not depend on the machine keep a seed's synthetic truth the same.
    return (directions * np.where(directions[0] < 0, -1, 1))[:, kept] * np.sqrt(variances[kept])
