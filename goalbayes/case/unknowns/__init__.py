"""What a config leaves unknown. A new kind is one module here, and one entry in `_KINDS`.

Together the unknowns are the paper's X. Each is a block of it, independent of the others.
"""

from goalbayes.case.case import Case
from goalbayes.case.unknowns import (
    initial_field,
    initial_level,
    input_field,
    input_value,
    sensor_error,
)
from goalbayes.case.unknowns.unknown import Unknown

__all__ = ["Unknown", "unknowns_of"]

_KINDS = (input_value, input_field, initial_level, initial_field, sensor_error)


def unknowns_of(case: Case) -> list[Unknown]:
    """Every unknown on which the readings of `case` depend linearly. Collective."""
    return [unknown for kind in _KINDS for unknown in kind.unknowns(case)]
