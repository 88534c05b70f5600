"""A nonlinear case on its whole mesh, as a `HeatModel` with sparse matrices.

Every rank gets all of it. The entries of the state are ordered to keep the matrices narrow, in a
way that does not depend on the number of ranks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from goalbayes.arrays import Array, Indices
from goalbayes.case.case import Case
from goalbayes.case.goals import Goal
from goalbayes.case.nonlinear.laws import CaseLaws
from goalbayes.case.parameters.shares import Share, shares_of, varying_shares
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.model_parts import (
    instruments_of,
    padded,
    reduced_goal,
    reduced_unknown,
    stated_model,
)
from goalbayes.case.steady_state import require_steady_start
from goalbayes.case.unknowns import Unknown, unknowns_of
from goalbayes.config.tree import dotted
from goalbayes.errors import InputError
from goalbayes.heat.nonlinear.equation import law_spans
from goalbayes.heat.nonlinear.laws import Law
from goalbayes.heat.reduced.projection import Projection
from goalbayes.linalg.operators.operator import Operator
from goalbayes.linalg.parallel.comm import gather_all, on_root
from goalbayes.online.materials.properties import Term
from goalbayes.online.nonlinear.dynamics import HeatSteps
from goalbayes.online.nonlinear.part import NonlinearHeat
from goalbayes.online.reduced.model import HeatModel, ReducedGoal, ReducedUnknown

_MOST_NODES_OF_FIELDS = 4000  # each has a white number for every node
FIELD_TOO_LARGE = (
    "is a field, which a nonlinear model can hold only with every node, and this case is too large "
    "for that. Use fewer cells or steps, or make it uniform: remove its correlation_length."
)


@dataclass(frozen=True)
class Assembly:
    """That of `case`. Every method is collective."""

    case: Case

    def model(self, *, with_unknowns: bool = True) -> HeatModel:
        """The model. Without its unknowns and parameters, each stands at its mean.

        Raises:
            InputError: If a steady state is needed and no heat can leave, or a field is too large.
        """
        case, config, sensors = self.case, self.case.config, self.case.inputs.sensors
        require_steady_start(case)
        unknowns, loads = self._unknowns(unknowns_of(case) if with_unknowns else [])
        parts = [self._parts(share, loads.shape[1]) for share in self._shares]
        whole = {name: sum(each[name] for each in parts) for name in parts[0]}
        size, columns = whole["mass"].shape
        thermometers = self._rows(case.sensors) * ~sensors.is_flux[:, None]
        projection = Projection(
            mass=whole["mass"],
            stiffness=whole["stiffness"] + diags_array(self.fixed) @ eye_array(size, columns),
            loads=whole["loads"] + loads,
            lifts=np.zeros((columns - size, loads.shape[1])),
        )
        parameters = self._materials.properties if with_unknowns else ()
        model = stated_model(
            case,
            projection,
            self._padded(thermometers) + whole["sensor_rows"] * sensors.is_flux[:, None],
            inputs=self._laws.inputs,
            unknowns=(*unknowns, *(self._law_unknowns(loads.shape[1]) if with_unknowns else ())),
            goals=tuple(map(self._goal, case.goals.values())),
            instruments=instruments_of(case, whole["rates"], whole["direct"], parameters),
            nonlinear=NonlinearHeat(
                laws=self._placed_laws,
                gather=vstack([csr_array((0, size)), *self._gathers], format="csr"),
                uniform=np.ones(size),
                horizon=max(
                    [0.0, *(t for _, g in config.named_goals().values() for t in g.stated_times)]
                ),
            ),
        )
        return self._with_parameters(model) if parameters else model

    @cached_property
    def order(self) -> Indices:
        """For each entry of the model's state, its place in the case's layout."""
        system, by_label = self.case.system, np.argsort(self._labels)
        local = abs(system.mass) + abs(system.stiffness)
        pattern = vstack(gather_all(self.case.domain.comm, local), format="csr")[by_label]
        pattern = pattern[:, by_label].sorted_indices()
        return by_label[reverse_cuthill_mckee(pattern, symmetric_mode=True)]

    @cached_property
    def fixed(self) -> Array:
        """1 for the entries that have a fixed temperature."""
        return self._vectors(self.case.system.fixed.astype(float))

    @cached_property
    def _labels(self) -> Indices:
        layout = self.case.layout
        return layout.gather(np.asarray(layout.labels, dtype=float)).astype(np.int64)

    @cached_property
    def _laws(self) -> CaseLaws:
        return CaseLaws(self.case)

    @cached_property
    def _materials(self) -> UncertainMaterials:
        return UncertainMaterials(self.case)

    @cached_property
    def _shares(self) -> list[Share]:
        return list(shares_of(self.case, self.case))

    def _vectors(self, local: Array) -> Array:
        return self.case.layout.gather(local)[self.order]

    def _matrix(self, local: csr_array) -> csr_array:
        whole = vstack(gather_all(self.case.domain.comm, local), format="csr")
        return whole[self.order][:, self.order]

    def _rows(self, functionals: Operator) -> Array:
        return self._vectors(functionals.T(np.eye(functionals.rows.size))).T

    def _padded(self, rows: Array) -> Array:
        """With a column of zeros for each point."""
        return np.pad(rows, ((0, 0), (0, sum(law.points for law in self._placed_laws))))

    def _law_of(self, share: Share) -> int | None:
        """The index of the law that takes over the term of `share`."""
        for index, key in enumerate(self._laws.stated):
            if key[0] == "heaters":
                if share.drive == self.case.drive_index(key):
                    return index
            elif dotted(key) in share.powers:
                return index
        return None

    @cached_property
    def _gathers(self) -> list[csr_array]:
        """For each law, from the state to its points: the nodes of its term, or a heater's mean."""
        size = len(self.order)
        found = [csr_array((0, size))] * len(self._laws.stated)
        assert {*map(self._law_of, self._shares)} >= {*range(len(found))}, "a law has no term"
        for share in self._shares:
            matrix = share.parts.get("mass", share.parts.get("stiffness"))
            if (index := self._law_of(share)) is None:
                continue
            if matrix is not None:
                (nodes,) = np.nonzero(self._vectors(abs(matrix).sum(axis=1)))
                found[index] = eye_array(size, format="csr")[nodes]
            elif "load" in share.parts:
                found[index] = csr_array(self._vectors(share.parts["load"])[None])
        return found

    @cached_property
    def _placed_laws(self) -> tuple[Law, ...]:
        pairs = zip(self._laws.stated, self._gathers, strict=True)
        return tuple(self._laws.law(key, gather.shape[0]) for key, gather in pairs)

    def _parts(self, share: Share, drives: int) -> dict[str, Any]:
        """Those of a `Term`. A law's share acts on the columns of its points, and on no drive."""
        size, count, laws = len(self.order), len(self.case.inputs.sensors.names), self._placed_laws
        given, comm, found = share.parts, self.case.domain.comm, {}
        for name in ("mass", "stiffness"):
            found[name] = self._matrix(given[name]) if name in given else csr_array((size, size))
        for name in ("sensor_rows", "rates"):
            found[name] = csr_array((count, size))
            if name in given:
                found[name] = hstack(gather_all(comm, given[name]), format="csr")[:, self.order]
        load = self._vectors(given["load"]) if "load" in given else np.zeros(size)
        direct, own_drive = given.get("direct", np.zeros(count)), np.arange(drives) == share.drive
        columns = size + sum(law.points for law in laws)
        to_columns = eye_array(size, columns)
        if (index := self._law_of(share)) is not None:
            own = eye_array(laws[index].points, columns, k=size + law_spans(laws)[index].start)
            to_columns, own_drive = self._gathers[index].T @ own, 0 * own_drive
            if laws[index].kind == "feedback":
                found = {name: csr_array((part.shape[0], 1)) for name, part in found.items()}
                found["stiffness"], found["sensor_rows"] = (
                    csr_array(load[:, None]),
                    csr_array(-direct[:, None]),
                )
                to_columns = own
        free, found = 1 - self.fixed, {name: part @ to_columns for name, part in found.items()}
        return {
            **{name: csr_array(diags_array(free) @ found[name]) for name in ("mass", "stiffness")},
            **{name: found[name].toarray() for name in ("sensor_rows", "rates")},
            "loads": np.outer(free * load, own_drive),
            "direct": np.outer(direct, own_drive),
        }

    def _unknowns(self, unknowns: Sequence[Unknown]) -> tuple[list[ReducedUnknown], Array]:
        """Those of the linear equation; and the loads of fixed temperatures and of fields."""
        case, size, found = self.case, len(self.order), []
        loads = np.zeros((size, len(self._laws.inputs)))
        for index, drive in enumerate(case.system.drives):
            loads[:, index] = self._vectors(drive.vector) * drive.holds
        for unknown in unknowns:
            if unknown.is_field and (size > _MOST_NODES_OF_FIELDS or self._is_gauged(unknown)):
                problem = "is a field, which a nonlinear model cannot combine with flux gauges."
                raise InputError(
                    problem if self._is_gauged(unknown) else FIELD_TOO_LARGE, unknown.key
                )
            white = np.eye(1 if unknown.is_field else unknown.effect.columns.size)
            if unknown.is_field:
                white = np.equal.outer(np.asarray(case.layout.labels), np.arange(size)) * 1.0
                white = white[:, case.layout.gather(unknown.effect(white)).any(axis=0)]
            effect = unknown.effect(white)
            if unknown.enters == "start":
                effect = self._vectors(effect)
            elif unknown.is_field:  # it gets drives of its own
                loads = np.hstack([loads, (1 - self.fixed)[:, None] * self._vectors(effect)])
                effect = np.eye(loads.shape[1])[:, -white.shape[1] :]
            elif unknown.enters == "drive":
                effect = np.eye(loads.shape[1], 1, -(unknown.drive or 0))
            smoothing = self._materials.nominal_smoothing(unknown.name)
            found.append(reduced_unknown(unknown, white, effect, smoothing))
        return [padded(u, loads.shape[1]) if u.enters == "drive" else u for u in found], loads

    def _is_gauged(self, unknown: Unknown) -> bool:
        return unknown.enters == "drive" and bool(self.case.gauge_shares)

    def _law_unknowns(self, drives: int) -> list[ReducedUnknown]:
        smoothing = self._materials.nominal_smoothing
        return [replace(u, smoothing=smoothing(u.name)) for u in self._laws.unknowns(drives)]

    def _goal(self, goal: Goal) -> ReducedGoal:
        rows: Any
        if goal.entries.nodes is None:
            rows = self._rows(goal.entries.rows)
        else:
            places = np.argsort(self._labels[self.order])[goal.entries.nodes]
            rows = eye_array(len(self.order), format="csr")[places]
        return reduced_goal(goal, rows)

    def _with_parameters(self, model: HeatModel) -> HeatModel:
        materials, instruments, terms = self._materials, model.instruments, []
        assert instruments is not None
        keys = [item.key for item in materials.properties if item.target == "terms"]
        for share in varying_shares(self.case, keys) if keys else ():
            parts = self._parts(share, model.projection.loads.shape[1])
            exponents = np.array([share.powers.get(p.key, 0.0) for p in materials.properties])
            terms.append(Term(exponents=exponents, **parts))
        starts = instruments.starts
        stencils = materials.moving.stencils([np.zeros((self.case.layout.local, 0))])
        if stencils:
            points = np.split(self._padded(self._rows(materials.moving.rows)), len(stencils))
            pairs = zip(stencils, points, strict=True)
            stencils = tuple(replace(s, rows=own - own[s.offsets == 0]) for s, own in pairs)
        if model.steady_start and not model.steady:
            starts = on_root(self.case.domain.comm, lambda: _first_readings(model))
        instruments = replace(instruments, stencils=stencils, starts=starts)
        parameters = replace(materials.prior, terms=tuple(terms), range_centre=np.zeros(0))
        return replace(model, instruments=instruments).with_parameters(parameters)


def _first_readings(model: HeatModel) -> Array:
    """`Instruments.starts`."""
    dynamics = HeatSteps(model)
    first = dynamics.start(dynamics.at_prior_mean(0), [item.signal for item in model.inputs])
    return (dynamics.readings(first.states)[0] - model.reference) * ~model.is_flux
