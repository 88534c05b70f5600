"""For a config without `doubt`: the model that has it, to see whether the answer hangs on that."""

import logging
from dataclasses import replace

import numpy as np

from goalbayes.case.case import Case
from goalbayes.case.reduced.demands import demands_of
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.projecting import model_on
from goalbayes.case.unknowns import unknowns_of
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.heat.reduced.error_budget import FIELD_SLACK
from goalbayes.heat.reduced.growth import grow_basis
from goalbayes.inference.optimise.sharing import with_helpers
from goalbayes.online.checks.checking import is_mendable
from goalbayes.online.checks.shift import NO_ESTIMATE, fitted_like, shift_to_doubted
from goalbayes.online.checks.trust import FAILING_FACTOR, Shift, with_checks
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.result import Result
from goalbayes.online.settings import Settings

_log = logging.getLogger(__name__)

# A model beside the config's own should cost no more than a few runs, so larger cases go without.
_MOST_NODES_TIMES_SENSORS = 5_000_000
_MOST_STATES = 900
# The work of one sweep over the doubts, in multiplications; an estimate takes about ten. A run that
# shows no fault may spend a second or two on it, and one that does, a minute.
_WORK_UNASKED, _WORK_FOR_A_FAULT = 4e8, 4e10
_TYPICAL_STATES = 25  # for each sensor and input, where there is no reduced model to go by
_ROOM_FOR_DOUBTS = 1.6  # the doubted model's states over the stated one's
_TOO_COSTLY = "it would take many times as long as the run. `doubt: typical` makes it"


def with_shift(
    result: Result, case: Case, settings: Settings, model: HeatModel | None
) -> tuple[Result, HeatModel | None]:
    """`result` with the shift among its checks, and the doubted model if one was made. Collective.

    Args:
        result: That of `case`.
        case: The case.
        settings: From its config.
        model: The reduced model that gave `result`; None on the compressed route.
    """
    checks, has_fault = result.summary.get("checks"), is_mendable(result)
    if settings.doubt or not (checks or has_fault):
        return result, None
    doubted = None
    affordable = _states_for(case, _WORK_FOR_A_FAULT if _shows_fault(result) else _WORK_UNASKED)
    if not case.config.is_nonlinear and _expected_states(case, model) <= affordable:
        _log.info("Checking whether the answer hangs on what the config takes as exact")
        config = case.config.with_value(("doubt",), "typical")
        most_states = min(round(_ROOM_FOR_DOUBTS * affordable), _MOST_STATES)
        doubted = rough_model(replace(case, config=config), most_states, may_fall_short=False)

    def compared() -> tuple[Shift | str, HeatModel | None]:
        if doubted is None or result.predictions is None:
            return _TOO_COSTLY, None
        signals = tuple(item.signal for item in doubted.inputs)
        log = doubted.without_later(Log(case.inputs.times, result.predictions.readings, signals))
        try:
            stated = fitted_like(doubted.doubting(lambda _: False), model, log)
            found = fitted_like(doubted, model, log)
            return shift_to_doubted(
                stated, found, result, settings
            ) if checks else Shift(), found.model
        except ConvergenceError:
            return NO_ESTIMATE, None

    shift, estimated = with_helpers(case.domain.comm, compared)
    if isinstance(shift, Shift) and result.summary["misfit"]["cause"]:
        shift = replace(shift, warning="")  # one fault gets one warning
    if checks:
        result = with_checks(
            result, settings, checks["backtest"] or checks["skipped"]["backtest"], shift
        )
    return result, estimated


def rough_model(
    case: Case, most_states: int = _MOST_STATES, may_fall_short: bool = True
) -> HeatModel | None:
    """That of `case` on the basis of its stated values; None if it is too large. Collective.

    Such a basis serves to compare models, and to estimate a parameter roughly.

    Args:
        case: The case.
        most_states: Where the basis stops growing.
        may_fall_short: Whether a basis that stops there, far from its tolerance, will do.
    """
    if case.domain.node_count * len(case.inputs.sensors.names) > _MOST_NODES_TIMES_SENSORS:
        return None
    materials = UncertainMaterials(case)
    try:
        unknowns = unknowns_of(case)
        demands = demands_of(case, unknowns, materials)
        demands = replace(demands, most_vectors=min(demands.most_vectors, most_states))
        basis = grow_basis(case.system, demands)
        if not may_fall_short and basis.errors.max() > FIELD_SLACK:
            return None
        around = materials.prior.nominal if materials else None
        return model_on(case, unknowns, basis, materials=materials, around=around)
    except (InputError, ConvergenceError):
        return None


def _shows_fault(result: Result) -> bool:
    checks = result.summary.get("checks", {})
    worst = max(checks.get(name) or 1.0 for name in ("backtest", "sensors"))
    return is_mendable(result) or worst > FAILING_FACTOR


def _expected_states(case: Case, model: HeatModel | None) -> int:
    if model:
        return model.projection.size
    sensors, inputs = len(case.inputs.sensors.names), len(case.config.inputs())
    return min(case.layout.size, _TYPICAL_STATES * (sensors + inputs))


def _states_for(case: Case, work: float) -> int:
    """The most states with which one sweep over the doubts takes no more than `work`."""
    sensors, inputs = len(case.inputs.sensors.names), len(case.config.inputs())
    states = np.arange(1.0, _MOST_STATES + 1)
    # An initial field is as many unknowns as there are states, and again for each capacity.
    copies = 2 + len(case.config.materials) if case.config.start.has_field else 1
    size = copies * states + 3 * sensors + inputs
    doubts = (2 + case.domain.dimension) * sensors + 3 * inputs
    return int(np.sum(doubts * size**2 * (10 * states + len(case.inputs.times) * sensors) <= work))
