"""What is said of a nonlinear posterior: its search, its ranges, and how Gaussian it is."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.errors import ConvergenceError
from goalbayes.inference import kalman
from goalbayes.inference.extended.space import WhiteNoise
from goalbayes.online.nonlinear.mode import Search
from goalbayes.online.nonlinear.ranges import Ranges
from goalbayes.online.nonlinear.tangent import TangentModel
from goalbayes.online.reduced.posterior import Inference
from goalbayes.online.reduced.smoothing import Smoothing
from goalbayes.online.summaries import HALF_WIDTH_95
from goalbayes.streams import ReducedStream

_UNSETTLED = 0.5  # of the log density: the mode may then be one standard deviation away
_DRAWS = 8
_POOR = 0.5  # standard deviations, RMS: a 95% interval then covers 92%


def prior_readings(posterior: Inference) -> Array:
    """The readings with every unknown at 0. A tangent at the mode does not reach so far."""
    centre = posterior.centre
    if posterior.model.nonlinear is None:
        return centre.expected
    search = Search.of(posterior.model, posterior.log)
    try:
        departures = search.dynamics.at_prior_mean(search.priors.steps)
        course = search.dynamics.simulate(departures, posterior.log.signals)
    except ConvergenceError:
        return centre.expected
    return search.readings(search.priors.alone.zeros(), course)


def review(posterior: Inference, seed: int) -> tuple[dict[str, Any], list[str]]:
    """The summary's `nonlinear`, and warnings. A linear model has neither."""
    model, tangent = posterior.model, posterior.centre.linear
    if not (model.nonlinear and model.nonlinear.anchor and isinstance(tangent, TangentModel)):
        return {}, []
    anchor, temperatures = model.nonlinear.anchor, tangent.dynamics.equation.temperatures
    warnings = [
        *Ranges(model).warnings(temperatures(tangent.states)).values(),
        *_too_black(tangent),
    ]
    error, name = max(_errors_of_the_tangent(posterior, tangent, seed), default=(0.0, ""))
    if anchor.shortfall > _UNSETTLED:
        warnings.append(
            f"The search for the mode did not settle in {anchor.iterations} iterations, so the "
            "results may be several standard deviations off. Start from priors that are nearer to "
            "the truth, shorten time.step, or look for heat flows that the config lacks."
        )
    elif error > _POOR:
        size = "some of its own draws cannot be simulated"
        if np.isfinite(error):
            size = f"over its own interval, the tangent errs by {error:.2g} standard deviations"
        warnings.append(
            f"The Gaussian approximation is poor for {name!r}: {size}. That interval is only a "
            "rough guide. Narrower priors, or readings that say more, would help."
        )
    facts = {
        "iterations": anchor.iterations,
        "settled": bool(anchor.shortfall <= _UNSETTLED),
        "tangent_error": error if np.isfinite(error) else None,
    }
    return {"nonlinear": facts}, warnings


def _errors_of_the_tangent(
    posterior: Inference, tangent: TangentModel, seed: int
) -> Iterator[tuple[float, str]]:
    """For each result, in its standard deviations, with its name.

    Draws from the posterior are simulated, and each is led back by one step of the tangent. Were
    the model linear, all would arrive at the mean. What they miss it by is the second-order term.
    """
    centre, log = posterior.centre, posterior.log
    if not (tangent.dynamics.constants or tangent.dynamics.processes):
        return
    smoother = tangent.smoother(centre.record)
    draws = smoother.deviations(_DRAWS, np.random.default_rng([seed, ReducedStream.TANGENT_TEST]))
    squares = dict.fromkeys(centre.marginals, 0.0)
    for draw in range(_DRAWS):
        white = WhiteNoise(*(m + d[..., [draw]] for m, d in zip(smoother.mean, draws, strict=True)))
        try:
            moved = Smoothing(tangent.moved(tangent.priors.departures(white), log.signals), log)
        except ConvergenceError:
            yield np.inf, next(iter(squares), "")
            return
        queries = [kalman.Query(q.outputs, q.positions, variances=False) for q in moved.quantities]
        answers = moved.smoother.smooth(queries, priors=False).answers
        for quantity, answer in zip(moved.quantities, answers, strict=True):
            missed = quantity.prior_mean + answer.mean - centre.marginals[quantity.name].mean
            squares[quantity.name] += np.mean(missed**2 / _variance_of(posterior, quantity.name))
    yield from ((float(np.sqrt(total / _DRAWS)), name) for name, total in squares.items())


def _variance_of(posterior: Inference, name: str) -> Array:
    """That of a result, but not so small that only rounding is left, as at a fixed node."""
    variance = posterior.marginals[name].variance
    return np.maximum(variance, 1e-4 * variance.mean() + 1e-12)


def _too_black(tangent: TangentModel) -> Iterator[str]:
    parameters, tables = tangent.model.materials, tangent.dynamics.table_values
    factors = {}
    if parameters:
        mean, std = parameters.log_moments()
        moved = np.exp(mean - HALF_WIDTH_95 * std - parameters.nominal)  # at the least
        factors = dict(zip((item.key for item in parameters.properties), moved, strict=True))
    laws = tangent.dynamics.equation.laws
    for law, values in zip(laws, tables(tangent.departures.constants), strict=True):
        if law.kind == "radiation" and (largest := factors.get(law.key, 1.0) * values.max()) > 1:
            yield (
                f"The estimate of {law.key} is {largest:.3g} or more, but no emissivity is over 1. "
                "It makes up for something else, such as a larger area or more convection."
            )
