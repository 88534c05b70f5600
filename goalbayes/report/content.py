"""What the figures and pages show, as plain arrays. Importing this loads no matplotlib.

Lengths are in metres, times in seconds and temperatures in `Setup.temperature_unit`. The mesh has
n nodes and the goal p entries.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from goalbayes.arrays import Array, Indices, Mask

GOAL_KINDS = ("region", "mean_of", "points", "maximum_of")


@dataclass(frozen=True, kw_only=True)
class Mesh:
    """The mesh, or as much of a large one as pictures can show. Its nodes are called points."""

    points: Array  # (points, dim)
    cells: Indices  # (cells, dim + 1) indices of points
    cell_regions: Indices  # (cells,) indices into region_names
    region_names: Sequence[str]
    region_boxes: Array  # (regions, dim, 2) the lower and upper limits of each region
    nodes: Indices | None = None  # (points,) the node of each point; None if they are the same
    # Of a solid whose inner cells were left out: the points through which slices are whole.
    cuts: Indices | None = None
    axisymmetric: bool = False  # x is the radius

    @property
    def dim(self) -> int:
        """1, 2 or 3."""
        return self.points.shape[1]

    def entries_among(self, nodes: Indices | None) -> Indices:
        """Where each point's node stands in `nodes`, or −1. None stands for all nodes in order."""
        own = np.arange(len(self.points)) if self.nodes is None else self.nodes
        if nodes is None:
            return own
        order = np.argsort(nodes)
        nearest = order[np.searchsorted(nodes, own, sorter=order).clip(max=len(nodes) - 1)]
        return np.where(nodes[nearest] == own, nearest, -1)


@dataclass(frozen=True, kw_only=True)
class Part:
    """Some facets and some whole regions, cut to a box.

    As part of the boundary, a region stands for its side in 1-D and its flat faces in 2-D.
    """

    facets: Indices | None = None  # (m, dim) indices of points
    regions: Sequence[int] = ()  # indices into Mesh.region_names
    within: Array | None = None  # (dim, 2) lower and upper limits, ±inf where there is none


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """A boundary condition."""

    label: str  # such as "cpu.bottom, 0.6 W/m²"; the kind is shown in front of it
    kind: Literal["flux", "convection", "temperature"]
    part: Part
    names: Sequence[str] = ()  # of the boundaries in the label


@dataclass(frozen=True, kw_only=True)
class Heater:
    """A power that is spread over a volume or a surface."""

    name: str
    label: str  # such as "heating: core1, 15 ± 6 W"
    part: Part
    on_boundary: bool = False


@dataclass(frozen=True, kw_only=True)
class Contact:
    """A thermal resistance between two regions."""

    label: str  # such as "cpu | sink, 0.001 m² K/W"
    facets: Indices  # (m, dim) indices of points


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """The sensors, or for `place` the candidates."""

    names: Sequence[str]
    points: Array  # (sensors, dim); no columns where there is no mesh
    held_out: Mask  # (sensors,) predicted, but kept out of the inference


@dataclass(frozen=True, kw_only=True)
class Goal:
    """Where on the part a goal lies."""

    name: str = "goal"
    kind: str  # one of GOAL_KINDS
    label: str  # the regions' or the entries' names, joined by commas
    time: float = 0.0  # of a config's only goal
    regions: Sequence[int] = ()  # indices into Mesh.region_names, unless the goal is points
    nodes: Indices | None = None  # region: (p,) nodes, in the order of the goal's entries
    names: Sequence[str] = ()  # mean_of (names of regions) and points: one for each entry
    points: Array | None = None  # points: (p, dim)
    coordinates: Array | None = None  # region: (p, dim) of its nodes


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The part, and all that the config puts on it."""

    title: str
    temperature_unit: Literal["K", "degC"]
    mesh: Mesh
    boundaries: Sequence[Boundary]
    sensors: Sensors
    goals: Sequence[Goal]
    heaters: Sequence[Heater] = ()
    contacts: Sequence[Contact] = ()

    @property
    def goal(self) -> Goal:
        """The first goal, for the pages that have only one."""
        return self.goals[0]


@dataclass(frozen=True, kw_only=True)
class Readings:
    """The columns are `Setup.sensors`, those held out included."""

    times: Array  # (times,) ascending
    values: Array  # (times, sensors), NaN in the gaps
    fitted: Array  # (times, sensors) the model from the posterior mean
    prior: Array  # (times, sensors) the model from the prior mean
    noise_std: Array  # (sensors,)
    steady: bool = False  # then `times` are row numbers


@dataclass(frozen=True, kw_only=True)
class CrossCheck:
    """Each sensor's readings as the other sensors alone predict them."""

    mean: Array  # (times, sensors)
    std: Array  # (times, sensors) of the prediction's error, the sensor's own errors included


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """The posterior of one goal or uncertain value.

    What is constant in time has one row in `mean`, `std`, `prior_std` and `truth`.
    """

    name: str
    kind: str  # one of GOAL_KINDS, or input, field, offsets, drift or material
    unit: str  # of the mean, as in summary.json
    facts: Mapping[str, Any]  # its entry under `goals` in summary.json
    times: Array | None  # (times,) ascending; None for what is constant in time
    names: Sequence[str]  # of the entries; empty for a region or a field
    coordinates: Array  # (p, dim); no columns if the entries have no place
    mean: Array  # (times, p)
    std: Array  # (times, p)
    prior_std: Array  # (times, p)
    truth: Array | None = None  # (times, p) where the data are synthetic
    nodes: Indices | None = None  # (p,) the mesh's nodes, for a region or a field
    maximum_samples: Array | None = None  # (samples,) of the largest value at any place and time
    noise_std: float = 0.0  # of the best sensor, if this is a temperature; limits the digits

    @property
    def is_goal(self) -> bool:
        """Whether the config asked for it, as opposed to leaving it uncertain."""
        return self.kind in GOAL_KINDS

    @property
    def is_nodal(self) -> bool:
        """Whether its entries are nodes of the mesh."""
        return self.kind in ("region", "field")

    @cached_property
    def peak(self) -> tuple[int, int]:
        """The row and the entry of the highest mean."""
        return divmod(int(self.mean.argmax()), self.mean.shape[1])


@dataclass(frozen=True, kw_only=True)
class GoalsContent:
    """A result with any number of goals and uncertain values."""

    title: str
    summary: Mapping[str, Any]  # as written to summary.json
    quantities: Sequence[Quantity]  # the config's goals first
    sensors: Sensors | None = None  # given together with `readings` and `cross_check`
    readings: Readings | None = None
    cross_check: CrossCheck | None = None
    setup: Setup | None = None  # None where there is no mesh


@dataclass(frozen=True, kw_only=True)
class RunContent:
    """The result of a config with one goal at one instant, and an unknown initial field."""

    setup: Setup
    summary: Mapping[str, Any]  # as written to summary.json
    mean: Array  # (p,)
    std: Array  # (p,)
    prior_std: Array  # (p,)
    maximum_samples: Array  # (samples,)
    eigenvalues: Array  # λ, descending, as far past the rank as they are known
    rao_distances: Array  # by rank, from 0
    mean_errors: Array  # by rank, from 0
    readings: Readings
    truth: Array | None = None  # (p,) where the data are synthetic
    notes: Sequence[str] = ()  # what was read


@dataclass(frozen=True, kw_only=True)
class StudyContent:
    """The paper's comparisons of the optimal, the naive and the parameter-space update."""

    setup: Setup
    variance_reduction: Array  # (n,) 1 − posterior variance / prior variance
    parameter_directions: Mapping[int, Array]  # w by its number, from 1; each (n,)
    goal_directions: Mapping[int, Array]  # q̃ by its number, from 1; each (n,)
    optimal: Array  # the three Rao distances by rank, from 0; their lengths may differ
    naive: Array
    parameter: Array
    mean_errors: Array  # by rank, from 0
    mean_snapshots: Mapping[int, Array]  # the low-rank mean by rank; each (p,)
    exact_mean: Array  # (p,)
    covariance_spectrum: Array  # of the goal's posterior covariance, descending
    exact_maximum: Array  # (samples,)
    low_rank_maximum: Array  # (samples,)
    maximum_rank: int  # the rank behind low_rank_maximum
    true_field: Array | None = None  # (n,) at the initial instant
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class PlacementContent:
    """`Setup.sensors` are the candidates. Gains are about the goal, in nats."""

    setup: Setup
    fixed: Indices  # candidates that were installed already
    chosen: Indices  # candidates in the design; the fixed ones may be among them
    counts: Indices  # (k,) the numbers of sensors at which the gains are given
    gains: Array  # (k,) of the chosen design
    whole_field_gains: Array  # (k,) of the design that is best for the whole field
    random_gains: Array  # (designs, k)
