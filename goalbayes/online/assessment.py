"""One record's posterior, summed up and checked: the part that `run` and `infer` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.estimator import Estimate
from goalbayes.inference.misfit import ChiSquare, misfit
from goalbayes.inference.nonlinear import Distribution
from goalbayes.io.documents import versioned
from goalbayes.online.diagnosis import Diagnosis, weak_data
from goalbayes.online.result import Result, describe_range, describe_truncation

if TYPE_CHECKING:
    from goalbayes.online.model import Model

_QUANTILES = (0.025, 0.05, 0.5, 0.95, 0.975)


def assess(
    model: "Model", record: Array, estimate: Estimate, warnings: Sequence[str] = ()
) -> tuple[Result, Distribution]:
    """The result, and the samples of the goal's maximum."""
    estimator, settings = model.estimator, model.settings
    maximum = estimator.maximum(estimate, settings.samples, settings.seed)
    tests, prior_std = misfit(estimate.observation, estimator.whiten(record)), estimator.std(0)
    present, errors = estimate.observation.present, record - estimate.fitted
    diagnosis = Diagnosis(model, record, errors, tests)
    findings = [*warnings, *settings.warnings, *diagnosis.warnings()]
    # If even a complete record says nothing, the model's own warnings have said so.
    if not weak_data(model.summary["information_gain"], prior_std, estimator.noise):
        findings += weak_data(estimate.spectrum.information_gain, prior_std, estimator.noise)

    summary = {**model.summary, **describe_truncation(estimate.spectrum, estimate.rank)}
    summary |= {
        "sizes": {**summary["sizes"], "observations": present.sum()},
        "goal": {
            **summary["goal"],
            "mean": describe_range(estimate.mean),
            "std": describe_range(estimate.std),
        },
        "maximum": _describe_maximum(maximum, settings.threshold),
        "validation": {
            name: _root_mean_square(errors[:, model.sensors.index(name)])
            for name in settings.validate
        },
        "misfit": {
            **_describe_test(tests.overall),
            "residuals": _describe_test(tests.noise.sum()),
            "prior": _describe_test(tests.signal),
            "sensors": {
                name: _describe_test(tests.per_sensor[index])
                for index, name in enumerate(model.sensors)
                if present[:, index].any()
            },
        },
        "warnings": findings,
    }
    values = estimate.mean, estimate.mean_low_rank, estimate.std, prior_std
    return Result(versioned(summary), *values, model.goal_coordinates, model.goal_names), maximum


def _root_mean_square(errors: Array) -> float | None:
    known = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else None


def _describe_test(test: ChiSquare) -> dict[str, Any]:
    return {"ratio": test.ratio, "degrees_of_freedom": test.freedom, "p_value": test.p_value}


def _describe_maximum(maximum: Distribution, threshold: float | None) -> dict[str, Any]:
    return {
        "mean": maximum.mean,
        "std": maximum.std,
        "quantiles": dict(zip(map(str, _QUANTILES), maximum.quantile(_QUANTILES), strict=True)),
        "threshold": threshold,
        "exceedance": None if threshold is None else maximum.exceedance(threshold),
        "exceedance_error": None if threshold is None else maximum.exceedance_error(threshold),
        "mean_error": maximum.mean_error,
        "samples": len(maximum.samples),
    }
