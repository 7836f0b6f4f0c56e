"""Path measures given by their function h (CK 3.4.1 to 3.4.3)."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.measures.base.measure import Measure, definition
from polrisk.measures.base.nested import SLACK, DualStep, excluded
from polrisk.measures.base.parameters import (
    RULE,
    Parameter,
    Rule,
    Source,
    Varying,
    native,
    parameter,
    per_parent,
)
from polrisk.measures.base.switch import Switch
from polrisk.measures.path.composition import Composition, ProbedComposition
from polrisk.numerics import function_shape
from polrisk.numerics.ties import TIE
from polrisk.numerics.user_function import applied
from polrisk.util.arrays import Bools, Floats, row_dot


@definition
class Composed(ProbedComposition):
    """A node is worth X + h(φ(later − X)), for its own value X and the generator φ.

    `h` takes a NumPy array of payoffs. It must give 0 at 0 (h1), never fall (h2), and never rise
    faster than its argument (h3). The measure is convex if the generator is and `h` is concave.

    >>> half_of_gains = pr.Composed(pr.Expectation(), lambda x: np.minimum(x, x / 2))
    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 9, -3]}, prob=None)
    >>> tree.risk("x", half_of_gains).collect()["risk"][0]
    -2.0
    """

    h: Callable[[Floats], Floats]

    def _unchecked_h(self, x: Floats) -> Floats:
        return applied(self.h, x.copy(), self._label("h"))

    def _tangent(self, x: Floats, height: Floats) -> Floats:
        known = np.isfinite(x)
        mass = function_shape.slope(
            lambda loss: -self._unchecked_h(-loss), np.where(known, -x, 0.0)
        )
        return np.where(known, np.clip(mass, 0, 1), np.nan)


class _Average(Composition):
    """h(x) = γx."""

    @property
    def _gamma(self) -> Any:
        raise NotImplementedError

    @property
    def coherent(self) -> bool:
        return self.generator.coherent

    def _combined(self, own: Any, later: Floats) -> Floats:
        gamma = per_parent(self._gamma)
        risk = gamma * later
        risk += (1 - gamma) * own
        return risk

    def _native_combined(self, own: pl.Expr, later: pl.Expr) -> pl.Expr:
        return native(self._gamma) * later + (1 - native(self._gamma)) * own

    def _weighed(self, own: Any, later: DualStep, loss: Floats) -> tuple[Floats, Floats, Any]:
        mass = np.broadcast_to(per_parent(self._gamma), later.risk.shape)
        return self._combined(own, later.risk), mass, 0.0

    def _mass_penalty(self, mass: Floats) -> Floats:
        gamma = per_parent(self._gamma)
        return excluded(np.abs(mass - gamma) > SLACK * gamma)


@definition
class WeightedAverage(_Average):
    """A node is worth (1 − gamma) × its own value + gamma × the generator of what follows.

    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 9, -3]}, prob=None)
    >>> tree.risk("x", pr.WeightedAverage(pr.WorstCase(), gamma=0.75)).collect()["risk"][0]
    2.0
    """

    gamma: Parameter = parameter(0, 1)

    @property
    def _gamma(self) -> Any:
        return self.gamma


@definition
class TimeAverage(_Average):
    """Weighs a node and each later stage alike, up to the horizon T of the node's own tree.

    It is `WeightedAverage` with gamma = (T − t)/(T − t + 1) at stage t.

    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 9, -3]}, prob=None)
    >>> tree.risk("x", pr.TimeAverage(pr.WorstCase())).collect()["risk"][0]
    1.0
    """

    # Until it meets a table, it stands for the last step.
    _stage: Any = dataclasses.field(default=0.0, init=False, repr=False, metadata={RULE: Rule()})
    _horizon: Any = dataclasses.field(default=1.0, init=False, repr=False, metadata={RULE: Rule()})

    @property
    def _gamma(self) -> Any:
        left = self._horizon - self._stage
        return left / (left + 1)

    def _resolved(self, source: Source, where: Bools | None = None) -> Self:
        resolved = super()._resolved(source, where)
        return resolved._changed(_stage=Varying(source.depth), _horizon=Varying(source.horizon))


@definition
class WorstStopping(Composition):
    """The risk at the worst time to stop: a node is worth the lesser of its own value and the
    generator of what follows. `Tree.dual` gives that rule as the column `stop`.

    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 9, -3]}, prob=None)
    >>> tree.risk("x", pr.WorstStopping(pr.Expectation())).collect()["risk"][0]
    -1.0
    """

    @property
    def coherent(self) -> bool:
        return self.generator.coherent

    def _combined(self, own: Any, later: Floats) -> Floats:
        risk = np.maximum(own, later)
        # The maximum would hide an infinite gain.
        risk += own - own
        return risk

    def _native_combined(self, own: pl.Expr, later: pl.Expr) -> pl.Expr:
        return pl.when(own.is_finite()).then(pl.max_horizontal(own, later))

    def _weighed(self, own: Any, later: DualStep, loss: Floats) -> tuple[Floats, Floats, Any]:
        # A tie stops, even one that rounding has tipped the other way.
        goes_on = later.risk - own > TIE * row_dot(later.q, np.abs(loss))
        return self._combined(own, later.risk), goes_on + (own - own), 0.0

    def _mass_penalty(self, mass: Floats) -> Floats:
        return np.zeros(len(mass))


def has_stopping_rule(measure: Measure) -> bool:
    """Whether each step either stops or goes on, and some step may stop."""
    if not isinstance(measure, Switch):
        return isinstance(measure, WorstStopping)
    return measure._reads_path and all(
        has_stopping_rule(part) for part in measure.measures if part._reads_path
    )
