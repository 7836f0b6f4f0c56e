"""One step over each group of a table: `generator.agg`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, MeasureError, TreeError, broken_rule
from polrisk.measures.base.parameters import Place, Source
from polrisk.numerics.failure import StepFailure
from polrisk.util.arrays import Bools, Column, Floats, Ints, as_expr, name_of, to_series
from polrisk.util.blocks import Block, buckets, gather, runs
from polrisk.util.columns import Packed, as_numbers, as_stated, check_engine, stated_natively
from polrisk.util.threads import parallel_map


class OneStep(Protocol):
    """What is used here of `Generator`, which imports this module."""

    def kernel(self, loss: Floats, prob: Floats) -> Floats: ...
    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr: ...
    def _columns(self) -> list[Column]: ...
    def _resolved(self, source: Source) -> Self: ...
    def _bound(self, block: Block) -> Self: ...
    def _for_one_group(self, live: pl.Expr, checks: list[pl.Expr]) -> Self: ...


def aggregate(
    generator: OneStep, value: Column, prob: Column | None, loss: bool, engine: str
) -> pl.Expr:
    """The aggregation, named after the value like polars' own."""
    check_engine(engine)
    if engine == "polars":
        return _native(generator, value, prob, loss).alias(name_of(value))
    packed = Packed([value, *([] if prob is None else [prob]), *generator._columns()])

    def run(lists: pl.Series) -> pl.Series:
        return to_series("", _Groups(packed, lists, prob).risk(generator, value, loss))

    whole = packed.groups().map_batches(run, return_dtype=pl.Float64, is_elementwise=True)
    return whole.alias(name_of(value))


def of_outcomes(generator: OneStep, values: Any, prob: Any, loss: bool) -> float:
    """The risk of one list of outcomes."""
    try:
        columns = {"values": values} if prob is None else {"values": values, "prob": prob}
        frame = pl.DataFrame({name: _as_floats(c) for name, c in columns.items()})
    except (ValueError, TypeError, pl.exceptions.ShapeError):
        frame = pl.DataFrame()
    if frame.is_empty() or any(not dtype.is_float() for dtype in frame.dtypes):
        raise TreeError("The outcomes and their weights must be lists of numbers of one length.")
    if generator._columns():
        raise MeasureError(f"{generator!r} reads columns, so it needs a table. Use its `agg`.")
    # Outside a query, an error does not come with polars' account of the expression.
    packed = Packed(frame.columns)
    lists = frame.select(packed.groups()).to_series()
    group = _Groups(packed, lists, None if prob is None else "prob")
    return float(group.risk(generator, "values", loss)[0])


def _as_floats(numbers: Any) -> Any:
    array = np.asarray(numbers)
    return array if array.dtype == np.float32 else np.asarray(numbers, dtype=np.float64)


def _native(generator: OneStep, value: Column, prob: Column | None, loss: bool) -> pl.Expr:
    amount = as_expr(value).cast(pl.Float64)
    ones = amount.is_null().cast(pl.Float64) * 0 + 1
    weight = ones if prob is None else ones * stated_natively(as_expr(prob))
    live = weight > 0
    losses = (amount if loss else -amount).filter(live)
    checks = [
        (weight.is_finite() & (weight >= 0)).fill_null(False).all(),
        losses.is_finite().fill_null(False).all(),
        live.any(),
        weight.sum().is_finite(),
    ]
    bound = generator._for_one_group(live, checks)
    risk = bound.aggregation(losses, weight.filter(live) / weight.sum())
    return pl.when(*checks).then(risk)


class _Groups:
    """Groups as a one-step forest: parents are numbered by group, and children by row."""

    steps = 1

    def __init__(self, packed: Packed, lists: pl.Series, prob: Column | None) -> None:
        self._packed = packed
        self._rows, self._sizes = packed.unpack(lists)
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
        amounts = as_numbers(self._packed.read(self._rows, value), value)
        self._refuse(
            f"Column {name_of(value)!r} is null, NaN or infinite where its weight is not zero",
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
        values = self._packed.read(self._rows, column)
        firsts = np.full(len(self._sizes), -1)
        firsts[self._counts > 0] = self._live_rows[self._starts[self._counts > 0]]
        per_group = values.gather(pl.Series(firsts).replace(-1, None))
        differs = values.ne_missing(per_group.gather(self._group)).to_numpy() & self._live
        if len(groups := np.unique(self._group[differs])):
            rule = f"The parameter column {name_of(column)!r} varies within a group"
            remedy = "One step takes one value of it."
            raise MeasureError(broken_rule(rule, len(groups), self.labels(groups), remedy, "group"))
        return per_group

    def numbers(self, column: Column, place: Place = "parent") -> Floats:
        if place == "parent":
            return as_stated(self.column(column), column)
        if place != "model":
            return as_stated(self._packed.read(self._rows, column), column)
        model = self._weights(column)
        self._refuse(
            f"The model {name_of(column)!r} has mass where the weight is zero",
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
        """Groups come without their keys, so they are known by their first values."""
        values, starts = self._rows.to_series(0), np.cumsum(self._sizes) - self._sizes
        labels = []
        for row in rows[:EXAMPLES].tolist():
            group = row if place == "parent" else int(self._group[row])
            start, size = int(starts[group]), int(self._sizes[group])
            first = ", ".join(map(str, values.slice(start, min(size, 3))))
            label = f"the group of values [{first}{', ...' if size > 3 else ''}]"
            labels.append(label if place == "parent" else f"row {row - start} of {label}")
        return labels

    @cached_property
    def _group(self) -> Ints:
        return np.repeat(np.arange(len(self._sizes)), self._sizes)

    @cached_property
    def _live_rows(self) -> Ints:
        return np.flatnonzero(self._live)

    def _weights(self, column: Column) -> Floats:
        weight = self.numbers(column, "child")
        self._refuse(
            f"The weight {name_of(column)!r} is missing, infinite or negative",
            np.flatnonzero(~(np.isfinite(weight) & (weight >= 0))),
            "child",
            "Give every row a weight of at least 0.",
        )
        if weight.max(initial=0) > 1e290:
            # Their sum could overflow.
            return weight * 2.0**-64
        return weight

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

    def _refuse(self, rule: str, rows: Sequence[int] | Ints, place: Place, remedy: str) -> None:
        if len(rows):
            labels = self.labels(np.asarray(rows), place)
            unit = "group" if place == "parent" else "row"
            raise TreeError(broken_rule(rule, len(rows), labels, remedy, unit))
