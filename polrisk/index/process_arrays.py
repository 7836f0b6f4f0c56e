"""Reading a decision process, and its values, from arrays of states × actions × states."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.index.edges import Links
from polrisk.index.ids import blank_ids, plain_ids
from polrisk.index.problems import Problems
from polrisk.index.process import IndexedProcess, Transitions, index_process
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.util.arrays import Floats, Ints
from polrisk.util.columns import as_stated
from polrisk.util.limits import check_nodes


class Entries(NamedTuple):
    """The entries of the array that are not zero, in the order of the table of transitions."""

    states: int
    actions: int
    parent: Ints
    action: Ints
    child: Ints
    prob: Floats


def is_array(transitions: Any) -> bool:
    return isinstance(transitions, list | tuple | np.ndarray) or _is_sparse(transitions)


def entries_of(transitions: Any) -> Entries:
    """From a dense array, a sparse matrix with a row per state and action, or one per action."""
    if isinstance(transitions, list | tuple) and transitions and all(map(_is_sparse, transitions)):
        transitions = _interleaved(transitions)
    if _is_sparse(transitions) and transitions.ndim == 2:
        rows, states = transitions.shape
        if not rows or not states or rows % states:
            raise TreeError(
                "A sparse matrix needs a column for each state, and a row for each state and "
                f"action, a state's rows together. Its shape is {transitions.shape}."
            )
        matrix, actions = transitions.tocsr(), rows // states
        row = np.repeat(np.arange(rows), np.diff(matrix.indptr))
        child, prob = matrix.indices.astype(np.intp), matrix.data.copy()
        if not (kept := prob != 0).all():
            row, child, prob = row[kept], child[kept], prob[kept]
    else:
        array = as_array(transitions, "The array of transitions")
        if array.ndim != 3 or array.shape[0] != array.shape[2] or not array.size:
            swapped = array.ndim == 3 and array.shape[1] == array.shape[2]
            raise TreeError(
                "The array of transitions must be states × actions × states, but its shape is "
                f"{array.shape}." + " If actions come first, use swapaxes(0, 1)." * swapped
            )
        states, actions, _ = array.shape
        check_nodes(int(np.count_nonzero(array)), None, "Counting edges as nodes, the process")
        row, child = np.nonzero(array.reshape(-1, states))
        prob = array.reshape(-1, states)[row, child]
    parent = row // actions
    stated = as_stated(pl.Series(prob), "prob")
    return Entries(states, actions, parent, row - parent * actions, child, stated)


def index_entries(
    entries: Entries, states: pl.DataFrame | None, actions: Any, shape: Shape, action: str
) -> IndexedProcess:
    """`states` and `actions` name the array's axes, in order."""
    if shape.prob is None or shape.by:
        raise TreeError("An array is one process's probabilities: it takes no by= or prob=None.")
    states = pl.DataFrame() if states is None else states
    if states.width and states.height != entries.states:
        raise TreeError(
            f"The array has {entries.states:,} states, but {states.height:,} are given."
        )
    if shape.node not in states.columns:
        states = pl.DataFrame([pl.Series(shape.node, np.arange(entries.states)), *states])
    ids, table = states[shape.node], Table(states.clone(), shape.keys)
    problems = Problems(table.labels)
    problems.add("The id is missing", blank_ids(plain_ids(ids)), "Give every row an id.")
    twice = ids.is_duplicated().arg_true().to_numpy()
    problems.add("The id is duplicated", twice, "Give each state one row.")
    problems.raise_any()
    names = pl.Series(action, range(entries.actions) if actions is None else actions, strict=False)
    if not len(names) == names.drop_nulls().n_unique() == entries.actions:
        raise TreeError(
            f"actions must give the array's {entries.actions:,} actions a name each, all different."
        )
    columns = {
        shape.parent: _named(ids, entries.parent),
        action: _named(names, entries.action),
        shape.node: _named(ids, entries.child),
        shape.prob: entries.prob,
    }
    edges = Transitions(pl.DataFrame(columns), [action, shape.parent, shape.node])
    links = Links(entries.parent, entries.child, entries.prob)
    return index_process(edges, table, shape, links, names, entries.action, from_matrices=True)


def as_array(values: Any, what: str) -> Any:
    """Floats, of which a Float32 stays one."""
    try:
        array = values.toarray() if _is_sparse(values) else np.asarray(values)
        if array.dtype.kind in "biufO":
            return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise TreeError(f"{what} must hold numbers, in rows of equal length.")


def _named(names: pl.Series, places: Ints) -> pl.Series:
    """Where names are only places, a copy is spared."""
    counts = names.dtype == pl.Int64 and np.array_equal(names.to_numpy(), np.arange(len(names)))
    return pl.Series(places, dtype=pl.Int64) if counts else names.gather(places)


def _is_sparse(matrix: Any) -> bool:
    return hasattr(matrix, "tocsr")


def _interleaved(matrices: Any) -> Any:
    from scipy.sparse import vstack

    states, shapes = matrices[0].shape[0], {matrix.shape for matrix in matrices}
    if shapes != {(states, states)}:
        raise TreeError(f"Each action's matrix must be square and of one size: {sorted(shapes)}.")
    rows = np.arange(len(matrices) * states).reshape(-1, states).T.ravel()
    return vstack(matrices, format="csr")[rows]
