"""Reading a square matrix of transition probabilities as a table of edges."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polrisk.errors import TreeError, broken_rule
from polrisk.index.edges import given_table
from polrisk.index.ids import plain_ids
from polrisk.index.shape import Shape
from polrisk.util.arrays import Floats, Ints, is_numeric
from polrisk.util.columns import as_stated
from polrisk.util.vectors import as_floats, as_series


def chain_frames(
    transitions: Any, states: Any, shape: Shape
) -> tuple[pl.DataFrame | pl.LazyFrame, pl.DataFrame | pl.LazyFrame | None]:
    """The edges and the states of a chain, from any of the forms that users give."""
    if isinstance(states, list | tuple | range | np.ndarray | pl.Series):
        states = plain_ids(as_series(states, shape.node)).to_frame()
    states = None if states is None else given_table(states, "A Markov chain")
    labels = None
    if isinstance(transitions, list | tuple | np.ndarray):
        matrix = _from_array(transitions)
    else:
        frame = given_table(transitions, "A Markov chain")
        if _lists_edges(frame, shape):
            return frame, states
        matrix, labels = _from_frame(_with_row_labels(frame.lazy().collect(), transitions))
    if shape.prob is None or shape.by:
        raise TreeError("A matrix is one chain's probabilities, so it takes no by= or prob=None.")
    states = pl.DataFrame() if states is None else states.lazy().collect()
    states, rows = _named_states(states, labels, len(matrix), shape.node)
    kept = matrix != 0
    # A row without mass keeps one edge, so that it is refused and not read as an end.
    kept[np.diag_indices(len(matrix))] |= ~kept.any(axis=1)
    parent, child = np.nonzero(kept)
    ids = states[shape.node].gather(rows)
    edges = {shape.parent: ids[parent], shape.node: ids[child], shape.prob: matrix[kept]}
    return pl.DataFrame(edges), states


def _lists_edges(frame: pl.DataFrame | pl.LazyFrame, shape: Shape) -> bool:
    """Whether it is meant as a table of edges, even one whose columns have other names."""
    schema = frame.collect_schema()
    if shape.parent in schema or shape.prob in schema:
        return True
    if not any(map(is_numeric, schema.dtypes()[:2])):
        return True
    return len(schema) <= 3 and frame.lazy().select(pl.len()).collect().item() > len(schema)


def _from_array(values: Any) -> Floats:
    try:
        matrix = as_floats(values, "A transition matrix", stated=True)
    except TreeError:
        raise TreeError("A transition matrix must hold numbers, in rows of equal length.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise _not_square(matrix.shape)
    return matrix


def _with_row_labels(frame: pl.DataFrame, given: Any) -> pl.DataFrame:
    """Pandas keeps them in an index, which may have no name."""
    if frame.width != frame.height or not hasattr(given, "iloc"):
        return frame
    index = list(map(str, given.index))
    reordered = index != frame.columns and set(index) == set(frame.columns)
    if index == _counting(frame.height, 0) and not reordered:
        return frame
    if reordered and type(given.index).__name__ == "RangeIndex" and index[0] == "0":
        raise TreeError(
            "The matrix's columns are its row numbers in another order, so it is unclear which "
            "state each row leaves. Give its index the states' names, or sort its columns."
        )
    return pl.DataFrame([pl.Series("".join(frame.columns) + "_", index), *frame])


def _from_frame(frame: pl.DataFrame) -> tuple[Floats, list[str]]:
    """The matrix, with its rows in the order of its columns, and their labels."""
    if frame.width - frame.height not in (0, 1) or not frame.height:
        raise _not_square(frame.shape)
    columns = frame.get_columns()[-frame.height :]
    matrix = np.column_stack([as_stated(column, column.name) for column in columns])
    labels = [column.name for column in columns]
    if frame.width == frame.height:
        return matrix, labels
    names = frame.to_series().cast(pl.String).to_list()
    if set(names) == set(labels):
        return matrix[_places(labels, names)], labels
    if _only_count(labels) and not is_numeric(frame.dtypes[0]):
        return matrix, names
    if names == _counting(len(names), 0) or names == _counting(len(names), 1):
        return matrix, labels
    raise _mismatch(labels, names, f"its first column, {frame.columns[0]!r}")


def _named_states(
    states: pl.DataFrame, labels: list[str] | None, size: int, node: str
) -> tuple[pl.DataFrame, Ints]:
    """The states with their ids, and the state of each row of the matrix."""
    if states.width and states.height != size:
        raise TreeError(f"The matrix has {size:,} rows, but there are {states.height:,} states.")
    if node not in states.columns:
        ids = pl.Series(node, np.arange(size) if labels is None else labels)
        numbers = ids.cast(pl.Int64, strict=False)
        if numbers.cast(pl.String).equals(ids):
            ids = numbers
        return pl.DataFrame([ids, *states]), np.arange(size)
    names = states[node].cast(pl.String).to_list()
    if labels is not None and set(names) == set(labels):
        return states, _places(labels, names)
    if labels is not None and not _only_count(labels):
        raise _mismatch(labels, names, f"the states' column {node!r}")
    return states, np.arange(size)


def _counting(size: int, first: int, prefix: str = "") -> list[str]:
    return [f"{prefix}{number}" for number in range(first, first + size)]


def _only_count(labels: list[str]) -> bool:
    """Whether the labels are those that polars, pandas or R give to columns without names."""
    prefixes = ("", "column_", "V", "X")
    return any(labels == _counting(len(labels), n, prefix) for n in (0, 1) for prefix in prefixes)


def _places(wanted: list[str], among: list[str]) -> Ints:
    place = {name: number for number, name in enumerate(among)}
    return np.array([place[name] for name in wanted])


def _mismatch(labels: list[str], names: list[str], where: str) -> TreeError:
    known = set(names)
    odd = [repr(label) for label in labels if label not in known]
    remedy = "Name them alike, or pass the matrix as a NumPy array to go by position."
    rule = f"A column of the matrix is not named in {where}"
    return TreeError(broken_rule(rule, len(odd), odd, remedy, "column"))


def _not_square(shape: tuple[int, ...]) -> TreeError:
    return TreeError(
        f"A transition matrix must be square, with a row and a column for each state, but its "
        f"shape is {shape}. For a table of edges, name its columns with parent=, node= and prob=."
    )
