"""Cash flows that are paid on a transition: R(s) = ρ(−r(s, s′) + β·R(s′))."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from polrisk.engine.position import Position
from polrisk.errors import ColumnError, TreeError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.util.arrays import Column, Floats, Ints, name_of
from polrisk.util.columns import as_numbers, check_columns, names_read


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
            f"The value {self.name!r} is paid on transitions, which only risk, expectation, dual, "
            "contributions, optimize and hedge take, under a nested measure. For anything else, "
            f"{unroll}make it a flow at the node that the transition leads to: divide it by "
            "that step's discount, and give the root 0."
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
        losses[np.isnan(losses) & np.isin(indexed.edge_parent, indexed.implied_roots)] = 0
        if len(rows := np.flatnonzero(~np.isfinite(losses) & indexed.needed("edge", None))):
            rule = f"The value {position.name!r} is null, NaN or infinite on a possible transition"
            remedy = "Fill those rows, with 0 if that is what they mean."
            raise TreeError(broken_rule(rule, len(rows), indexed.edges.labels(rows), remedy))
        losses[np.isinf(losses)] = np.nan
    return losses


def is_on_edges(indexed: Indexed, value: Column, flows: bool) -> bool:
    """Whether `value` is paid on the edges. Raises if it can be read on neither table."""
    nodes, edges = indexed.nodes, indexed.edges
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
    if not (flows and names and names <= indexed.edge_columns):
        return False
    # A column that was given a value at the root has been made a flow at the nodes.
    return nodes.evaluate(value).gather(indexed.graph.roots).is_null().all()
