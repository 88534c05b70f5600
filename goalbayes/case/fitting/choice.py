"""From the likelihood to the values that are written: the estimates, where those can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from goalbayes.case.fitting.likelihood import Likelihood
from goalbayes.case.fitting.plausibility import ceilings
from goalbayes.case.fitting.scales import FitScale, Values
from goalbayes.errors import InputError
from goalbayes.inference.optimise.intervals import DROP, Interval

_MOST_RENEWALS = 3
# Readings with less noise than this are simulated ones: in K, or of their departures' RMS.
_LEAST_NOISE, _LEAST_NOISE_SHARE = 1e-6, 1e-5
# A standard deviation trades off against its correlation length or time, so those come first.
_SETTLING_ORDER = ("length", "time", "std", "noise")


@dataclass(frozen=True)
class Choice:
    """The outcome of a fit.

    Attributes:
        values: Of all scales, to be written.
        likelihood: One that is accurate there.
        intervals: Of each scale that was fitted.
        given_others: For each that is undetermined, its interval once those before it are settled.
        implausible: The value that the best fit needed, for each that keeps the user's instead.
            The other scale of its unknown, if any, is then held too.
    """

    values: dict[str, float]
    likelihood: Likelihood
    intervals: dict[str, Interval]
    given_others: dict[str, Interval]
    implausible: dict[str, float]


def choose(
    scales: Mapping[str, FitScale], likelihood: Likelihood, hold: Sequence[str], implausible: Values
) -> Choice:
    """Fit the scales. Collective.

    Args:
        scales: As the user stated them.
        likelihood: That of the record.
        hold: The names of those that keep their values.
        implausible: Values that are known to be of no use. These scales keep the user's too.

    Raises:
        InputError: If the readings have no noise.
    """
    implausible, renewals = dict(implausible), 0
    while True:
        # A longer correlation would only take the place of a larger standard deviation.
        owners = {scales[name].owner for name in implausible}
        held = {n: s.value for n, s in scales.items() if n in hold or s.owner in owners}
        if needed := _needed_beyond_reason(scales, likelihood, held):
            implausible |= needed
        elif renewals < _MOST_RENEWALS and (renewed := likelihood.renewed(held)):
            likelihood, renewals = renewed, renewals + 1
        else:
            free = [name for name in scales if name not in held]
            _refuse_exact_readings(likelihood, held)
            intervals = likelihood.intervals(free, held)
            settled, given_others = _settle(scales, likelihood, held, intervals)
            values = likelihood.maximise(settled)[1]
            limits = ceilings(scales, values, likelihood)
            too_large = {name: values[name] for name in limits if values[name] > limits[name]}
            if not too_large:
                return Choice(values, likelihood, intervals, given_others, implausible)
            implausible |= too_large


def _needed_beyond_reason(
    scales: Mapping[str, FitScale], likelihood: Likelihood, held: Values
) -> dict[str, float]:
    """The estimates that are implausible, where no plausible value fits about as well."""
    top, best = likelihood.maximise(held)
    return {
        name: best[name]
        for name, ceiling in ceilings(scales, best, likelihood).items()
        if best[name] > ceiling and likelihood.maximise({**held, name: ceiling})[0] < top - DROP
    }


def _refuse_exact_readings(likelihood: Likelihood, held: Values) -> None:
    top, best = likelihood.maximise(held)
    for name, scale in likelihood.scales.items():
        if scale.kind != "noise" or name in held:
            continue
        least = max(_LEAST_NOISE, _LEAST_NOISE_SHARE * likelihood.rms(scale))
        if best[name] < least and likelihood.maximise({**held, name: least})[0] < top - DROP:
            raise InputError(
                f"The readings follow the model to within {least:.1g} {scale.unit}, as only "
                f"simulated ones without noise do. Fit measured readings, or hold {name}.",
                ("data",),
            )


def _settle(
    scales: Mapping[str, FitScale],
    likelihood: Likelihood,
    held: Values,
    intervals: Mapping[str, Interval],
) -> tuple[dict[str, float], dict[str, Interval]]:
    """Hold the scales that the data do not pin down, near the user's values.

    Their estimates would only lend false confidence to the results. They are settled one at a time,
    since values that fit alone may not fit together.

    Returns:
        All values that are then held, and the intervals by which the undetermined were judged.
    """
    settled, given_others = dict(held), {}
    for name, interval in intervals.items():
        if scales[name].of_one_number:
            settled[name] = _for_one_number(scales[name].value, interval)
    undetermined = [n for n in intervals if n not in settled and not intervals[n].determined]
    for name in sorted(undetermined, key=lambda name: _SETTLING_ORDER.index(scales[name].kind)):
        is_first = settled == held
        interval = intervals[name] if is_first else likelihood.intervals([name], settled)[name]
        given_others[name] = interval
        if not interval.determined:
            settled[name] = interval.nearest(scales[name].value)
    return settled, given_others


def _for_one_number(stated: float, interval: Interval) -> float:
    """The `std` to write for one constant, of which the record shows a single draw.

    That can prove a prior too narrow, but it takes a clear departure to prove one too wide: a
    constant that happens to lie at its mean says nothing about the next record.
    """
    if interval.determined:
        return max(interval.nearest(stated), interval.estimate)
    return max(stated, interval.low or 0.0)
