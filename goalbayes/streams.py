"""The numbers of the random streams, so that no two uses of one seed draw the same values.

A generator is seeded by the user's seed if there is one, then a number from here, then any
counters. Each class is one space of seeds. Results and checkpoints depend on these numbers, so a
new use takes a new one, and none is changed.
"""

from enum import IntEnum, unique


@unique
class FixedStream(IntEnum):
    """Draws that the user's seed must not change: probes, sketches and tests."""

    # Linear algebra.
    ADJOINT_INPUT = 1
    ADJOINT_OUTPUT = 2
    ROW_SAMPLES = 3
    ROW_LENGTHS = 4
    GALERKIN_SKETCH = 5
    EIGENSOLVER_START = 6
    CHANNEL_PROBES = 7
    PROJECTOR_CHECK = 8
    GOAL_WEIGHTS = 13
    SKETCH_INPUTS = 14
    ROW_PROBES = 20
    GOAL_SIZES = 29
    BLOCK_PRODUCT_CHECK = 30

    # The library on the user's operators.
    VARIANCE_DRAWS = 9
    UNCHANGED_CHECK = 15
    SEARCH_START = 16
    SEARCH_CHALLENGE = 17
    SEARCH_FORECAST = 18
    SEARCH_PROBES = 19
    RANKS_INPUT = 32
    RANKS_CHECKSUM = 33
    JACOBIAN_CHECK = 34
    MODEL_NUDGE = 35
    SYMMETRY_CHECK = 36

    # The heat model, and the compressed route.
    SERIES_PILOT = 11
    LATER_GOAL_SCALE = 12
    PRIOR_SCALING = 23
    THIN_PARTS = 31
    FACE_KEYS = 37
    MESH_ADAPTATION = 41

    # The reduced model.
    REGION_NODES = 0
    FIELD_PROBES = 21
    FRESH_FIELDS = 22
    MATERIAL_SAMPLES = 24
    EARLY_DRAWS = 25
    EARLY_DIRECTIONS = 26
    PILOT_SKETCH = 27
    UNSEEN_START = 28
    SNAPSHOTS = 50


@unique
class SyntheticStream(IntEnum):
    """Of `data.synthetic.seed`. The noise takes the seed alone, in a generator of another kind."""

    INITIAL_FIELD = 0
    INPUT_FIELD = 1
    AMPLITUDES = 2
    MATERIALS = 3


@unique
class CompressedStream(IntEnum):
    """Of `solver.seed`, on the compressed route. The seed alone is the same as its stream 0."""

    POSTERIOR = 0
    GAPS = 1
    TRUNCATED_POSTERIOR = 2
    STORED_DRAWS = 10


@unique
class ReducedStream(IntEnum):
    """Of `solver.seed`, on the state-space route. The smoother's own draws take the seed alone."""

    HISTORIES = 1
    INSTANTS = 2
    UNSEEN_REST = 3
    MATERIALS = 4
    TANGENT_TEST = 5
    TRACKED_MAXIMA = 11


@unique
class ChainStream(IntEnum):
    """Of the seed of `sample`. The draws that test Laplace's approximation take the seed alone."""

    MOVES = 1
    MODE_SEARCH = 2
    STARTS = 3
