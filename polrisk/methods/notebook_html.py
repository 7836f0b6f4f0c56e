"""What a notebook shows of a tree, lattice or chain. It reads no values."""

from __future__ import annotations

from polrisk.analysis.describe import by_stage
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.table import Table
from polrisk.util.html import Html, table, tag

FIRST_STAGES, LAST_STAGES, COLUMNS = 6, 2, 20


def summary(name: str, indexed: Indexed, nodes: str, edges: str, stages: bool) -> str:
    """`name` is the object's repr. `nodes` and `edges` are what it calls its tables."""
    tables = {nodes: indexed.nodes} | ({} if indexed.graph.is_tree else {edges: indexed.edges})
    return tag(
        "div",
        tag("p", tag("strong", name.strip("<>"))),
        _stages(indexed.graph) if stages else "",
        *(_columns(label, rows) for label, rows in tables.items()),
        # Dollar signs in names are not mathematics.
        class_="tex2jax_ignore mathjax_ignore",
    )


def table_summary(name: str, rows: Table) -> str:
    heading = tag("p", tag("strong", name.strip("<>")))
    return tag("div", heading, _columns("Columns", rows), class_="tex2jax_ignore mathjax_ignore")


def _stages(graph: Graph) -> Html:
    stages = by_stage(graph)
    header = ["Stage", "Nodes", "Leaves", "Children each", "Of probability zero"]
    rows = [
        [
            row["depth"],
            f"{row['nodes']:,}",
            f"{row['leaves']:,}",
            " to ".join(f"{n:,}" for n in sorted({row["min_children"], row["max_children"]}) if n),
            f"{row['unreachable']:,}",
        ]
        for row in stages.iter_rows(named=True)
    ]
    if len(rows) > FIRST_STAGES + LAST_STAGES + 1:
        rows[FIRST_STAGES:-LAST_STAGES] = [["…"] * len(header)]
    width = len(header) - (not stages["unreachable"].sum())
    return table(header[:width], (row[:width] for row in rows))


def _columns(label: str, rows: Table) -> Html:
    parts: list[object] = []
    for name, dtype in list(rows.schema.items())[:COLUMNS]:
        parts += [", " if parts else "", tag("code", name), " ", tag("small", dtype.base_type())]
    more = len(rows.schema) - COLUMNS
    return tag("p", f"{label}: ", *parts, f" and {more:,} more" if more > 0 else "")
