"""What may be wrong with an estimate of the materials."""

import numpy as np
from scipy.special import chdtrc, ndtri

from goalbayes.arrays import Array
from goalbayes.online.materials.properties import SCALES, Materials

MCMC_ADVICE = "To sample the exact posterior, set solver.inference: mcmc."

_FAR_OUT = 3.5  # prior standard deviations; a sound property lies further once in 2,000 times
_FALSE_ALARM = 3e-3  # among many parameters, the limit is raised to keep this chance for them all
# The share of a logarithm's standard deviation that is quadratic in the axes of the posterior.
# Against brute force, intervals began to miss by a percent or more beyond this.
_POOR_LAPLACE = 0.15
_WIDE = 0.5  # a logarithm's standard deviation beyond which the exponential magnifies that share
_OTHER_MATERIALS = 1e-4  # the p-value below which a record contradicts a stored estimate


def estimate_warnings(materials: Materials, settled: bool) -> tuple[str, ...]:
    """About the posterior `materials`, given whether the search for it `settled`."""
    return (*_far_out(materials), *_poor_laplace(materials, settled), *_out_of_range(materials))


def _far_out(materials: Materials) -> list[str]:
    """A guessed scale that is far off is no fault, and nor is a sensor that hardly lags."""
    distances = (materials.distribution.centre - materials.prior.centre) / materials.log_stds
    limit = max(_FAR_OUT, -ndtri(_FALSE_ALARM / (2 * len(distances))))
    return [
        f"The estimate of {item.name!r}, {value:.4g} {item.unit}, lies {abs(distance):.1f} "
        f"standard deviations {'above' if distance > 0 else 'below'} its prior of "
        f"{item.mean:.4g} ± {item.std:.4g}. Either that prior is wrong, or the estimate makes up "
        "for something that the model lacks, and then its interval does not hold."
        for item, value, distance in zip(
            materials.properties, materials.moments()[0], distances, strict=True
        )
        if abs(distance) > limit and item.target not in SCALES
        if not (item.target == "lag" and item.stated == 0 and distance < 0)
    ]


def _poor_laplace(materials: Materials, settled: bool) -> list[str]:
    remedy = f"A narrower prior, or readings that say more about it, would help. {MCMC_ADVICE}"
    if not settled:
        return [
            "The Laplace approximation of the materials' posterior is poor: the search found no "
            "single clear peak. Their intervals, and those of all that depends on them, may be "
            f"far off. {remedy}"
        ]
    rule = materials.distribution
    quadratic = rule.loadings(rule.points)[len(rule.nodes) :]
    shares = np.linalg.norm(quadratic, axis=0) / np.minimum(materials.log_moments()[1], _WIDE)
    names = [n for n, share in zip(materials.names, shares, strict=True) if share > _POOR_LAPLACE]
    if not names:
        return []
    return [
        f"The Laplace approximation is poor for {', '.join(map(repr, names))}: the posterior is "
        "lopsided, or follows a curved ridge. The means and standard deviations allow for that, "
        f"but the ends of the intervals are rough. {remedy}"
    ]


def _out_of_range(materials: Materials) -> list[str]:
    if materials.in_range():
        return []
    return [
        "The estimate of the materials lies beyond the range for which the reduced model was "
        "checked, so its error is not known. Build it again with priors that hold the estimate."
    ]


def contradiction(materials: Materials, log_evidences: Array) -> list[str]:
    """A warning if a record speaks against materials that were estimated from another.

    Args:
        materials: With their estimate.
        log_evidences: Those of the record at each point of their distribution, (1 + 2p,).
    """
    nodes = materials.distribution.nodes
    if materials.distribution.is_linear:  # it has no curvature; the tests of the readings remain
        return []
    secants = (log_evidences[1:] - log_evidences[0]).reshape(-1, 2) / nodes
    bends = np.diff(secants, axis=1)[:, 0] / np.diff(nodes, axis=1)[:, 0]
    scores, information = secants[:, 0] - bends * nodes[:, 0], np.abs(2 * bends)
    # A score varies by the record's information, and by that squared through the materials' error.
    # One in which neither is felt would be all rounding, so a little variance is always allowed.
    statistic = np.sum(scores**2 / (0.01 + information + information**2))
    if chdtrc(len(nodes), statistic) > _OTHER_MATERIALS:
        return []
    return [
        f"This record points to other materials ({', '.join(materials.names)}) than the model "
        f"holds from its own, by about {np.sqrt(statistic):.0f} standard deviations. To estimate "
        "them afresh, use `goalbayes run`, or a model from `goalbayes build`."
    ]
