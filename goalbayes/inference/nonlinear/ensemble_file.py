"""The sampler's checkpoint: an `Ensemble` as named arrays in an `.npz` file, with no pickles.

    kind, format_version
    whites, costs, gradients        The positions: (chains, m), (chains,) and (chains, m).
    centre, directions, stds        The reference.

Every other attribute is stored under its own name.
"""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.errors import ARCHIVE_DAMAGE, InputError
from goalbayes.inference.nonlinear.density import Position
from goalbayes.inference.nonlinear.ensemble import Ensemble
from goalbayes.inference.nonlinear.gaussian import InformedGaussian
from goalbayes.io.atomic import write_atomically

FORMAT_VERSION = 1
_KIND = "goalbayes chains"
_POSITIONS = "whites", "costs", "gradients"
_REFERENCE = "centre", "directions", "stds"
_LISTS = "remembered", "draws", "statistics"


def write_ensemble(path: Path, ensemble: Ensemble) -> None:
    """Write the file, whole or not at all."""
    contents: dict[str, Any] = {"kind": _KIND, "format_version": FORMAT_VERSION, **vars(ensemble)}
    contents |= zip(_POSITIONS, zip(*contents.pop("positions"), strict=True), strict=True)
    contents |= vars(contents.pop("reference"))
    contents["seed"] = str(ensemble.seed)  # it may have more than 64 bits
    write_atomically(path, lambda file: np.savez(file, **contents))


def read_ensemble(path: Path) -> Ensemble | None:
    """What the file holds, or None if there is none.

    Raises:
        InputError: If it is damaged, of another kind or of a later release.
    """
    try:
        with path.open("rb") as file, np.load(file) as archive:
            stored = dict(archive)
        if stored["kind"] != _KIND:
            raise KeyError("kind")
        if stored["format_version"] <= FORMAT_VERSION:
            return _ensemble_of(stored)
    except FileNotFoundError:
        return None
    except ARCHIVE_DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is no checkpoint of `sample`. Delete it, or name another file."
        ) from error
    raise InputError(f"{path} was written by a later release of goalbayes. Upgrade to resume it.")


def _ensemble_of(stored: dict[str, np.ndarray]) -> Ensemble:
    special: dict[str, Any] = {
        "seed": int(str(stored["seed"])),
        "positions": list(map(Position, *(stored[name] for name in _POSITIONS))),
        "reference": InformedGaussian(*(stored[name] for name in _REFERENCE)),
        "warm_up": tuple(stored["warm_up"].tolist()),
        **{name: list(stored[name]) for name in _LISTS},
    }
    plain = [each.name for each in fields(Ensemble) if each.name not in special]
    return Ensemble(**special, **{name: stored[name].item() for name in plain})
