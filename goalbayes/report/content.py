"""What the figures and pages show, as plain arrays. Importing this loads no matplotlib.

Lengths are in metres, times in seconds and temperatures in `Setup.temperature_unit`. The mesh has
n nodes and the goal p entries.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from goalbayes.arrays import Array, Indices, Mask


@dataclass(frozen=True, kw_only=True)
class Mesh:
    points: Array  # (n, dim)
    cells: Indices  # (cells, dim + 1) node indices
    cell_regions: Indices  # (cells,) indices into region_names
    region_names: Sequence[str]

    @property
    def dim(self) -> int:
        return self.points.shape[1]


@dataclass(frozen=True, kw_only=True)
class Boundary:
    label: str  # such as "cpu.bottom, 0.6 W/m²"; the kind is shown in front of it
    kind: Literal["flux", "convection", "temperature"]
    facets: Indices  # (m, dim) node indices
    within: Array | None = None  # (dim, 2) lower and upper limits, ±inf where there is none


@dataclass(frozen=True, kw_only=True)
class Sensors:
    names: Sequence[str]
    points: Array  # (sensors, dim)
    held_out: Mask  # (sensors,) predicted, but kept out of the inference


@dataclass(frozen=True, kw_only=True)
class Goal:
    kind: Literal["region", "mean_of", "points"]
    label: str  # the region's name, or the entries' names joined by commas
    time: float = 0.0
    nodes: Indices | None = None  # region: (p,) node indices, in the order of the goal's entries
    names: Sequence[str] = ()  # mean_of (names of regions) and points: one for each entry
    points: Array | None = None  # points: (p, dim)


@dataclass(frozen=True, kw_only=True)
class Setup:
    title: str
    temperature_unit: Literal["K", "degC"]
    mesh: Mesh
    boundaries: Sequence[Boundary]
    sensors: Sensors
    goal: Goal


@dataclass(frozen=True, kw_only=True)
class Readings:
    """The columns are `Setup.sensors`, those held out included."""

    times: Array  # (times,) ascending
    values: Array  # (times, sensors), NaN in the gaps
    fitted: Array  # (times, sensors) the model from the posterior mean
    prior: Array  # (times, sensors) the model from the prior mean
    noise_std: Array  # (sensors,)


@dataclass(frozen=True, kw_only=True)
class RunContent:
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
