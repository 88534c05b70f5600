"""The posterior for one record, with the uncertainty of the materials carried into everything.

Given the materials it is exact, and is found at each point of their distribution. The law of total
variance joins those. Without uncertain materials there is a single point, and nothing to join.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.optimise.quadrature import Quadrature
from goalbayes.online.materials.validation import cross_validate
from goalbayes.online.materials.warnings import contradiction
from goalbayes.online.reduced.linear_model import LinearModel
from goalbayes.online.reduced.model import Log, ReducedModel
from goalbayes.online.reduced.smoothing import Marginals, Smoothing

_SAME_EVIDENCE = 1e-3  # nats: more than a file's rounding changes, and less than another record


@dataclass(frozen=True)
class Posterior:
    """A record under a model. Each result is computed when it is first asked for.

    Attributes:
        model: The model. The distribution of its materials is used as it is.
        log: The record.
    """

    model: ReducedModel
    log: Log

    @cached_property
    def centre(self) -> Smoothing:
        """The posterior given the materials at their best estimate."""
        return Smoothing(LinearModel(self.model), self.log)

    @cached_property
    def _around(self) -> list[Smoothing]:
        """The same at every point of their distribution."""
        others = [
            Smoothing(LinearModel(model), self.log, with_priors=False)
            for model in self.model.neighbours()
        ]
        return [self.centre, *others]

    @cached_property
    def marginals(self) -> dict[str, Marginals]:
        """The posterior of each goal and reported linear unknown, by its name."""
        if (materials := self.model.materials) is None:
            return self.centre.marginals
        joined = {}
        for name, before in self.priors.items():
            given = [smoothing.marginals[name] for smoothing in self._around]
            after = _joined(materials.distribution, given)
            joined[name] = replace(after, prior_variance=before.variance)
        return joined

    @cached_property
    def priors(self) -> dict[str, Marginals]:
        """The same before the readings."""
        if (materials := self.model.materials) is None:
            return {name: found.before_readings() for name, found in self.marginals.items()}
        unread = replace(self.log, readings=np.full_like(self.log.readings, np.nan))
        given = [
            Smoothing(LinearModel(self.model.at(point)), unread, with_priors=False).marginals
            for point in materials.prior.points
        ]
        return {name: _joined(materials.prior, [each[name] for each in given]) for name in given[0]}

    @cached_property
    def joint_root(self) -> Array:
        """A root of the covariance of `Smoothing.single_values` and then θ, in mid-record."""
        root = self.centre.single_values_root
        if (materials := self.model.materials) is None:
            return root
        rule = materials.distribution
        means = np.hstack([[each.single_values_mean for each in self._around], rule.points])
        return np.hstack([np.pad(root, ((0, len(rule.centre)), (0, 0))), rule.loadings(means).T])

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """The mean and the variance of each reading, given the other sensors alone."""
        if (materials := self.model.materials) is None:
            return self.centre.left_out
        rule = materials.distribution
        if not self._is_own_record:
            return rule.combine(*zip(*(each.left_out for each in self._around), strict=True))
        mean, variance = cross_validate(self.centre, materials)
        # The materials owe nothing to a held-out sensor, so it takes their whole distribution.
        held_out = ~self.model.used
        fitted = [smoothing.fitted[:, held_out] for smoothing in self._around]
        given = [self.centre.left_out[1][:, held_out]] * len(fitted)
        mean[:, held_out], variance[:, held_out] = rule.combine(fitted, given)
        return mean, variance

    @property
    def log_evidence(self) -> float:
        """That of the record; at the materials' best estimate if that comes from another."""
        estimate = self.model.materials and self.model.materials.estimate
        if estimate and self._is_own_record:
            return estimate.log_evidence
        return self.centre.smoothed.log_evidence

    @property
    def warnings(self) -> list[str]:
        """About the materials."""
        materials = self.model.materials
        if materials is None or materials.estimate is None:
            return []
        if self._is_own_record:
            return list(materials.estimate.warnings)
        evidences = np.array([smoothing.smoothed.log_evidence for smoothing in self._around])
        return [*materials.estimate.warnings, *contradiction(materials, evidences)]

    @property
    def _is_own_record(self) -> bool:
        """Whether the materials were estimated from this very record."""
        materials = self.model.materials
        if materials is None or materials.estimate is None:
            return False
        own, found = materials.estimate.log_evidence_at_mode, self.centre.smoothed.log_evidence
        return bool(np.isclose(found, own, atol=_SAME_EVIDENCE))


def _joined(rule: Quadrature, given: Sequence[Marginals]) -> Marginals:
    """From the marginals `given` each point of `rule`."""
    centre, means = given[0], [each.mean for each in given]
    loadings = rule.loadings(means)
    within = rule.mean_variance([each.variance for each in given])
    # Draws are made at the centre, and are scaled to the mean of the variances.
    ratio = np.divide(within, centre.variance, out=np.ones_like(within), where=centre.variance > 0)
    return replace(
        centre,
        mean=rule.mean(means),
        variance=within + np.square(loadings).sum(axis=0),
        material_loadings=loadings,
        draw_scale=np.sqrt(ratio),
    )
