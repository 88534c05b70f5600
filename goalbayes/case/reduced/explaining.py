"""After a misfit in `run`: tries the additions that need the mesh or the config."""

import logging
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.reduced.demands import demands_of
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.projecting import model_on
from goalbayes.case.unknowns import unknowns_of
from goalbayes.config import UncertainProperty
from goalbayes.config.section import Section
from goalbayes.config.tree import dotted
from goalbayes.config.uncertain import expected_input, expected_property
from goalbayes.config.writing import plain_values
from goalbayes.errors import ConvergenceError, InputError, Key
from goalbayes.heat.reduced.growth import grow_basis
from goalbayes.linalg.lowrank.compression import no_memo
from goalbayes.linalg.parallel.comm import on_root
from goalbayes.online.checks.addition_search import linear_additions, smoothing_of
from goalbayes.online.checks.additions import Addition, additions_of, as_yaml, with_additions
from goalbayes.online.checks.checking import is_mendable
from goalbayes.online.checks.property_search import property_additions
from goalbayes.online.checks.trials import Bench
from goalbayes.online.reduced.model import ReducedModel
from goalbayes.online.result import Result
from goalbayes.online.settings import Settings

_log = logging.getLogger(__name__)

# The search should cost no more than a few runs, so larger cases go without it.
_MOST_NODES_TIMES_SENSORS = 5_000_000
_MOST_STATES = 900
_MOST_PROPERTIES = 24
_OPENED_STD = 0.3  # of a known property's value; it only weighs the basis, and is no prior
_LONGEST_SERIES = 300  # characters that a warning quotes


def with_likely_addition(result: Result, case: Case, model: ReducedModel | None) -> Result:
    """`result` with the addition that best explains its misfit, if it has one. Collective.

    Args:
        result: The checked result of `case`.
        case: The case.
        model: The reduced model that gave `result`, and on which all but the known properties
            have been tried; None on the compressed route, where nothing has.
    """
    if not is_mendable(result):
        return result
    _log.info("The readings do not fit: trying what would explain them")
    additions = additions_of(result)
    known = [] if _is_plain_noise(additions) else _known_properties(case)
    opened = _opened_model(case, known) if known or model is None else None
    if opened:
        tried = on_root(case.domain.comm, lambda: _try(result, case, model, opened, known))
        additions += tried
    elif model is None:
        return with_additions(result, [], "The case is too large to try what would explain this.")
    series = {dotted(key): expected_input(value) for key, value in case.config.inputs().items()}
    closing = "The case is too large to try other materials." if known and not opened else ""
    return with_additions(result, [_with_series(each, series) for each in additions], closing)


def _try(
    result: Result, case: Case, model: ReducedModel | None, opened: ReducedModel, known: list[Key]
) -> list[Addition]:
    """What has not been tried on `model` yet."""
    properties = opened.materials.properties if opened.materials else ()
    logarithms = {item.key: np.log(item.mean) for item in properties}
    if model and model.materials:
        keys = [item.key for item in model.materials.properties]
        logarithms |= dict(zip(keys, model.materials.distribution.centre, strict=True))
    stated = np.array(list(logarithms.values()))
    readings = result.predictions.readings  # type: ignore[union-attr]
    smoothing = smoothing_of(opened.at(stated), case.inputs.times, readings)
    found = []
    if model is None:
        names = result.summary["misfit"]["faulty"]
        faulty = opened.sensors.index(names[0]) if names else None
        found = linear_additions(smoothing, Settings(validate=case.config.sensors.validate), faulty)
    if _is_plain_noise(found):
        return found
    return found + property_additions(Bench(smoothing), opened, stated, set(map(dotted, known)))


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


def _opened_model(case: Case, known: list[Key]) -> ReducedModel | None:
    """The reduced model for the sensors alone, with the properties `known` made uncertain.

    Its basis is that of the stated values, which serves to rank the properties and to estimate one
    roughly. The result is None if the case is too large for it.
    """
    if case.domain.node_count * len(case.inputs.sensors.names) > _MOST_NODES_TIMES_SENSORS:
        return None
    config: Any = case.config.model_copy(update={"goal": None, "goals": {}})
    for key in known:
        value = expected_property(case.config.properties()[key])
        config = _with_value(config, key, UncertainProperty(mean=value, std=_OPENED_STD * value))
    # A copy shares the matrices and the prior, which are dear and stay the same.
    opened = copy(case)
    vars(opened).update(config=config, goals={})
    materials = UncertainMaterials(opened)
    try:
        unknowns = unknowns_of(opened)
        demands = demands_of(opened, unknowns)
        demands = replace(demands, most_vectors=min(demands.most_vectors, _MOST_STATES))
        basis = grow_basis(opened.system, demands, no_memo)
    except (InputError, ConvergenceError):
        return None
    around = np.log([item.mean for item in materials.properties])
    return model_on(opened, unknowns, basis, materials=materials, around=around)


def _with_value(part: Any, key: Key, value: Any) -> Any:
    """A copy of a `part` of a config, with `value` at `key` below it."""
    if not key:
        return value
    first: Any = key[0]  # a name, or an index into a list
    rest = key[1:]
    if isinstance(part, Section):
        return part.model_copy(update={first: _with_value(getattr(part, first), rest, value)})
    changed = _with_value(part[first], rest, value)
    if isinstance(part, Mapping):
        return {**part, first: changed}
    return (*part[:first], changed, *part[first + 1 :])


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
