"""The posterior for one record, with the uncertainty of the materials carried into everything.

Given the materials it is exact, and is found at each point of their distribution. The law of total
variance joins those. Without uncertain materials there is a single point, and nothing to join.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.optimise.quadrature import Quadrature
from goalbayes.inference.optimise.sharing import shared_map
from goalbayes.online.materials.validation import cross_validate
from goalbayes.online.materials.warnings import contradiction
from goalbayes.online.reduced.model import HeatModel, Log
from goalbayes.online.reduced.smoothing import Marginals, Smoothing

_SAME_EVIDENCE = 1e-3  # nats: more than a file's rounding changes, and less than another record


@dataclass(frozen=True)
class _Given:
    """What is kept of a `Smoothing` at one point: each quantity's mean and variance, by name."""

    moments: dict[str, tuple[Array, Array]]
    single_values: Array
    fitted: Array
    log_evidence: float

    @classmethod
    def of(cls, smoothing: Smoothing) -> "_Given":
        moments = {name: (m.mean, m.variance) for name, m in smoothing.marginals.items()}
        evidence = smoothing.smoothed.log_evidence
        return cls(moments, smoothing.single_values_mean, smoothing.fitted, evidence)

    @classmethod
    def at(cls, model: HeatModel, log: Log, theta: Array) -> "_Given":
        # A linear rule takes the variances from its centre alone.
        is_linear = model.materials is not None and model.materials.prior.is_linear
        smoothing = Smoothing.of(model.at(theta), log, with_priors=False)
        return cls.of(replace(smoothing, with_variances=not is_linear))


@dataclass(frozen=True)
class Inference:
    """A record under a model. Each result is computed when it is first asked for.

    Attributes:
        model: The model. The distribution of its materials is used as it is.
        log: The record.
    """

    model: HeatModel
    log: Log

    @cached_property
    def centre(self) -> Smoothing:
        """The posterior given the materials at their best estimate."""
        return Smoothing.of(self.model, self.log)

    @cached_property
    def _around(self) -> list[_Given]:
        """What the record gives at every point of the parameters' distribution."""
        points = self.model.materials.distribution.points[1:] if self.model.materials else ()
        others = shared_map(partial(_Given.at, self.model, self.log), list(points))
        return [_Given.of(self.centre), *others]

    @cached_property
    def marginals(self) -> dict[str, Marginals]:
        """The posterior of each goal and reported linear unknown, by its name."""
        if (materials := self.model.materials) is None:
            return self.centre.marginals
        joined = {}
        for name, before in self.priors.items():
            after = _joined(materials.distribution, self.centre.marginals[name], self._around)
            joined[name] = replace(after, prior_variance=before.variance)
        return joined

    @cached_property
    def priors(self) -> dict[str, Marginals]:
        """The same before the readings."""
        if (materials := self.model.materials) is None:
            return {name: found.before_readings() for name, found in self.marginals.items()}
        unread = replace(self.log, readings=np.full_like(self.log.readings, np.nan))
        first, *others = materials.prior.points
        centre = Smoothing.of(self.model.at(first), unread, with_priors=False)
        given = [_Given.of(centre), *shared_map(partial(_Given.at, self.model, unread), others)]
        return {name: _joined(materials.prior, m, given) for name, m in centre.marginals.items()}

    @cached_property
    def joint_root(self) -> Array:
        """A root of the covariance of `Smoothing.single_values` and then θ, in mid-record."""
        root = self.centre.single_values_root
        if (materials := self.model.materials) is None:
            return root
        rule = materials.distribution
        means = np.hstack([[each.single_values for each in self._around], rule.points])
        return np.hstack([np.pad(root, ((0, len(rule.centre)), (0, 0))), rule.loadings(means).T])

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """The mean and the variance of each reading, given the other sensors alone.

        One that is not in use is given all that are, the earlier ones of its own sensor included.
        """
        model, materials = self.model, self.model.materials
        mean, variance = (values.copy() for values in self.centre.left_out)
        if materials and self.is_own_record:
            mean, variance = cross_validate(self.centre, materials)
        elif materials:
            points = list(materials.distribution.points)
            given = shared_map(partial(_left_out_at, replace(model, goals=()), self.log), points)
            mean, variance = materials.distribution.combine(*zip(*given, strict=True))
        if materials or model.used_until:
            held_out = ~model.in_use(self.log.times)
            mean[held_out], variance[held_out] = (values[held_out] for values in self.held_out)
        return mean, variance

    @cached_property
    def held_out(self) -> tuple[Array, Array]:
        """The mean and the variance of each reading that is not in use; NaN for the others."""
        unused = ~self.model.in_use(self.log.times)
        (rows,) = np.nonzero(unused.any(axis=1))
        found = np.full((2, *unused.shape), np.nan)
        if len(rows):
            found[:, rows] = mean, variance = self.centre.predicted(rows)
            if materials := self.model.materials:
                # They owe nothing to those readings, which take their whole distribution.
                each = [given.fitted[rows] for given in self._around]
                found[:, rows] = materials.distribution.combine(each, [variance] * len(each))
        mean, variance = np.where(unused, found, np.nan)
        return mean, variance

    @property
    def log_evidence(self) -> float:
        """That of the record; at the materials' best estimate if that comes from another."""
        estimate = self.model.materials and self.model.materials.estimate
        if estimate and self.is_own_record:
            return estimate.log_evidence
        return self.centre.smoothed.log_evidence

    @property
    def warnings(self) -> list[str]:
        """About the materials."""
        materials = self.model.materials
        if materials is None or materials.estimate is None:
            return []
        if self.is_own_record:
            return list(materials.estimate.warnings)
        evidences = np.array([given.log_evidence for given in self._around])
        return [*materials.estimate.warnings, *contradiction(materials, evidences)]

    @property
    def is_own_record(self) -> bool:
        """Whether the materials were estimated from this very record."""
        materials = self.model.materials
        if materials is None or materials.estimate is None:
            return False
        own, found = materials.estimate.log_evidence_at_mode, self.centre.smoothed.log_evidence
        return bool(np.isclose(found, own, atol=_SAME_EVIDENCE))


def _left_out_at(model: HeatModel, log: Log, theta: Array) -> tuple[Array, Array]:
    return Smoothing.of(model.at(theta), log).left_out


def _joined(rule: Quadrature, centre: Marginals, given: Sequence[_Given]) -> Marginals:
    """The marginals at the `centre` of `rule`, with what is `given` at each of its points."""
    means, variances = zip(*(each.moments[centre.quantity.name] for each in given), strict=True)
    loadings, within = rule.loadings(means), rule.mean_variance(variances)
    # Draws are made at the centre, and are scaled to the mean of the variances.
    ratio = np.divide(within, centre.variance, out=np.ones_like(within), where=centre.variance > 0)
    return replace(
        centre,
        mean=rule.mean(means),
        variance=within + np.square(loadings).sum(axis=0),
        material_loadings=loadings,
        draw_scale=np.sqrt(ratio),
        axes=len(rule.nodes),
    )
