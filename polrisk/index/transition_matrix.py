"""Reading matrices of transition probabilities as a table of edges."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, TreeError, broken_rule, warn
from polrisk.index.edges import given_table
from polrisk.index.ids import plain_ids
from polrisk.index.indexed import Indexed
from polrisk.index.matrix_layouts import (
    Matrix,
    is_array,
    labels_rows,
    mismatch,
    not_square,
    only_count,
    places_among,
    read_matrix,
)
from polrisk.index.probabilities import ROUNDED, SILENT
from polrisk.index.shape import Shape
from polrisk.util.arrays import Floats, Ints, is_numeric
from polrisk.util.vectors import as_series

Frame = pl.DataFrame | pl.LazyFrame


def chain_frames(transitions: Any, states: Any, shape: Shape) -> tuple[Frame, Frame | None]:
    """The edges and the states of a chain, from a table of edges or one matrix."""
    if isinstance(states, list | tuple | range | np.ndarray | pl.Series):
        states = plain_ids(as_series(states, shape.node)).to_frame()
    states = None if states is None else given_table(states, "A Markov chain")
    if not is_array(transitions):
        frame = given_table(transitions, "A Markov chain")
        if _lists_edges(frame, shape) and not _has_rows_for_its_columns(transitions):
            return frame, states
    matrix = read_matrix(transitions)
    if shape.prob is None or shape.by:
        raise TreeError("A matrix is one chain's probabilities, so it takes no by= or prob=None.")
    states = pl.DataFrame() if states is None else states.lazy().collect()
    if len(matrix.rows) < matrix.size and not matrix.rows_are_named and not states.width:
        raise not_square((len(matrix.rows), matrix.size))
    states, rows = _named_states(states, matrix, shape.node)
    ids = states[shape.node].gather(rows)
    check_orientation(matrix.parent, matrix.child, matrix.value, shape.normalize)
    _check_entries(matrix, ids, shape.prob)
    ends = {shape.parent: ids.gather(matrix.parent), shape.node: ids.gather(matrix.child)}
    return pl.DataFrame(ends | {shape.prob: pl.Series(matrix.value)}), states


def is_by_stage(transitions: Any) -> bool:
    """Whether it is a list of matrices or of tables."""
    if isinstance(transitions, np.ndarray):
        return transitions.ndim == 3 and len(transitions) > 0
    return isinstance(transitions, list | tuple) and bool(transitions) and is_matrix(transitions[0])


def is_matrix(given: Any) -> bool:
    """Whether it has two dimensions, as a table has too."""
    if isinstance(given, list | tuple):
        return bool(given) and is_array(given[0])
    return isinstance(given, dict | pl.LazyFrame) or len(getattr(given, "shape", ())) == 2


def staged_frames(stages: Any, states: Any, shape: Shape, stage: str) -> tuple[Frame, Frame | None]:
    """Like `chain_frames`, with the edges of every stage, which the column `stage` tells apart."""
    tables = []
    for number, transitions in enumerate(stages):
        try:
            edges, states = chain_frames(transitions, states, shape)
        except TreeError as error:
            raise TreeError(*(f"At stage {number}: {one}" for one in error.problems)) from None
        if stage in edges.collect_schema():
            raise TreeError(
                f"Each table of a list is one stage, so it cannot have a column {stage!r}. "
                f"Drop it, or pass one table with stage={stage!r}."
            )
        tables.append(edges.lazy().with_columns(pl.lit(number, pl.Int64).alias(stage)).collect())
    return pl.concat(tables, how="diagonal_relaxed"), states


def on_transitions(given: Any, chain: Indexed, shape: Shape) -> Floats:
    """A matrix of amounts, as a value for each edge."""
    from scipy.sparse import csr_array

    if shape.by:
        raise TreeError("A matrix is for one chain. With by=, join the amounts to the edges.")
    matrix, ids = read_matrix(given), chain.column(shape.node)
    parent, child = chain.graph.edge_parent, chain.graph.edge_child
    _, rows = _named_states(ids.to_frame(), matrix, ids.name)
    if len(lacking := np.setdiff1d(parent, rows[matrix.rows])):
        shown = list(map(repr, ids.gather(lacking[:EXAMPLES])))
        rule = "The matrix has no row for a state that is left"
        raise TreeError(broken_rule(rule, len(lacking), shown, "Add its row.", "state"))
    cells = rows[matrix.parent], rows[matrix.child]
    return np.asarray(csr_array((matrix.value, cells), shape=(len(ids),) * 2)[parent, child])


def _lists_edges(frame: Frame, shape: Shape) -> bool:
    """Whether it is meant as a table of edges, even one whose columns have other names."""
    schema = frame.collect_schema()
    if shape.parent in schema or shape.prob in schema:
        return True
    if not any(map(is_numeric, schema.dtypes()[:2])):
        # A bad cell makes text of a matrix's column too, but its rows are named after its columns.
        return not schema or not labels_rows(
            frame.lazy().select(pl.first()).collect().to_series(), schema
        )
    return len(schema) <= 3 and frame.lazy().select(pl.len()).collect().item() > len(schema)


def _has_rows_for_its_columns(given: Any) -> bool:
    return hasattr(given, "iloc") and set(given.columns) <= set(given.index)


def _named_states(states: pl.DataFrame, matrix: Matrix, node: str) -> tuple[pl.DataFrame, Ints]:
    """The states with their ids, and the state of each column of the matrix."""
    size, labels = matrix.size, matrix.labels
    if states.width and states.height != size:
        lines = "rows" if len(matrix.rows) == size else "columns"
        raise TreeError(f"The matrix has {size:,} {lines}, but there are {states.height:,} states.")
    if node not in states.columns:
        ids = pl.Series(node, np.arange(size) if labels is None else labels)
        numbers = ids.cast(pl.Int64, strict=False)
        if labels is not None and numbers.cast(pl.String).equals(ids):
            ids = numbers
        return pl.DataFrame([ids, *states]), np.arange(size)
    if labels is not None:
        names = states[node].cast(pl.String).to_list()
        if set(names) == set(labels):
            return states, places_among(labels, names)
        if not only_count(labels):
            raise mismatch(labels, names, f"the states' column {node!r}")
    return states, np.arange(size)


def check_orientation(
    row: Ints, column: Ints, prob: Floats, normalize: bool, action: Ints | None = None
) -> None:
    """Scaling the rows of a transposed matrix would give another chain, however small the gap.

    With `action`, the entries are those of a matrix for each.
    """

    def miss(lines: Ints) -> float:
        if action is not None:
            lines = lines * (action.max(initial=0) + 1) + action
        sums = np.bincount(lines, prob)
        sums = sums[sums != 0]
        return min(float(np.abs(sums / whole - 1).max(initial=0)) for whole in (1, 100))

    if not np.isfinite(prob).all() or (rows := miss(row)) <= SILENT:
        return
    columns = miss(column)
    if columns > ROUNDED or (rows <= ROUNDED and columns > max(SILENT, rows / 10)):
        return
    finding = (
        "The matrix's columns sum to 1, while its rows miss their sum. Row i must hold the "
        "probabilities of leaving state i, so transpose it."
    )
    if not normalize:
        raise TreeError(f"{finding} If it is the right way round, pass normalize=True.")
    if rows > ROUNDED:
        warn(f"{finding} As it stands, its rows were scaled to fit.")


def _check_entries(matrix: Matrix, ids: pl.Series, prob: str) -> None:
    if len(bad := np.flatnonzero(~np.isfinite(matrix.value))):
        ends = (ids.gather(end[bad[:EXAMPLES]]) for end in (matrix.parent, matrix.child))
        cells = [f"{parent!r} -> {child!r}" for parent, child in zip(*ends, strict=True)]
        rule = f"The probability {prob!r} is missing or infinite"
        remedy = "Fill it in, with 0 for a transition that cannot happen."
        raise TreeError(broken_rule(rule, len(bad), cells, remedy))
    empty = matrix.rows[np.bincount(matrix.parent, minlength=matrix.size)[matrix.rows] == 0]
    if len(empty):
        raise TreeError(
            broken_rule(
                f"A row of the matrix gives every state probability zero in {prob!r}",
                len(empty),
                list(map(repr, ids.gather(empty[:EXAMPLES]))),
                "For an absorbing state, put 1 on the diagonal. For one that ends the chain and "
                "pays once, leave its row out.",
                "node",
            )
        )
