"""A gas store or a battery on a tree or lattice."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.engine.lazy_result import check_new_names, deferred
from polrisk.measures.base.generator import require_generator
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.util.arrays import Column, Floats, to_series
from polrisk.util.frames import frozen
from polrisk.util.limits import check_nodes

ADDED = dict.fromkeys(["level", "change", "risk"], pl.Float64)


class StorageMethods(Scenarios):
    def storage(
        self,
        price: Column,
        measure: Measure,
        *,
        capacity: float,
        inject: float | Column,
        withdraw: float | Column,
        unit: float,
        cost: float | Column = 0,
        efficiency: float | Column = 1,
        final: float | Column = 0,
        discount: Parameter = 1,
        max_nodes: int | None = None,
    ) -> pl.LazyFrame:
        """A row for each node and `level` on arrival, with the best `change` and the `risk`.

        At every node, leaves included, the level may rise by up to `inject` or fall by up to
        `withdraw`, in steps of `unit`, between 0 and `capacity`. A rise of 1 takes a purchase of
        1 / `efficiency` at `price`, and a fall of 1 sells 1. Either costs `cost` more. What is
        left after a leaf's trade is worth `final` a unit. The store is worth minus its `risk`.

        >>> tree = pr.Tree(
        ...     {"node": ["now", "up", "down"], "parent": [None, "now", "now"], "price": [4, 9, 3]},
        ...     prob=None,
        ... )
        >>> terms = {"capacity": 1, "inject": 1, "withdraw": 1, "unit": 1}
        >>> for measure in [pr.Expectation(), pr.WorstCase()]:
        ...     best = tree.storage("price", measure, **terms).collect()
        ...     print(best.select("node", "level", "change", "risk").row(0))
        ('now', 0.0, 1.0, -2.0)
        ('now', 0.0, 0.0, 0.0)
        """
        from polrisk.decisions.finite_horizon import check_work
        from polrisk.decisions.storage import Store, best_use

        self._check_measure(measure)
        generator = require_generator(measure, "storage")
        terms = {"inject": inject, "withdraw": withdraw, "cost": cost}
        terms |= {"efficiency": efficiency, "final": final}
        store = Store(capacity, unit, {name: frozen(term) for name, term in terms.items()})
        columns = [term for term in store.terms.values() if isinstance(term, str | pl.Expr)]
        self._require_on_nodes([price, *columns], "storage")
        indexed, position = self._indexed, self._position(price, True, False, discount)
        check_new_names(indexed.nodes, ADDED)
        size, levels = indexed.graph.size, store.levels
        what = "With a larger unit a store has fewer levels. Its table of nodes by level"
        check_nodes(size * levels, max_nodes, what)
        check_work(indexed.graph.edge_count * levels, "This store", "Choose a larger unit")

        def compute(names: list[str]) -> pl.DataFrame:
            # So that three units of 0.1 are 0.3, and `level` can be filtered and joined on.
            amounts = np.array([float(f"{count * unit:.15g}") for count in range(levels)])
            found: dict[str, Floats] = {"level": np.tile(amounts, size)}
            if "risk" in names or "change" in names:
                risk, change = best_use(indexed, position, generator, store)
                moved = amounts[np.abs(np.nan_to_num(change)).astype(np.intp)] * np.sign(change)
                found |= {"change": moved.ravel(), "risk": risk.ravel() + 0}
            rows = np.repeat(np.arange(size), levels)
            return pl.DataFrame(
                {
                    name: to_series(name, found[name])
                    if name in ADDED
                    else indexed.column(name).gather(rows)
                    for name in names
                }
            )

        return deferred({**indexed.nodes.schema, **ADDED}, compute)
