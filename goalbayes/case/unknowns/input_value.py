"""A power, flux, source, ambient or fixed temperature that is uncertain by one number."""

from goalbayes.case.case import Case
from goalbayes.case.inputs import unit_of
from goalbayes.case.unknowns.unknown import ONE_VALUE, Unknown, identity, one_value
from goalbayes.config import UncertainInput
from goalbayes.linalg.operators.operator import functionals


def unknowns(case: Case) -> list[Unknown]:
    """One for each uncertain input that is not a field."""
    config, found = case.config, []
    for key, value in config.inputs().items():
        if not isinstance(value, UncertainInput) or value.is_field:
            continue
        name, drive = config.name_of(key), case.drive_index(key)
        vector = case.system.drives[drive].vector
        unknown = Unknown(
            name=name,
            kind="input",
            unit=unit_of(key, config),
            key=key,
            std=value.std,
            correlation_time=value.correlation_time,
            enters="drive",
            root=identity(ONE_VALUE),
            action=functionals(vector[None], case.layout).T,
            drive=drive,
            reported=one_value(name),
        )
        found.append(unknown)
    return found
