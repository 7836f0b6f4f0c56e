"""The law of the next stage's risk given the state: a mean, a scale, and a shape by band."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from polrisk.numerics.features import Features
from polrisk.numerics.projection_pursuit import pursue, refit, search_step
from polrisk.numerics.pursuit_search import Fit
from polrisk.regression.regressor import fit_regressor
from polrisk.regression.residuals import LEAST_PATHS, Bands, Histogram
from polrisk.util.arrays import Floats, Ints

LEAST_TO_FIT = 12
"""Fewer paths than this, or than two for each variable, get one law whatever their state."""

NEGLIGIBLE = 1e-100
"""Squares of smaller amounts underflow."""

SMALLEST_SCALE = 0.02
"""As a share of the average, so that a fitted scale stays positive."""


@dataclass(frozen=True)
class Outlook:
    """For some states: the next risk is `mean` + `scale` × a residual of the band at `place`."""

    mean: Floats
    scale: Floats
    place: Floats
    discount: float | Floats = 1.0
    """The factor that `mean` and `scale` have been multiplied by."""

    def at(self, rows: Ints | slice) -> Outlook:
        discount = self.discount[rows] if isinstance(self.discount, np.ndarray) else self.discount
        return Outlook(self.mean[rows], self.scale[rows], self.place[rows], discount)

    def discounted(self, factor: float | Floats, nudge: float | Floats = 0.0) -> Outlook:
        return Outlook((self.mean + nudge) * factor, self.scale * factor, self.place, factor)


@dataclass
class Form:
    """What the searches of one fit have found, to spare a fit to fewer paths its own."""

    moving: Ints
    features: Features | None = None
    fits: dict[str, Fit] = field(default_factory=dict)
    axis: int | None = None


class Conditional:
    """Fitted to the paths of one category. `x` is variables × paths, and `y` their next risk.

    The mean is fitted at once, and the rest when a measure asks for it.
    """

    def __init__(
        self, x: Floats, y: Floats, weight: Floats, regressor: Any = None, like: Form | None = None
    ) -> None:
        self.weight, self._low, self._high = weight, x.min(axis=1), x.max(axis=1)
        self._regressor = regressor
        self._moving = np.flatnonzero(self._high > self._low)
        self.form = Form(self._moving)
        is_alike = like is not None and np.array_equal(like.moving, self._moving)
        self._like = like if like is not None and is_alike else Form(self._moving)
        enough = len(y) >= max(LEAST_TO_FIT, 2 * len(self._moving))
        self.is_fitted = bool(len(self._moving) and enough and np.ptp(y) > NEGLIGIBLE)
        level = y[0] + weight @ (y - y[0]) / weight.sum()
        self._terms: list[Callable[[Floats], Floats]] = [lambda x: np.full(x.shape[1], level)]
        self._freedom, self._leads, fitted = 1.0, list[Floats](), np.full(len(y), level)
        self.bounds = _bounds(y) if self.is_fitted and regressor is None else None
        if self.is_fitted:
            x = x if len(self._moving) == len(x) else x[self._moving]
            self._expand = self.form.features = self._like.features or Features.of(x)
            self._features = self._expand(x)
            if regressor is None:
                self._terms, (fit, fitted) = [], self._pursued("mean", y)
                self._add_term(fit)
                self._freedom, self._leads = fit.freedom, fit.leads
            else:
                predict, fitted = fit_regressor(regressor, x, y, weight)
                self._terms = [predict]
        self._settle(fitted, level)
        self.residual = y - self.mean
        self.noise = float(weight @ np.abs(self.residual) / weight.sum())
        if self.noise <= 1e-13 * np.abs(y).max():
            self.residual, self.noise = np.zeros(len(y)), 0.0

    def correct(self, outcome: Floats) -> None:
        """Move the mean to that of `outcome`, which is noisier than `y` but has no bias."""
        level = self.weight @ outcome / self.weight.sum()
        fitted = self._unbounded
        if self.is_fitted and (change := outcome - self.mean).min() < change.max():
            fit, change = self._pursued("correction", change)
            self._add_term(fit)
            fitted = fitted + change
        self._settle(fitted, level)

    @cached_property
    def overlooked(self) -> Floats:
        """What a user's regressor has left in the residuals that the state explains."""
        if self._regressor is None or not self.is_fitted or not self.noise:
            return np.zeros(len(self.mean))
        return self._pursued("overlooked", self.residual)[1]

    def mean_at(self, x: Floats) -> Floats:
        mean = np.sum([term(x[self._moving]) for term in self._terms], axis=0)
        return mean if self.bounds is None else mean.clip(*self.bounds)

    def outlook(self, x: Floats | None = None) -> Outlook:
        """At the states `x`, or at the paths' own."""
        mean = self.mean if x is None else self.mean_at(x)
        if not self.is_fitted or not self.noise:
            return Outlook(mean, np.full(len(mean), self.noise), np.zeros(len(mean)))
        features = self._features if x is None else self._expand(x[self._moving])
        scale = self.scale if x is None else self._bounded(self._scale[0](features))
        # A fit takes up some of the noise that it is fitted to.
        paths = len(self.weight)
        inflation = np.sqrt((paths - 1) / max(paths - self._freedom, paths / 2))
        choice, bands = self._bands
        return Outlook(mean, scale * inflation, bands.place(_axis(choice, features, mean, scale)))

    def is_outside(self, x: Floats) -> Any:
        """Whether each state lies beyond all of the paths, in a variable or in the fitted mean."""
        slack = 1e-9 * np.maximum(np.abs(self._low), np.abs(self._high))
        outside = (x < (self._low - slack)[:, None]) | (x > (self._high + slack)[:, None])
        mean, reach = self.mean_at(x), 0.05 * np.ptp(self.mean) + 1e-9 * np.abs(self.mean).max()
        far = (mean < self.mean.min() - reach) | (mean > self.mean.max() + reach)
        return outside.any(axis=0) | far

    @cached_property
    def scale(self) -> Floats:
        """Each path's expected absolute residual."""
        if self.is_fitted and self.noise:
            return self._bounded(self._scale[1])
        return np.full(len(self.mean), self.noise)

    @cached_property
    def histogram(self) -> Histogram:
        band: Ints = np.zeros(len(self.mean), dtype=np.intp)
        count = 1
        if self.is_fitted:
            choice, bands = self._bands
            band, count = bands.of(_axis(choice, self._features, self.mean, self.scale)), len(bands)
        return Histogram(self.residual, self.scale, self.weight, band, count)

    @cached_property
    def _scale(self) -> tuple[Fit, Floats]:
        return self._pursued("scale", np.abs(self.residual))

    def _pursued(self, name: str, y: Floats) -> tuple[Fit, Floats]:
        points = self._features, self._expand.views, y, self.weight
        like = self._like.fits.get(name)
        fit, fitted = pursue(*points, self._leads) if like is None else refit(like, *points)
        self.form.fits[name] = fit
        return fit, fitted

    def _add_term(self, fit: Fit) -> None:
        expand = self._expand  # not through `self`, or a cycle would keep the arrays alive
        self._terms.append(lambda x: fit(expand(x)))

    def _settle(self, fitted: Floats, level: float) -> None:
        """Keep `fitted` within the bounds, and shift it so that its average is still `level`."""
        weight = self.weight / self.weight.sum()
        mean = moved = fitted + (shift := weight @ (level - fitted))
        for turn in range(8 * (self.bounds is not None)):
            mean = moved.clip(*self.bounds or ())
            free, miss = weight @ (mean == moved), weight @ (level - mean)
            if not free or abs(miss) <= 1e-15 * abs(level) or turn == 7:
                break
            moved = fitted + (shift := shift + miss / free)
        self._terms.append(lambda x: np.full(x.shape[1], shift))
        self._unbounded, self.mean = moved, mean

    def _bounded(self, scale: Floats) -> Floats:
        return np.maximum(scale, SMALLEST_SCALE * self.noise)

    @cached_property
    def _bands(self) -> tuple[int, Bands]:
        """The axis along which the residuals' shape changes most, and its bands."""
        paths = len(self.mean)
        some = slice(None, None, search_step(paths, len(self._features)))
        features, mean, scale = self._features[:, some], self.mean[some], self.scale[some]
        choice = self._like.axis or 0
        if self._like.axis is None and len(features) > 1 and paths >= 2 * LEAST_PATHS:
            residual, weight = self.residual[some], self.weight[some]
            evidence = {}
            for option in (-2, -1, *self._expand.views[0].tolist()):
                axis = _axis(option, features, mean, scale)
                few = slice(None, None, max(len(axis) // 1000, 1))
                bands = Bands.along(axis[few], scale[few], min(paths, 8 * LEAST_PATHS))
                histogram = Histogram(residual, scale, weight, bands.of(axis), len(bands))
                evidence[option] = histogram.runs()[1]
            choice = max(evidence, key=evidence.__getitem__)
        self.form.axis = choice
        return choice, Bands.along(_axis(choice, features, mean, scale), scale, paths)


def _bounds(y: Floats) -> tuple[float, float] | None:
    """The ends of `y` at which outcomes crowd, as at an option's zero. No mean lies beyond them."""
    low, high, near = y.min(), y.max(), 0.005 * y[:: max(len(y) // 1000, 1)].std()
    crowds = [np.count_nonzero(np.abs(y - end) <= near) > 5 + len(y) / 200 for end in (low, high)]
    return (low if crowds[0] else -np.inf, high if crowds[1] else np.inf) if any(crowds) else None


def _axis(choice: int, features: Floats, mean: Floats, scale: Floats) -> Floats:
    return features[choice] if choice >= 0 else (mean, scale)[choice]
