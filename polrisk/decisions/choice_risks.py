"""The risk of each choice, given the next states' risks, and its tangent there."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polrisk.decisions.costs import Costs
from polrisk.engine.backward import guarded
from polrisk.engine.rough_slopes import differenced
from polrisk.engine.step import checked_shape
from polrisk.errors import MeasureError, broken_rule
from polrisk.index.process import IndexedProcess
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.util.arrays import Floats, Ints, row_dot
from polrisk.util.blocks import Block
from polrisk.util.threads import map_blocks


class Part(NamedTuple):
    """A block of choices, with all that a step on it reads but the next states' risks."""

    block: Block
    choices: Ints
    measure: Generator
    cost: Floats | None


class ChoiceRisks:
    """It keeps a tangent for each choice: the risk as a linear function of the later risks.

    Under a convex measure a tangent's weights are a worst-case model, and it never exceeds the
    risk, wherever it was taken. Under the mean it is the risk.
    """

    def __init__(
        self, process: IndexedProcess, costs: Costs, measure: Generator, discount: float | Varying
    ) -> None:
        self.process, self.costs, self.measure = process, costs, measure
        self._offset, self._varies = process.states.height, bool(measure._varying())
        self.discount: Any = discount
        if isinstance(discount, Varying):
            self.discount = discount.values[self._offset :]
        parts = [part for part in measure._walk() if isinstance(part, Nested)]
        self.is_built_in = all(part._is_built_in for part in parts)
        self.is_mean = self.is_built_in and measure._is_mean
        self.has_models = measure.convex and all(part._has_worst_model for part in parts)
        prob = process.outcomes.prob
        self.tangents = process.outcomes.matrix(prob if self.is_mean else prob.copy())
        self._intercept = np.full(len(costs.by_choice), -np.inf)
        # Such a measure is never below the mean, which is thus a tangent to start from.
        if measure.convex and measure.law_invariant and measure._passes_constants:
            self._intercept = costs.by_choice.copy()
            if costs.by_outcome is not None:
                self._intercept += np.add.reduceat(prob * costs.by_outcome, process.outcomes.start)

    def on_tangents(self, later: Floats) -> Floats:
        """Every choice's tangent at `later`."""
        if isinstance(self.discount, float):
            risk = self.tangents @ (self.discount * later)
        else:
            risk = self.discount * (self.tangents @ later)
        risk += self._intercept
        return risk

    def parts(self, choices: Ints) -> list[Part]:
        outcomes, cost, parts = self.process.outcomes, self.costs.by_outcome, []
        for block in outcomes.blocks(choices, with_edges=self._varies):
            rows = block.parent_rows() - self._offset
            measure = self.measure._bound(block) if self._varies else self.measure
            paid = None if cost is None else outcomes.read(cost, rows, block.prob.shape[1])
            parts.append(Part(block, rows, measure, paid))
        return parts

    def exchange(self, part: Part, choices: Ints) -> bool:
        """Make `part` that of as many other `choices`, in place, unless a new one is better."""
        outcomes, block, cost = self.process.outcomes, part.block, self.costs.by_outcome
        if not len(rows := np.flatnonzero(choices != part.choices)):
            return True
        new, width = choices[rows], block.prob.shape[1]
        if self._varies or 3 * len(rows) > len(choices) or (outcomes.width[new] != width).any():
            return False
        part.choices[rows], block.parent_rows()[rows] = new, new + self._offset
        block.child_rows()[rows] = outcomes.read(outcomes.child, new, width, np.intp)
        block.prob[rows] = outcomes.read(outcomes.prob, new, width)
        if part.cost is not None and cost is not None:
            part.cost[rows] = outcomes.read(cost, new, width)
        return True

    @cached_property
    def all_parts(self) -> list[Part]:
        return self.parts(np.flatnonzero(self.costs.by_choice < np.inf))

    def fill(self, risk: Floats, parts: list[Part], later: Floats, tangents: bool) -> None:
        """Write the risks of some choices, and take their `tangents` anew if asked."""

        def step(part: Part) -> None:
            guarded(self.process, lambda _: self._step(risk, part, later, tangents))(part.block)

        map_blocks(step, parts, sum(part.block.prob.size for part in parts))

    def refuse_overflow(self, choices: Ints, risk: Floats) -> None:
        if not (finite := np.abs(risk) < 1e300).all():
            rows = choices[~finite] + self._offset
            rule = f"{self.measure._name} gave no finite number"
            remedy = "If the amounts are too large for floating point, use a larger unit."
            labels = self.process.labels(rows)
            raise MeasureError(broken_rule(rule, len(rows), labels, remedy, "action"))

    def _step(self, risk: Floats, part: Part, later: Floats, tangents: bool) -> None:
        block, choices, measure, cost = part
        ahead = block.at_children(later)
        ahead *= self.discount if isinstance(self.discount, float) else self.discount[choices, None]
        loss = ahead if cost is None else ahead + cost
        if tangents and self.has_models:
            found, q, _ = measure._dual(loss, block.prob)
        else:
            found = measure.kernel(loss, block.prob)
        found = checked_shape(found, (len(choices),), measure)
        self.refuse_overflow(choices, found)
        risk[choices] = found = found + self.costs.by_choice[choices]
        if tangents:
            q = q if self.has_models else differenced(measure, None, loss, block.prob)
            q = checked_shape(q, loss.shape, measure, "worst_model")
            self.process.outcomes.write(self.tangents.data, choices, q)
            self._intercept[choices] = found - row_dot(q, ahead)
