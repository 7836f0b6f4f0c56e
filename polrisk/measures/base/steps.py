"""The groups of a table as steps, each with its rows as the outcomes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, MeasureError, TreeError, broken_rule
from polrisk.measures.base.parameters import Place, Source, Varying
from polrisk.numerics.failure import StepFailure
from polrisk.util.arrays import Bools, Column, Floats, Ints, described, quoted
from polrisk.util.blocks import Block, buckets, gather, runs
from polrisk.util.columns import as_numbers, as_stated
from polrisk.util.groups import Groups
from polrisk.util.threads import parallel_map


class OneStep(Protocol):
    """What is used here of `Generator`, which imports this module."""

    def kernel(self, loss: Floats, prob: Floats) -> Floats: ...
    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr: ...
    def _columns(self) -> list[Column]: ...
    def _resolved(self, source: Source) -> Self: ...
    def _varying(self) -> list[Varying]: ...
    def _rank_weights(self, width: int) -> Floats | None: ...
    def _bound(self, block: Block) -> Self: ...
    def _for_one_group(self, live: pl.Expr, checks: list[pl.Expr]) -> Self: ...


def columns_read(generator: OneStep, value: Column, prob: Column | None) -> list[Column]:
    return [value, *([] if prob is None else [prob]), *generator._columns()]


def as_weights(
    series: pl.Series, column: Column, refuse: Callable[[str, Bools, str], None]
) -> Floats:
    weight = as_stated(series, column)
    refuse(
        f"The weight {quoted(column)} is missing, infinite or negative",
        ~(np.isfinite(weight) & (weight >= 0)),
        "Give every row a weight of at least 0.",
    )
    # Their sum could overflow.
    return weight * 2.0**-64 if weight.max(initial=0) > 1e290 else weight


class Steps:
    """Groups as a one-step forest: parents are numbered by group, and children by row."""

    steps = 1

    def __init__(self, groups: Groups, prob: Column | None) -> None:
        self._groups, self._rows, self._sizes = groups, groups.rows, groups.sizes
        self.depth = np.zeros(len(self._sizes), dtype=np.intp)
        self.horizon = self.depth + 1
        self._weight = np.ones(self._rows.height) if prob is None else self._weights(prob)
        self._live = self._weight > 0
        self._counts = self._sizes
        if not self._live.all():
            self._counts = np.bincount(self._group[self._live], minlength=len(self._sizes))
            weightless = np.flatnonzero((self._counts == 0) & (self._sizes > 0))
            self._refuse("A group's weights are all zero", weightless, "parent", "Filter it out.")
        self._starts = np.cumsum(self._counts) - self._counts

    @property
    def edge_parent(self) -> Ints:
        return self._group

    def risk(self, generator: OneStep, value: Column, loss: bool) -> Floats:
        amounts = as_numbers(self._groups.read(value), value)
        self._refuse(
            f"{described(value, 'Column')} is null, NaN or infinite where its weight is not zero",
            np.flatnonzero(~np.isfinite(amounts) & self._live),
            "child",
            "Fill those rows, or filter them out.",
        )
        resolved = generator._resolved(self)
        risk = np.full(len(self._sizes), np.nan)

        def step(bucket: tuple[int, Any]) -> None:
            block = self._block(*bucket)
            losses = block.at_children(amounts)
            try:
                with np.errstate(all="ignore"):
                    bound = resolved._bound(block)
                    risk[block.parents] = bound.kernel(losses if loss else -losses, block.prob)
            except StepFailure as failure:
                raise failure.named(self.labels, block.parent_rows(), "group") from None

        parallel_map(step, [bucket for bucket in buckets(self._counts) if bucket[0]])
        if len(failed := np.flatnonzero(~np.isfinite(risk) & (self._sizes > 0))):
            rule, remedy = f"{generator!r} gave no finite number", "Rescale the values."
            raise MeasureError(broken_rule(rule, len(failed), self.labels(failed), remedy, "group"))
        return risk

    def column(self, column: Column) -> pl.Series:
        values = self._groups.read(column)
        firsts = np.full(len(self._sizes), -1)
        firsts[self._counts > 0] = self._live_rows[self._starts[self._counts > 0]]
        per_group = values.gather(pl.Series(firsts).replace(-1, None))
        differs = values.ne_missing(per_group.gather(self._group)).to_numpy() & self._live
        if len(groups := np.unique(self._group[differs])):
            rule = f"A parameter, {described(column)}, varies within a group"
            remedy = "One step takes one value of it."
            raise MeasureError(broken_rule(rule, len(groups), self.labels(groups), remedy, "group"))
        return per_group

    def numbers(self, column: Column, place: Place = "parent") -> Floats:
        if place == "parent":
            return as_stated(self.column(column), column)
        if place != "model":
            return as_stated(self._groups.read(column), column)
        model = self._weights(column)
        self._refuse(
            f"The model {quoted(column)} has mass where the weight is zero",
            np.flatnonzero((model > 0) & ~self._live),
            "child",
            "A model must be zero wherever the weights are.",
        )
        with np.errstate(invalid="ignore"):
            return model / np.bincount(self._group, model, len(self._sizes))[self._group]

    def needed(self, place: Place, where: Bools | None) -> Bools:
        groups = self._sizes > 0 if where is None else (self._sizes > 0) & where
        return groups if place == "parent" else groups[self._group] & self._live

    def labels(self, rows: Ints, place: Place = "parent") -> list[str]:
        """A group that came without its keys is known by its first values."""
        values, starts = self._rows.to_series(0), np.cumsum(self._sizes) - self._sizes
        labels = []
        for row in rows[:EXAMPLES].tolist():
            group = row if place == "parent" else int(self._group[row])
            start, size = int(starts[group]), int(self._sizes[group])
            first = ", ".join(map(str, values.slice(start, min(size, 3))))
            label = f"the group of values [{first}{', ...' if size > 3 else ''}]"
            if whereabouts := self._groups.whereabouts(group):
                label = f"the group{whereabouts}"
            labels.append(label if place == "parent" else f"row {row - start} of {label}")
        return labels

    @cached_property
    def _group(self) -> Ints:
        return np.repeat(np.arange(len(self._sizes)), self._sizes)

    @cached_property
    def _live_rows(self) -> Ints:
        return np.flatnonzero(self._live)

    def _weights(self, column: Column) -> Floats:
        def refuse(rule: str, broken: Bools, remedy: str) -> None:
            self._refuse(rule, np.flatnonzero(broken), "child", remedy)

        return as_weights(self._groups.read(column), column, refuse)

    def _block(self, width: int, groups: Any) -> Block:
        first = self._starts[groups]
        rows: Any
        if self._counts is not self._sizes:
            rows = gather(self._live_rows, runs(first, width), width)
        elif isinstance(groups, slice):
            rows = slice(int(first[0]), int(first[-1]) + width)
        else:
            rows = runs(first, width)
        weight = gather(self._weight, rows, width)
        return Block(groups, rows, rows, weight / weight.sum(axis=1, keepdims=True))

    def _refuse(self, rule: str, rows: Ints, place: Place, remedy: str) -> None:
        if len(rows):
            labels = self.labels(rows, place)
            unit = "group" if place == "parent" else "row"
            raise TreeError(broken_rule(rule, len(rows), labels, remedy, unit))
