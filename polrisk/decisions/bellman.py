"""One step of a decision process: each state's least risk, and the choice that has it."""

from __future__ import annotations

from typing import Any

import numpy as np

from polrisk.decisions.choice_risks import ChoiceRisks, Part
from polrisk.numerics.ties import TIE
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import BLOCK_CELLS

CONTENDS = 1e-7
"""A tangent this near the best risk, relative to the amounts, may only seem to be above it."""

SMALL = BLOCK_CELLS // 4


class Bellman(ChoiceRisks):
    """A policy is a choice for each deciding state.

    Under a built-in convex measure, only the choices whose tangents are low enough to win are
    worked out. A user's measure is not trusted that far.
    """

    _policy: Ints | None = None
    _kept: list[Part] | None = None

    @property
    def screens(self) -> bool:
        return self.is_built_in and self.has_models

    def best(self, later: Floats, tangents: bool = False) -> tuple[Floats, Ints]:
        """Each deciding state's least risk, and a policy that has it, with its `tangents`."""
        if self.screens:
            risk = self.on_tangents(later)
            if not self.is_mean:
                self._raise_contenders(risk, later, tangents)
        else:
            risk = np.full(len(self.costs.by_choice), np.inf)
            self.fill(risk, self.all_parts, later, tangents=False)
        self._risk, self._policy = risk, self._least(risk)
        if tangents and not self.screens:
            self.risks(self._policy, later, tangents)
        self.least = risk[self._policy]
        self.refuse_overflow(self._policy, self.least)
        return self.least, self._policy

    def decide(self, later: Floats, tie: float = TIE) -> tuple[Ints, Floats]:
        """After `best(later)`: the first action of those that only rounding tells from the best,
        and its risk."""
        assert self._policy is not None
        risk, policy, least = self._risk, self._policy, self.least
        reach = least + tie * self.scale(policy, later)
        if len(close := np.flatnonzero(self._first(risk, reach) != policy)):
            # Each state is judged by its own amounts, which a huge one elsewhere must not drown.
            outcomes, chosen = self.process.outcomes, policy[close]
            ahead = outcomes.matrix(outcomes.prob)[chosen] @ np.abs(later)
            reach = least.copy()
            reach[close] += tie * np.maximum(self.costs.size[chosen] + ahead, np.abs(least[close]))
            policy = self._first(risk, reach)
        return policy, risk[policy]

    def risks(self, policy: Ints, later: Floats, tangents: bool = False) -> Floats:
        """Each deciding state's risk under a policy."""
        if self.is_mean:
            return self.on_tangents(later)[policy]
        risk = np.empty(len(self.costs.by_choice))
        self.fill(risk, self._policy_parts(policy), later, tangents)
        return risk[policy]

    def slopes(self, policy: Ints, factor: float | Floats) -> Any:
        """`factor` × the policy's tangents, as a sparse matrix of deciding states by the same."""
        slopes, deciding = self.tangents[policy], self.process.deciding
        factor = factor * (self.discount if np.ndim(self.discount) == 0 else self.discount[policy])
        slopes.data *= np.repeat(factor, np.diff(slopes.indptr)) if np.ndim(factor) else factor
        if not self.is_mean:
            slopes.eliminate_zeros()
        return slopes if len(deciding) == slopes.shape[1] else slopes[:, deciding]

    def scale(self, policy: Ints, later: Floats) -> float:
        """The largest amount in a policy's step."""
        return float(np.abs(later).max() + self.costs.size[policy].max())

    def _raise_contenders(self, risk: Floats, later: Floats, tangents: bool) -> None:
        """Turn into risks the tangents of a likely policy, and then all that may beat those."""
        policy = self._least(risk) if tangents or self._policy is None else self._policy
        self.fill(risk, self._policy_parts(policy), later, tangents)
        reach = risk[policy] + CONTENDS * self.scale(policy, later)
        contends = risk <= reach[self.process.decider]
        contends[policy] = False
        self.fill(risk, self.parts(np.flatnonzero(contends)), later, tangents=True)

    def _policy_parts(self, policy: Ints) -> list[Part]:
        """Few choices change from one policy to the next, so the last one's parts are reused."""
        if self._kept is None:
            self._kept = self.parts(policy)
        kept, stale = [], []
        for part in self._kept:
            wanted = policy[self.process.decider[part.choices]]
            if self.exchange(part, wanted):
                kept.append(part)
            else:
                stale.append(wanted)
        if stale:
            # Small parts are made again too, or they would multiply.
            stale += [part.choices for part in kept if part.block.prob.size < SMALL]
            kept = [part for part in kept if part.block.prob.size >= SMALL]
            self._kept = kept + self.parts(np.concatenate(stale))
        return self._kept

    def _least(self, risk: Floats) -> Ints:
        first = self.process.first_choice
        if self.process.is_regular:
            return first + risk.reshape(len(first), -1).argmin(axis=1)
        return self._first(risk, np.minimum.reduceat(risk, first))

    def _first(self, risk: Floats, reach: Floats) -> Ints:
        """Each deciding state's first choice whose risk is not above its `reach`."""
        process = self.process
        if process.is_regular:
            above = risk.reshape(len(reach), -1) > reach[:, None]
            return process.first_choice + above.argmin(axis=1)
        found = np.flatnonzero(~(risk > reach[process.decider]))
        return found[np.diff(process.decider[found], prepend=-1) > 0]
