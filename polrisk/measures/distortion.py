"""Measures that take the mean after distorting the probability of each tail."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import polars as pl

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import excluded
from polrisk.measures.base.parameters import Parameter, native, parameter, per_cell
from polrisk.numerics.choquet import outside_core
from polrisk.numerics.failure import StepFailure
from polrisk.numerics.ranking import Ranking
from polrisk.numerics.rowwise import descending, native_descending, running_sum, shared_in_runs
from polrisk.numerics.tolerances import EPSILON, ROUNDING
from polrisk.numerics.user_function import Elementwise, above_chord, applied, probed
from polrisk.util.arrays import Floats, row_dot

_NEAR_AN_END = 2.0 ** np.arange(-50, -12, 0.25)
PROBES = np.unique(np.concatenate([_NEAR_AN_END, np.linspace(0, 1, 4097), 1 - _NEAR_AN_END]))
"""Where a user's distortion is examined."""

RARE = 2.0**-26
"""Below this mass, the curvature of a smooth distortion is lost in rounding."""


class Distorted(Generator):
    """The Choquet integral of the loss under g(P[L > x]). It is coherent if g is concave."""

    law_invariant = _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        ranked, mass = descending(loss, prob)
        return row_dot(ranked, self._weights(mass))

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        self._require_convex("worst-case model")
        ranking = Ranking(loss)
        mass = ranking.sorted(prob)
        q = np.maximum(self._weights(mass), 0)
        return ranking.unsorted(shared_in_runs(q, mass, ranking.loss))

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        self._require_convex("penalty")
        return excluded(outside_core(q, prob, self._distort))

    def _distortion(self, mass: Floats) -> Floats | None:
        return self._distort(mass) if self.convex else None

    def _distort(self, u: Floats) -> Floats:
        """g of a parents × children array of probabilities, with bound parameters."""
        if u.size and u.min() > 0 and u.max() < 1:
            return self._inside(u)
        inside = (u > 0) & (u < 1)
        return np.where(inside, self._inside(np.where(inside, u, 0.5)), u >= 1)

    def _inside(self, u: Floats) -> Floats:
        """g strictly between 0 and 1."""
        raise NotImplementedError

    def _weights(self, mass: Floats) -> Floats:
        """What g gains over each outcome, for probabilities from the largest loss down."""
        weights = np.ones_like(mass)
        if mass.shape[1] > 1:
            tails = self._distort(running_sum(mass[:, :-1]))
            weights[:, :-1] = tails
            weights[:, 1:] -= tails
            if mass[:, -1].min() < RARE:
                weights = self._exact_for_rare_gains(weights, mass)
        return weights

    def _exact_for_rare_gains(self, weights: Floats, mass: Floats) -> Floats:
        """Near u = 1, a difference of two values of g is mostly rounding, which a huge gain would
        multiply. The slope there times the mass is exact, wherever g is straight enough."""
        slope = (1 - self._distort(np.full((len(mass), 1), 1 - RARE))) / RARE
        is_rare = running_sum(mass[:, ::-1])[:, ::-1] < RARE
        agrees = np.abs(weights - slope * mass) <= mass.shape[1] * EPSILON
        return np.where(is_rare & agrees, slope * mass, weights)


@definition
class Distortion(Distorted):
    """The mean of the loss when P[L > x] is replaced by g(P[L > x]).

    `g` takes a NumPy array, and rises from g(0) = 0 to g(1) = 1. The measure is coherent if g is
    concave. Both are checked at some 4,400 points.

    >>> worse_of_two = pr.Distortion(lambda u: 1 - (1 - u) ** 2)
    >>> round(worse_of_two.of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.83
    >>> worse_of_two.coherent
    True
    """

    g: Elementwise

    _to_be_convex = "Give Distortion a concave g."

    def __post_init__(self) -> None:
        values = self._probed
        for end in (0, -1):
            if abs(values[end] - PROBES[end]) > ROUNDING:
                raise MeasureError(
                    f"Distortion's g must have g(0) = 0 and g(1) = 1, "
                    f"but g({PROBES[end]:g}) = {values[end]:.15g}."
                )
        if len(falls := np.flatnonzero(~(values >= np.maximum.accumulate(values) - ROUNDING))):
            raise MeasureError(
                "Distortion's g must be a number that never decreases, or a larger loss could "
                f"have less risk. That fails at u = {PROBES[falls[0]]:.6g}."
            )

    @property
    def coherent(self) -> bool:
        # Long chords show a gentle bend that is lost in the rounding between neighbours.
        heights = (above_chord(PROBES, self._probed, reach) for reach in (1, 8, 64, 512))
        return all(height.min() >= -ROUNDING for height in heights)

    @cached_property
    def _probed(self) -> Floats:
        values = probed(self.g, PROBES, "Distortion's g")
        # A formula such as u·log(u) has only a limit at an end.
        values[[0, -1]] = np.where(np.isnan(values[[0, -1]]), [0, 1], values[[0, -1]])
        return values

    def _inside(self, u: Floats) -> Floats:
        return applied(self.g, u.copy(order="K"), "Distortion's g")

    def _weights(self, mass: Floats) -> Floats:
        weights = super()._weights(mass)
        if not (rising := weights.min(axis=1) >= -ROUNDING).all():
            problem = "Distortion's g decreases, or leaves the range from 0 to 1"
            raise StepFailure(problem, np.flatnonzero(~rising), "Give a g that rises from 0 to 1.")
        return weights


@definition
class Wang(Distorted):
    """The distortion g(u) = Φ(Φ⁻¹(u) + shift). A shift of 0 is the mean.

    It moves a normal loss up by `shift` standard deviations.

    >>> round(pr.Wang(shift=0.5).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.636436778
    """

    shift: Parameter = parameter(0)

    coherent = True

    def _inside(self, u: Floats) -> Floats:
        from scipy.special import ndtr, ndtri

        score = ndtri(u)
        score += per_cell(self.shift)
        return ndtr(score, out=score)


@definition
class ProportionalHazard(Distorted):
    """The distortion g(u) = u^power. A power of 1 is the mean, and 0 the worst case.

    >>> hazard = pr.ProportionalHazard(power=0.5)
    >>> round(hazard.of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.729371428
    """

    power: Parameter = parameter(0, 1)

    coherent = True

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        ranked, mass = native_descending(loss, prob)
        tails = (mass.cum_sum() / mass.cum_sum().last()).pow(native(self.power))
        weights = tails - tails.shift(1, fill_value=0.0)
        is_rare = mass.cum_sum(reverse=True) < RARE
        return (ranked * pl.when(is_rare).then(native(self.power) * mass).otherwise(weights)).sum()

    def _inside(self, u: Floats) -> Floats:
        return u ** per_cell(self.power)
