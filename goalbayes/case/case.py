"""A config made concrete: its mesh, its inputs and the operators on them, built when first used."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.case.goals import Goal, goals_of
from goalbayes.case.inputs import Inputs
from goalbayes.case.mesh_error.estimate import MeshError
from goalbayes.case.planning import Plan, plan
from goalbayes.case.sensor_rows import GaugeShare, gauge_shares, mean_rows, point_rows
from goalbayes.config import Config
from goalbayes.config.uncertain import expected_property
from goalbayes.errors import InputError, Key
from goalbayes.heat.compressed.expansion import Expansion
from goalbayes.heat.compressed.later_goal import LaterGoal, later_goal
from goalbayes.heat.fem.prior import Matern, PriorMatrices
from goalbayes.heat.fem.state import StateEntries
from goalbayes.heat.fem.system import HeatSystem, assemble_system, node_layout
from goalbayes.heat.fem.terms import MeshTerm, terms_of
from goalbayes.heat.mesh import Domain
from goalbayes.heat.physics import Material, Physics
from goalbayes.heat.stepping.sweeps import Sweeps
from goalbayes.heat.stepping.timing import Instants, Scheme
from goalbayes.inference.library.problem import LinearProblem
from goalbayes.linalg.lowrank.row_space import RowSpace, row_space_of
from goalbayes.linalg.operators.markov import MarkovRoot
from goalbayes.linalg.operators.operator import Operator, functionals, gathered
from goalbayes.linalg.operators.shells import as_shell
from goalbayes.linalg.operators.sparse import diagonal_matrix
from goalbayes.linalg.parallel.layout import Layout
from goalbayes.linalg.parallel.selection import Selection
from goalbayes.linalg.solvers.solver import Solvers

_log = logging.getLogger(__name__)

# The Krylov basis of the state-space route does not grow with the record. It takes about as much
# memory as the compression of this many readings.
_READINGS_LIKE_A_BASIS = 100
_VECTORS_FOR_A_DIRECTION = 3  # of a later goal, on the mesh and on the goal, alive at once
_FEWEST_DIRECTIONS = 200  # of a later goal: so many are tried however short memory is


@dataclass(frozen=True)
class Case:
    """A config on its mesh. Temperatures in the operators are relative to `reference`.

    Attributes:
        config: The config.
        domain: Its mesh.
        inputs: What its tables hold.
        for_inference: False if it is only simulated.
        mesh_error: On rank 0, the estimate that `mesh.refine: auto` ended with.
    """

    config: Config
    domain: Domain
    inputs: Inputs
    for_inference: bool = True
    mesh_error: MeshError | None = None

    @cached_property
    def state(self) -> StateEntries:
        """The nodes and the lumps."""
        return StateEntries(node_layout(self.domain), tuple(self.config.lumps))

    @property
    def layout(self) -> Layout:
        """How those are spread over the ranks."""
        return self.state.layout

    @cached_property
    def plan(self) -> Plan:
        """The memory that the case needs, and how the ranks share the solves."""
        config, domain, inputs = self.config, self.domain, self.inputs
        sizes = {}
        if self.for_inference:
            sizes = {
                "sensors": len(inputs.sensors.names),
                "times": len(inputs.times),
                "goal_entries": sum(goal.entries.count for goal in self.goals.values()),
            }
            if not config.is_initial_field_problem:
                sizes["times"] = min(sizes["times"], _READINGS_LIKE_A_BASIS)
            elif isinstance(self.goal, Selection):
                sizes["split_entries"] = sizes["goal_entries"]
        return plan(config.solver, domain.comm, self.layout.size, domain.dimension, **sizes)

    @cached_property
    def materials(self) -> list[Material]:
        """In the order of the mesh's regions."""
        by_index: dict[int, Material] = {}
        for name, material in self.inputs.materials.items():
            index = self.domain.region_index(name, ("materials", name))
            if by_index.setdefault(index, material) is not material:
                region = self.domain.regions[index]
                raise InputError(
                    f"the region {region!r} has a material already.", ("materials", name)
                )
        for index, name in enumerate(self.domain.regions):
            if index not in by_index:
                raise InputError(
                    f"the region {name!r} of the mesh has no material.", ("materials",)
                )
        return [by_index[index] for index in range(len(by_index))]

    @cached_property
    def reference(self) -> float:
        """A temperature near those of the part. Only the rounding errors depend on it."""
        if isinstance(mean := self.config.start.mean, float):
            return mean
        surroundings = [c.value(0.0) for c in self.inputs.conditions if c.kind != "flux"]
        links = [link for lump in self.inputs.lumps for link in lump.links]
        surroundings += [link.ambient(0.0) for link in links if link.ambient]
        return float(np.mean(surroundings)) if surroundings else 0.0

    @property
    def physics(self) -> Physics:
        """All that is said about the solid, with uncertain values at their means."""
        inputs = self.inputs
        return Physics(
            self.materials, inputs.conditions, inputs.heaters, inputs.contacts, inputs.lumps
        )

    @cached_property
    def system(self) -> HeatSystem:
        """Its heat equation."""
        strategy = self.plan.strategy
        return assemble_system(self.domain, self.physics, self.state, self.reference, strategy)

    @cached_property
    def terms(self) -> list[MeshTerm]:
        """Those of that equation, with one of its own for each uncertain property and each law."""
        config = self.config
        separate = config.properties() if config.doubts else config.uncertain_properties()
        return list(terms_of(self.domain, self.physics, self.state, {*separate, *config.laws()}))

    @cached_property
    def node_solvers(self) -> Solvers:
        """Solvers for matrices on the mesh alone."""
        solvers, nodes = self.system.solvers, self.state.nodes
        if not self.config.lumps:
            return solvers
        pattern = self.system.mass[: nodes.local, : nodes.size]
        return Solvers(pattern, self.domain.coordinates, nodes, solvers.strategy)

    def drive_index(self, key: Key) -> int:
        """Which of the system's drives is the input at `key`."""
        return next(i for i, d in enumerate(self.system.drives) if d.key == key[: len(d.key)])

    @property
    def scheme(self) -> Scheme:
        """The time scheme."""
        clock = self.config.clock
        if clock.step == "auto":
            return Scheme(clock.scheme, self.inputs.auto_step, not self.config.is_nonlinear)
        return Scheme(clock.scheme, clock.step)

    def instants(self, times: Array) -> Instants:
        """`times`, in seconds, among the steps."""
        return Instants(self.scheme, times)

    def expansion(self, times: Array) -> Expansion:
        """The heat model at `times` as Chebyshev series. Not kept, so that its factor is freed."""
        return Expansion(self.system, self.instants(times))

    @cached_property
    def sweeps(self) -> Sweeps:
        """The heat model by time stepping, up to the last reading."""
        return Sweeps(self.system, self.instants(self.inputs.times))

    @cached_property
    def sensors(self) -> Operator:
        """A of `sensor_rows`: from the state to what the sensors follow."""
        sensors, section = self.inputs.sensors, self.config.sensors
        places: list[Array | str | None] = [
            point if is_point else sensors.lumps.get(index)
            for index, (point, is_point) in enumerate(
                zip(sensors.points, sensors.is_point, strict=True)
            )
        ]
        key = ("sensors", *section.given("points", "grid", "file"))
        rows = point_rows(self.domain, self.state, places, sensors.names, key)
        rows = rows + mean_rows(self.domain, self.state, sensors)
        return functionals(sum((share.values for share in self.gauge_shares), rows), self.layout)

    @cached_property
    def sensor_rates(self) -> Operator:
        """B of `sensor_rows`."""
        nothing = csr_array((len(self.inputs.sensors.names), self.layout.local))
        return functionals(sum((share.rates for share in self.gauge_shares), nothing), self.layout)

    def sensors_direct(self, key: Key) -> Operator:
        """From a load of the input at `key` to its column of D of `sensor_rows`."""
        rows = csr_array((len(self.inputs.sensors.names), self.layout.local))
        for term, share in zip(
            self.terms if self.gauge_shares else (), self.gauge_shares, strict=True
        ):
            if term.drive and term.drive == key[: len(term.drive)]:
                rows = -share.weights
        return functionals(rows, self.layout)

    @cached_property
    def gauge_shares(self) -> list[GaugeShare]:
        """What each of `terms` adds to the flux gauges; empty if there are none."""
        inputs = self.inputs
        if not inputs.sensors.is_flux.any():
            return []
        outward = [gauge.outward for gauge in (self.config.sensors.fluxes or {}).values()]
        return gauge_shares(
            self.domain,
            self.state,
            inputs.sensors,
            self.terms,
            inputs.conditions,
            self.system.fixed,
            outward,
        )

    @property
    def lags(self) -> Array:
        """Each sensor's response time as the config states it, in seconds; 0 for none."""
        stated = self.inputs.sensors.each(self.config.sensors.response_time)
        return np.array([expected_property(lag or 0.0) for lag in stated])

    @cached_property
    def goals(self) -> dict[str, Goal]:
        """The config's goals, by name."""
        return goals_of(self.config, self.domain, self.state)

    @cached_property
    def prior(self) -> Matern:
        """The scales of the initial field, for a config that has one."""
        section, dimension = self.config.start, self.domain.dimension
        length = section.correlation_length or 0.0
        if section.gamma:
            return Matern.from_gamma(dimension, length, section.gamma)
        return Matern(dimension, length, section.std or 0.0)

    @cached_property
    def prior_matrices(self) -> PriorMatrices:
        """The parts of that field's prior that do not depend on its scales."""
        return PriorMatrices.assemble(self.domain, self.config.start.boundary)

    @cached_property
    def prior_sqrt(self) -> MarkovRoot:
        """S: from white noise to the initial state. A lump starts off by the field's `std`."""
        root = self.prior_matrices.root(self.prior, self.node_solvers)
        if not self.config.lumps:
            return root
        on_lumps = np.sum([self.state.lump(name) for name in self.config.lumps], axis=0)
        matrix = self.state.matrix(root.matrix) + diagonal_matrix(
            on_lumps / self.prior.std, self.layout
        )
        return MarkovRoot(matrix, self.state.vector(root.weights) + on_lumps, self.system.solvers)

    # The rest is for the paper's problem alone: `config.is_initial_field_problem`.

    @property
    def goal(self) -> Operator:
        """From the field at the goal's time to the goal."""
        return self.goals["goal"].entries.rows

    @cached_property
    def _split_goal(self) -> Operator:
        """`goal`, with a region's entries split over the ranks."""
        if isinstance(self.goal, Selection):
            return Selection(self.goal.mask, self.layout, split=True)
        return self.goal

    @property
    def goal_time(self) -> float:
        """The goal's instant, in seconds."""
        return float(self.goals["goal"].time[0])

    @property
    def goal_names(self) -> list[str]:
        """Of the goal's entries; empty for a region."""
        return list(self.goals["goal"].entries.names)

    @property
    def goal_coordinates(self) -> Array:
        """(p, dimension); with no columns for averages."""
        return self.goals["goal"].entries.coordinates

    @cached_property
    def later_goal(self) -> LaterGoal | None:
        """The goal as a map from the initial state, unless its time is 0."""
        if not self.goal_time:
            return None
        _log.info("Carrying the goal to %g s", self.goal_time)
        goal = self._split_goal
        entries = _VECTORS_FOR_A_DIRECTION * (max(self.layout.counts) + max(goal.rows.counts))
        most = max(int(self.plan.spare_bytes / (8 * entries)), _FEWEST_DIRECTIONS)
        expansion = self.expansion(np.array([self.goal_time]))
        return later_goal(expansion, goal, self.prior_sqrt, most, ("goal", "time"))

    def goal_row_space(self) -> RowSpace:
        """That of O S. For a region, the ranks share the rows of O S and of all that follows."""
        later = self.later_goal
        return later.row_space if later else row_space_of(self._split_goal, self.prior_sqrt)

    @property
    def goal_offset(self) -> Array:
        """The goal that the prior mean gives."""
        forced = self.later_goal.offset if self.later_goal else np.zeros(self.goal.rows.size)
        return self.reference + forced

    def problem(self, noise: Array) -> LinearProblem:
        """G, S and O as PETSc shell matrices, with this noise for each sensor or each reading."""
        later = self.later_goal
        readings = len(self.inputs.times), self.sensors.rows.size
        problem = LinearProblem(
            forward=as_shell(self.sweeps.operator(self.sensors)),
            prior_sqrt=as_shell(self.prior_sqrt),
            noise_std=np.broadcast_to(noise, readings).ravel(),
            goal=as_shell(gathered(later.operator) if later else self.goal),
        )
        problem.goal_prior_mean = self.goal_offset
        return problem
