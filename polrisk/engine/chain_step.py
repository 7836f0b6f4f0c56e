"""One step of a Markov chain in all states at once, with its rounding and its slopes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polrisk.engine.backward import Recursion
from polrisk.engine.edge_flows import own_losses
from polrisk.engine.position import Position
from polrisk.engine.rough_slopes import rough_slopes
from polrisk.engine.step import Step, checked_shape, plain_step
from polrisk.errors import MeasureError, TreeError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.numerics.tolerances import EPSILON, TINY
from polrisk.util.arrays import Bools, Floats, row_dot
from polrisk.util.blocks import Block
from polrisk.util.threads import map_blocks

MAX_SWEEPS = 100_000

STEP_ROUNDING = 64 * EPSILON
"""The least error that one step is taken to make, relative to the amounts in it."""

STEP_NOISE = 1e-6
"""The most that a step which is solved numerically may be off, relative to the amounts in it."""

FADED = 1e-9
"""A risk that tends to 0 is followed only as closely as this share of what it has been."""


class Taken(NamedTuple):
    risk: Floats
    usual: Floats
    """The mean size of the amounts in each state's step."""
    largest: Floats
    """The size that the step's error is relative to."""


class ChainStep:
    """The map from the risks one stage on to today's."""

    def __init__(self, chain: Indexed, position: Position, measure: Nested) -> None:
        self.chain, self.measure = chain, measure
        self.own = state_losses(chain, position)
        self.recursion = Recursion.of(chain, position, measure)
        discount, graph = self.recursion.discount, chain.graph
        factor = discount.values if isinstance(discount, Varying) else discount
        self.discount: Floats = np.where(graph.is_leaf, 0.0, factor)
        self.is_linear = measure._is_mean and measure._is_built_in
        parts = (part for part in measure._walk() if isinstance(part, Nested))
        self.has_model = measure.convex and all(part._has_worst_model for part in parts)
        widest = max((block.prob.shape[1] for block in graph.blocks(live=True)), default=1)
        self.rounding = step_rounding(widest)
        self.noise = 0.0
        """The relative error that has been seen in a step, beyond rounding."""
        self.fixed: Bools = graph.is_leaf
        """The states whose risk is their own loss at every horizon."""
        self._floor = FADED * np.abs(self.own) + TINY / EPSILON
        flows = [self.own, *([] if self.recursion.on_edges is None else [self.recursion.on_edges])]
        self._largest_flow = max(np.nanmax(np.abs(amounts), initial=0) for amounts in flows)

    def __call__(self, later: Floats, step: Step = plain_step) -> Floats:
        risk = self.own.copy()
        sweep(self.recursion, self.own, later, risk, self.measure, step)
        np.copyto(risk, self.own, where=self.fixed)
        return risk

    def sized(self, later: Floats) -> Taken:
        usual = np.zeros(len(later))
        largest = usual if self.is_linear else usual.copy()

        def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
            amounts = np.abs(loss)
            if (on_edges := self.recursion.on_edges) is not None:
                amounts += np.abs(block.at_edges(on_edges))
            usual[block.parents] = row_dot(amounts, block.prob)
            if not self.is_linear:
                largest[block.parents] = amounts.max(axis=1)
            return plain_step(block, bound, own, loss)

        risk = self(later, step)
        here = np.abs(risk)
        np.maximum(self._floor, FADED * np.minimum(here, self._largest_flow), out=self._floor)
        here += self._floor
        if self.recursion.flows or self.measure._reads_path:
            here += np.abs(self.own)
        return Taken(risk, usual + here, largest + here)

    def error(self, taken: Taken) -> Floats:
        """How far each state's step may be from the exact one."""
        return np.where(self.fixed, 0.0, (self.rounding + self.noise) * taken.largest)

    def slopes(self, later: Floats) -> tuple[Floats, bool]:
        """By edge, the step's slopes at `later`, and whether they are more than a guess."""
        if self.is_linear:
            return self.chain.graph.cond_prob, True
        q, known = np.zeros(self.chain.graph.edge_count), [True]

        def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
            if self.has_model:
                risk, slopes, _ = bound._dual_step(own, loss, block.prob)
            else:
                risk = plain_step(block, bound, own, loss)
                slopes, is_known = rough_slopes(bound, own, loss, block.prob, risk)
                known.append(is_known)
            block.set_edges(q, checked_shape(slopes, loss.shape, bound, "worst_model"))
            return risk

        self(later, step)
        return q, all(known)

    def watch(self, before: Floats, after: Floats, taken: Taken) -> None:
        """Learn the noise from two changes in a row, as an exact step never enlarges one."""
        passed = np.zeros(len(after))
        for block in self.chain.graph.blocks(live=True):
            passed[block.parents] = np.abs(block.at_children(before)).max(axis=1)
        extra = float(((np.abs(after) - self.discount * passed) / taken.largest).max())
        self.noise = max(self.noise, extra)
        check_noise(self.noise, repr(self.measure))

    def fix_quiet_states(self) -> None:
        """Find the states from which nothing more happens, such as an absorbing one without a
        flow. No discount is needed there."""
        from polrisk.numerics.sparse_systems import reaching

        graph, quiet = self.chain.graph, self.chain.graph.is_leaf.copy()

        def step(block: Block, bound: Nested, own: Floats | None, loss: Floats) -> Floats:
            level = np.zeros(1) if self.recursion.flows else block.at_parents(self.own)
            quiet[block.parents] = (loss == level[:, None]).all(axis=1)
            return plain_step(block, bound, own, loss)

        moved = np.abs(self(self.own, step) - self.own)
        quiet &= moved <= self.rounding * np.abs(self.own)
        if (quiet & ~self.fixed).any():
            live = graph.cond_prob > 0
            self.fixed = ~reaching(graph.edge_parent[live], graph.edge_child[live], ~quiet)
            self.discount = np.where(self.fixed, 0.0, self.discount)


def step_rounding(children: int) -> float:
    return STEP_ROUNDING + children * EPSILON


def check_noise(noise: float, measure: str) -> None:
    """Refuse a step that has been seen to be off by more than a solver would be."""
    if noise > STEP_NOISE:
        raise MeasureError(
            f"The steps of {measure} do not contract, so no fixed point can be vouched for. "
            "Is it monotone and cash-invariant? pr.check_axioms tests that."
        )


def sweep(
    recursion: Recursion,
    own: Floats,
    later: Floats,
    risk: Floats,
    named: Nested,
    step: Step = plain_step,
) -> None:
    """Take one step from `later` into `risk`, in every state that takes any."""
    chain, visit = recursion.indexed, recursion.stepper(own, later, risk, step)
    (blocks,) = chain.graph.live_stages
    map_blocks(visit, blocks, chain.graph.edge_count)
    if not np.isfinite(risk).all():
        rows = np.flatnonzero(~np.isfinite(risk))
        rule = f"{named!r} gave no finite number"
        remedy = "If the amounts are too large for floating point, use a larger unit."
        raise MeasureError(broken_rule(rule, len(rows), chain.labels(rows), remedy, "state"))


def state_losses(chain: Indexed, position: Position) -> Floats:
    own = own_losses(chain, position)
    if len(rows := np.flatnonzero(~np.isfinite(own))):
        rule = f"The value {position.name!r} is null, NaN or infinite"
        remedy = "Every state needs a value. Fill those rows, with 0 if that is what they mean."
        raise TreeError(broken_rule(rule, len(rows), chain.labels(rows), remedy))
    return own
