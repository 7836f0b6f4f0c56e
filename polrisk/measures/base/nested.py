"""A measure given by its one step, as the sweeps see it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import MeasureError
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.util.arrays import Bools, Floats, Ints
from polrisk.util.blocks import laid_out

if TYPE_CHECKING:
    from polrisk.measures.base.mixture import Mixture


class DualStep(NamedTuple):
    """A step's risk, the model that attains it, and that model's minimal penalty."""

    risk: Floats
    q: Floats
    penalty: Floats


class Nested(Measure):
    """A time-consistent measure: one step, composed backwards.

    Steps work in losses, on parents × children arrays in either memory order, which they must
    not change. Every loss is finite, every probability is positive, and each row of
    probabilities sums to 1. `own` is each parent's own loss, or None where it counts as zero.
    """

    # Lets `np.float64(0.5) * measure` reach __rmul__.
    __array_ufunc__ = None
    _is_mean = False
    _to_be_convex = ""

    @property
    def _reads_path(self) -> bool:
        """Whether the step depends on `own`. Its models then sum to at most 1."""
        return any(isinstance(part, Nested) and part._reads_path for part in self._parts())

    @property
    def _passes_constants(self) -> bool:
        """Whether a single child's loss is known to be the risk, so the step can be skipped."""
        return False

    @property
    def _has_worst_model(self) -> bool:
        """Whether `_dual_step` has a closed form, and needs no slopes of the risk."""
        return True

    @property
    def _name(self) -> str:
        """The class that a user knows it by. A bound measure is too long to print."""
        return type(self).__name__

    def _distortion(self, mass: Floats) -> Floats | None:
        """g(mass), if the bound step is the Choquet integral under a concave g."""
        return None

    def _same_step(self, other: Nested) -> bool:
        """Whether two bound measures are known to take the same step."""
        return self is other

    def _over_time(self) -> str:
        path = " It looks at the whole path." * self._reads_path
        model = f" It has {'a' if self.convex else 'no'} worst-case model."
        return f"Nested, so time-consistent.{path}{model}"

    def _step(self, own: Floats | None, loss: Floats, prob: Floats) -> Floats:
        """Each parent's risk. NaN where it depends on an `own` that is not finite."""
        raise NotImplementedError

    def _native_step(self, own: pl.Expr | None, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        """`_step` as an aggregation over one parent's children."""
        raise self._no_native_form()

    def _dual_step(self, own: Floats | None, loss: Floats, prob: Floats) -> DualStep:
        """With λ the sum of q: risk = (1 − λ)·own + q·loss − penalty."""
        raise NotImplementedError

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        """The minimal penalty of each row of `q`: the most that q·L can exceed the risk of L.

        It is `inf` where the measure excludes q. Without a closed form, it is found numerically.
        """
        return numerical_penalty(self, q, prob)

    def _require_convex(self, wanted: str) -> None:
        if not self.convex:
            raise MeasureError(f"{self!r} is not convex, so it has no {wanted}. {self._remedy()}")

    def _remedy(self) -> str:
        """What would make it convex, as said by the part that keeps it from being so."""
        if self._is_built_in and self._to_be_convex:
            return self._to_be_convex
        for part in self._parts():
            if isinstance(part, Nested) and not part.convex:
                return part._remedy()
        return "Use a convex measure. A measure of your own declares `convex = True`."

    def _no_native_form(self) -> MeasureError:
        return MeasureError(
            f'{type(self).__name__} has no native polars form here. Use engine="auto".'
        )

    def __mul__(self, weight: Parameter) -> Mixture:
        from polrisk.measures.base.mixture import Mixture

        return Mixture._weighted(weight, self)

    __rmul__ = __mul__

    def __add__(self, other: Nested) -> Mixture:
        from polrisk.measures.base.mixture import Mixture

        return Mixture._summed(self, other)

    def __radd__(self, other: int) -> Nested:
        # `sum` starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented


def numerical_penalty(measure: Nested, q: Floats, prob: Floats) -> Floats:
    """The minimal penalty of each row of `q`, by a search over the losses."""
    from polrisk.numerics.conjugate import Step, conjugate

    measure._require_convex("penalty")
    reads_path = measure._reads_path

    def arguments(rows: Ints, points: Floats) -> tuple[Floats | None, Floats, Floats]:
        own, loss = (points[:, -1], points[:, :-1]) if reads_path else (None, points)
        return own, laid_out(loss), laid_out(prob[rows])

    def risk(rows: Ints, points: Floats) -> Floats:
        return measure._on_rows(rows)._step(*arguments(rows, points))

    def dual(rows: Ints, points: Floats) -> DualStep:
        return measure._on_rows(rows)._dual_step(*arguments(rows, points))

    exact = all(part._has_worst_model for part in measure._walk() if isinstance(part, Nested))
    step = Step(measure._name, risk, dual if exact else None, measure.coherent, reads_path)
    return conjugate(step, q, prob)


def excluded(outside: Bools | np.bool_) -> Floats:
    """A coherent measure's penalty: `inf` for the rows `outside` its set of models, else 0."""
    return np.where(outside, np.inf, 0.0)


def require_measure(measure: object) -> None:
    """Refuse anything that is not a measure."""
    if isinstance(measure, type) and issubclass(measure, Measure):
        raise MeasureError(f"{measure.__name__} is a class. Call it: {measure.__name__}(...).")
    if not isinstance(measure, Measure):
        raise MeasureError(f"A measure is needed, such as AVaR(tail=0.05), not {measure!r}.")


def require_nested(measure: object, user: str) -> Nested:
    """`measure`, if it is composed of steps."""
    require_measure(measure)
    if not isinstance(measure, Nested):
        raise MeasureError(
            f"{user} needs a nested measure, and {measure!r} is not composed of steps."
        )
    return measure


def penalty_of_part(part: Nested, may_lose_mass: bool, q: Floats, prob: Floats) -> Floats:
    """A part's penalty where the whole may be a path measure. A generator excludes lost mass."""
    if part._reads_path or not may_lose_mass:
        return part.penalty(q, prob)
    whole = np.abs(q.sum(axis=1) - 1) <= 1e-9
    return np.where(whole, part.penalty(np.where(whole[:, None], q, prob), prob), np.inf)
