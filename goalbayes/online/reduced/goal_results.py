"""Each goal and uncertain value of a posterior, as a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.online.materials.results import material_results
from goalbayes.online.reduced.goal_spectrum import goal_spectrum
from goalbayes.online.reduced.model import Labels
from goalbayes.online.reduced.peaks import Peak, posterior_peaks, prior_peaks
from goalbayes.online.reduced.posterior import Inference
from goalbayes.online.reduced.smoothing import Marginals
from goalbayes.online.result import GoalResult, describe_truncation
from goalbayes.online.settings import Settings
from goalbayes.online.summaries import (
    describe_maximum,
)

_WITHOUT_MAXIMUM = ("field", "offsets", "drift")


def goal_results(
    posterior: Inference, settings: Settings, *, with_maxima: bool = True
) -> tuple[dict[str, GoalResult], dict[str, dict[str, Any]]]:
    """Each goal and reported unknown, and what the summary says of it besides its ranges."""
    smoothing, everything = posterior.centre, posterior.marginals
    hottest = [m for m in everything.values() if m.quantity.kind == "maximum_of"]
    sampled = [m for m in everything.values() if m.quantity.kind not in _WITHOUT_MAXIMUM]
    sampled = [m for m in sampled if m.quantity.factor_of is None]
    sampling = settings.samples, settings.seed
    peaks = posterior_peaks(smoothing, sampled if with_maxima else hottest, *sampling)
    before = prior_peaks(smoothing, [posterior.priors[m.quantity.name] for m in hottest], *sampling)

    goals, facts = {}, {}
    for name, marginals in everything.items():
        goals[name] = _goal_result(marginals, peaks.get(name), before.get(name))
        described: dict[str, Any] = {"label": marginals.quantity.label}
        facts[name] = described
        if with_maxima and name in peaks:
            described |= {
                "maximum": describe_maximum(peaks[name].overall, marginals.quantity.threshold)
            }
        if spectrum := goal_spectrum(smoothing, smoothing.marginals[name]):
            rank = spectrum.choose_rank(settings.rank, settings.tolerance or 0.0)
            described |= describe_truncation(spectrum, rank)
    for name, result, described in material_results(posterior.model.materials):
        goals[name], facts[name] = result, described
    return goals, facts


def _goal_result(marginals: Marginals, peak: Peak | None, prior_peak: Peak | None) -> GoalResult:
    quantity = marginals.quantity
    columns = marginals.mean, np.sqrt(marginals.variance), np.sqrt(marginals.prior_variance)
    if quantity.factor_of is not None:  # the moments of lognormal values
        mean = quantity.factor_of * np.exp(marginals.mean + marginals.variance / 2)
        before = quantity.factor_of * np.exp(quantity.prior_mean + marginals.prior_variance / 2)
        spreads = np.sqrt(np.expm1([marginals.variance, marginals.prior_variance]))
        columns = mean, mean * spreads[0], before * spreads[1]
    if peak and prior_peak:  # only the hottest point is asked for
        columns = peak.mean[:, None], peak.std[:, None], prior_peak.std[:, None]
    samples = peak.overall.samples if peak else None
    return goal_result(quantity, quantity.unit, quantity.labels, quantity.times, columns, samples)


def goal_result(
    target: Any,
    unit: str,
    entries: Any,
    times: Array | None,
    columns: Sequence[Array],
    maximum_samples: Array | None,
) -> GoalResult:
    """The result for a goal or an unknown.

    Args:
        target: Has its `kind`; and its `label`, if only the hottest of its entries is asked for.
        unit: That of its values.
        entries: Has their `names`, `coordinates` and `nodes`.
        times: Its instants; None if it is constant.
        columns: The mean, the std and the prior's std, each (instants, entries).
        maximum_samples: Of its largest value, if there are any.
    """
    if target.kind == "maximum_of":
        entries = Labels(names=(target.label,), coordinates=np.empty((1, 0)), nodes=None)
    mean, std, prior_std = (values[0] if times is None else values for values in columns)
    return GoalResult(
        kind=target.kind,
        unit=unit,
        times=times,
        names=entries.names,
        coordinates=entries.coordinates,
        mean=mean,
        std=std,
        prior_std=prior_std,
        nodes=entries.nodes,
        maximum_samples=maximum_samples,
    )
