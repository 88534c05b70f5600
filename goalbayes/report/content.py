"""What the figures show of a part, a study and a placement. Importing this loads no matplotlib.

Lengths are in metres and temperatures in `Setup.temperature_unit`. The mesh has n nodes and the
goal p entries.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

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
    revolved: str = ""  # "axis" or "centre" if the part is turned around x = 0

    @property
    def dim(self) -> int:
        """1, 2 or 3; or 0 for the empty mesh of a config that has only lumps."""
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
class Feature:
    """A boundary condition, a contact or a heater: some facets and regions, cut to a box.

    A `source` heats its regions. For the other kinds, a region stands for its side in 1-D and its
    flat faces in 2-D.
    """

    kind: Literal["flux", "convection", "temperature", "contact", "heater", "source"]
    label: str  # such as "heating: core1, 15 ± 6 W"
    names: Sequence[str] = ()  # of the heater, or of the boundaries
    facets: Indices | None = None  # (m, dim) indices of points
    regions: Sequence[int] = ()  # indices into Mesh.region_names
    within: Array | None = None  # (dim, 2) lower and upper limits, ±inf where there is none


@dataclass(frozen=True, kw_only=True)
class GoalPlace:
    """Where on the part a goal lies."""

    name: str = "goal"
    kind: str  # one of GOAL_KINDS
    regions: Sequence[int] = ()  # indices into Mesh.region_names, unless the goal is points
    nodes: Indices | None = None  # region: (p,) nodes, in the order of the goal's entries
    names: Sequence[str] = ()  # mean_of and points: one for each entry
    points: Array | None = None  # points: (p, dim), NaN on a lump


@dataclass(frozen=True, kw_only=True)
class LumpSketch:
    """A lump in words."""

    name: str
    lines: Sequence[str]  # its name and capacity, its heaters and its sensors
    links: Sequence[tuple[str, str]]  # the conductance of each, and its other end


@dataclass(frozen=True)
class BlockMap:
    """A value for each block of one layer's floor plan."""

    layer: str
    label: str  # such as "Power (W)"
    names: Sequence[str]
    boxes: Array  # (blocks, 2, 2) the lower and upper limits of x and z
    values: Array  # (blocks,)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The part, and all that the config puts on it."""

    title: str
    temperature_unit: Literal["K", "degC"]
    mesh: Mesh
    features: Sequence[Feature]
    sensors: Sequence[str]  # their names; for `place`, those of the candidates
    sensor_points: Array  # (sensors, dim), NaN for an average, a gauge or a lump's sensor
    held_out: Mask  # (sensors,) predicted, but kept out of the inference
    goals: Sequence[GoalPlace]
    lumps: Sequence[LumpSketch] = ()
    block_maps: Sequence[BlockMap] = ()

    def features_of(self, *kinds: str) -> list[Feature]:
        """Those of these kinds."""
        return [feature for feature in self.features if feature.kind in kinds]

    def names(self) -> dict[str, Sequence[str]]:
        """All of the user's names in it, by what they name."""
        return {
            "region": self.mesh.region_names,
            "sensor": self.sensors,
            "lump": [lump.name for lump in self.lumps],
            "heater": [each.names[0] for each in self.features_of("source", "heater")],
            "goal": [goal.name for goal in self.goals],
            "point": [name for goal in self.goals for name in goal.names],
            "boundary": [name for feature in self.features for name in feature.names],
        }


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
