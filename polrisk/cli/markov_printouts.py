"""What is printed of a Markov chain's results, and of any worst-case model by edge."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from polrisk.cli.text_layout import paragraph, table
from polrisk.errors import counted
from polrisk.methods.base import Scenarios
from polrisk.util.arrays import as_expr

ROWS = 20
"""The most that are listed."""


def outline(model: Scenarios) -> str:
    """Such as "3 states, 7 transitions"."""
    return repr(model).partition(": ")[2].removesuffix(">")


def of_rows(model: Scenarios, query: pl.LazyFrame, legend: Mapping[str, str]) -> list[str]:
    """The results of the first states or edges, at the first stage."""
    indexed, schema = model._indexed, query.collect_schema()
    by_edge = model._shape.parent in schema and "q" in schema
    source = indexed.edges if by_edge else indexed.nodes
    stage = "stage" if "stage" in schema and "stage" not in indexed.nodes.schema else None
    new = [name for name in schema if name not in source.schema and name != stage]
    prob = [model._shape.prob] if by_edge and model._shape.prob else []
    keys = [key for key in source.keys if key != stage]
    lines = [line for item in legend.items() for line in paragraph(": ".join(item), "    ")]
    if by_edge:
        lines += paragraph("q: the worst-case model. The rest is of the node that is reached.")
    if stage and stage not in set(source.schema) - set(source.keys):
        query = query.filter(as_expr(stage) == as_expr(stage).min())
        lines.append("At the first stage:")
    rows = query.select(map(as_expr, [*keys, *prob, *new])).collect()
    shown = rows.head(ROWS)
    cells = {name: shown[name].cast(pl.String).to_list() for name in keys}
    for name in [*prob, *new]:
        is_bound = name.endswith("error_bound")
        cells[name] = (
            [f"{bound:.1e}" for bound in shown[name]] if is_bound else shown[name].to_list()
        )
    hidden = rows.height - ROWS
    more = f"... and {counted(hidden, 'more row')}. Write them all with -o FILE."
    return [*lines, "", *table(cells, style=".10g"), *[more] * (hidden > 0)]
