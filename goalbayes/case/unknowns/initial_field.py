"""The Matérn field in the initial temperature: the unknown of the paper."""

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.unknowns.unknown import Unknown, identity
from goalbayes.linalg.operators.operator import diagonal


def unknowns(case: Case) -> list[Unknown]:
    """The field, if the config has one. Goals at t = 0 report it, so it has no entries itself."""
    if not case.config.start.has_field:
        return []
    std = case.prior.std
    unit_scale = diagonal(np.full(case.layout.local, 1 / std), case.layout)
    return [
        Unknown(
            name="prior",
            kind="initial_field",
            unit="K",
            key=("prior",),
            std=std,
            enters="start",
            root=unit_scale @ case.prior_sqrt,
            action=identity(case.layout),
            reported=None,
            is_field=True,
        )
    ]
