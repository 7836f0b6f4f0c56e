"""The base class of one-step risk measures."""

from __future__ import annotations

from typing import Literal

import numpy as np
import polars as pl

from polrisk.errors import MeasureError
from polrisk.measures.base.agg import aggregate, of_outcomes
from polrisk.measures.base.nested import DualStep, Nested, require_nested
from polrisk.numerics.failure import within
from polrisk.numerics.tolerances import EPSILON
from polrisk.util.arrays import Column, Floats, Ints, row_dot
from polrisk.util.blocks import laid_out
from polrisk.util.frames import frozen


class Generator(Nested):
    """One step of a risk measure. Subclass it to add your own.

    Supply `kernel`, `aggregation` or both. Either makes the measure work on trees, lattices and
    in `agg`; only `engine="polars"` needs the aggregation. Set `convex = True` or
    `coherent = True` to get duals, which are numerical unless you also supply `worst_model` and
    `penalty`. `pr.parameter` declares a field that may vary by stage or node, and
    `pr.check_axioms` tests the result.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class MeanAndWorst(pr.Generator):
    ...     weight: float = pr.parameter(0, 1)
    ...     coherent = True
    ...
    ...     def kernel(self, loss, prob):
    ...         mean = (prob * loss).sum(axis=1)
    ...         return mean + self.weight * (loss.max(axis=1) - mean)
    >>> round(MeanAndWorst(weight=0.5).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.95
    """

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        """The risk of each row of losses, for parents × children arrays that must not be changed.

        Losses are finite, probabilities are positive, and each row of them sums to 1.
        """
        self._require_a_form()
        rows, width = loss.shape
        columns = {"row": np.repeat(np.arange(rows), width), "loss": loss.ravel()}
        columns["prob"] = prob.ravel()

        def as_column(values: Floats) -> pl.Expr:
            name = f"parameter{len(columns)}"
            columns[name] = values.ravel() if values.ndim == 2 else np.repeat(values, width)
            return pl.col(name) if values.ndim == 2 else pl.col(name).first()

        risk = self._mapped(np.ndarray, as_column).aggregation(pl.col("loss"), pl.col("prob"))
        grouped = pl.DataFrame(columns).group_by("row").agg(risk=risk).sort("row")
        return grouped["risk"].cast(pl.Float64).to_numpy()

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        """The risk of one group's losses, as a native expression with the kernel's guarantees."""
        raise self._no_native_form()

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        """For each row, the probabilities q that maximise q·loss − penalty(q).

        Without a closed form, it is found numerically from the kernel.
        """
        return numerical_worst_model(self, loss, prob)

    def agg(
        self,
        value: Column,
        prob: Column | None = None,
        *,
        loss: bool = False,
        engine: Literal["auto", "polars"] = "auto",
    ) -> pl.Expr:
        """One step as an aggregation, for `select`, `group_by`, `over` and windows of time.

        For windows of a number of rows, `rolling` is much faster and needs far less memory.
        Weights are normalised in each group, and None means equal. An empty group gives null.
        `engine="polars"` gives a native expression, which cannot raise: there a group with a bad
        value, weight or parameter gives null too.

        >>> book = pl.DataFrame({"cost": [5, 4, 6, 2], "weight": [1, 2, 3, 4]})
        >>> book.select(pr.AVaR(tail=0.5).agg("cost", "weight", loss=True).round(9)).item()
        5.4
        """
        return aggregate(require_generator(self, "agg"), frozen(value), frozen(prob), loss, engine)

    def rolling(
        self,
        value: Column,
        window_size: int,
        *,
        prob: Column | None = None,
        half_life: float | None = None,
        min_samples: int | None = None,
        loss: bool = False,
    ) -> pl.Expr:
        """One step over the last `window_size` rows, at every row, like polars' `rolling_mean`.

        Nulls are skipped. The result is null until a window has `min_samples` values, by default
        `window_size`. Rows weigh equally, or as the column `prob` says, and with `half_life` a
        row's weight halves at that age in rows. With `.over(...)`, each group has its own windows.

        >>> days = pl.DataFrame({"pnl": [3, -1, 2, -5, 4]})
        >>> days.select(pr.AVaR(tail=0.5).rolling("pnl", 4))["pnl"].to_list()
        [None, None, None, 3.0, 3.0]
        """
        from polrisk.measures.base.rolling import Rolling

        generator = require_generator(self, "rolling")
        options = (window_size, frozen(prob), half_life, min_samples, loss)
        return Rolling(generator, frozen(value), *options).expression()

    def of(self, values: object, prob: object = None, *, loss: bool = False) -> float:
        """The risk of one list of outcomes, with weights that are equal unless given.

        >>> pr.WorstCase().of([5, -4, 6])
        4.0
        """
        return of_outcomes(require_generator(self, "of"), values, prob, loss)

    @property
    def _has_worst_model(self) -> bool:
        methods = ("worst_model", "_dual", "_dual_step")
        return any(getattr(type(self), name) is not getattr(Generator, name) for name in methods)

    def _rank_weights(self, width: int) -> Floats | None:
        """If the bound step on `width` equally likely outcomes is a weighted sum of the largest
        loss, the next and so on: those weights, up to the last that is not zero."""
        masses = np.arange(1, width + 1)[None] / width
        if not self._is_built_in or self._is_mean or (tails := self._distortion(masses)) is None:
            return None
        weights = np.diff(tails[0], prepend=0)
        # What rounding leaves of the tail must not take in the next outcome.
        return weights[: np.count_nonzero(tails[0] < 1 - 8 * EPSILON) + 1]

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        """Override where the risk and its model come cheaper or more exactly together."""
        risk, q = self.kernel(loss, prob), self.worst_model(loss, prob)
        if self.coherent:
            return DualStep(risk, q, np.zeros(len(risk)))
        # At the maximiser the conjugate needs no search.
        return DualStep(risk, q, np.maximum(row_dot(q, loss - risk[:, None]), 0.0))

    def _step(self, own: Floats | None, loss: Floats, prob: Floats) -> Floats:
        return self.kernel(loss, prob)

    def _native_step(self, own: pl.Expr | None, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        return self.aggregation(loss, prob)

    def _dual_step(self, own: Floats | None, loss: Floats, prob: Floats) -> DualStep:
        return self._dual(loss, prob)

    def _require_a_form(self) -> None:
        if type(self).aggregation is Generator.aggregation:
            raise MeasureError(
                f"{type(self).__name__} defines no step. Give it a method "
                "kernel(self, loss, prob) or aggregation(self, loss, prob)."
            )


class Combination(Generator):
    """Made of other nested measures, and a generator as long as they all are."""

    @property
    def convex(self) -> bool:
        return all(part.convex for part in self._parts())

    @property
    def coherent(self) -> bool:
        return all(part.coherent for part in self._parts())

    @property
    def law_invariant(self) -> bool:
        return all(part.law_invariant for part in self._parts())

    @property
    def _passes_constants(self) -> bool:
        return all(isinstance(part, Nested) and part._passes_constants for part in self._parts())

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return self._step(None, loss, prob)

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        return self._native_step(None, loss, prob)

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual_step(None, loss, prob).q

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        return self._dual_step(None, loss, prob)


def numerical_worst_model(generator: Generator, loss: Floats, prob: Floats) -> Floats:
    """For each row, a model that attains the risk, from the kernel alone."""
    from polrisk.numerics.subgradient import subgradient

    def risk(rows: Ints, points: Floats) -> Floats:
        with within(rows):
            return generator._on_rows(rows).kernel(laid_out(points), laid_out(prob[rows]))

    traits = {"coherent": generator.coherent, "law_invariant": generator.law_invariant}
    return subgradient(risk, loss, prob, name=generator._name, **traits)


def require_generator(measure: object, user: str) -> Generator:
    """`measure`, if its step depends on the children alone."""
    nested = require_nested(measure, user)
    if not isinstance(nested, Generator) or nested._reads_path:
        raise MeasureError(
            f"{user} needs a one-step generator such as AVaR(tail=0.05), "
            f"and {measure!r} measures a whole path."
        )
    return nested
