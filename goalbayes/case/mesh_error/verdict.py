"""The mesh's error in a command: what its estimate may cost, and what is said about it.

Rank 0 works alone, on meshes whose size is bounded. So the result is the same on any ranks.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

from goalbayes.case.mesh_error.adapting import TARGET, CaseOn, adapt, halvings
from goalbayes.case.mesh_error.estimate import MeshError
from goalbayes.case.mesh_error.probes import Assembled
from goalbayes.case.meshing import domain_of
from goalbayes.config import Box, Solver
from goalbayes.config.section import Section
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.heat.fem.clipping import Within
from goalbayes.heat.mesh import Domain, StackGrid
from goalbayes.heat.mesh.domain import Blueprint
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.result import GoalResult

_log = logging.getLogger(__name__)

# A run estimates the error on a grid of at most so many nodes, by dimension. Its finer meshes
# then take about as long as the run takes to start.
_QUICK_NODES = {1: 5000, 2: 5000, 3: 8000}
_MOST_GRID_NODES = 24_000  # of one that cannot be coarsened further
_MOST_HALVED_NODES = 80_000  # of a mesh file, which cannot be coarsened at all
_MOST_COARSENING = 32
# The budget of `refine: auto`. A transient needs some fields for each input and each sensor, so its
# nodes times their number are limited too.
_MOST_NODES, _FEWEST_NODES, _MOST_WORK = 40_000, 10_000, 360_000
_SERIOUS_SHIFT = 1.0  # standard deviations
_SERIOUS_SHARE = 0.05  # of the largest rise, in a simulation
_OF_MEAN_PROPERTIES = (
    "The mesh's error was estimated with each property at its mean. A front, such as that of "
    "freezing, may need a finer mesh: `goalbayes converge` measures that"
)


@dataclass(frozen=True)
class MeshVerdict:
    """The entry `mesh_error` of a summary, and the `warnings` and `notes` that go with it."""

    entry: dict[str, Any] | None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_to(self, summary: dict[str, Any]) -> None:
        """Change `summary` in place."""
        summary["mesh_error"] = self.entry
        summary["warnings"] = [*summary["warnings"], *self.warnings]
        summary["notes"] = [*summary["notes"], *self.notes]


def adapted(case: Assembled) -> tuple[Domain, MeshError | None]:
    """The mesh of `refine: auto`, from that of `case`; and on rank 0 its error. Collective."""
    config, comm = case.config, case.domain.comm
    assert config.mesh
    most_nodes = config.mesh.max_nodes or _MOST_NODES
    if case.domain.node_count > most_nodes:
        raise InputError(
            f"auto has a budget of {most_nodes:,} nodes, but the mesh starts with "
            f"{case.domain.node_count:,}. Start from a coarser one, or raise mesh.max_nodes.",
            ("mesh", "refine"),
        )
    estimate = None

    def search() -> Blueprint:
        nonlocal estimate
        blueprint = case.domain.blueprint
        assert blueprint is not None
        if isinstance(blueprint, StackGrid):
            following = blueprint.following(_boxes_in(config))
            blueprint = following if following.node_count() <= most_nodes else blueprint
        try:
            blueprint, estimate = adapt(_case_on(case), blueprint, _budget(case))
        except ConvergenceError as error:  # as without a steady state, which the command refuses
            _log.warning("The mesh could not be refined: %s", error)
        return blueprint

    return domain_of(config, comm, on_root(comm, search)), estimate


def judge_mesh(
    case: Assembled,
    known: MeshError | None,
    posterior: Mapping[str, GoalResult] | None = None,
    *,
    simulated: bool = False,
) -> MeshVerdict:
    """Estimate the mesh's error, and warn if it matters. Collective.

    Args:
        case: The case.
        known: The estimate, if `adapted` has made it.
        posterior: The results by name, if there are any yet.
        simulated: Whether nothing is inferred, so that only the error in kelvin counts.
    """

    def judge() -> MeshVerdict:
        nodes = case.domain.node_count
        try:
            estimate = known or _quick_estimate(case)
            reason = "the mesh is too large for a quick estimate"
        except (InputError, ConvergenceError) as error:
            estimate, reason = None, f"on a mesh of another size, {str(error).rstrip('.')}"
        if estimate is None:
            note = f"The mesh's error was not estimated: {reason}. `goalbayes converge` measures it"
            return MeshVerdict({"nodes": nodes, "skipped": reason}, notes=[note])
        return _verdict(case, estimate, posterior, simulated)

    return on_root(case.domain.comm, judge) if case.config.mesh else MeshVerdict(None)


def _budget(case: Assembled) -> int:
    config = case.config
    assert config.mesh
    fields = 0 if config.steady else len(config.inputs()) + len(case.inputs.sensors.names)
    affordable = max(_MOST_WORK // max(fields, 1), _FEWEST_NODES)
    return config.mesh.max_nodes or min(affordable, _MOST_NODES)


def _boxes_in(value: object) -> Iterator[Within]:
    """Those of heaters, conditions, sensors and goals."""
    if isinstance(value, Box):
        yield value.model_dump(exclude_none=True)
    elif isinstance(value, Section | dict | tuple):
        for item in value if isinstance(value, tuple) else dict(value).values():
            yield from _boxes_in(item)


def _case_on(case: Any) -> CaseOn:
    config = case.config.model_copy(update={"solver": Solver()})  # its own may need several ranks

    def case_on(blueprint: Blueprint, parts: int) -> Assembled:
        domain = domain_of(config, MPI.COMM_SELF, blueprint, parts)
        return replace(case, config=config, domain=domain, for_inference=False)

    return case_on


def _quick_estimate(case: Assembled) -> MeshError | None:
    """A large mesh takes the error of a coarser one, over the square of their ratio."""
    own, dimension = case.domain.blueprint, case.domain.dimension
    assert own
    assert case.config.mesh
    blueprint, factors = own, [case.config.mesh.parts]
    if isinstance(own, StackGrid):
        for factor in range(1, _MOST_COARSENING + 1):
            blueprint, factors = own.coarsened(factor)
            if (nodes := blueprint.node_count()) <= _QUICK_NODES[dimension]:
                break
        if nodes > _MOST_GRID_NODES:
            return None
    elif len(own.points) * 2**dimension > _MOST_HALVED_NODES:
        return None
    case_on = _case_on(case)
    estimate = MeshError.start(case_on(blueprint, 1))
    for halving, factor in zip(halvings(blueprint), factors, strict=True):
        if estimate.probes:
            estimate, _ = estimate.compared(case_on(*halving), factor**-2)
    return estimate


def _verdict(
    case: Assembled,
    estimate: MeshError,
    posterior: Mapping[str, GoalResult] | None,
    simulated: bool,
) -> MeshVerdict:
    config, nodes = case.config, case.domain.node_count
    assert config.mesh
    shifts = [] if simulated else estimate.shifts(posterior)
    worst = max(shifts, key=lambda shift: shift.ratio, default=None)
    entry = {
        "nodes": nodes,
        "skipped": None,
        "largest": estimate.largest,
        "readings": max((shift.ratio for shift in shifts if not shift.name), default=None),
        "goals": {shift.name: shift.ratio for shift in shifts if shift.name},
    }
    left = f"up to {estimate.largest:.2g} K of a rise of {estimate.rise:.3g} K"
    notes, remedy = [], "Set mesh.refine: auto, or a larger number"
    if config.mesh.refine == "auto":
        budget = max(_budget(case), nodes)
        is_met = all(shift.ratio <= TARGET for shift in estimate.shifts())
        remedy = (
            "Set mesh.refine to a number, on a finer mesh" if is_met else "Raise mesh.max_nodes"
        )
        notes.append(
            f"mesh.refine: auto chose {nodes:,} nodes{'' if is_met else ', and stopped short'} "
            f"within its budget of {budget:,}. The mesh's error is {left}"
        )
    if config.is_nonlinear:
        notes.append(_OF_MEAN_PROPERTIES)
    synthetic = config.data and config.data.synthetic
    warnings = []
    if simulated and estimate.largest > max(_SERIOUS_SHARE * estimate.rise, estimate.least_noise):
        warnings.append(f"The mesh is too coarse: its error is {left}. {remedy}.")
    # Readings that this very mesh has made are free of its error.
    elif worst and worst.ratio > _SERIOUS_SHIFT and not (synthetic and synthetic.refine == 1):
        warnings.append(
            f"The mesh is too coarse: its error moves {worst.what} by about {worst.size:.2g}, "
            f"or {worst.ratio:,.1f} times the standard deviation, so do not trust the intervals. "
            f"{remedy}."
        )
    return MeshVerdict(entry, warnings, notes)
