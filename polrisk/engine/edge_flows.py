"""Cash flows that are paid on a transition: R(s) = ρ(−r(s, s′) + β·R(s′))."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from polrisk.engine.position import Position
from polrisk.errors import ColumnError, TreeError, broken_rule, warn
from polrisk.index.chain import IndexedChain
from polrisk.index.chain_stages import Stages
from polrisk.index.indexed import Indexed
from polrisk.index.table import Table
from polrisk.util.arrays import Floats, Ints, name_of
from polrisk.util.columns import as_numbers, check_columns, names_read

AT_THE_NODE = "divide it by that step's discount, and give the root 0"


@dataclass(frozen=True, eq=False)
class EdgeFlows(Position):
    """Its `value` is read on the edges, in the money of the step's start.

    The sweeps read it through `own_losses` and `edge_losses`. Any other reader calls `losses`,
    and so refuses it.
    """

    beside: Position | None = None
    """Flows at the nodes that are paid as well."""

    def losses(self, indexed: Indexed, rows: Ints | None = None) -> Floats:
        unroll = "" if indexed.graph.is_tree else "unroll the model with to_tree(), and "
        raise TreeError(
            f"The value {self.name!r} is paid on transitions, which only risk, expectation, "
            "margin, dual, contributions, optimize and hedge take, under a nested measure. For "
            f"anything else, {unroll}make it a flow at the node that the transition leads to: "
            f"{AT_THE_NODE}."
        )


def own_losses(indexed: Indexed, position: Position) -> Floats:
    """A new array of each node's own loss."""
    if not isinstance(position, EdgeFlows):
        return position.losses(indexed)
    beside = position.beside
    return np.zeros(indexed.graph.size) if beside is None else beside.losses(indexed)


def edge_losses(indexed: Indexed, position: Position) -> Floats | None:
    """The loss on each edge, if there are any. It is NaN only where no result depends on it."""
    if not isinstance(position, EdgeFlows):
        return None
    values = as_numbers(indexed.edges.evaluate(position.value), position.value)
    losses = 0.0 + values if position.loss else 0.0 - values
    if not np.isfinite(losses).all():
        losses[np.isnan(losses) & np.isin(indexed.edge_parent, _before_the_start(indexed))] = 0
        if len(rows := np.flatnonzero(~np.isfinite(losses) & indexed.needed("edge", None))):
            rule = f"The value {position.name!r} is null, NaN or infinite on a possible transition"
            remedy = "Fill those rows, with 0 if that is what they mean."
            raise TreeError(broken_rule(rule, len(rows), indexed.edges.labels(rows), remedy))
        losses[np.isinf(losses)] = np.nan
    return losses


def _before_the_start(indexed: Indexed) -> Ints:
    """The roots whose step pays nothing, as it only settles a chain's uncertain first state."""
    roots = indexed.graph.roots
    is_chain = isinstance(indexed, IndexedChain | Stages)
    if is_chain or not indexed.nodes.schema.get("stage", pl.Null()).is_integer():
        return indexed.implied_roots
    return roots[indexed.column("stage").gather(roots).eq_missing(-1).to_numpy()]


def is_on_edges(indexed: Indexed, position: Position) -> bool:
    """Whether the value is paid on the edges. Raises if it can be read on neither table."""
    nodes, edges, value, flows = indexed.nodes, indexed.edges, position.value, position.flows
    names = set(names_read(value)) if isinstance(value, str | pl.Expr) else set()
    if names - set(nodes.schema) and not indexed.graph.is_tree:
        check_columns([value], {**nodes.schema, **edges.schema})
        if of_nodes := sorted(names & set(nodes.schema) - set(edges.keys)):
            raise ColumnError(
                f"The value reads {min(names - set(nodes.schema))!r} on the edges and "
                f"{of_nodes[0]!r} on the nodes. Join that column to the edges under a name of "
                "its own, or give both as a list to contributions, which measures their sum."
            )
        if not flows:
            raise ColumnError(
                f"Column {name_of(value)!r} is on the edges, and a final value is read on the "
                "nodes. Pass flows=True if it is paid on each transition."
            )
        return True
    check_columns([value], nodes.schema)
    if flows and not indexed.graph.is_tree:
        warn_of_two_columns(value, nodes, edges, "nodes")
    return flows and bool(names & indexed.edge_columns) and _was_on_edges(indexed, position, names)


def warn_of_two_columns(value: object, nodes: Table, edges: Table, read: str) -> None:
    if isinstance(value, str) and value in set(nodes.schema) & set(edges.schema) - set(edges.keys):
        warn(
            f"The nodes and the edges both have a column {value!r}, and only that of the {read} "
            "is paid. If you mean the other too, or instead, give the two different names."
        )


def _was_on_edges(tree: Indexed, position: Position, names: set[str]) -> bool:
    """In an unrolled tree, what has been given a value at the root is a flow at the nodes."""
    values, name = tree.column(position.value), min(names & tree.edge_columns)
    if values.gather(tree.graph.roots).is_null().all():
        if of_nodes := names - tree.edge_columns:
            raise ColumnError(
                f"The value reads {name!r}, which was on the edges, and {min(of_nodes)!r}. "
                f"Make the first a flow at the node that is reached: {AT_THE_NODE}."
            )
        return True
    below = pl.Series(tree.edge_parent >= 0)
    if position.is_discounted and values.filter(below).equals(tree.column(name).filter(below)):
        warn(
            f"{name!r} was paid on transitions. With a value at the root it is a flow at the "
            "nodes, which is discounted for one step more. Leave the root null to pay it on the "
            "transitions, or give the flow at the nodes a name of its own."
        )
    return False
