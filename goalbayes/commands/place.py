"""`place`: choose the sensors that tell most about a goal, in a config or a `LinearProblem`."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from goalbayes import stack
from goalbayes.errors import InputError
from goalbayes.inference.design.linear_problem import place_readings
from goalbayes.inference.library.arguments import whole_number
from goalbayes.inference.library.problem import LinearProblem


def place(
    config: str | os.PathLike[str] | Mapping[str, Any] | LinearProblem,
    count: int,
    out: str | os.PathLike[str] | None = None,
    *,
    fixed: Sequence[Any] = (),
    goal: str | None = None,
    overrides: Sequence[str] = (),
    sensors: Sequence[Hashable] | None = None,
) -> dict[str, Any]:
    """Choose the sensors with the greatest expected information gain. Collective.

    Args:
        config: The path of a YAML file, or a dict, whose sensors are the candidates. Or a
            `LinearProblem`, whose readings are; that needs no FEniCSx, and writes no files.
        count: How many to choose, the fixed ones included.
        out: The result folder; by default `results/<config name>`.
        fixed: The names of sensors that are installed already.
        goal: The name of the goal or uncertain value to learn about; by default the first.
        overrides: Each is `key.path=value`, with the value in YAML.
        sensors: For a `LinearProblem`, the name of each reading's sensor. By default each reading
            is a sensor, named by its number.

    Returns:
        The content of `placement.json`, on every rank. A `LinearProblem` has its designs and gains.

    Raises:
        InputError: If the config is bad, a name is not in it, or no design has `count` sensors.
    """
    if isinstance(config, LinearProblem):
        if out is not None or goal is not None or overrides:
            raise InputError("out, goal and overrides are for a config, not a LinearProblem.")
        return place_readings(config, whole_number(count, "count", 1), sensors, fixed)
    if sensors is not None:
        raise InputError("sensors is for a LinearProblem. A config's candidates are its sensors.")
    stack.world()  # says what to install, where the import would not
    from goalbayes.commands.place_config import place_config

    return place_config(config, count, out, fixed, goal, overrides)
