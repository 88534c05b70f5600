"""For a config without `doubt`: the model that has it, to see whether the answer hangs on that."""

import logging
from dataclasses import replace

from goalbayes.case.case import Case
from goalbayes.case.reduced.demands import demands_of
from goalbayes.case.reduced.materials import UncertainMaterials
from goalbayes.case.reduced.projecting import model_on
from goalbayes.case.unknowns import unknowns_of
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.heat.reduced.growth import grow_basis
from goalbayes.inference.optimise.sharing import with_helpers
from goalbayes.online.checks.checking import is_mendable
from goalbayes.online.checks.shift import NO_ESTIMATE, fitted_like, shift_to_doubted
from goalbayes.online.checks.trust import Shift, with_checks
from goalbayes.online.reduced.model import Log, ReducedModel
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
_TOO_COSTLY = "it would take many times as long as the run. `doubt: typical` makes it"


def with_shift(
    result: Result, case: Case, settings: Settings, model: ReducedModel | None
) -> tuple[Result, ReducedModel | None]:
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
    affordable = _WORK_FOR_A_FAULT if result.summary["warnings"] else _WORK_UNASKED
    if not case.config.is_nonlinear and _work(case, model) <= affordable:
        _log.info("Checking whether the answer hangs on what the config takes as exact")
        doubted = rough_model(replace(case, config=case.config.with_value(("doubt",), "typical")))

    def compared() -> tuple[Shift | str, ReducedModel | None]:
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


def rough_model(case: Case) -> ReducedModel | None:
    """That of `case` on the basis of its stated values; None if it is too large. Collective.

    Such a basis serves to compare models, and to estimate a parameter roughly.
    """
    if case.domain.node_count * len(case.inputs.sensors.names) > _MOST_NODES_TIMES_SENSORS:
        return None
    materials = UncertainMaterials(case)
    try:
        unknowns = unknowns_of(case)
        demands = demands_of(case, unknowns, materials)
        demands = replace(demands, most_vectors=min(demands.most_vectors, _MOST_STATES))
        basis = grow_basis(case.system, demands)
        around = materials.prior.nominal if materials else None
        return model_on(case, unknowns, basis, materials=materials, around=around)
    except (InputError, ConvergenceError):
        return None


def _work(case: Case, model: ReducedModel | None) -> float:
    sensors, inputs = len(case.inputs.sensors.names), len(case.config.inputs())
    states = min(case.layout.size, _TYPICAL_STATES * (sensors + inputs))
    if model:
        states = model.projection.size
    size = states * (2 if case.config.start.has_field else 1) + 3 * sensors + inputs
    doubts = (2 + case.domain.dimension) * sensors + 3 * inputs
    return doubts * size**2 * (10 * states + len(case.inputs.times) * sensors)
