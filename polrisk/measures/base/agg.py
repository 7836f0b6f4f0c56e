"""One step over each group of a table: `generator.agg`."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polrisk.errors import MeasureError, TreeError
from polrisk.measures.base.steps import OneStep, Steps, columns_read
from polrisk.util.arguments import flag
from polrisk.util.arrays import Column, Floats, name_of, to_series
from polrisk.util.columns import Packed, check_engine, one_column, stated_natively
from polrisk.util.groups import Groups, on_groups
from polrisk.util.labels import paired
from polrisk.util.vectors import as_floats

_LISTS = "The outcomes and their weights must be lists of numbers of one length."


def aggregate(
    generator: OneStep, value: Column, prob: Column | None, loss: bool, engine: str
) -> pl.Expr:
    """The aggregation, named after the value like polars' own."""
    check_engine(engine)
    loss = flag(loss, "loss")
    if engine == "polars":
        return _native(generator, value, prob, loss).alias(name_of(value))

    def run(groups: Groups) -> pl.Series:
        return to_series("", Steps(groups, prob).risk(generator, value, loss))

    return on_groups(columns_read(generator, value, prob), run, name_of(value), by_row=False)


def of_outcomes(generator: OneStep, values: Any, prob: Any, loss: bool) -> float:
    """The risk of one list of outcomes."""
    loss = flag(loss, "loss")
    given = paired({"values": values} if prob is None else {"values": values, "prob": prob})
    columns = [_flat(vector, name == "prob") for name, vector in given.items()]
    if len({len(column) for column in columns}) > 1 or not len(columns[0]):
        raise TreeError(_LISTS)
    if generator._columns():
        raise MeasureError(f"{generator!r} reads columns, so it needs a table. Use its `agg`.")
    # Outside a query, an error does not come with polars' account of the expression.
    packed = Packed(list(given))
    rows = pl.DataFrame(dict(zip(packed.fields.values(), columns, strict=True)))
    steps = Steps(Groups(packed, rows, np.array([rows.height])), None if prob is None else "prob")
    return float(steps.risk(generator, "values", loss)[0])


def _flat(vector: Any, stated: bool) -> Floats:
    try:
        numbers = np.atleast_1d(as_floats(vector, "Outcomes", stated=stated))
    except TreeError:
        raise TreeError(_LISTS) from None
    if numbers.ndim != 1:
        raise TreeError(_LISTS)
    return numbers


def _native(generator: OneStep, value: Column, prob: Column | None, loss: bool) -> pl.Expr:
    amount = one_column(value).cast(pl.Float64)
    ones = amount.is_null().cast(pl.Float64) * 0 + 1
    weight = ones if prob is None else ones * stated_natively(one_column(prob))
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
