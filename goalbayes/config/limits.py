"""Limits, far above real use, that turn a slip of the finger into a quick refusal."""

MAX_BYTES = 4_000_000  # of a config file
MAX_VALUES = 100_000  # with every alias counted as what it stands for
MAX_DEPTH = 20  # of sections and lists within each other
MAX_NAME_LENGTH = 200  # characters
MAX_STEPS = 10_000_000  # time steps
MAX_SENSORS = 100_000
MAX_CELLS = 10**10
MAX_REFINE = 1_000
MAX_SAMPLES = 100_000_000
