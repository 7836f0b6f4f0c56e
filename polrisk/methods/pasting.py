"""Joining models, and whether a set of them is stable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from polrisk.analysis.pasting import MAX_MODELS, escapes, paste
from polrisk.engine.lazy_result import Output, by_root, lazy_result
from polrisk.errors import MeasureError, TreeError, broken_rule
from polrisk.methods.base import Scenarios
from polrisk.util.arrays import Bools, Column, Floats, Ints, name_of, quoted
from polrisk.util.frames import frozen

_AT = "at takes a list of node ids, or a Boolean column or expression that marks nodes"


class PastingMethods(Scenarios):
    def paste(
        self,
        first: Column,
        inside: Column,
        outside: Column | None = None,
        *,
        at: Column | Sequence[Any],
    ) -> pl.LazyFrame:
        """Add `pasted`: the conditional probabilities of a model that changes midway.

        `at` gives nodes of one stage, as a list of ids or a Boolean column or expression. The
        model is `first` up to that stage, then `inside` from those nodes on and `outside` from
        the stage's others. Without `outside` it stays `first` there, and stages may be mixed.

        >>> tree = pr.Tree({
        ...     "node": ["r", "u", "d", "uu", "ud", "du", "dd"],
        ...     "parent": [None, "r", "r", "u", "u", "d", "d"],
        ...     "prob": [1, 0.6, 0.4, 0.5, 0.5, 0.75, 0.25],
        ...     "stress": [1, 0.5, 0.5, 0.25, 0.75, 0.25, 0.75],
        ... })
        >>> tree.paste("prob", "stress", at=["d"]).collect()["pasted"].to_list()
        [1.0, 0.6, 0.4, 0.5, 0.5, 0.25, 0.75]
        """
        self._require_paths("A pasted model")
        self._check_models(first, inside, outside)
        first, inside, outside = frozen(first), frozen(inside), frozen(outside)
        indexed, graph, marked = self._indexed, self._indexed.graph, self._marked(at)

        def compute() -> dict[str, Floats]:
            model = indexed.model(first)
            if outside is not None and not np.array_equal(other := indexed.model(outside), model):
                model = paste(graph, model, other, graph.depth == self._stage_of(marked))
            return {"pasted": paste(graph, model, indexed.model(inside), marked)}

        return lazy_result(indexed.nodes, Output({"pasted": pl.Float64}, compute))

    def stability(self, columns: Sequence[Column]) -> pl.LazyFrame:
        """A row per tree: its `root`, and whether mixtures of the models in `columns` are `stable`,
        which is that pasting them gives nothing new.

        If not, `first`, `inside`, `outside` and `at` are arguments for `paste` that give a model
        outside them. Stable models make `WorstModel(columns)` time-consistent. At most 64 models.
        """
        self._require_paths("A pasted model")
        models = [columns] if isinstance(columns, str | pl.Expr) else columns
        if not isinstance(models, list | tuple) or not models or any(m is None for m in models):
            raise MeasureError(
                f"stability needs a list of columns of probabilities, not {columns!r}."
            )
        if len(models) > MAX_MODELS:
            raise MeasureError(
                f"stability takes at most {MAX_MODELS} models, and there are {len(models):,}. "
                "Leave out those that are mixtures of others."
            )
        self._check_models(*(models := list(map(frozen, models))))
        indexed, names = self._indexed, [name_of(model) for model in models]
        ids = indexed.column(indexed.nodes.keys[-1])

        def compute() -> tuple[Ints, pl.DataFrame]:
            found = escapes(indexed.graph, [indexed.model(model) for model in models])
            rows = [
                (None,) * 3 if f is None else (names[f.first], names[f.inside], f.at) for f in found
            ]
            kinds = {"first": pl.String, "inside": pl.String, "at": pl.Int64}
            table = pl.DataFrame(rows, kinds, orient="row")
            stable = pl.col("first").is_null()
            return indexed.graph.roots, table.select(
                stable.alias("stable"),
                "first",
                "inside",
                outside="first",
                at=pl.when(~stable).then(pl.concat_list(ids.gather(table["at"]))),
            )

        schema = dict.fromkeys(["first", "inside", "outside"], pl.String)
        return by_root(
            indexed.nodes, {"stable": pl.Boolean, **schema, "at": pl.List(ids.dtype)}, compute
        )

    def _marked(self, at: Column | Sequence[Any]) -> Bools:
        nodes = self._indexed.nodes
        if isinstance(at, str) and at not in nodes.schema:
            raise TreeError(f"{_AT}, and there is no column {at!r}. For a node, write [{at!r}].")
        if isinstance(at, str | pl.Expr):
            marks = nodes.evaluate(at)
            if marks.dtype != pl.Boolean:
                raise TreeError(f"{_AT}, and {quoted(at)} holds {marks.dtype} values.")
            return marks.fill_null(False).to_numpy()
        if not isinstance(at, list | tuple | set | range | pl.Series | np.ndarray):
            raise TreeError(f"{_AT}, not {at!r}.")
        # As text, ids of any type compare without one being rounded into another.
        ids, wanted = nodes.evaluate(nodes.keys[-1]), list(at)
        text = ids.cast(pl.String)
        asked = pl.Series([None if one is None else str(one) for one in wanted], dtype=pl.String)
        unknown = np.flatnonzero(~asked.is_in(text.implode()).fill_null(False).to_numpy())
        if len(unknown):
            shown = [repr(wanted[place]) for place in unknown[:5]]
            remedy = "Give ids from the table."
            raise TreeError(
                broken_rule("at names unknown nodes", len(unknown), shown, remedy, "id")
            )
        return text.is_in(asked.implode()).to_numpy()

    def _stage_of(self, marked: Bools) -> int:
        rows = np.flatnonzero(marked)
        if not len(rows):
            raise TreeError("at marks no node, so there is no stage for `outside` to start from.")
        depth = self._indexed.graph.depth[rows]
        if len(later := rows[depth > depth.min()]):
            rule = f"With `outside`, at must mark one stage, but it goes beyond stage {depth.min()}"
            remedy = "Paste one stage at a time, or leave `outside` out."
            raise TreeError(
                broken_rule(rule, len(later), self._indexed.labels(later), remedy, "node")
            )
        return int(depth.min())
