"""A uniform error of the initial temperature: `prior.mean_std`."""

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.unknowns.unknown import ONE_VALUE, Unknown, identity, one_value
from goalbayes.linalg.operators.operator import functionals


def unknowns(case: Case) -> list[Unknown]:
    """The error, if the config has one."""
    config, key = case.config, ("prior", "mean_std")
    if config.start.mean_std is None:
        return []
    name = config.uncertain_names()[key]
    # On top of a steady state it is a difference, and not a temperature of its own.
    on_steady_state = config.start.mean == "steady"
    return [
        Unknown(
            name=name,
            kind="input",
            unit="K" if on_steady_state else config.temperature_unit,
            level=0.0 if on_steady_state else case.reference,
            key=key,
            std=config.start.mean_std,
            enters="start",
            root=identity(ONE_VALUE),
            action=functionals(np.ones((1, case.layout.local)), case.layout).T,
            reported=one_value(name),
        )
    ]
