"""What a decision process pays, as losses: on transitions, for choices and at the end."""

from __future__ import annotations

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.index.problems import Problems
from polrisk.index.process import IndexedProcess
from polrisk.index.process_arrays import Entries, as_array
from polrisk.index.table import Table
from polrisk.util.arrays import Floats, name_of
from polrisk.util.columns import as_numbers, names_read

FILL = "Fill those rows, with 0 if that is what they mean."


class Costs(NamedTuple):
    by_outcome: Floats | None
    by_choice: Floats
    """Certain once the choice is made. It is `inf` for a choice that is ruled out."""
    final: Floats
    """By state, in a terminal one or at the horizon."""
    size: Floats
    """By choice, the largest amount that it may pay."""


def read_costs(
    process: IndexedProcess, entries: Entries | None, value: Any, final: Any, loss: bool
) -> Costs:
    """`value` and `final` as the user gave them. `entries` is set for a process from arrays."""
    choices, sign = process.nodes, 1.0 if loss else -1.0
    at_end = sign * _by_state(process.states, final, "final") + 0.0
    is_column = isinstance(value, str | pl.Expr)
    if is_column and all(name in process.edges.schema for name in names_read(value)):
        by_edge = sign * as_numbers(process.edges.evaluate(value), value)
    elif is_column or (array := _fitting(value, entries)).ndim == 1:
        own = sign * _by_state(process.states, value, "The value")
        return Costs(None, own[choices.state], at_end + own, np.abs(own)[choices.state])
    elif array.ndim == 2:
        assert entries is not None
        action = entries.action[process.outcomes.edge[process.outcomes.start]]
        by_choice = _allowed(process, sign * array[choices.state, action])
        return Costs(None, by_choice, at_end, np.abs(by_choice))
    else:
        assert entries is not None
        by_edge = sign * array[entries.parent, entries.action, entries.child]
    by_outcome, start = by_edge.take(process.outcomes.edge), process.outcomes.start
    if not np.isfinite(by_outcome).all():
        problems, name = Problems(process.edges.labels), name_of(value) if is_column else "value"
        gaps = np.flatnonzero(~np.isfinite(by_edge) & (process.graph.cond_prob > 0))
        remedy = f"{FILL} To rule an action out, leave out its transitions."
        problems.add(f"The value {name!r} is null, NaN or infinite", gaps, remedy)
        problems.raise_any()
    size = np.maximum.reduceat(np.abs(by_outcome), start)
    return Costs(by_outcome, np.zeros(len(start)), at_end, size)


def _fitting(value: Any, entries: Entries | None) -> Floats:
    if entries is None:
        raise TreeError(
            "For a table of transitions, the value is a column's name or an expression, "
            f"not {type(value).__name__}."
        )
    array, full = as_array(value, "The value"), (entries.states, entries.actions, entries.states)
    if not array.ndim or array.shape != full[: array.ndim]:
        raise TreeError(
            f"The value must have the shape {full[:2]} for states × actions, {full} for "
            f"transitions or {full[:1]} for states, not {array.shape}."
        )
    return array.astype(np.float64, copy=False)


def _allowed(process: IndexedProcess, losses: Floats) -> Floats:
    """An infinite loss rules a choice out, as long as its state has another."""
    if not np.isfinite(losses).all():
        problems = Problems(process.nodes.labels)
        odd = np.flatnonzero(~(losses > -np.inf)) + process.states.height
        problems.add("The value is NaN or an infinite gain", odd, "Correct it.", "action")
        stuck = process.deciding[np.minimum.reduceat(losses, process.first_choice) == np.inf]
        remedy = "Allow one. A terminal state has only zeros among the transitions."
        problems.add("An infinite loss rules out every action", stuck, remedy, "state")
        problems.raise_any()
    return losses


def _by_state(states: Table, given: Any, what: str) -> Floats:
    if isinstance(given, str | pl.Expr):
        values, what = as_numbers(states.evaluate(given), given), f"{what} {name_of(given)!r}"
    elif isinstance(given, Real):
        values = np.full(states.height, float(given))
    elif (values := as_array(given, what).astype(np.float64)).shape != (states.height,):
        raise TreeError(
            f"{what} must be a number, a column of the states, or a list of {states.height:,} "
            "numbers in their order."
        )
    problems = Problems(states.labels)
    problems.add(f"{what} is null, NaN or infinite", np.flatnonzero(~np.isfinite(values)), FILL)
    problems.raise_any()
    return values
