"""After a misfit in `run`: tries the additions that need the mesh or the config."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.reduced.doubting import rough_model
from goalbayes.config import UncertainProperty
from goalbayes.config.section import Section
from goalbayes.config.tree import dotted
from goalbayes.config.uncertain import expected_input, expected_property
from goalbayes.config.writing import plain_values
from goalbayes.errors import Key
from goalbayes.inference.optimise.sharing import with_helpers
from goalbayes.online.checks.addition_search import linear_additions, smoothing_of
from goalbayes.online.checks.additions import Addition, additions_of, as_yaml, with_additions
from goalbayes.online.checks.checking import is_mendable
from goalbayes.online.checks.instrument_search import instrument_additions
from goalbayes.online.checks.property_search import property_additions
from goalbayes.online.checks.trials import Bench
from goalbayes.online.reduced.model import HeatModel
from goalbayes.online.result import Result
from goalbayes.online.settings import Settings

_log = logging.getLogger(__name__)

_MOST_PROPERTIES = 24
_OPENED_STD = 0.3  # of a known property's value; it only weighs the basis, and is no prior
_LONGEST_SERIES = 300  # characters that a warning quotes


def with_likely_addition(
    result: Result, case: Case, model: HeatModel | None, doubted: HeatModel | None
) -> Result:
    """`result` with the addition that best explains its misfit, if it has one. Collective.

    Args:
        result: The checked result of `case`.
        case: The case.
        model: The reduced model that gave `result`, and on which all but the known properties
            have been tried; None on the compressed route, where nothing has.
        doubted: The model with `doubt: typical` at its estimate, if the config lacks that.
    """
    if not is_mendable(result) or case.config.is_nonlinear:
        return result
    _log.info("The readings do not fit: trying what would explain them")
    additions = additions_of(result)
    known = [] if _is_plain_noise(additions) else _known_properties(case)
    opened = _opened_model(case, known) if known or doubted or model is None else None
    if opened:
        tried = with_helpers(
            case.domain.comm, lambda: _try(result, case, model, opened, known, doubted)
        )
        additions += tried
    elif model is None:
        return with_additions(result, [], "The case is too large to try what would explain this.")
    series = {dotted(key): expected_input(value) for key, value in case.config.inputs().items()}
    closing = "The case is too large to try other materials." if known and not opened else ""
    return with_additions(result, [_with_series(each, series) for each in additions], closing)


def _try(
    result: Result,
    case: Case,
    model: HeatModel | None,
    opened: HeatModel,
    known: list[Key],
    doubted: HeatModel | None,
) -> list[Addition]:
    """What has not been tried on `model` yet."""
    properties = opened.materials.properties if opened.materials else ()
    logarithms = {item.name: item.nominal for item in properties}
    if model and model.materials:
        logarithms |= dict(
            zip(model.materials.names, model.materials.distribution.centre, strict=True)
        )
    stated = np.array(list(logarithms.values()))
    readings = result.predictions.readings  # type: ignore[union-attr]
    smoothing = smoothing_of(opened.at(stated), case.inputs.times, readings)
    smoothing = replace(smoothing, with_priors=False, with_variances=False)
    bench = Bench(smoothing)
    found = []
    if model is None:
        names = result.summary["misfit"]["faulty"]
        faulty = opened.sensors.index(names[0]) if names else None
        found = linear_additions(smoothing, Settings(validate=case.config.sensors.validate), faulty)
    if _is_plain_noise(found):
        return found
    found += property_additions(bench, opened, stated, set(map(dotted, known)))
    inputs = case.config.inputs().items()
    series = [dotted(key) for key, value in inputs if not isinstance(expected_input(value), float)]
    return found + (
        instrument_additions(bench, replace(doubted, goals=()), series, model) if doubted else []
    )


def _is_plain_noise(additions: list[Addition]) -> bool:
    """Whether more noise is best and enough. A wrong material would have looked like a drift."""
    return bool(additions and additions[0].key == "sensors.noise_std" and additions[0].mends)


def _known_properties(case: Case) -> list[Key]:
    """Those on which the readings may depend. A density acts just as its specific heat does."""
    config = case.config
    idle = ("density", "specific_heat", "diffusivity") if config.steady else ("density",)
    values = config.properties().items()
    known = [key for key, value in values if isinstance(value, float) and value > 0]
    return [key for key in known if key[-1] not in idle][:_MOST_PROPERTIES]


def _opened_model(case: Case, known: list[Key]) -> HeatModel | None:
    """The reduced model for the sensors alone, with the properties `known` made uncertain."""
    config = case.config.model_copy(update={"goal": None, "goals": {}})
    for key in known:
        value = expected_property(case.config.properties()[key])
        config = config.with_value(key, UncertainProperty(mean=value, std=_OPENED_STD * value))
    return rough_model(replace(case, config=config))


def _with_series(addition: Addition, series: Mapping[str, Any]) -> Addition:
    """`addition` with its input's series written out, unless that is long."""
    if not addition.lacks_series:
        return addition
    given = series[addition.key]
    if isinstance(given, Section):
        given = plain_values(given.model_dump(exclude_defaults=True))
    if len(as_yaml(given)) > _LONGEST_SERIES:
        return addition
    return replace(addition, value=addition.value | {"mean": given})
