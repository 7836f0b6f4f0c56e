"""The Markov decision process."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from polrisk.decisions.costs import read_costs
from polrisk.decisions.finite_horizon import backward_induction, check_horizon, steady_step
from polrisk.engine.edge_flows import warn_of_two_columns
from polrisk.engine.lazy_result import deferred
from polrisk.engine.markov import checked_horizon
from polrisk.engine.position import Position
from polrisk.errors import TreeError, counted
from polrisk.index.edges import given_table, read_tables
from polrisk.index.ids import plain_ids
from polrisk.index.process import IndexedProcess, index_table
from polrisk.index.process_arrays import entries_of, index_entries, is_array
from polrisk.index.shape import Shape
from polrisk.measures.base.generator import require_generator
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.base import Scenarios
from polrisk.util.arrays import Ints
from polrisk.util.columns import check_columns


class DecisionProcess(Scenarios):
    """A Markov chain in which an action is chosen before each step.

    `transitions` is a chain's table of edges with a column `action`. A state allows the actions
    that it has rows for, and one with none is terminal. Or it is an array of states × actions ×
    states, with zeros for an action that is not allowed, and then `actions` may name the actions.
    A sparse matrix has a row for each state and action, or is one of a list by action.
    `states` and the other keywords are as for a `MarkovChain`.

    >>> process = pr.DecisionProcess({
    ...     "parent": ["open", "open", "open"],
    ...     "action": ["insure", "chance it", "chance it"],
    ...     "node": ["done", "done", "ruin"],
    ...     "prob": [1, 0.9, 0.1],
    ...     "cost": [2, 0, 10],
    ... })
    >>> process
    <DecisionProcess: 3 states, 2 actions, 3 transitions>
    >>> for measure in [pr.Expectation(), pr.AVaR(tail=0.25)]:
    ...     print(process.solve("cost", measure, horizon=1, loss=True).collect().row(0))
    ('open', 0, 'chance it', 1.0)
    ('open', 0, 'insure', 2.0)
    """

    _indexed: IndexedProcess

    def __init__(
        self,
        transitions: Any,
        states: Any = None,
        *,
        action: str = "action",
        actions: Sequence[Any] | None = None,
        node: str = "node",
        parent: str = "parent",
        prob: str | None = "prob",
        by: str | Sequence[str] | None = None,
        normalize: bool = False,
    ) -> None:
        shape = self._shape = Shape.of(node, parent, prob, by, normalize)
        if not isinstance(action, str) or action in shape.columns:
            raise TreeError(f"action must name a column other than {shape.columns}: {action!r}.")
        if isinstance(states, list | tuple | range | np.ndarray | pl.Series):
            states = plain_ids(pl.Series(node, states, strict=False)).to_frame()
        if states is not None:
            states = given_table(states, "A decision process").lazy().collect()
        self._entries = entries_of(transitions) if is_array(transitions) else None
        if self._entries is not None:
            self._indexed = index_entries(self._entries, states, actions, shape, action)
        elif actions is not None:
            raise TreeError(
                "actions= names an array's actions. Name a table's column with action=."
            )
        else:
            # Transitions may repeat, so no key could match a second read to the first.
            edges = given_table(transitions, "A decision process").lazy().collect()
            self._indexed = index_table(*read_tables(edges, states, shape), shape, action)

    def __len__(self) -> int:
        return self._indexed.states.height

    def __repr__(self) -> str:
        counts = {"state": len(self), "action": self._indexed.nodes.action.n_unique()}
        counts["transition"] = self._indexed.edges.height
        shown = (counted(count, unit) for unit, count in counts.items())
        return f"<DecisionProcess: {', '.join(shown)}>"

    @property
    def states(self) -> pl.DataFrame:
        """The table of states."""
        return self._indexed.states.frame

    @property
    def transitions(self) -> pl.DataFrame:
        """The table of edges. For an array, its entries that are not zero."""
        return self._indexed.edges.frame

    def solve(
        self,
        value: Any,
        measure: Measure,
        *,
        horizon: int | None = None,
        loss: bool = False,
        discount: Parameter = 1,
        final: Any = 0,
        max_nodes: int | None = None,
    ) -> pl.LazyFrame:
        """The states at each `stage` from 0 to `horizon`, with the best `action` and its `risk`.

        With `horizon=None` each state has one row, and both the least risk and that of following
        these actions are within `error_bound` of its `risk`. Of equally good actions, the first is
        taken: in sorted order, or in an array's.

        `value` is a column of the transitions, paid in the money of the step's start, or of the
        states, paid at every stage. A process from arrays also takes an array of states ×
        actions, of states × actions × states, or by state. `final` is paid in a terminal state or
        at the horizon: a number, a column of the states or a list in their order.
        """
        process, entries = self._indexed, self._entries
        self._check_measure(measure)
        generator = require_generator(measure, "A decision process")
        terms = Position("value", loss, True, discount)
        self._check_parameters(terms.columns[1:], "discount")
        terms.warn_of_a_rate()
        if isinstance(value, str | pl.Expr):
            check_columns([value], {**process.edges.schema, **process.states.schema})
            warn_of_two_columns(value, process.states, process.edges, "edges")
        if horizon is not None:
            check_horizon(process, horizon := checked_horizon(horizon), max_nodes)
        # Read now, since the user's arrays may have changed by the time the query runs.
        costs = read_costs(process, entries, value, final, loss)
        added: dict[str, Any] = {"action": process.nodes.action.dtype, "risk": pl.Float64}
        added = (
            added | {"error_bound": pl.Float64} if horizon is None else {"stage": pl.Int64} | added
        )
        if taken := [name for name in added if name in process.states.schema]:
            raise TreeError(f"The result would overwrite your column {taken[0]!r}. Rename yours.")

        def stationary(_: list[str]) -> pl.DataFrame:
            from polrisk.decisions.infinite_horizon import solve_infinite

            best = solve_infinite(steady_step(process, costs, generator, terms.discount))
            choice = np.full(len(self), -1)
            choice[process.deciding] = best.policy
            bound = np.full(len(self), best.error_bound)
            columns = {"action": self._actions(choice), "risk": best.risk + 0, "error_bound": bound}
            return self.states.hstack(pl.DataFrame(columns))

        def staged(names: list[str]) -> pl.DataFrame:
            assert horizon is not None
            risk, choice = backward_induction(process, costs, generator, terms.discount, horizon)
            stage, state = np.divmod(np.arange(risk.size), len(self))
            columns = {"stage": stage, "action": self._actions(choice), "risk": risk.ravel() + 0}
            own = {name: self.states[name][state] for name in names if name not in columns}
            return pl.DataFrame(own | columns)

        return deferred(
            {**process.states.schema, **added}, stationary if horizon is None else staged
        )

    def _actions(self, choice: Ints) -> pl.Series:
        names = self._indexed.nodes.action
        return pl.concat([names.clear(1), names]).gather(choice.ravel() + 1)
