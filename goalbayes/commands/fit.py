"""`goalbayes fit`: the prior's and the noise's scales, by maximum marginal likelihood."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import Array
from goalbayes.case.case import Case, load_case
from goalbayes.case.offline import compress_case
from goalbayes.case.resolution import judge_resolution
from goalbayes.case.synthetic import readings_of
from goalbayes.commands.job import ConfigSource, Out, open_job
from goalbayes.config import Config, dump_config
from goalbayes.errors import ConvergenceError, InputError
from goalbayes.inference.evidence import Evidence, Interval, serial_correlation
from goalbayes.inference.misfit import misfit
from goalbayes.inference.observation import Observation
from goalbayes.io.documents import versioned, write_json
from goalbayes.online.diagnosis import CHANCE, too_large, wrong_unit

_log = logging.getLogger(__name__)

_NAMES = {"std": "prior", "correlation_length": "length", "noise_std": "noise"}
_ROUNDS = 3
_STILL_ACCURATE = 10.0  # the change of scale up to which a compression needs no renewal
_LEAST_NOISE = 1e-6  # K
_LEAST_NOISE_SHARE = 1e-5  # of the readings' RMS distance from the prior's prediction
_SENSOR_RATIO = 1.3
_CORRELATION = 0.2


def fit(
    config: ConfigSource,
    out: Out = None,
    *,
    hold: Sequence[str] = (),
    overrides: Sequence[str] = (),
) -> dict[str, Any]:
    """Estimate `std`, `correlation_length` and `noise_std`, except those in `hold`.

    Writes a config with the fitted values, and returns `fit.json`.
    """
    hold = [hold] if isinstance(hold, str) else hold
    if unknown := [name for name in hold if name not in _NAMES]:
        raise InputError(f"Cannot hold {unknown[0]!r}: the parameters are {', '.join(_NAMES)}.")
    with open_job("fit", ("fit.json", "config.yaml"), config, out, overrides) as job:
        case = load_case(job.config, job.comm, need_readings=True)
        document, fitted = fit_case(case, readings_of(case)[0], hold)

        def write(folder: Path) -> None:
            (folder / "config.yaml").write_text(dump_config(fitted), encoding="utf-8")
            write_json(folder / "fit.json", document)

        job.publish(write, "fit.json")
        return versioned(document)


def fit_case(case: Case, readings: Array, hold: Sequence[str]) -> tuple[dict[str, Any], Config]:
    start = _Likelihood(case, readings)
    held = {name: start.values[name] for name in hold}
    likelihood = start
    for _ in range(_ROUNDS):
        best = likelihood.maximise(held)[1]
        change = {name: best[name] / likelihood.values[name] for name in best}
        stretch = abs(np.log(change["correlation_length"]))
        if change["std"] / change["noise_std"] * np.exp(stretch) < _STILL_ACCURATE:
            break
        likelihood = _Likelihood(_with_values(case, start.values, best), readings)
    intervals = likelihood.intervals(held)
    noise = intervals.get("noise_std")
    if noise and (noise.high or np.inf) < max(_LEAST_NOISE, _LEAST_NOISE_SHARE * start.deviation):
        raise InputError(
            f"The readings follow the model to {noise.high:.1g} K, as only simulated ones without "
            "noise do. Fit measured readings, or hold noise_std.",
            ("data",),
        )

    # An estimate that the data do not pin down would only lend false confidence to the results, so
    # it stays near the user's value. One at a time, for values that fit alone may not together.
    left = intervals
    given_others: dict[str, Interval] = {}
    for name in ("correlation_length", "std", "noise_std"):
        if name in intervals and not intervals[name].determined:
            given_others[name] = left[name]
            if not left[name].determined:
                held[name] = left[name].nearest(start.values[name])
                left = likelihood.intervals(held)
    evidence, chosen = likelihood.maximise(held)
    fitted = _with_values(case, start.values, chosen)

    warnings = [*case.inputs.warnings, *judge_resolution(fitted)[0]]
    warnings += [
        _undetermined(name, intervals[name], interval, chosen[name])
        for name, interval in given_others.items()
    ]
    if cause := start.wrong_unit:
        warnings.append(f"The readings are far from the prior mean. {cause}")
    else:
        warnings += likelihood.misfits(chosen)
    estimates = {
        name: {
            "estimate": intervals[name].estimate if name in intervals else chosen[name],
            "interval": [intervals[name].low, intervals[name].high] if name in intervals else None,
            "determined": name in intervals and intervals[name].determined,
            "initial": start.values[name],
            "written": chosen[name],
        }
        for name in _NAMES
    }
    document = {
        "parameters": estimates,
        "level": 0.95,
        "log_evidence": evidence,
        "initial_log_evidence": start.maximise(start.values)[0],
        "observations": start.count,
        "warnings": warnings,
    }
    return document, fitted.config


def _undetermined(name: str, alone: Interval, given_others: Interval, written: float) -> str:
    limit, narrower = _limits(alone), _limits(given_others)
    known = f"they show only that it is {limit}" if limit else "they set no limit on it"
    if narrower and given_others is not alone:
        known += f". With the other values as written, it is {narrower}"
    reason = "fits best" if given_others.determined else "is the nearest to yours that fits"
    return (
        f"The data cannot determine {name}: {known}. The fitted config has {written:.3g}, which "
        f"{reason}."
    )


def _limits(interval: Interval) -> str:
    ends = {"at least": interval.low, "at most": interval.high}
    return " and ".join(f"{words} {end:.3g}" for words, end in ends.items() if end)


class _Likelihood:
    """`Evidence` in the config's units. `noise_std` is the RMS over all sensors."""

    def __init__(self, case: Case, readings: Array) -> None:
        sensors, prior = case.inputs.sensors, case.prior
        present = ~np.isnan(readings) & sensors.used
        self.count = int(present.sum())
        if self.count < 3:
            raise InputError(f"{self.count} usable readings are too few for a fit.", ("data",))
        noise = float(np.sqrt(np.mean(sensors.noise[sensors.used] ** 2)))
        self.values = {
            "std": prior.std,
            "correlation_length": prior.correlation_length,
            "noise_std": noise,
        }
        self._units = self.values | {"correlation_length": 1.0}
        self._whitening = float(np.sum(present * np.log(sensors.noise)))

        compression, offset = compress_case(case, strict=True)
        self.wrong_unit = wrong_unit(
            readings[present], offset[present], case.config.temperature_unit
        )
        self.deviation = float(np.sqrt(np.mean((readings - offset)[present] ** 2)))
        layout, root = compression.layout, case.prior_sqrt
        loads = root.inverse().T(compression.directions)

        def gram(length: float) -> Array:
            _log.info("Trying a correlation length of %.3g m", length, extra={"progress": True})
            other = case.prior_matrices.root(
                replace(prior, correlation_length=length), case.system.solvers
            )
            directions = other.T(loads)
            return layout.inner(directions, directions)

        extent = float(np.linalg.norm(np.ptp(case.domain.bounds, axis=1)))
        self._names, self._gram = sensors.names, gram
        self._observe = partial(Observation, compression.basis, present=present)
        self._whitened = np.where(present, (readings - offset) / sensors.noise, 0.0)
        observation = self._observe(gram(prior.correlation_length))
        lengths = case.domain.cell_size()[0], 10 * extent
        self._evidence = Evidence(observation, self._whitened, gram, lengths)

    def _scaled(self, values: Mapping[str, float]) -> dict[str, float]:
        return {_NAMES[name]: value / self._units[name] for name, value in values.items()}

    def maximise(self, held: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        value, best = self._evidence.maximise(self._scaled(held))
        values = {name: float(best[own] * self._units[name]) for name, own in _NAMES.items()}
        return value - self._whitening, values | dict(held)

    def intervals(self, held: Mapping[str, float]) -> dict[str, Interval]:
        found = self._evidence.intervals(self._scaled(held))
        return {
            name: found[own].times(self._units[name])
            for name, own in _NAMES.items()
            if own in found
        }

    def misfits(self, values: Mapping[str, float]) -> list[str]:
        """A fit blames the noise for any fault. These are the signs that it was something else."""
        scales = self._scaled(values)
        gram = (scales["prior"] / scales["noise"]) ** 2 * self._gram(scales["length"])
        observation, whitened = self._observe(gram), self._whitened / scales["noise"]
        try:
            tests = misfit(observation, whitened).per_sensor
        except ConvergenceError as error:
            return [f"The fitted config will not run. {error}"]
        causes = []
        odd = too_large(tests, _SENSOR_RATIO)
        if odd.any():
            worst = int(np.argmax(tests.ratio * odd))
            causes.append(
                f"The sensor {self._names[worst]!r} departs {tests.ratio[worst]:.2g} times further "
                "than expected from what the others predict. Check it, give it its own noise_std, "
                "or list it under sensors.validate."
            )
        correlation, p_value = serial_correlation(observation, whitened)
        if p_value < CHANCE and correlation > _CORRELATION:
            causes.append(
                f"Each residual resembles the one before (correlation {correlation:.2g}), which "
                "noise would not. A material, boundary condition or time may be wrong, or the "
                "sensors may be filtered."
            )
        lead = "The readings do not fit even these values, which should not be trusted."
        return [" ".join([lead, *causes])] if causes else []


def _with_values(case: Case, before: Mapping[str, float], values: Mapping[str, float]) -> Case:
    config, sensors = case.config, case.inputs.sensors
    noise = sensors.noise * (values["noise_std"] / before["noise_std"])
    silent = ~sensors.used & ~np.isin(sensors.names, config.sensors.validate)
    stated = dict(zip(sensors.names, np.where(silent, np.inf, noise).tolist(), strict=True))
    common = len(set(stated.values())) == 1 and config.sensors.file is None
    scales = {
        "std": values["std"],
        "correlation_length": values["correlation_length"],
        "gamma": None,
    }
    sections = {
        "prior": config.prior.model_copy(update=scales),
        "sensors": config.sensors.model_copy(
            update={"noise_std": float(noise[0]) if common else stated}
        ),
    }
    inputs = replace(case.inputs, sensors=replace(sensors, noise=noise))
    return Case(config.model_copy(update=sections), case.domain, inputs)
