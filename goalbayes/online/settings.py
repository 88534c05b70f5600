"""What a saved model keeps of its config, besides the physics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Settings:
    """How to read, sample and judge a record. The names are part of the format of `model.npz`.

    Attributes:
        table: The config's `data` keys, which say how to read a file.
        every: Seconds per row, for a table without times.
        end: Later rows of a table are dropped, not refused.
        threshold: That of the paper's single goal.
        samples: For the maxima; None to choose by their cost.
        seed: Seeds those samples.
        validate: The sensors that are held out.
        warnings: About the set-up, so they hold for every record.
        suspects: Coarse parts of the set-up, to name if the readings do not fit.
        logged_series: The keys of the inputs that came from the file of the readings.
        rank: How many eigenvalues to report for a goal at one instant.
        tolerance: The Rao distance that chooses that number if `rank` is None.
        doubt: Whether the config has a `doubt`.
    """

    table: Mapping[str, Any] = field(default_factory=dict)
    every: float | None = None
    end: float | None = None
    threshold: float | None = None
    samples: int | None = None
    seed: int = 0
    validate: Sequence[str] = ()
    warnings: Sequence[str] = ()
    suspects: Sequence[str] = ()
    logged_series: Sequence[str] = ()
    rank: int | None = None
    tolerance: float | None = None
    doubt: bool = False
