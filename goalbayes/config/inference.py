"""The parts of the schema that pose the inference: sensors, prior, goal and solver."""

import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Discriminator, Field

from goalbayes.config.limits import MAX_SENSORS
from goalbayes.config.physics import AXES
from goalbayes.config.section import Section
from goalbayes.config.values import (
    TAG_MARK,
    Count,
    CountOrAuto,
    File,
    Name,
    Names,
    Natural,
    NoiseLevel,
    NonNegative,
    Number,
    Points,
    Positive,
    SampleCount,
    SomeNames,
    exactly,
    member,
)
from goalbayes.errors import InputError

DEFAULT_TOLERANCE = 0.01

GridAxis = Annotated[tuple[Number, Number, Count], exactly(3, "[first, last, count]")]
Noise = Annotated[
    Annotated[NoiseLevel, member("one")] | Annotated[dict[Name, NoiseLevel], member("each")],
    Discriminator(lambda value: TAG_MARK + ("each" if isinstance(value, Mapping) else "one")),
]


class Grid(Section):
    """Evenly spaced sensors, named s1, s2, ... with x running fastest."""

    x: GridAxis = Field(description="[first, last, count], in m.")
    y: GridAxis | None = Field(default=None, description="[first, last, count], in m.")
    z: GridAxis | None = Field(default=None, description="[first, last, count], in m.")

    def check(self) -> None:
        if self.z is not None:
            self.require_together("y", "z")
        count = math.prod(getattr(self, axis)[2] for axis in self.given(*AXES))
        if count > MAX_SENSORS:
            raise InputError(f"the grid has {count:,} sensors, and the limit is {MAX_SENSORS:,}.")

    def points(self) -> dict[str, tuple[float, ...]]:
        slowest_first = [_spaced(*getattr(self, axis)) for axis in reversed(self.given(*AXES))]
        return {
            f"s{number}": point[::-1]
            for number, point in enumerate(itertools.product(*slowest_first), start=1)
        }


def _spaced(first: float, last: float, count: int) -> list[float]:
    if count == 1:
        return [first]
    step = (last - first) / (count - 1)
    return [*(first + index * step for index in range(count - 1)), last]


with warnings.catch_warnings():
    # The key `validate` hides a deprecated method of pydantic's, which nothing calls.
    warnings.filterwarnings("ignore", 'Field name "validate"')

    class Sensors(Section):
        """Where the sensors are, and how noisy."""

        one_of = ("points", "grid", "file")

        noise_std: Noise | None = Field(
            default=None,
            description="The noise's standard deviation in K: one number, or one for each name. "
            ".inf means no information. A sensor file may give it instead.",
        )
        points: Points | None = Field(default=None, description="Name to coordinates, in m.")
        grid: Grid | None = Field(default=None, description="Evenly spaced sensors.")
        file: File | None = Field(
            default=None, description="A table with columns name, x, y, z and optionally noise_std."
        )
        validate: Names = Field(  # type: ignore[assignment]
            (), description="Sensors that are predicted, but kept out of the inference."
        )

        def named_points(self) -> dict[str, tuple[float, ...]] | None:
            """Name to coordinates, from `points` or `grid`; None if they are in `file`."""
            return self.points if self.grid is None else self.grid.points()

        def check(self) -> None:
            if self.noise_std is None and self.file is None:
                raise InputError("this key is required.", ("noise_std",))


class Prior(Section):
    """A Matérn prior on the initial temperature."""

    one_of = ("gamma", "std")

    mean: Number = Field(description="The expected temperature.")
    correlation_length: Positive = Field(description="In m.")
    gamma: Positive | None = Field(default=None, description="The scale of the prior's operator.")
    std: Positive | None = Field(
        default=None, description="The standard deviation far from walls, in K."
    )
    boundary: Literal["natural", "robin", "uniform"] = Field(
        default="natural", description="robin evens out the standard deviation near walls."
    )


class Goal(Section):
    """What to infer."""

    one_of = ("region", "mean_of", "points")

    region: SomeNames | None = Field(
        default=None, description="The field in this region, or these."
    )
    mean_of: SomeNames | None = Field(
        default=None, description="The volume average of each region."
    )
    points: Points | None = Field(default=None, description="Name to coordinates, in m.")
    time: NonNegative = Field(default=0.0, description="The instant of the goal, in s.")
    threshold: Number | None = Field(
        default=None,
        description="Asks for the probability that the maximum exceeds this temperature.",
    )


class Solver(Section):
    """The accuracy of the approximation, and how to compute it."""

    exclusive = (("rank", "tolerance"),)

    rank: Natural | None = Field(default=None, description="The rank of the update.")
    tolerance: Positive | None = Field(
        default_factory=lambda earlier: DEFAULT_TOLERANCE if earlier.get("rank") is None else None,
        description="Chooses the rank from this Rao distance. Default: 0.01 if there is no rank.",
    )
    method: Literal["auto", "compressed", "matrix-free", "slepc"] = Field(
        default="auto", description="The route to the eigenpairs."
    )
    linear_solver: Literal["auto", "direct", "mumps", "iterative"] = Field(
        default="auto",
        description="direct: sparse Cholesky, by MUMPS for groups of over 4 ranks. mumps: always "
        "by MUMPS. iterative: CG with GAMG. auto chooses from a memory estimate.",
    )
    group_size: CountOrAuto = Field(
        default="auto", description="The number of MPI ranks that share one factorisation."
    )
    memory_gb: Positive | None = Field(
        default=None, description="The memory per MPI rank to plan for, in GB. Default: detected."
    )
    samples: SampleCount | None = Field(
        default=None,
        description="Samples for the maximum. Default: automatic.",
    )
    seed: Natural = Field(
        default=0, description="Seeds the solver's and the sampler's random numbers."
    )
