"""A Markov chain's results as lazy queries."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import polars as pl

from polrisk.analysis.risk import under_model
from polrisk.engine.lazy_result import Output, deferred, lazy_result
from polrisk.engine.markov import check_infinite, fixed_point, risk_by_stage
from polrisk.engine.position import Position
from polrisk.errors import TreeError
from polrisk.index.indexed import Indexed
from polrisk.index.table import Table
from polrisk.measures.base.nested import Nested
from polrisk.util.arrays import Column, Floats

Jobs = Mapping[str, tuple[Position, Nested]]
"""What to compute, by the name of its column."""


def staged_result(chain: Indexed, jobs: Jobs, under: Column | None, horizon: int) -> pl.LazyFrame:
    """A row for each stage and state."""
    check_names(chain.nodes, ["stage", *jobs])
    size = chain.graph.size

    def column(name: str) -> pl.Series:
        if name == "stage":
            return pl.Series(name, np.repeat(np.arange(horizon + 1), size))
        if name not in jobs:
            return chain.column(name).gather(np.tile(np.arange(size), horizon + 1))
        risk = risk_by_stage(under_model(chain, under), *jobs[name], horizon)
        return pl.Series(name, risk.ravel())

    schema = {**chain.nodes.schema, "stage": pl.Int64, **dict.fromkeys(jobs, pl.Float64)}
    return deferred(schema, lambda names: pl.DataFrame({name: column(name) for name in names}))


def stationary_result(chain: Indexed, jobs: Jobs, under: Column | None) -> pl.LazyFrame:
    """A row for each state, with the fixed points and their error bounds."""
    bounds = {name: "error_bound" if len(jobs) == 1 else f"{name}_error_bound" for name in jobs}
    check_names(chain.nodes, [*jobs, *bounds.values()])

    def solve(name: str) -> dict[str, Floats]:
        risk, bound = fixed_point(under_model(chain, under), *jobs[name])
        return {name: risk, bounds[name]: bound}

    outputs = []
    for name, job in jobs.items():
        check_infinite(chain, *job)
        outputs.append(Output({name: pl.Float64, bounds[name]: pl.Float64}, partial(solve, name)))
    return lazy_result(chain.nodes, *outputs)


def check_names(table: Table, names: Iterable[str]) -> None:
    taken = set(table.schema)
    for name in names:
        if name in taken:
            raise TreeError(
                f"The result would have two columns called {name!r}. Rename yours first, with "
                f"chain.rename({{{name!r}: 'my_{name}'}}), or name a risk column by passing a "
                "dict of measures, as in {'capital': measure}."
            )
        taken.add(name)
