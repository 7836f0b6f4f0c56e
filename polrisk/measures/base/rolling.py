"""One step over a window that slides down a column: `generator.rolling`."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from polrisk.errors import EXAMPLES, MeasureError, PolriskError, TreeError, broken_rule
from polrisk.measures.base.parameters import Place
from polrisk.measures.base.steps import OneStep, as_weights, columns_read
from polrisk.numerics.failure import StepFailure
from polrisk.numerics.sliding import ranked_sums, sliding_ranked_sums
from polrisk.numerics.tolerances import TINY
from polrisk.util.arguments import flag, whole_number
from polrisk.util.arrays import Bools, Column, Floats, Ints, described, name_of, quoted, to_series
from polrisk.util.blocks import Block, Rows, buckets, laid_out, runs
from polrisk.util.columns import as_numbers, as_stated
from polrisk.util.groups import Groups, on_groups
from polrisk.util.threads import parallel_map

COMMON = 8
"""Where one window in this many has the same width, it may pay to rank all runs of that width."""

BLOCKS_AT_ONCE = 256
"""A longer list of blocks would itself grow with the window."""


@dataclass(frozen=True, eq=False)
class Rolling:
    """The arguments of `Generator.rolling`."""

    generator: OneStep
    value: Column
    window_size: int
    prob: Column | None
    half_life: float | None
    min_samples: int | None
    loss: bool

    def expression(self) -> pl.Expr:
        flag(self.loss, "loss")
        size, life = whole_number(self.window_size, "window_size"), self.half_life
        if self.min_samples is not None and whole_number(self.min_samples, "min_samples") > size:
            raise PolriskError(
                f"min_samples is {self.min_samples}, but a window has only {size} rows."
            )
        if life is not None and (
            isinstance(life, bool) or not isinstance(life, Real) or not 0 < life < math.inf
        ):
            raise PolriskError(f"half_life must be a number of rows above 0, not {life!r}.")
        columns = columns_read(self.generator, self.value, self.prob)

        def run(groups: Groups) -> pl.Series:
            return to_series("", _Windows(self, groups).risk())

        return on_groups(columns, run, name_of(self.value), by_row=True)


class _Windows:
    """The window that ends at each row, as a run among the live rows: those with a value and a
    weight. Only a block of windows at a time is copied out."""

    def __init__(self, options: Rolling, groups: Groups) -> None:
        self.options, self.groups = options, groups
        values, prob = groups.read(options.value), options.prob
        amounts = as_numbers(values, options.value)
        self.present = self.live = values.is_not_null().to_numpy()
        weight = None if prob is None else self.weights(prob)
        if weight is not None:
            self.live = self.present & (weight > 0)
        self.refuse(
            f"{described(options.value, 'Column')} is NaN or infinite",
            ~np.isfinite(amounts) & self.live,
            "Correct those rows, or make them null to skip them, as with .fill_nan(None).",
        )
        self.rows = np.flatnonzero(self.live)
        self.losses = (np.add if options.loss else np.subtract)(0.0, amounts[self.rows])
        self._weight = None if weight is None else weight[self.rows]
        self.starts, self.counts = self._runs()
        self._numbers: dict[tuple[int, bool], Floats] = {}

    def risk(self) -> Floats:
        risk, counts = np.full(len(self.counts), np.nan), self.counts
        tally = np.bincount(counts, minlength=1)
        for width in (np.flatnonzero(tally[1:] * COMMON >= max(len(self.losses), 1)) + 1).tolist():
            chosen = counts == width
            weights = _Block(self, width, chosen.argmax(keepdims=True)).rank_weights()
            if weights is not None and 2 * tally[width] * width > len(self.losses) * len(weights):
                sums = sliding_ranked_sums(self.losses, width, weights)
                risk[chosen], counts = sums[self.starts[chosen]], counts * ~chosen
        left = np.flatnonzero(counts)

        def step(bucket: tuple[int, Rows]) -> None:
            block = _Block(self, bucket[0], left[bucket[1]])
            risk[block.ends] = block.risk()

        pending = buckets(counts[left])
        while some := list(itertools.islice(pending, BLOCKS_AT_ONCE)):
            parallel_map(step, some)
        if len(failed := np.flatnonzero(~np.isfinite(risk) & (self.counts > 0))):
            rule, remedy = (
                f"{self.options.generator!r} gave no finite number",
                "Rescale the values.",
            )
            raise MeasureError(broken_rule(rule, len(failed), self.labels(failed), remedy))
        return risk

    @property
    def is_weighted(self) -> bool:
        return self._weight is not None or self.options.half_life is not None

    def probabilities(self, width: int, starts: Ints) -> Floats:
        weight, life = np.ones((1, width)), self.options.half_life
        if self._weight is not None:
            weight = sliding_window_view(self._weight, width)[starts]
            weight /= weight.max(axis=1, keepdims=True)
        if life is not None:
            places = np.arange(width)[None]
            if (self.rows[starts + width - 1] - self.rows[starts] >= width).any():
                places = sliding_window_view(self.rows, width)[starts]
            weight = weight * np.exp2((places - places[:, -1:]) / float(life))
        # An old outcome is unlikely, never impossible.
        prob = np.maximum(weight / weight.sum(axis=1, keepdims=True), TINY)
        return laid_out(np.broadcast_to(prob, (len(starts), width)))

    def numbers(self, column: Column, is_model: bool) -> Floats:
        """A parameter's column, which every block asks for."""
        if (key := (id(column), is_model)) not in self._numbers:
            found = (
                self.weights(column) if is_model else as_stated(self.groups.read(column), column)
            )
            if is_model:
                rule = f"The model {quoted(column)} has mass where the weight is zero"
                remedy = "A model must be zero wherever the weights are."
                self.refuse(rule, (found > 0) & self.present & ~self.live, remedy)
            self._numbers[key] = found
        return self._numbers[key]

    def weights(self, column: Column) -> Floats:
        def refuse(rule: str, broken: Bools, remedy: str) -> None:
            self.refuse(rule, broken & self.present, remedy)

        return as_weights(self.groups.read(column), column, refuse)

    def labels(self, rows: Ints) -> list[str]:
        """Rows count from 0 in each group."""
        ends, shown = np.cumsum(self.groups.sizes), rows[:EXAMPLES]
        found = np.searchsorted(ends, shown, side="right")
        places = shown - (ends - self.groups.sizes)[found]
        return [
            f"row {place}{self.groups.whereabouts(group)}"
            for place, group in zip(places.tolist(), found.tolist(), strict=True)
        ]

    def refuse(self, rule: str, broken: Bools, remedy: str) -> None:
        if len(rows := np.flatnonzero(broken)):
            raise TreeError(broken_rule(rule, len(rows), self.labels(rows), remedy))

    def _runs(self) -> tuple[Ints, Ints]:
        """Where each window starts among the live rows, and how many it has: 0 if too few."""
        sizes, height = self.groups.sizes, len(self.live)
        size = min(int(self.options.window_size), height + 1)
        stop = np.arange(1, height + 1)
        first = np.maximum(stop - size, np.repeat(np.cumsum(sizes) - sizes, sizes))

        def among(rows: Bools) -> tuple[Ints, Ints]:
            if rows.all():
                return first, stop - first
            before = np.concatenate([[0], np.cumsum(rows)])
            return before[first], before[1:] - before[first]

        starts, counts = among(self.live)
        samples = counts if self.live is self.present else among(self.present)[1]
        return starts, counts * (samples >= min(self.options.min_samples or size, size))


class _Block:
    """Some windows of one width, as a one-step forest for the generator's parameters to read."""

    steps = 1

    def __init__(self, windows: _Windows, width: int, ends: Ints) -> None:
        self._windows, self._width, self.ends = windows, width, ends
        self._starts = windows.starts[ends]
        self.depth = np.zeros(len(ends), dtype=np.intp)
        self.horizon = self.depth + 1
        self._resolved = windows.options.generator._resolved(self)

    def risk(self) -> Floats:
        losses = sliding_window_view(self._windows.losses, self._width)[self._starts]
        if (weights := self.rank_weights()) is not None:
            return ranked_sums(losses, weights)
        prob, cells = self._windows.probabilities(self._width, self._starts), slice(0, losses.size)
        bound = self._resolved._bound(Block(slice(0, len(losses)), cells, cells, prob))
        try:
            with np.errstate(all="ignore"):
                return bound.kernel(laid_out(losses), prob)
        except StepFailure as failure:
            raise failure.named(self._windows.labels, self.ends, "row") from None

    def rank_weights(self) -> Floats | None:
        """The weights of the ranked losses, if they are the same in every window."""
        if self._windows.is_weighted or self._resolved._varying():
            return None
        return self._resolved._rank_weights(self._width)

    @property
    def edge_parent(self) -> Ints:
        return np.repeat(np.arange(len(self.ends)), self._width)

    def column(self, column: Column) -> pl.Series:
        return self._windows.groups.read(column).gather(self.ends)

    def numbers(self, column: Column, place: Place = "parent") -> Floats:
        found = self._windows.numbers(column, place == "model")[self._rows(place)]
        if place == "model":
            with np.errstate(invalid="ignore"):
                found /= found.sum(axis=1, keepdims=True)
        return found.ravel()

    def needed(self, place: Place, where: Bools | None) -> Bools:
        windows = np.ones(len(self.ends), dtype=np.bool_) if where is None else where.copy()
        return windows if place == "parent" else np.repeat(windows, self._width)

    def labels(self, rows: Ints, place: Place = "parent") -> list[str]:
        return self._windows.labels(self._rows(place).ravel()[rows])

    def _rows(self, place: Place) -> Ints:
        if place == "parent":
            return self.ends
        return self._windows.rows[runs(self._starts, self._width)]
