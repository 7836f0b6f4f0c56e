"""How risk and penalty move through time."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import polars as pl

from polrisk.analysis.acceptance import reads_path, verdicts
from polrisk.engine.lazy_result import Output, by_root, lazy_result
from polrisk.errors import MeasureError
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import require_blocks
from polrisk.methods.consistency import ConsistencyMethods
from polrisk.methods.pasting import PastingMethods
from polrisk.util.arrays import Column
from polrisk.util.columns import Engine
from polrisk.util.frames import frozen


class DynamicsMethods(ConsistencyMethods, PastingMethods):
    def doob(
        self,
        value: Column,
        measure: Measure,
        under: Column | None = None,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """Add `risk`, `penalty`, `supermartingale`, `compensator` and `martingale`.

        The supermartingale V is risk plus the penalty of the model `under`, or of the table's own.
        The compensator A starts at 0 and adds up how far that model expects V to fall at each
        step, and V + A is a martingale. The last three are in the root's money, and include past
        cash flows. The measure must be convex. If it is not time-consistent, A may fall.
        """
        from polrisk.analysis.doob import Doob, doob
        from polrisk.analysis.duality import require_convex

        require_blocks(engine, "doob")
        self._require_paths("The compensator")
        self._check_measure(measure)
        self._check_models(under := frozen(under))
        require_convex(measure, "penalty")
        indexed, position = self._indexed, self._position(value, loss, flows, discount)
        schema = dict.fromkeys(Doob._fields, pl.Float64)
        output = Output(schema, lambda: doob(indexed, position, measure, under)._asdict())
        return lazy_result(indexed.nodes, output)

    def drawdown(self, value: Column, *, flows: bool = False) -> pl.LazyFrame:
        """Add `drawdown`, the fall from the highest value so far on the path, and `max_drawdown`,
        the largest so far.

        With `flows`, the value is the running sum of the column. Both results are costs: measure
        them with `loss=True`.

        >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 2], "x": [5, 1, 4]}, prob=None)
        >>> tree.drawdown("x").select("drawdown", "max_drawdown").collect().rows()
        [(0.0, 0.0), (4.0, 4.0), (1.0, 4.0)]
        """
        from polrisk.analysis.drawdown import drawdowns

        self._require_paths("A drawdown")
        indexed, position = self._indexed, self._position(value, True, flows, 1)
        schema = dict.fromkeys(["drawdown", "max_drawdown"], pl.Float64)
        output = Output(
            schema, lambda: dict(zip(schema, drawdowns(indexed, position), strict=True))
        )
        return lazy_result(indexed.nodes, output)

    def sensitivity(self, measure: Measure, *, epsilon: float | None = None) -> pl.LazyFrame:
        """Add `blind`, `sensitive` and `equivalent`, which concern the measure and no position.

        `blind` is true for a node of positive probability if a small loss on all its leaves raises
        no capital at the root. `sensitive` is true where every small loss below the node raises
        its own risk. Below such a node, a convex measure has an `equivalent` model: conditional
        probabilities that weigh every possible step, at nearly the least penalty. A lattice gets
        only `sensitive`. With `epsilon`, the loss is of that size, and the penalty of
        `equivalent` exceeds the least by less than it.

        >>> tree = pr.Tree({"node": [0, 1, 2], "parent": [None, 0, 0], "prob": [1, 0.99, 0.01]})
        >>> tree.sensitivity(pr.VaR(tail=0.05)).collect()["blind"].to_list()
        [False, False, True]
        """
        from polrisk.analysis.sensitivity import sensitivity

        self._check_measure(measure)
        is_number = isinstance(epsilon, Real) and not isinstance(epsilon, bool)
        if epsilon is not None and not (is_number and 0 < epsilon < math.inf):
            raise MeasureError(f"epsilon must be a finite number above 0, not {epsilon!r}.")
        indexed, size = self._indexed, None if epsilon is None else float(epsilon)
        schema: dict[str, Any] = {"sensitive": pl.Boolean}
        if indexed.graph.is_tree:
            schema = {"blind": pl.Boolean, **schema, "equivalent": pl.Float64}

        def compute() -> dict[str, Any]:
            found = sensitivity(indexed, measure, size)
            columns = found._asdict() | {"sensitive": verdicts(found.sensitive, found.known)}
            return {name: columns[name] for name in schema}

        return lazy_result(indexed.nodes, Output(schema, compute))

    def asymptotics(
        self,
        value: Column,
        measure: Measure,
        under: Column | None = None,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        engine: Engine = "auto",
    ) -> pl.LazyFrame:
        """A row per `root` and `depth`: how that stage's capital compares with the final loss.

        `expected_uncovered` and `max_uncovered` are of the loss beyond the capital, and
        `expected_excess` and `max_excess` of the capital beyond the loss. `expected_penalty` is
        the penalty still to come, and `penalty_so_far` that of the steps before. Means and
        penalties are under the model `under`, or the table's own; maxima are over all possible
        leaves. All are in the root's money. Penalties are null for a measure that is not convex,
        and `penalty_so_far` for `Static` of a generator that is not law-invariant.
        """
        from polrisk.analysis.asymptotics import FIGURES, asymptotics

        require_blocks(engine, "asymptotics")
        self._check_measure(measure)
        self._check_models(under := frozen(under))
        if reads_path(measure):
            raise MeasureError(
                f"asymptotics compares capital with the final loss, and {measure!r} measures a "
                "whole path. Use its generator."
            )
        indexed, position = self._indexed, self._position(value, loss, flows, discount)
        schema = {"depth": pl.Int64, **dict.fromkeys(FIGURES, pl.Float64)}
        return by_root(
            indexed.nodes, schema, lambda: asymptotics(indexed, position, measure, under)
        )
