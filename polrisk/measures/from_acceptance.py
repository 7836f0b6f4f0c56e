"""A measure given by the positions that need no capital."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition, spelled
from polrisk.numerics.failure import StepFailure
from polrisk.numerics.tolerances import EPSILON
from polrisk.numerics.user_function import called
from polrisk.util.arguments import flag
from polrisk.util.arrays import Floats

MARGIN = 1e-6
"""A sure gain or loss of this size, relative to the losses, is beyond the rounding in `fn`."""

_HOW = "It is called as fn(x, p) with two NumPy arrays. Use np.exp and the like, which never raise."


@definition
class FromAcceptance(Generator):
    """The least capital m for which `fn(X + m, p)` is true.

    `fn` takes one node's payoffs and their probabilities as one-dimensional arrays. It must
    accept a sure gain, refuse a sure loss, and accept whatever is better than something it
    accepts. Declare `convex=True` if the accepted positions form a convex set: duals need it.

    >>> def no_expected_regret(x, p):
    ...     return p @ np.exp(-x) <= 1
    >>> measure = pr.FromAcceptance(no_expected_regret, convex=True)
    >>> round(measure.of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    5.008935226
    """

    fn: Callable[[Floats, Floats], bool | np.bool_]
    convex: bool = dataclasses.field(default=False, kw_only=True)

    _to_be_convex = (
        "If its accepted positions are a convex set, write FromAcceptance(fn, convex=True)."
    )

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise MeasureError(f"FromAcceptance needs a function fn(x, p), not {self.fn!r}.")
        object.__setattr__(self, "convex", flag(self.convex, "convex", MeasureError))

    def __repr__(self) -> str:
        return f"FromAcceptance({spelled(self.fn)}{', convex=True' if self.convex else ''})"

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        prob = np.array(prob, order="C")
        prob.flags.writeable = False
        risk = np.array([self._capital(*row) for row in zip(loss, prob, strict=True)])
        if np.isnan(risk).any():
            raise StepFailure(
                f"{self!r} must accept a position whose outcomes are all gains, and refuse one "
                "whose outcomes are all losses",
                np.isnan(risk),
                "fn takes payoffs, so more is better, and a position of zero must be just enough. "
                "If rounding hides small amounts, compare np.expm1 with 0, not np.exp with 1.",
            )
        return risk

    def _capital(self, loss: Floats, prob: Floats) -> float:
        """By bisection to the last digit, as duals take differences of it. NaN if out of range."""
        least, most, sizes = float(loss.min()), float(loss.max()), np.abs(loss)
        margin = MARGIN * max(float(sizes.max()), 1.0)
        low, high = least - margin, most + margin
        gains = [np.full(len(loss), margin), high - loss]
        losses = [np.full(len(loss), -margin), low - loss]
        if [self._accepts(x, prob) for x in gains + losses] != [True, True, False, False]:
            return np.nan
        finest = EPSILON * float(sizes.min(initial=np.inf, where=sizes > 0)) / 4
        while high - low > finest and low < (middle := low / 2 + high / 2) < high:
            low, high = (low, middle) if self._accepts(middle - loss, prob) else (middle, high)
        return min(max(high, least), most)

    def _accepts(self, payoff: Floats, prob: Floats) -> bool | np.bool_:
        answer = called(self.fn, (payoff, prob), "The function of FromAcceptance", _HOW)
        if not isinstance(answer, bool | np.bool_):
            raise MeasureError(
                f"The function of {self!r} must return one True or False, not {answer!r}. "
                "Compare a number with its limit, or reduce an array with .all()."
            )
        return answer
