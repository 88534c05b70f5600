"""One record's posterior on the compressed route, summed up and checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.compressed.estimator import GoalEstimate
from goalbayes.inference.library.nonlinear_goal import Distribution
from goalbayes.io.documents import versioned
from goalbayes.linalg.parallel.comm import Comm, on_root
from goalbayes.online.checks.additions import Addition
from goalbayes.online.checks.checking import checked
from goalbayes.online.checks.diagnosis import Diagnosis, weak_data
from goalbayes.online.checks.trust import NEEDS_THE_MESH, with_checks
from goalbayes.online.compressed.model import CompressedModel, compressed_tests
from goalbayes.online.reduced.model import Labels
from goalbayes.online.result import (
    GoalResult,
    Predictions,
    Result,
    describe_range,
    describe_truncation,
)
from goalbayes.online.summaries import (
    describe_goals,
    describe_maximum,
    describe_predictions,
)

# With more, trying additions would take hundreds of times as long as the inference itself.
_MOST_STATES = 250


def assess(
    model: CompressedModel,
    built: Mapping[str, Any],
    labels: Labels,
    record: Array,
    estimate: GoalEstimate,
    warnings: Sequence[str] = (),
    comm: Comm = None,
    measured: bool = True,
) -> Result:
    """The result of one record.

    Args:
        model: The model.
        built: The summary of its build.
        labels: Of its goal's entries.
        record: The readings, (times, sensors), with NaN in the gaps.
        estimate: The goal's posterior for them.
        warnings: About this record, to go first.
        comm: The ranks that call this, and all get the result. They sample the maximum together.
        measured: False for synthetic readings, which the model has no need to be checked against.
    """
    maximum = model.estimator.maximum(estimate, model.settings.samples, model.settings.seed)

    def tested() -> Result:
        result = _result(model, built, labels, record, estimate, maximum, warnings)
        if measured:
            result = with_checks(result, model.settings, model.backtest(record), NEEDS_THE_MESH)
        tests = compressed_tests(estimate.observation, model.estimator.whiten(record), model.times)
        diagnosis = Diagnosis(model, record, estimate.fitted, tests)
        return checked(result, diagnosis, lambda faulty: _additions(model, record, faulty))

    return on_root(comm, tested)


def _result(
    model: CompressedModel,
    built: Mapping[str, Any],
    labels: Labels,
    record: Array,
    estimate: GoalEstimate,
    maximum: Distribution,
    warnings: Sequence[str],
) -> Result:
    estimator, settings = model.estimator, model.settings
    prior_std, findings = estimate.prior_std, [*warnings, *settings.warnings]
    # If even a complete record says nothing, the model's own warnings have said so.
    if not weak_data(built["information_gain"], prior_std, estimator.noise):
        findings += weak_data(estimate.spectrum.information_gain, prior_std, estimator.noise)

    goal = GoalResult(
        kind=_kind(labels),
        unit=model.temperature_unit,
        times=np.array([built["goal"]["time"]], dtype=float),
        names=labels.names,
        coordinates=labels.coordinates,
        mean=estimate.mean[None],
        std=estimate.exact_std[None],
        prior_std=prior_std[None],
        maximum_samples=maximum.samples,
    )
    predicted, variance = estimator.left_out(record, estimate.observation)
    predictions = Predictions(
        times=model.times,
        sensors=model.sensors,
        held_out=~estimator.used,
        noise_std=estimator.noise,
        readings=record,
        mean=predicted,
        std=np.sqrt(variance),
        fitted=estimate.fitted,
        prior=estimator.reading_offset,
    )

    facts = describe_truncation(estimate.spectrum, estimate.rank)
    facts["maximum"] = describe_maximum(maximum, settings.threshold)
    summary = {
        **built,
        **facts,
        "sizes": {**built["sizes"], "observations": estimate.observation.present.sum()},
        "goal": {
            **built["goal"],
            "mean": describe_range(estimate.mean),
            "std": describe_range(estimate.std),
        },
        "goals": describe_goals(
            {"goal": goal}, {"goal": {"label": built["goal"]["label"], **facts}}
        ),
        **describe_predictions(predictions, settings.validate),
        "warnings": findings,
    }
    return Result(
        versioned(summary),
        estimate.mean,
        estimate.mean_low_rank,
        estimate.std,
        prior_std,
        labels.coordinates,
        labels.names,
        goals={"goal": goal},
        predictions=predictions,
    )


def _additions(model: CompressedModel, record: Array, faulty: int | None) -> list[Addition]:
    """Those that explain a misfit, if there is a small reduced model on which to try them."""
    if model.reduced is None or model.reduced.projection.size > _MOST_STATES:
        return []
    # The filter is not needed for a quick start.
    from goalbayes.online.checks.addition_search import linear_additions, smoothing_of

    smoothing = smoothing_of(model.reduced, model.times, record)
    return linear_additions(smoothing, model.settings, faulty)


def _kind(labels: Labels) -> str:
    if not labels.names:
        return "region"
    return "points" if labels.coordinates.shape[1] else "mean_of"
