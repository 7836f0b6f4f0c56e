"""The worst-case model of one node under a user's penalty function."""

from __future__ import annotations

import numpy as np

from polrisk.numerics.interior_point import by_newton
from polrisk.numerics.level_method import by_levels
from polrisk.numerics.penalty_problem import ACCURACY, NOT_CONVEX, NodePenalty, Problem, Unsolved
from polrisk.numerics.rowwise import shared_among_ties
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Floats

MAX_CHILDREN = 200
"""Each of Newton's steps calls the function for every pair of children."""

MAX_ROUGH_CHILDREN = 20
"""The same limit where the penalty has a kink or a wall in the way."""


def checked(penalty: NodePenalty) -> NodePenalty:
    """`penalty`, if it looks convex and its least value is 0."""
    width = len(penalty.prob)
    if width > MAX_CHILDREN:
        raise Unsolved(
            f"is searched numerically, for at most {MAX_CHILDREN} children",
            "Use a built-in measure, or subclass pr.Generator.",
        )
    if width == 1:
        least, rounding = penalty(penalty.prob), SLACK
    else:
        _check_convexity(penalty)
        rounding = SLACK * (penalty.magnitude or 1)
        least = penalty(_best(Problem(penalty, np.zeros(width))))
    if not abs(least) <= rounding:
        raise Unsolved(
            f"must have the least value 0, not {least:.6g}",
            "Subtract that from it, or a position of zero would have a risk.",
        )
    return penalty


def _check_convexity(penalty: NodePenalty) -> None:
    anchor = penalty.anchor
    ends = np.random.default_rng(0).dirichlet(np.full(len(anchor), 0.5), 6)
    for start, end in zip([anchor, anchor, anchor, *ends[:3]], ends[::-1], strict=True):
        values = penalty.at(start + np.array([0, 0.1, 0.5, 1])[:, None] * (end - start))
        chords = np.array([0.8, 5 / 9]) * values[:2] + np.array([0.2, 4 / 9]) * values[2:]
        if (values[1:3] > chords + SLACK * (np.abs(chords) + penalty.magnitude)).any():
            raise Unsolved(*NOT_CONVEX)


def _best(problem: Problem) -> Floats:
    q = by_newton(problem)
    if q is None and len(problem.shortfall) > MAX_ROUGH_CHILDREN:
        raise Unsolved(
            f"has a kink or a wall, and is then searched for at most {MAX_ROUGH_CHILDREN} children",
            "Use a built-in measure such as ProbabilityBounds, or subclass pr.Generator.",
        )
    if q is None and (q := by_levels(problem)) is None:
        raise Unsolved(
            "was searched for its worst-case model without converging",
            "Check that it is convex in q and accurate to about 12 digits.",
        )
    return q


def worst(penalty: NodePenalty, loss: Floats) -> tuple[float, Floats, float]:
    """One node's risk, model and penalty."""
    if len(loss) == 1:
        return float(loss[0]), penalty.prob, 0.0
    most = float(loss.max())
    shortfall = most - loss
    problem = Problem(penalty, shortfall)
    q = _best(problem)
    # The search stays inside the models, and knows nothing of ties.
    pruned = np.where(q < 1e-9, 0, q)
    q = min(q, pruned / pruned.sum(), penalty.prob, key=problem.cost)
    even = shared_among_ties(q[None], loss[None], penalty.prob[None])[0]
    if problem.cost(even) <= problem.cost(q) + ACCURACY * problem.size(q, penalty(q)):
        q = even
    cost = max(penalty(q), 0.0)
    return most - float(q @ shortfall) - cost if shortfall.any() else most, q, cost


def penalty_of(penalty: NodePenalty, q: Floats) -> float:
    value = penalty(q)
    if value == np.inf and len(q) > 1:
        # Rounding must not exclude a model on the edge of the set.
        nudged = penalty(q + SLACK * (penalty.anchor - q))
        # Unless the penalty itself grows without bound there, as −log q does.
        if penalty(q + SLACK / 10 * (penalty.anchor - q)) <= nudged * (1 + 1e-4):
            value = nudged
    return max(value, 0.0)
