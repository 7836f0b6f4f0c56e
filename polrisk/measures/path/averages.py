"""Averages of the values along a path (CK 3.4.2)."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep, excluded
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
from polrisk.measures.path.base import Composition
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Bools, Floats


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
