"""What stands for the mesh of a config that has only lumps."""

from dataclasses import dataclass

import numpy as np

from goalbayes.linalg.parallel.comm import Comm


@dataclass(frozen=True)
class NoMesh:
    """The sizes and names of a `Domain` without nodes. The config admits nothing that needs more.

    Attributes:
        comm: The ranks of the job.
    """

    comm: Comm

    dimension = 1  # so that the solver has a coordinate by which to order the lumps
    node_count = 0
    node_ids = np.zeros(0, dtype=np.int64)
    coordinates = np.zeros((0, dimension))
    bounds = np.zeros((0, 2))
    regions = boundaries = notes = warnings = ()
