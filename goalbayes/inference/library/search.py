"""Growing an exploration only as far as a question about the goal needs.

Each step applies Ĝ to some probes, and adds to U what the result holds outside it. For a vector z
of the goal, the probe is x = (I + W Wᵀ)⁻¹ Eᵀ z, scaled to a posterior variance of 1. Then
(I − U Uᵀ) Ĝ x is the residual of B α = Ĝ Eᵀ z on the basis U, and its norm bounds the error of the
mean along z, in posterior standard deviations. For an eigenvector z it is also the residual of that
Ritz pair. So the searches below are Davidson's method and block CG, on one basis that only grows.
"""

import math

import numpy as np

from goalbayes.arrays import Array
from goalbayes.inference.compressed.spectrum import Spectrum
from goalbayes.inference.library.completion import complete_whole, is_formed_by_rows
from goalbayes.inference.library.exploration import Exploration, Reach
from goalbayes.inference.library.stopping import gives_way, shows_trend
from goalbayes.linalg.lowrank.compression import SWEEP_BLOCK
from goalbayes.linalg.lowrank.sketch import Trend
from goalbayes.linalg.operators.operator import MatrixOperator, WrappedOperator
from goalbayes.streams import FixedStream

# A step adds this share of the basis at most. One vector at a time takes the fewest applications,
# but would solve the small pencil too often.
_GROWTH = 1 / 12
_LEAST_STEP = 2
# Typical of Davidson's method where the spectrum decays slowly: for a goal, and for all parameters.
_DIRECTIONS_PER_PAIR, _DIRECTIONS_PER_PAIR_OF_ALL = 12, 5
_DIRECTIONS_PER_ENTRY = 2  # block CG takes at least so many for each direction of the goal
_SPECTRUM_WIDTH = 4  # Lanczos's coefficients are about a quarter of the spectrum that they explore

_MISS_PROBABILITY = 1e-3  # that a random vector is too nearly orthogonal to a missed eigenvector
_MOST_CHALLENGE_STEPS = 20
_SAME_ODDS = 1e-6  # a larger relative change shows that a challenge found something
_ESTIMATE_MARGIN = 2  # on a squared norm that 16 random probes estimate


def converge_leading(exploration: Exploration, count: int) -> None:
    """Make the `count` leading eigenpairs accurate, by Davidson's method or else by completing."""
    if exploration.reach >= Reach.GOAL or not count:
        return
    if not (2 * count <= exploration.dimension and _davidson(exploration, count)):
        complete_goal(exploration)


def least_rank(exploration: Exploration, tolerance: float) -> int:
    """The least rank whose Rao distance is at most `tolerance`.

    The explored eigenvalues bound each rank's distance from below, and random probes from above.
    The exploration grows until both bounds give the same rank.
    """
    if exploration.reach < Reach.GOAL and _is_wide(exploration):
        complete_whole(exploration, loose_target=math.sqrt(tolerance))
    complete_goal(exploration, tolerance)
    return Spectrum(exploration.pencil.odds).choose_rank(None, tolerance)


def complete_goal(exploration: Exploration, rao_tolerance: float | None = None) -> None:
    """Bring the reach to `GOAL`; or stop before, once the rank for `rao_tolerance` is certain."""
    # With a tolerance, even the search for a wide goal may end early.
    too_wide = not rao_tolerance and _is_wide(exploration)
    trend = Trend()
    # Here V would only serve to form Ĝ by its columns, and keeping it takes time.
    remember = not is_formed_by_rows(exploration)
    while exploration.reach < Reach.GOAL:
        if too_wide or gives_way(exploration, exploration.size, _to_come(exploration, trend)):
            complete_whole(exploration)
            return
        directions, lengths, mixing = _goal_probes(exploration)
        if not len(lengths):
            exploration.reach = Reach.GOAL
            return
        probing = exploration.apply(directions)
        residuals = probing.remainder @ (lengths[:, None] * mixing)
        error = float(np.linalg.norm(residuals))
        exploration.budget.note("Exploring the goal", error, exploration.tolerance)
        trend.add(exploration.size, error)
        if error <= exploration.tolerance:
            exploration.reach = Reach.GOAL
        elif rao_tolerance and _rank_is_certain(exploration, residuals, rao_tolerance):
            return
        elif not exploration.absorb(probing, remember=remember):
            exploration.reach = Reach.GOAL  # what is left is rounding


def _is_wide(exploration: Exploration) -> bool:
    """Whether the goal has too many directions to be searched for. A sketch may still pay."""
    return gives_way(exploration, 0, _DIRECTIONS_PER_ENTRY * exploration.dimension)


def _to_come(exploration: Exploration, trend: Trend) -> float:
    """The directions that the goal still needs, by the more hopeful of two forecasts.

    The trend of the errors misses that CG speeds up, and the other misses a low numerical rank.
    """
    if not shows_trend(exploration, exploration.size):
        return 0.0
    by_trend = trend.remaining(exploration.tolerance)
    if not gives_way(exploration, exploration.size, by_trend):
        return by_trend  # the other takes an application
    return min(by_trend, _forecast(exploration))


def _forecast(exploration: Exploration) -> float:
    """About how many more directions the goal needs, from the gain of the newest ones.

    Either CG converges by itself, at the rate that the condition number gives; or U first takes in
    all the directions in which the signal exceeds the noise, which brings that number down to 2.
    """

    def cg_directions(largest_gain: float) -> float:
        root = math.sqrt(1 + max(largest_gain, exploration.accuracy))
        iterations = math.log(2 / exploration.accuracy) / math.log((root + 1) / (root - 1))
        return iterations * exploration.dimension

    gain = exploration.latest_gain(SWEEP_BLOCK)
    if gain <= 1:
        return cg_directions(gain)
    probe = exploration.layout.normal(1, FixedStream.SEARCH_FORECAST, exploration.size)
    remainder = exploration.apply(probe / exploration.layout.norm(probe)).remainder
    strong_directions = exploration.layout.size * float(np.sum(remainder**2)) / gain
    return min(cg_directions(_SPECTRUM_WIDTH * gain), strong_directions + cg_directions(1.0))


def _probes_for(exploration: Exploration, goal: Array) -> Array:
    """x for each column z of `goal`: the likeliest parameters with that goal, given zero data."""
    return exploration.embed(goal) + exploration.pencil.completed(goal)


def _goal_probes(exploration: Exploration) -> tuple[Array, Array, Array]:
    """The `new_part` of probes whose goals Z have E[Z Zᵀ] = the goal's posterior covariance."""
    pencil, layout = exploration.pencil, exploration.inside.layout
    if count := _random_probe_count(exploration):
        white = _random_goals(exploration, count, FixedStream.SEARCH_PROBES) / math.sqrt(count)
    else:
        white = np.eye(layout.size)[layout.rows]
    pairs = pencil.leading(pencil.size)
    along = layout.inner(pairs.goal, white)
    goal = white - pairs.goal @ along + pairs.goal @ (along / np.sqrt(1 + pairs.odds)[:, None])
    return exploration.new_part(_probes_for(exploration, goal))


def _random_probe_count(exploration: Exploration) -> int:
    """For the next step of `complete_goal`; 0 if it can take all the goal's directions."""
    count = max(SWEEP_BLOCK, int(_GROWTH * exploration.size))
    if exploration.inside.layout.size <= count:
        return 0
    return min(count, max(exploration.dimension, SWEEP_BLOCK))


def _random_goals(exploration: Exploration, count: int, stream: int) -> Array:
    seed = exploration.size + exploration.probed.count
    return exploration.coordinates(exploration.layout.normal(count, stream, seed))


def _rank_is_certain(exploration: Exploration, residuals: Array, tolerance: float) -> bool:
    """Whether the rank that the explored eigenvalues choose is within `tolerance` for certain.

    Relative to the explored covariance of the goal, the true one is I − D, where D ⪯ Rᵀ R for the
    residual R of all the goal's directions. The probes estimate the trace and the norm of Rᵀ R.
    """
    gram = residuals.T @ residuals
    trace, squares = float(np.trace(gram)), float(np.sum(gram**2))
    if probes := _random_probe_count(exploration):
        crossed = (squares - np.sum(np.diag(gram) ** 2)) * probes / (probes - 1)
        trace, squares = _ESTIMATE_MARGIN * trace, _ESTIMATE_MARGIN**2 * crossed
    norm = math.sqrt(max(squares, 0.0))
    if norm >= 1:
        return False
    spectrum = Spectrum(exploration.pencil.odds)
    rank = spectrum.choose_rank(None, tolerance)
    explored = spectrum.rao_distances[rank]
    by_triangle_inequality = explored + norm / (1 - norm) / math.sqrt(2)
    # No ln(1 − λ) can shrink, and together they can grow by no more than this.
    growth = trace / (1 - norm)
    largest_dropped = np.log1p(spectrum.odds[rank:]).max(initial=0.0)
    by_trace = math.sqrt(explored**2 + largest_dropped * growth + growth**2 / 2)
    return min(by_triangle_inequality, by_trace) <= tolerance


def _davidson(exploration: Exploration, count: int) -> bool:
    """Returns False if completing would be cheaper, or the problem has fewer than `count` pairs.

    Ĝ V lies within U, so only the part of a Ritz pair's probe outside V has a residual. That part
    costs nothing to find, and tells which probes to apply.
    """
    is_all, challenged = exploration.dimension == exploration.layout.size, False
    typical = count * (_DIRECTIONS_PER_PAIR_OF_ALL if is_all else _DIRECTIONS_PER_PAIR)

    def pays() -> bool:
        """A search that has gone on for some time is expected to take as long again."""
        size = exploration.size
        return not gives_way(exploration, size, max(typical - size, size))

    same_odds = max(_SAME_ODDS, exploration.accuracy)
    # Stored matrices, and our own shells, multiply a block almost as fast as one vector.
    in_blocks = isinstance(exploration.problem.forward, MatrixOperator | WrappedOperator)
    if not exploration.size and pays():
        width = count if in_blocks else _LEAST_STEP
        start = _random_goals(exploration, width, FixedStream.SEARCH_START)
        if not _absorb_probes(exploration, exploration.embed(start)):
            return False
    while pays():
        pairs = exploration.pencil.leading(count)
        probes = _probes_for(exploration, pairs.goal / np.sqrt(1 + pairs.odds))
        directions, lengths, _ = exploration.new_part(probes)
        step = count if in_blocks else max(_LEAST_STEP, int(_GROWTH * exploration.size))
        if _absorb_residuals(exploration, directions[:, :step], lengths[:step]):
            continue
        if not challenged:
            least = pairs.odds[-1] if len(pairs.odds) == count else 0.0
            _challenge(exploration, least)
            odds = exploration.pencil.leading(count).odds
            same_count = len(odds) == len(pairs.odds)
            if same_count and not least:
                return False
            challenged = same_count and np.allclose(
                odds, pairs.odds, same_odds, exploration.tolerance**2
            )
        elif not _absorb_residuals(exploration, directions[:, step:], lengths[step:]):
            return True
    return False


def _absorb_probes(exploration: Exploration, probes: Array) -> int:
    """The number of directions that `probes` add to U."""
    directions = exploration.new_part(probes)[0]
    return exploration.absorb(exploration.apply(directions)) if directions.shape[1] else 0


def _absorb_residuals(exploration: Exploration, directions: Array, lengths: Array) -> bool:
    """Apply these parts of Ritz pairs' probes; False if their residuals are small enough."""
    if not len(lengths):
        return False
    probing = exploration.apply(directions)
    error = float(np.linalg.norm(probing.remainder * lengths, 2))
    exploration.budget.note("Finding the leading pairs", error, exploration.tolerance)
    return error > exploration.tolerance and exploration.absorb(probing) > 0


def _challenge(exploration: Exploration, least: float) -> None:
    """Look for an eigenvalue with odds above `least` that the Ritz pairs have missed.

    Small residuals cannot show one, such as a further copy of a repeated eigenvalue. So Lanczos's
    method runs from a new random vector on what is still unexplored, for as many steps as would
    bring such an eigenvector out. Each step's vector is the newest column of F.
    """
    goal = _random_goals(exploration, 1, FixedStream.SEARCH_CHALLENGE)
    layout, largest = exploration.inside.layout, 0.0
    needed = math.log(math.sqrt(exploration.dimension) / _MISS_PROBABILITY)
    for step in range(_MOST_CHALLENGE_STEPS):
        length = layout.norm(goal)
        if not length or not _absorb_probes(exploration, _probes_for(exploration, goal / length)):
            return
        goal = exploration.pencil.sensitivity[:, -1:]
        largest = max(largest, _SPECTRUM_WIDTH * layout.norm(goal) ** 2)
        if not least or not largest:
            return
        chebyshev_growth = math.acosh(max(1.0, 2 * least / largest - 1))
        if step * chebyshev_growth >= needed:
            return
