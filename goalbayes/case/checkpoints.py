"""Checkpoints that belong to one case."""

import hashlib
import json
from functools import partial
from pathlib import Path

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.inputs import input_files
from goalbayes.io.checkpoint import Checkpoints

_SHARING_KEYS = {"linear_solver", "group_size", "memory_gb"}  # they do not change the answer


def checkpoints_of(
    case: Case, folder: Path | None, interval: float, resume: bool
) -> Checkpoints | None:
    """Checkpoints in `folder`, saved every `interval` seconds; None if there is no folder."""
    if folder is None:
        return None
    return Checkpoints(folder, partial(_fingerprint, case), case.domain.comm, interval, resume)


def _fingerprint(case: Case) -> str:
    """Of all that this rank's share of the work depends on. Keys left at a default do not count."""
    stated = case.config.model_dump(exclude_defaults=True, exclude={"solver": _SHARING_KEYS})
    # Sorting the keys hides the order of points and inputs, which is that of the stored columns.
    orders: list[object] = [name for goal in case.goals.values() for name in goal.entries.names]
    if not case.config.is_initial_field_problem:
        orders += [*case.goals, *case.config.inputs(), *case.config.properties()]
    facts = stated, case.inputs.sensors.names, orders
    digest = hashlib.sha256(json.dumps(facts, default=str, sort_keys=True).encode())
    digest.update(np.concatenate([case.layout.counts, case.domain.node_ids], dtype=np.int64))
    for path in filter(lambda path: path.is_file(), input_files(case.config)):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
