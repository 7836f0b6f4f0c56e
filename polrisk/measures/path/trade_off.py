"""Path measures given by a trade-off between now and later (CK 3.4.4)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import polars as pl

from polrisk.errors import MeasureError
from polrisk.measures.base.measure import definition
from polrisk.measures.base.parameters import Parameter, native, parameter, per_parent
from polrisk.measures.path.base import Composition, ProbedComposition
from polrisk.numerics import function_shape
from polrisk.numerics.user_function import applied
from polrisk.util.arrays import Floats, Ints

_FAR = 30.0
"""Beyond this, log(1 + exp(s)) is s or exp(s), as far as a first guess cares."""

_REFINEMENTS = 2
"""Halley's method triples the digits, and the first guess has two."""


@definition
class TradeOff(ProbedComposition):
    """Accepts a value X now if the generator of what follows is worth at least g(X).

    `g` takes a NumPy array of payoffs, gives 0 at 0 and never rises. The measure is `Composed`
    with h the inverse of g(−x) + x. It is convex if the generator and `g` are.

    >>> one_for_three = pr.TradeOff(pr.WorstCase(), lambda x: -3 * x)
    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [2, 9, -10]}, prob=None)
    >>> tree.risk("x", one_for_three).collect()["risk"][0]
    1.0
    """

    g: Callable[[Floats], Floats]

    def __post_init__(self) -> None:
        x, y = function_shape.PROBES, self._g(function_shape.PROBES)
        if not abs(at_zero := y[len(y) // 2]) <= function_shape.STRAIGHT:
            raise MeasureError(f"{self._label('g')} must give 0 at 0, not {at_zero:g}.")
        x, y = x[np.isfinite(y)], y[np.isfinite(y)]
        if ends := function_shape.first_fall(x, -y, function_shape.noise(y)):
            raise MeasureError(
                f"{self._label('g')} must never rise, but does between {ends[0]:.6g} and "
                f"{ends[1]:.6g}. More now cannot call for more later."
            )
        super().__post_init__()

    def _g(self, x: Floats) -> Floats:
        return applied(self.g, x.copy(), self._label("g"))

    def _unchecked_h(self, x: Floats) -> Floats:
        # h(x) lies between 0 and x. Settling the bits of its size, from the top, finds it at any
        # scale. With few points, a call of g costs more than its work, so it tries several bits.
        sign, size = np.where(x < 0, -1.0, 1.0)[:, None], np.abs(x)[:, None]
        at_once = 7 if len(x) <= 16 else 3 if len(x) <= 512 else 1

        def reach(bits: Ints) -> Floats:
            trial = np.minimum(bits, size.view(np.int64) + 1).view(np.float64)
            return trial + sign * self._g(-sign * trial)

        bits, digits = np.zeros(size.shape, dtype=np.int64), np.arange(1, 1 << at_once)
        for shift in reversed(range(0, 63, at_once)):
            trials = bits + (digits << shift)
            short = (reach(trials) <= size) & (trials <= size.view(np.int64))
            bits += short.sum(axis=1, keepdims=True) << shift
        return np.where(np.isnan(reach(bits + 1)), np.nan, sign * bits.view(np.float64))[:, 0]

    def _tangent(self, x: Floats, height: Floats) -> Floats:
        known = np.isfinite(height)
        fall = -function_shape.slope(self._g, np.where(known, -height, 0.0))
        return np.where(known, 1 / (1 + np.maximum(fall, 0)), np.nan)


@definition
class ExponentialTradeOff(Composition):
    """`TradeOff` for g(x) = exp(−gamma × x) − 1, in closed form (CK Example 3.11).

    A gain now makes up for a later loss of at most 1, so the unit of the values matters.

    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 9, -3]}, prob=None)
    >>> round(tree.risk("x", pr.ExponentialTradeOff(pr.WorstCase(), gamma=1)).collect()[0, -1], 6)
    2.047478
    """

    gamma: Parameter = parameter(0, open_low=True)

    def _h(self, x: Floats) -> Floats:
        # u = γh solves u + γ·expm1(u) = γx, and γ·exp(u) is Wright's ω(log γ + γ(x + 1)). Refining
        # a rough ω in that equation avoids the cancellation in x + 1 − ω/γ.
        gamma = per_parent(self.gamma)
        ceiling, target = gamma * (x + 1), gamma * x
        s = ceiling + np.log(gamma)
        soft = np.maximum(s, np.log(1 + np.exp(np.clip(s, -_FAR, _FAR))))
        omega = soft * (1 - np.log(1 + soft) / (2 + soft))
        # h lies between min(x, 0) and its tangent at 0, which keeps a tiny x exact.
        low, high = np.minimum(target, 0), np.minimum(target / (1 + gamma), ceiling)
        u = np.minimum(np.maximum(np.log(omega / gamma), low), high)
        for left in reversed(range(_REFINEMENTS)):
            # Only the last round needs expm1, which is several times slower than exp.
            grown = gamma * (np.exp(u) - 1 if left else np.expm1(u))
            rate = grown + (gamma + 1)
            step = (u + grown - target) / rate
            u -= step / (1 - step * (0.5 - 0.5 / rate))
        return u / gamma

    def _native_combined(self, own: pl.Expr, later: pl.Expr) -> pl.Expr:
        # Fields of a struct name each stage. Nested expressions would repeat them exponentially.
        x, gamma, s, soft, u, grown, step = map(
            pl.field, ["x", "gamma", "s", "soft", "u", "grown", "step"]
        )
        omega, rate = soft * (1 - soft.log1p() / (2 + soft)), grown + gamma + 1
        high = gamma * (x / (1 + gamma)).clip(upper_bound=x + 1)
        # Polars has no expm1.
        expm1 = pl.when(u.abs() < 1).then(2 * (u / 2).exp() * (u / 2).sinh()).otherwise(u.exp() - 1)
        stages = [
            ("s", gamma * (x + 1) + gamma.log()),
            ("soft", s.clip(-_FAR, _FAR).exp().log1p().clip(lower_bound=s)),
            ("u", (omega / gamma).log().clip(gamma * x.clip(upper_bound=0)).clip(None, high)),
            *[
                ("grown", gamma * expm1),
                ("step", (u + grown - gamma * x) / rate),
                ("u", u - step / (1 - step * (0.5 - 0.5 / rate))),
            ]
            * _REFINEMENTS,
            ("h", u / gamma),
        ]
        state = pl.struct(x=own - later, gamma=native(self.gamma))
        for name, value in stages:
            state = state.struct.with_fields(value.alias(name))
        return own - state.struct.field("h")

    def _tangent(self, x: Floats, height: Floats) -> Floats:
        gamma = per_parent(self.gamma)
        return 1 / (1 + gamma * np.exp(gamma * height))

    def _mass_penalty(self, mass: Floats) -> Floats:
        from scipy.special import kl_div

        return np.maximum(kl_div((1 - mass) / per_parent(self.gamma), mass), 0)
