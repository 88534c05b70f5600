"""The parts of the schema that pose the inference: prior, goal and solver."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field

from goalbayes.config.physics import Box
from goalbayes.config.section import Section
from goalbayes.config.values import (
    TAG_MARK,
    Count,
    CountOrAuto,
    Name,
    Natural,
    NonNegative,
    Number,
    Points,
    Positive,
    SampleCount,
    SomeNames,
    member,
    shown,
)
from goalbayes.errors import InputError

DEFAULT_TOLERANCE = 0.01


def _word_or_number(words: tuple[str, ...], choices: str) -> BeforeValidator:
    """Refuses a word that is not among `words`, and says that `choices` are allowed."""

    def check(value: object) -> object:
        if not isinstance(value, str):
            return value
        if value in words:
            return str(value)
        if value.isalpha():
            raise InputError(f"must be {choices}, not {shown(value)}.")
        return value

    return BeforeValidator(check)


PriorMean = Annotated[
    Annotated[Number, member("number")] | Annotated[Literal["steady"], member("steady")],
    Discriminator(lambda value: TAG_MARK + ("steady" if value == "steady" else "number")),
    _word_or_number(("steady",), "a finite number or steady"),
]


class Prior(Section):
    """What is known of the initial temperature: a mean, and perhaps a Matérn field about it."""

    exclusive = (("gamma", "std"),)

    mean: PriorMean = Field(
        description="The expected temperature; or steady, for that of the inputs at t = 0."
    )
    mean_std: Positive | None = Field(
        default=None, description="The standard deviation of a uniform error of the mean, in K."
    )
    correlation_length: Positive | None = Field(default=None, description="Of the field, in m.")
    gamma: Positive | None = Field(default=None, description="The scale of the prior's operator.")
    std: Positive | None = Field(
        default=None, description="The standard deviation far from walls, in K."
    )
    boundary: Literal["natural", "robin", "uniform"] = Field(
        default="natural",
        description="robin evens out the standard deviation near walls; uniform makes it std at "
        "every node.",
    )

    @property
    def has_field(self) -> bool:
        """Whether there is a Matérn field on top of the mean."""
        return self.correlation_length is not None

    def check(self) -> None:
        scales = self.given("gamma", "std")
        if self.has_field and not scales:
            raise InputError("needs one of gamma or std.")
        if scales and not self.has_field:
            raise InputError(
                f"this key is required with {scales[0]}. For a uniform starting temperature that "
                "is uncertain, give mean_std instead.",
                ("correlation_length",),
            )


def _increasing(times: tuple[float, ...]) -> tuple[float, ...]:
    for index, (earlier, later) in enumerate(itertools.pairwise(times), start=1):
        if later <= earlier:
            raise InputError(f"times must increase, but {later:g} follows {earlier:g}.", (index,))
    return times


def _kind_of_goal_time(value: object) -> str:
    if isinstance(value, list | tuple):
        return TAG_MARK + "list"
    return TAG_MARK + ("word" if value in ("end", "all") else "one")


GoalTime = Annotated[
    Annotated[NonNegative, member("one")]
    | Annotated[
        tuple[NonNegative, ...], Field(min_length=1), AfterValidator(_increasing), member("list")
    ]
    | Annotated[Literal["end", "all"], member("word")],
    Discriminator(_kind_of_goal_time),
    _word_or_number(("end", "all"), "a finite number of seconds, a list of them, end or all"),
]


class Block(Section):
    """A part of the solid, such as a block of a floor plan."""

    region: SomeNames = Field(description="The region, or regions.")
    within: Box | None = Field(default=None, description="Keeps only the part inside this box.")


Blocks = Annotated[
    Annotated[SomeNames, member("regions")]
    | Annotated[dict[Name, Block], Field(min_length=1), member("named")],
    Discriminator(lambda value: TAG_MARK + ("named" if isinstance(value, Mapping) else "regions")),
]


class Goal(Section):
    """What to infer."""

    one_of = ("region", "mean_of", "points", "maximum_of")

    region: SomeNames | None = Field(
        default=None, description="The field in this region, or these."
    )
    mean_of: Blocks | None = Field(
        default=None, description="The volume average of each region; or of each block, by name."
    )
    points: Points | None = Field(
        default=None, description="Name to coordinates in m, or to a lump."
    )
    maximum_of: SomeNames | None = Field(
        default=None, description="The hottest point of this region, or of these together."
    )
    time: GoalTime = Field(
        default=0.0,
        description="In s: one instant or a list; end for the last reading; all for every reading.",
    )
    threshold: Number | None = Field(
        default=None,
        description="Asks for the probability that the maximum exceeds this temperature.",
    )

    @property
    def kind(self) -> str:
        """Which of the keys region, mean_of, points and maximum_of is given."""
        return self.given(*self.one_of)[0]

    @property
    def blocks(self) -> dict[str, Block]:
        """Those of `mean_of`, by name, if it is a mapping."""
        return self.mean_of if isinstance(self.mean_of, dict) else {}

    @property
    def regions(self) -> tuple[str, ...]:
        """All that it names."""
        of_blocks = (region for block in self.blocks.values() for region in block.region)
        return tuple(
            dict.fromkeys(of_blocks) or self.region or self.mean_of or self.maximum_of or ()
        )

    @property
    def stated_times(self) -> tuple[float, ...]:
        """The times that are given as numbers; none for `end` and `all`."""
        if isinstance(self.time, str):
            return ()
        return self.time if isinstance(self.time, tuple) else (self.time,)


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
    any_times: Literal["auto", "always", "never"] = Field(
        default="auto",
        description="Whether the saved model of a config with one goal and only the initial field "
        "unknown also takes readings at other times. auto: if that is quick to prepare.",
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
    inference: Literal["laplace", "mcmc"] = Field(
        default="laplace",
        description="How `run` treats the unknowns that are not linear. mcmc samples them.",
        exclude_if=lambda inference: inference == "laplace",
    )
    evaluations: Annotated[Count, Field(ge=1000)] | None = Field(
        default=None,
        description="The most evaluations of the model by mcmc. Default: 20,000.",
        exclude_if=lambda count: count is None,
    )
    seed: Natural = Field(
        default=0, description="Seeds the solver's and the sampler's random numbers."
    )
