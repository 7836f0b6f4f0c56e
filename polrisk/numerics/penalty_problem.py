"""A user's penalty function at one node, and the problem that its solvers share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polrisk.errors import MeasureError
from polrisk.numerics.tolerances import EPSILON
from polrisk.util.arrays import Floats

ACCURACY = 1e-10
"""Of the risk, relative to `Problem.size`."""

NOT_CONVEX = "is not convex in q", "Only for a convex one can the maximum be found."


class Unsolved(Exception):
    """One node's penalty or maximum is not to be had. Holds the problem and its remedy."""


class NodePenalty:
    """fn(q) at one node, whose own probabilities are `prob`. Errors call it `name`."""

    def __init__(self, fn: Callable[[Floats], Any], prob: Floats, name: str) -> None:
        self.fn, self.prob, self._name = fn, prob.copy(), name
        self.prob.flags.writeable = False

    def __call__(self, q: Floats) -> float:
        try:
            value = self._evaluate(q)
        except MeasureError:
            if q.all():
                raise
            value = np.nan  # math.log raises where np.log does not
        if value != value and not q.all():
            # As in q × log q, where the limit is meant.
            value = self._evaluate(np.maximum(q, 1e-300))
        if not value > -np.inf:
            raise Unsolved(
                f"gave {value} for a model", "Return a number, or inf to exclude the model."
            )
        return value

    def at(self, models: Floats) -> Floats:
        return np.array([self(q) for q in models])

    @cached_property
    def anchor(self) -> Floats:
        """A model well inside the set where the penalty is finite: p itself if it will do."""
        width = len(self.prob)
        if self.is_inside(self.prob, 1e-3):
            return self.prob
        draws = np.random.default_rng(0).dirichlet(np.ones(width), 400)
        shares = np.repeat([1, 0.3, 0.03, 1e-3], 100)[:, None]
        models = np.vstack([self.prob + shares * (draws - self.prob), np.full(width, 1 / width)])
        finite = models[self.at(models) < np.inf]
        for model in (self.prob, *([finite.mean(axis=0)] if len(finite) else [])):
            if self.is_inside(model, 1e-6):
                return model
        raise Unsolved(
            "is finite on too thin a set of models to be searched",
            "The set needs an interior, best around p. For listed models use MultiplePriors, and "
            "for bounds on each probability ProbabilityBounds.",
        )

    @cached_property
    def magnitude(self) -> float:
        """The size of the penalty's terms, judged by its rounding and by values at a distance."""
        anchor = self.anchor
        ulps = np.random.default_rng(0).integers(-4, 5, (6, len(anchor)))
        noise = np.abs(self.at(anchor * (1 + EPSILON * ulps)) - self(anchor))
        by_noise = float(noise.max(initial=0, where=noise < np.inf)) / (4 * EPSILON)
        for share in (0.5, 0.05, 1e-3):
            values = np.abs(self.at(anchor + share * (np.eye(len(anchor)) - anchor)))
            if len(values := values[(values > 0) & (values < np.inf)]):
                return max(float(values.min() / share**2), by_noise)
        return by_noise

    def is_inside(self, q: Floats, share: float) -> bool:
        moves = share * q[:, None] * (np.eye(len(q)) - q)
        return bool((self.at(np.vstack([q + moves, q - moves])) < np.inf).all())

    def _evaluate(self, q: Floats) -> float:
        value = self.fn(q.copy())
        if isinstance(value, float):
            return float(value)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
            raise MeasureError(
                f"{self._name} must return one number, not {value!r}. Sum over the children."
            )
        return float(value)


@dataclass(frozen=True)
class Problem:
    """Minimise the cost q·shortfall + penalty(q), where shortfall = max L − L."""

    penalty: NodePenalty
    shortfall: Floats

    @cached_property
    def start(self) -> Floats:
        """The anchor, with rare children given enough weight to take slopes, if that is cheap."""
        anchor = self.penalty.anchor
        limit = 1e3 * self.size(anchor, self.penalty(anchor))
        for share in (1e-2, 1e-5, 1e-8):
            if anchor.min() < share / len(anchor):
                start = anchor + share * (1 / len(anchor) - anchor)
                if self.penalty(start) <= limit and self.penalty.is_inside(start, 1e-3):
                    return start
        return anchor

    @property
    def runner_up(self) -> float:
        """The least shortfall above 0."""
        return float(self.shortfall[self.shortfall > 0].min()) if self.shortfall.any() else 0.0

    @cached_property
    def floor(self) -> float:
        """A size below which the cost is lost in rounding."""
        return 1e-2 * (self.penalty.magnitude or 1e-2 * self.runner_up or 1.0)

    def cost(self, q: Floats) -> float:
        return float(q @ self.shortfall) + self.penalty(q)

    def size(self, q: Floats, penalty: float) -> float:
        """Of the terms of the cost at q. A huge loss that q gives no weight does not count."""
        mean = float(q @ self.shortfall)
        return float(q @ np.abs(self.shortfall - mean)) + 1e-4 * mean + abs(penalty) + self.floor
