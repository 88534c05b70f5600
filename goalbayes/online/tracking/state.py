"""All that a tracker knows, and its file."""

import hashlib
import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from goalbayes.arrays import Array, open_archive
from goalbayes.errors import ARCHIVE_DAMAGE, InputError
from goalbayes.inference.kalman import Belief
from goalbayes.inference.kalman.algebra import covariance_root
from goalbayes.io.atomic import write_atomically
from goalbayes.io.stored_tree import flatten
from goalbayes.online.reduced.model import HeatModel
from goalbayes.online.tracking.live_response import KnownModes, LiveValues
from goalbayes.online.tracking.monitor import Sums
from goalbayes.online.tracking.tracked_model import TrackedState

_KIND, _VERSION = "goalbayes tracker", 2


class TrackerState(NamedTuple):
    """What is known after some rows. Nothing in it is ever changed.

    Attributes:
        time: That of the latest row.
        rows: Their number.
        live: The indices of the inputs that come with the rows.
        values: The latest values of those.
        models: One for each point of the uncertain materials' distribution.
        sums: The state of the misfit tests.
    """

    time: float
    rows: int
    live: tuple[int, ...]
    values: LiveValues
    models: tuple[TrackedState, ...]
    sums: Sums


class SavedState(NamedTuple):
    """The content of a file.

    Attributes:
        state: The tracker's, with each model's as `TrackedModel.stored` gives it.
        bases: For each of its models, the eigenvectors (r, r) in which the modes are given.
            Another machine may find them with other signs.
        bookmark: JSON values that say where in its source the latest row stood.
    """

    state: TrackerState
    bases: list[Array]
    bookmark: Mapping[str, Any]


def fingerprint(model: HeatModel) -> str:
    """A digest of all that `model` holds."""
    arrays: dict[str, np.ndarray] = {}
    digest = hashlib.sha256(json.dumps(flatten(model, "", arrays), sort_keys=True).encode())
    for array in arrays.values():
        digest.update(array.tobytes())
    return digest.hexdigest()


def write_state(path: str | os.PathLike[str], model: str, saved: SavedState) -> None:
    """Write the state of the model with the fingerprint `model`, whole or not at all."""
    state = saved.state
    header = {
        "kind": _KIND,
        "format_version": _VERSION,
        "model": model,
        "time": state.time,
        "rows": state.rows,
        "live": state.live,
        "counts": [
            (each.belief.step, each.belief.rows, each.belief.longest) for each in state.models
        ],
        "row_sum": float(state.sums.row),
        "misfit": state.sums.misfit,
        "bookmark": saved.bookmark,
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "live_times": state.values.times,
        "live_values": state.values.values,
        "sensor_sums": state.sums.sensors,
    }
    for index, (each, basis) in enumerate(zip(state.models, saved.bases, strict=True)):
        arrays |= {
            f"{index}.means": each.belief.means,
            f"{index}.root": each.belief.root,
            f"{index}.triangle": each.belief.triangle,
            f"{index}.known_modes": each.progress.modes,
            f"{index}.open_values": each.open_values,
            f"{index}.basis": basis,
        }
    write_atomically(path, lambda file: np.savez(file, **arrays))


def read_state(path: str | os.PathLike[str], model: str) -> SavedState:
    """Read what `write_state` wrote for the model with the fingerprint `model`.

    Raises:
        InputError: If the file is missing, damaged, too new, or belongs to another model.
    """
    try:
        with open(path, "rb") as file, open_archive(file) as stored:
            header = json.loads(stored["header"].tobytes())
            if header["kind"] != _KIND:
                raise ValueError("it is another kind of file")
            if header["format_version"] > _VERSION:
                raise InputError(f"{path} was saved by a later release. Upgrade goalbayes.")
            if header["model"] != model:
                raise InputError(
                    f"{path} is the state of another model. Give that model, or start afresh with "
                    "another file for the state."
                )
            return _rebuilt(header, dict(stored))
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read the tracker's state {path}: {error.strerror}.") from None
    except ARCHIVE_DAMAGE:
        raise InputError(
            f"{path} is damaged, or not a tracker's state. Start afresh with another file."
        ) from None


def _rebuilt(header: Mapping[str, Any], arrays: dict[str, Array]) -> SavedState:
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("it holds values that are not finite")
    models, bases = [], []
    for index, (step, rows, longest) in enumerate(header["counts"]):
        if header["format_version"] == 1:  # its vectors were columns, and it had no root
            arrays[f"{index}.means"], longest = arrays[f"{index}.mean"].T, 0
            arrays[f"{index}.root"] = covariance_root(arrays[f"{index}.covariance"]).T
        means, root, triangle, modes, open_values, basis = (
            arrays[f"{index}.{name}"]
            for name in ("means", "root", "triangle", "known_modes", "open_values", "basis")
        )
        belief = Belief(int(step), int(rows), int(longest), means, root, triangle)
        models.append(TrackedState(belief, KnownModes(belief.step, modes), open_values))
        bases.append(basis)
    state = TrackerState(
        float(header["time"]),
        int(header["rows"]),
        tuple(map(int, header["live"])),
        LiveValues(arrays["live_times"], arrays["live_values"]),
        tuple(models),
        Sums(arrays["sensor_sums"], float(header["row_sum"]), str(header["misfit"])),
    )
    return SavedState(state, bases, dict(header["bookmark"]))
