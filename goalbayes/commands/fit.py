"""`goalbayes fit`: the scales of the noise and of the unknowns, by maximum marginal likelihood."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from goalbayes.case.case import Case
from goalbayes.case.fitting.choice import Choice, choose
from goalbayes.case.fitting.compressed import CompressedLikelihood
from goalbayes.case.fitting.description import choice_warnings, describe_parameters
from goalbayes.case.fitting.likelihood import Likelihood
from goalbayes.case.fitting.scales import FIELD_LENGTH, FitScale, held_names, scales_of, with_values
from goalbayes.case.fitting.standing import Standing, checks_warnings
from goalbayes.case.fitting.state_space import StateSpaceLikelihood
from goalbayes.case.loading import load_case
from goalbayes.case.nonlinear.likelihood import NonlinearLikelihood
from goalbayes.case.reduced.building import require_state_space_route
from goalbayes.case.set_up.verdict import judge_resolution
from goalbayes.case.synthetic import readings_of
from goalbayes.commands.job import ConfigSource, Job, Out, open_job
from goalbayes.commands.run_reduced import run_reduced
from goalbayes.config import Config, dump_config
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.inference.optimise.intervals import LEVEL
from goalbayes.io.documents import versioned, write_json
from goalbayes.online.result import Result

_log = logging.getLogger(__name__)


def fit(
    config: ConfigSource,
    out: Out = None,
    *,
    hold: Sequence[str] = (),
    free: Sequence[str] = (),
    overrides: Sequence[str] = (),
) -> dict[str, Any]:
    """Estimate the scales of the noise and of the unknowns, and write a config with them.

    They are `noise_std`, the initial field's `std` and `correlation_length`, `mean_std`, and
    `NAME.std` and `NAME.correlation_time` of each uncertain input and of `drift`. Flux gauges
    have `flux_noise_std` and `drift.flux_std`. Collective.

    Args:
        config: A config with readings, as a path or a dict.
        out: The folder for `fit.json` and `config.yaml`; by default `results/<config name>`.
        hold: The scales that keep their values, by name or config key. The name of an input, or
            `drift`, holds both of its scales.
        free: `offset_std` is held unless it is named here.
        overrides: Each is `key.path=value`.

    Returns:
        The content of `fit.json`.

    Raises:
        InputError: If the config or a name is bad, or the readings are too few or have no noise.
        ConvergenceError: If no values were found with which the config runs.
    """
    hold, free = ([names] if isinstance(names, str) else names for names in (hold, free))
    with open_job("fit", ("fit.json", "config.yaml"), config, out, overrides) as job:
        case = load_case(job.config, job.comm, need_readings=True)
        document, fitted = _fit_case(job, case, held_names(scales_of(case), hold, free))

        def write(folder: Path) -> None:
            (folder / "config.yaml").write_text(dump_config(fitted), encoding="utf-8")
            write_json(folder / "fit.json", document)

        job.publish(write, "fit.json")
        return versioned(document)


@dataclass(frozen=True)
class _Rehearsal:
    """What came of trying the fitted config on the readings."""

    config: Config
    standing: Standing
    warnings: list[str]
    materials: dict[str, Any] = field(default_factory=dict)
    instruments: dict[str, Any] = field(default_factory=dict)


def _fit_case(job: Job, case: Case, hold: Sequence[str]) -> tuple[dict[str, Any], Config]:
    """The content of `fit.json`, and the fitted config."""
    is_papers = case.config.is_initial_field_problem
    if not is_papers:
        require_state_space_route(case)
    readings, scales = readings_of(case)[0], scales_of(case)
    # Synthetic readings must not be drawn again from the fitted prior.
    case = replace(case, inputs=replace(case.inputs, readings=readings))
    start: Likelihood
    if not case.config.is_nonlinear:
        start = (CompressedLikelihood if is_papers else StateSpaceLikelihood)(case, readings)
    elif FIELD_LENGTH in scales and FIELD_LENGTH not in hold:
        raise InputError(
            f"cannot be fitted where the heat equation is nonlinear. Add --hold {FIELD_LENGTH}.",
            scales[FIELD_LENGTH].key,
        )
    else:
        start = NonlinearLikelihood(case, readings)
    _log.info("Fitting %d scales", len(scales) - len(hold))
    choice, trial = _runnable_choice(job, case, scales, start, hold)

    _log.info("Comparing it with your config")
    stated = start.as_stated()
    warnings = [*choice_warnings(scales, choice), *trial.warnings]
    if cause := start.wrong_unit:
        warnings = [w for w in warnings if cause not in w]
        warnings.insert(0, f"The readings are far from the prior mean. {cause}")
    else:
        warnings += checks_warnings(stated, trial.standing, case.config.doubts is not None)
    document = {
        "parameters": describe_parameters(scales, choice),
        "materials": trial.materials,
        "instruments": trial.instruments,
        "level": LEVEL,
        "log_evidence": trial.standing.log_evidence,
        "initial_log_evidence": stated.log_evidence,
        "checks": trial.standing.checks,
        "initial_checks": stated.checks,
        "observations": int(start.present.sum()),
        "warnings": list(dict.fromkeys([*case.inputs.warnings, *warnings])),
    }
    return document, trial.config


def _runnable_choice(
    job: Job, case: Case, scales: Mapping[str, FitScale], start: Likelihood, hold: Sequence[str]
) -> tuple[Choice, _Rehearsal]:
    """Fit, and try the result. If it does not run, fit again with the likely cause held."""
    implausible: dict[str, float] = {}
    while True:
        choice = choose(scales, start, hold, implausible)
        try:
            return choice, _try(job, with_values(case, choice.values), choice)
        except ConvergenceError as error:
            cause = _most_sharpened(scales, choice)
            if cause is None:
                raise ConvergenceError(f"No fitted config would run. {error}") from error
            implausible = choice.implausible | {cause: choice.values[cause]}


def _most_sharpened(scales: Mapping[str, FitScale], choice: Choice) -> str | None:
    """The scale whose change did most to raise the signal over the noise, if any did."""
    gains = {}
    for name in choice.intervals:
        change = choice.values[name] / scales[name].value
        gains[name] = 1 / change if scales[name].kind == "noise" else change
    return max((name for name in gains if gains[name] > 1), key=gains.__getitem__, default=None)


def _try(job: Job, fitted: Case, choice: Choice) -> _Rehearsal:
    """Check the `fitted` case against the readings.

    Raises:
        ConvergenceError: If it does not run.
    """
    likelihood, misfits = choice.likelihood, []
    # A fit blames the noise for any fault. These are signs that it was something else.
    signs = likelihood.misfits(choice.values)
    if signs and not likelihood.wrong_unit:
        lead = "The readings do not fit even these values, which should not be trusted."
        misfits.append(" ".join([lead, *signs]))
    if isinstance(likelihood, CompressedLikelihood):
        warnings = [*judge_resolution(fitted)[0], *misfits]
        return _Rehearsal(fitted.config, likelihood.standing(choice.values), warnings)
    _log.info("Running the fitted config")
    result = run_reduced(replace(job, staging=None), fitted, None)[1]
    summary, checks = result.summary, result.summary.get("checks", {})
    standing = Standing(summary["log_evidence"], checks.get("backtest"), checks.get("sensors"))
    estimates = (_estimates(result, kind) for kind in ("material", "instrument"))
    return _Rehearsal(fitted.config, standing, [*misfits, *summary["warnings"]], *estimates)


def _estimates(result: Result, kind: str) -> dict[str, Any]:
    return {
        name: {
            "mean": float(goal.mean[0]),
            "std": float(goal.std[0]),
            "interval": result.summary["goals"][name]["interval"],
            "unit": goal.unit,
        }
        for name, goal in result.goals.items()
        if goal.kind == kind
    }
