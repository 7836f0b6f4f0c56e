"""Signs that the state is wrong: it leaves out some of the past, or it knows the future."""

from __future__ import annotations

import numpy as np

from polrisk.numerics.least_squares import Design, centred, effective_count
from polrisk.regression.sample import Sample
from polrisk.regression.sweep import Problem, Stage
from polrisk.util.arrays import Floats, Ints, workable

WATCHED = 10_000
"""Paths that are searched for a memory."""

MEMORY = 0.003
"""The share of the residuals' variance that the past may explain."""

CLEAR = 6.0
"""Standard deviations, for evidence that is pooled over the stages."""


class Memory:
    """Tests whether a step's residuals, or their size, follow from what happened before it."""

    def __init__(self, problem: Problem, sample: Sample, value: str) -> None:
        self._problem, self._sample = problem, sample
        self._step = max(len(sample.weight) // WATCHED, 1)
        self._reads_value = problem.flows or problem.reads_own or _is_known(problem.own, sample)
        self._names = [*problem.states.names, *[value] * self._reads_value]
        self._sums = np.zeros((len(self._names), len(sample.weight[:: self._step])))
        self._summed = len(sample.rows) - 1
        for depth in range(self._summed):
            known = self._known(depth)
            self._sums[:, : known.shape[1]] += known
        self._money = 0.0
        # For the mean and for the size: the excess of χ², its variance, and the money explained.
        self._found = np.zeros((2, 3))
        self._blame = np.zeros(len(self._names) + 1)

    def watch(self, stage: Stage, depth: int, reach: float) -> None:
        """Stages come from the last to the first."""
        some = slice(None, None, self._step)
        now = self._known(depth)
        self._sums[:, : now.shape[1]] -= now
        weight, residual = (
            stage.weight[some],
            stage.each(lambda step: step.fit.residual - step.fit.overlooked)[some],
        )
        self._money += (money := reach * self._step * float(weight @ np.abs(residual)))
        past, owners = self._past(depth, now)
        if not money or not len(past) or len(weight) < 5 * len(past):
            return
        mean = stage.each(lambda step: step.fit.mean)[some]
        design = Design(np.concatenate([past, stage.x[:, some], mean[None]]), weight)
        candidates, present = design.axes[: len(past)], design.axes[len(past) :]
        news = design.basis(candidates, beyond=present)
        targets = [residual]
        if self._problem.regressor is None and not all(
            step.is_mean(step.arguments[0]) for _, step in stage.groups.values()
        ):
            targets.append(np.abs(residual) - stage.each(lambda step: step.fit.scale)[some])
        paths = effective_count(weight)
        for found, target in zip(self._found, targets, strict=False):
            chi_squared, freedom = design.score_test(news, target)
            found += chi_squared - freedom, 2 * freedom, money * (chi_squared - freedom) / paths
            if chi_squared > 3 * freedom + 10:
                moments = design.moments(target)
                alone = [design.basis(one[None], present) @ moments for one in candidates]
                self._blame[owners[np.argmax([*map(np.linalg.norm, alone)])]] += money * chi_squared

    def reason(self) -> str | None:
        excess, variance, explained = self._found.T
        shares = np.where(excess > CLEAR * np.sqrt(variance), explained / (self._money or 1), 0)
        if shares.max() <= MEMORY:
            return None
        place, names = (
            int(self._blame.argmax()),
            [*self._names, *self._problem.states.categories.columns],
        )
        culprit = f" of {names[min(place, len(names) - 1)]!r}" * bool(self._blame.any())
        return (
            f"The state leaves out something that the past reveals: the history{culprit} explains "
            f"{shares.max():.1%} of the {['direction', 'size'][shares.argmax()]} of the steps that "
            "the state does not. Add to the state what carries that memory, such as the value "
            "itself, a lag, a running total or a volatility."
        )

    def _known(self, depth: int) -> Floats:
        rows = self._sample.going_on(depth)[:: self._step]
        x = self._problem.states.at(rows)
        return np.concatenate([x, self._problem.own.take(rows)[None]]) if self._reads_value else x

    def _past(self, depth: int, now: Floats) -> tuple[Floats, Ints]:
        """Columns that sum up each path so far, and the variable that each belongs to."""
        count, paths = now.shape
        columns, owners = [now[len(self._problem.states.names) :]], [count - 1] * self._reads_value
        if depth:
            change = now - self._known(depth - 1)[:, :paths]
            columns += [change, np.abs(change), self._sums[:, :paths]]
            owners += [*range(count)] * 3
            if (category := self._problem.states.category) is not None:
                before = category.take(self._sample.going_on(depth - 1)[:: self._step][:paths])
                common = np.argsort(-np.bincount(before))[:8]
                columns.append((before == common[:, None]) * 1.0)
                owners += [count] * len(common)
        return np.concatenate(columns), np.array(owners, dtype=np.intp)


def _is_known(value: Floats, sample: Sample) -> bool:
    """Whether a final value has a history: it is given at every stage, and not as a copy."""
    if len(sample.rows) < 2:
        return False
    is_copy = np.array_equal(value[sample.going_on(len(sample.rows) - 2)], value[sample.rows[-1]])
    return not is_copy and all(np.isfinite(value.take(rows)).all() for rows in sample.rows)


class Foresight:
    """Looks for an outcome that is settled before the paths have run."""

    def __init__(self, problem: Problem, sample: Sample) -> None:
        self._states, self._sample = problem.states, sample
        self._noise: list[float] = []
        self._spread: list[float] = []

    def watch(self, stage: Stage) -> None:
        weight = stage.weight / stage.weight.sum()
        self._noise.insert(0, weight @ np.abs(stage.each(lambda step: step.fit.residual)))
        self._spread.insert(0, weight @ np.abs(centred(stage.later, weight)))

    def reason(self, root_is_added: bool, starts_today: bool) -> str | None:
        """`starts_today` says that the first stage is labelled 0, and no root was asked for."""
        noise, spread = np.array(self._noise), np.array(self._spread)
        steps, largest = len(noise) - root_is_added, noise.max(initial=0)
        if not steps or not largest:
            return None
        settled = int(((noise < 0.01 * largest) & (noise < 0.05 * spread))[root_is_added:].sum())
        last_is_known = noise[-1] < 0.05 * min(largest, spread[-1])
        differs, is_frozen = self._differing()
        suspects = [name for name in differs if is_frozen[name]] or differs
        # Steps may well be certain, as in a run-off. A leak shows as a column that never changes,
        # or as paths that are a step ahead of themselves.
        is_stored = any(is_frozen.values()) and (root_is_added or settled >= max(steps / 2, 2))
        is_ahead = root_is_added and (steps == 1 or noise[-2] >= 0.05 * min(largest, spread[-2]))
        if last_is_known and (is_stored or is_ahead or (root_is_added and steps <= 2)):
            problem = "it settles the outcome before the last step" + (
                f", and {settled} of the {steps} steps have no uncertainty left" * (settled > 1)
            )
        elif (
            root_is_added
            and 0 < len(differs) < len(is_frozen)
            and (starts_today or any(is_frozen[name] for name in differs))
            and noise[0] > 0.1 * noise[1:].mean()
        ):
            problem = "it differs between paths at the first stage, where the others agree"
        else:
            return None
        suspects = suspects or [name for name, frozen in is_frozen.items() if frozen]
        named = f" ({' or '.join(map(repr, suspects[:5]))})" * bool(suspects)
        return (
            f"A state column{named} seems to know the future: {problem}. The risk then comes too "
            "early and too low. Keep in the state only what is known at each date."
        )

    def _differing(self) -> tuple[list[str], dict[str, bool]]:
        """The columns that differ at the first stage; and whether each stays put after it."""
        sample, states = self._sample, self._states
        last = sample.going_on(len(sample.rows) - 2)
        first, second = sample.going_on(0), sample.rows[min(1, len(sample.rows) - 2)][: len(last)]
        columns = dict(zip(states.names, states.numbers, strict=True))
        differs, is_frozen = [], {}
        for name in (*states.names, *states.categories.columns):
            if name in columns:
                start, early, late = (columns[name].take(rows) for rows in (first, second, last))
            else:
                assert states.category is not None
                codes = workable(states.categories[name]).rank("dense").to_numpy()
                start, early, late = (
                    codes[states.category[rows]] for rows in (first, second, last)
                )
            if start.min() < start.max():
                differs.append(name)
            if start.min() < start.max() or late.min() < late.max():
                is_frozen[name] = len(sample.rows) > 3 and np.array_equal(early, late)
        return differs, is_frozen
