"""Some subtrees of a plan as one linear programme, with all earlier decisions fixed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polrisk.decisions.plans.highs import FEASIBILITY, Runner
from polrisk.decisions.plans.layout import Layout
from polrisk.decisions.plans.linear_plan import LinearPlan
from polrisk.decisions.plans.matrix import Matrix, times
from polrisk.decisions.plans.polyhedral import Curved, Steps, write_defined_step
from polrisk.decisions.plans.units import Units
from polrisk.engine.backward import Recursion, guarded
from polrisk.engine.step import checked_shape
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.util.arrays import Floats, Ints, row_dot
from polrisk.util.blocks import Block


@dataclass(frozen=True, eq=False)
class Problem:
    """A scaled plan, and what it takes to solve any part of it."""

    plan: LinearPlan
    units: Units
    layout: Layout
    recursion: Recursion
    tolerance: float
    runner: Runner

    def discount(self, block: Block) -> Floats:
        discount = self.recursion.discount
        factor = discount.at(block) if isinstance(discount, Varying) else discount
        # It can be missing only on an impossible branch.
        return np.nan_to_num(np.broadcast_to(factor, len(block.prob)), nan=1.0)[:, None]


class Part(NamedTuple):
    """Subtrees that start at the `tops`, with their nodes, requirements and decisions."""

    tops: Ints
    nodes: Ints
    rows: Ints
    columns: Ints


class ExtensiveForm:
    """The decisions come first, then a column for each node's risk, then what the steps need."""

    def __init__(self, problem: Problem, part: Part, known: Floats | None = None) -> None:
        """`known` is a feasible plan for the whole tree, which gives the earlier decisions."""
        self.problem, self.tops, self.nodes = problem, part.tops, part.nodes
        plan, graph = problem.plan, problem.recursion.indexed.graph
        self.rows, self.columns = problem.layout.with_terms(part.rows, part.columns, part.nodes)
        self.low, self.high = plan.columns.low[self.columns], plan.columns.high[self.columns]
        inside = np.zeros(graph.size, dtype=np.bool_)
        inside[part.nodes] = True
        stages = graph.live_stages[graph.depth[part.tops[0]] :]
        kept = ((block, block.at_parents(inside)) for stage in stages for block in stage)
        self._blocks = [block.subset(keep) for block, keep in kept if keep.any()]
        self.steps = len(stages)

        self.matrix = Matrix()
        self.curved: list[Curved] = []
        decisions = self.matrix.columns.add(self.columns.shape, self.low, self.high)
        self._write_requirements(decisions, known)
        self.top_risks = self._write_risks(decisions)

    def sweep(self, decisions: Floats) -> Floats:
        """The risk of these decisions, by the measure itself. It is set at the part's nodes."""
        recursion = self.problem.recursion
        risk = np.zeros(recursion.indexed.graph.size)
        risk[self.nodes] = (self._cost @ decisions + self._fixed_cost) * self.problem.units.money
        visit = recursion.stepper(risk, risk, risk)
        for block in reversed(self._blocks):
            visit(block)
        return risk / self.problem.units.money

    def turnover(self, decisions: Floats) -> Floats:
        """At each top, the expected sum of all that is paid and received."""
        size = np.zeros(self.problem.recursion.indexed.graph.size)
        size[self.nodes] = abs(self._cost) @ np.abs(decisions) + np.abs(self._fixed_cost)
        for block in reversed(self._blocks):
            later = self.problem.discount(block) * block.at_children(size)
            size[block.parents] += row_dot(block.prob, later)
        return size[self.tops]

    def write_cuts(
        self, cuts: Matrix, risk: Floats, values: Floats | None = None, slack: float = 0.0
    ) -> None:
        """The worst models at `risk`, where a solution's `values` miss them by over `slack`."""
        for measure, steps, columns in self.curved:
            loss = steps.discount * steps.block.at_children(risk)
            if not (keep := np.isfinite(loss).all(axis=1)).any():
                continue
            steps, columns = steps.subset(keep), columns[keep]
            q, penalty = self._worst_models(measure._on_rows(keep), steps.block, loss[keep])
            weights = q * steps.discount
            keep = np.isfinite(weights.sum(axis=1) + penalty)
            if values is not None:
                bound = row_dot(weights, values[steps.children]) - penalty
                keep &= bound > values[columns[:, 0]] + slack
            terms = [(columns[keep], 1.0), (steps.children[keep], -weights[keep])]
            cuts.require(columns[keep].shape, terms, -penalty[keep, None])

    def _worst_models(self, measure: Nested, block: Block, loss: Floats) -> tuple[Floats, Floats]:
        money, found = self.problem.units.money, []

        def visit(block: Block) -> None:
            found.append(measure._dual_step(None, loss * money, block.prob))

        guarded(self.problem.recursion.indexed, visit)(block)
        q = checked_shape(found[0].q, loss.shape, measure, "worst_model")
        return q, found[0].penalty / money

    def _write_requirements(self, decisions: Ints, known: Floats | None) -> None:
        plan = self.problem.plan
        matrix, cost = plan.matrix[self.rows], plan.cost[self.nodes]
        low, high = plan.rows.low[self.rows], plan.rows.high[self.rows]
        self._cost, self._fixed_cost = cost[:, self.columns], plan.fixed_cost[self.nodes]
        if known is not None:
            earlier = known.copy()
            earlier[self.columns] = 0
            # What an earlier solve let pass within its tolerance must stay feasible.
            passed = np.clip(matrix @ known, low - 10 * FEASIBILITY, high + 10 * FEASIBILITY)
            moved = passed - np.clip(passed, low, high) - matrix @ earlier
            low, high, self._fixed_cost = (
                low + moved,
                high + moved,
                self._fixed_cost + cost @ earlier,
            )
        rows = self.matrix.rows.add(self.rows.shape, low, high)
        self.matrix.put_sparse(rows, decisions, matrix[:, self.columns])

    def _write_risks(self, decisions: Ints) -> Ints:
        """Each node's risk is its cost plus its step. A top's may be more, to rest on a floor."""
        matrix, problem = self.matrix, self.problem
        size = problem.recursion.indexed.graph.size
        column, row = np.zeros((2, size), dtype=np.intp)
        high = np.where(np.isin(self.nodes, self.tops), np.inf, self._fixed_cost)
        column[self.nodes] = matrix.columns.add(self.nodes.shape)
        row[self.nodes] = matrix.rows.add(self.nodes.shape, self._fixed_cost, high)
        matrix.put(row[self.nodes], [(column[self.nodes], 1.0)])
        matrix.put_sparse(row[self.nodes], decisions, -self._cost)
        for block in self._blocks:
            children, discount = block.at_children(column), problem.discount(block)
            steps = Steps(matrix, self.curved, problem.units.money, block, children, discount)
            terms = write_defined_step(problem.recursion.measure._bound(block), steps)
            matrix.put(block.at_parents(row)[:, None], times(-1.0, terms))
        self.write_cuts(matrix, np.zeros(size))
        return column[self.tops]
