"""The search of projection pursuit: adding terms, turning their directions, and backfitting."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from polrisk.numerics.least_squares import NEW, Design, centred, coefficients, is_evident
from polrisk.numerics.spline import Curve, fit_curve
from polrisk.numerics.surface import Surface, fit_surface
from polrisk.util.arrays import Floats, Ints

WORTHWHILE = 0.004
"""A term or a turn must remove this share of the residual variance."""


SPARE_CURVES = 4
"""Curves allowed beyond one for each variable."""


BINS = 12


@dataclass
class Fit:
    """A function of the features."""

    level: float
    slopes: Floats
    directions: list[Floats] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    surface: tuple[Floats, Surface] | None = None

    def __call__(self, features: Floats) -> Floats:
        y = self.level + self.slopes @ features
        for direction, curve in zip(self.directions, self.curves, strict=True):
            y += curve(direction @ features)
        return y if self.surface is None else y + self.surface[1](self.surface[0] @ features)

    @property
    def freedom(self) -> float:
        curves = sum(curve.freedom - 2 for curve in self.curves)
        slopes = sum(np.count_nonzero(np.abs(v) > 1e-9 * np.abs(v).max()) for v in self.leads)
        return 1 + curves + slopes + (0 if self.surface is None else self.surface[1].freedom)

    @property
    def leads(self) -> list[Floats]:
        """The directions along which it changes."""
        return [direction for direction in (*self.directions, self.slopes) if direction.any()]


class Search:
    """A fit under way: y is the residual, plus the linear part, plus the `parts` of the curves."""

    def __init__(
        self,
        features: Floats,
        views: list[Ints],
        y: Floats,
        weight: Floats,
        like: Fit | None = None,
    ) -> None:
        """It starts as a line, or with the terms of a fit to other points."""
        self.features, self.weight = features, weight
        self.design = design = Design(features, weight)
        self.centred, self.axes = design.columns, design.axes[views[-1]]
        self.views = [design.basis(design.axes[view]) for view in views]
        self.y = self.residual = centred(y, weight)
        self.exact = 1e-20 * self.error()
        self.fit = Fit(0.0, np.zeros(len(features))) if like is None else like
        self.parts = [
            c(d @ features) for d, c in zip(self.fit.directions, self.fit.curves, strict=True)
        ]
        self.residual = centred(self.y - self.fit.slopes @ self.centred - sum(self.parts), weight)
        self._backfit()

    def error(self) -> float:
        return float(self.weight @ self.residual**2)

    def add_curves(self, hints: Sequence[Floats]) -> None:
        """Add the most promising curve, again and again."""
        moments = self.design.moments(self.y)
        tried = [*hints, *(view @ moments @ view for view in self.views)]
        may_add_axes = True
        while self.error() > self.exact and len(self.parts) < len(self.axes) + SPARE_CURVES:
            before, (direction, axes) = self._branch(), self._most_promising(tried)
            if direction is None:
                return
            if len(self.parts) == 1 and len(axes) > 2 and may_add_axes:
                # A sum of curves, one in each variable, is hard to reach one direction at a time.
                may_add_axes, rival = False, self._branch(empty=True)
                rival._fit_line()
                for axis in axes:
                    rival._add(axis)
                rival._backfit(rounds=3)
                if self._adopt(rival):
                    continue
            self._add(direction)
            if not self.fit.curves[-1].bends:
                vars(self).update(vars(before))
                return
            if len(self.parts) == 1:
                alone = self._branch(empty=True)
                alone._add(direction)
                alone._turn(0, with_line=False)
                if self._adopt(alone) and not self._fit_line():
                    continue
            self._turn(len(self.parts) - 1)
            self._backfit(turning=len(self.parts) <= 3)
            if self.error() > (1 - WORTHWHILE) * before.error():
                return

    def plane(self) -> Floats | None:
        """The leading direction and one across it, if a surface over the two may help."""
        if not self.parts or self.error() <= self.exact:
            return None
        sizes = [-self.weight @ part**2 for part in self.parts]
        first, *others = (self.fit.directions[place] for place in np.argsort(sizes))
        gram, rows = self.design.gram, BINS * (_bins(first @ self.centred) // 2)
        planes = []
        for other in (*others[:3], self.fit.slopes, *self.axes):
            second = other - first * (first @ gram @ other) / (first @ gram @ first)
            if second @ gram @ second > 0.01 * (other @ gram @ other):
                pattern = self._pattern(rows + _bins(second @ self.centred) // 2, 0)
                planes.append((pattern, np.array([first, second])))
        pattern, plane = max(planes, key=lambda pair: pair[0], default=(0, None))
        return plane if pattern else None

    def finished(self, y: Floats, plane: Floats | None) -> tuple[Fit, Floats]:
        """With a surface over `plane`, if the points support one."""
        # Not y less the residual, whose rounding would tell of each point's own noise.
        fitted = sum(self.parts, self.fit.slopes @ self.features)
        if plane is not None and (
            found := fit_surface(plane @ self.features, self.residual, self.weight)
        ):
            self.fit.surface, fitted = (plane, found[0]), fitted + found[1]
        self.fit.level = self.weight @ (y - fitted) / self.weight.sum()
        return self.fit, fitted + self.fit.level

    def _add(self, direction: Floats) -> None:
        curve, part = fit_curve(direction @ self.features, self.residual, self.weight)
        self.fit.directions.append(direction)
        self.fit.curves.append(curve)
        self.parts.append(part)
        self.residual = self.residual - part

    def _branch(self, empty: bool = False) -> Search:
        """A copy to try something on."""
        other, fit = copy.copy(self), self.fit
        other.fit = Fit(0.0, fit.slopes, [*fit.directions], [*fit.curves])
        other.parts = [*self.parts]
        if empty:
            other.fit, other.parts, other.residual = Fit(0.0, 0 * fit.slopes), [], self.y
        return other

    def _adopt(self, other: Search) -> bool:
        """Become `other`, unless that is clearly worse."""
        if is_better := other.error() < (1 + WORTHWHILE / 2) * self.error():
            vars(self).update(vars(other))
        return is_better

    def _fit_line(self) -> bool:
        """The linear part anew: in no variable, in those of one view, or in all. Is there one?"""
        design, y = self.design, self.residual + self.fit.slopes @ self.centred
        moments = design.moments(y)
        view = max(self.views, key=lambda view: np.linalg.norm(view @ moments))
        # A weak slope matters far from the points, but beside a curve it is mostly its echo.
        least = WORTHWHILE * (self.weight @ y**2) * bool(self.parts)
        slopes, rest = 0 * moments, y
        for basis in (view, design.basis(design.axes, beyond=view)):
            parts = basis @ moments
            if parts @ parts <= least or not is_evident(*design.score_test(basis, rest)):
                break
            slopes = slopes + parts @ basis
            rest = y - slopes @ self.centred
        self.fit.slopes, self.residual = slopes, rest
        return bool(slopes.any())

    def _most_promising(self, tried: list[Floats]) -> tuple[Floats | None, list[Floats]]:
        """Of the directions in which the residual has a clear pattern: the best, and the axes."""
        # The principal Hessian directions.
        view, scores = self.views[-1], self.weight * self.residual
        bend, axes = np.linalg.eigh(view @ ((self.centred * scores) @ self.centred.T) @ view.T)
        bent = axes[:, np.argsort(-np.abs(bend))[:2]].T @ view
        options = [(direction, 0) for direction in (*self.axes, *tried)]
        options += [(direction * np.sqrt(self.weight.sum()), 3 * len(view)) for direction in bent]
        gains = np.array(
            [self._pattern(_bins(way @ self.centred), extra) for way, extra in options]
        )
        clear = list(self.axes[gains[: len(self.axes)] > 0])
        return options[gains.argmax()][0] if gains.any() else None, clear

    def _pattern(self, bins: Ints, searched: int) -> float:
        """What the residual's means by bin explain of its squares, or 0 if that is not clear."""
        scores = self.weight * self.residual
        sums = np.bincount(bins, scores) ** 2
        mass, squares = (np.bincount(bins, v) + 1e-300 for v in (self.weight, scores * scores))
        gain, freedom = (sums / mass).sum(), max(np.count_nonzero(sums) - BINS / 2, 1) + searched
        worthwhile = gain - (squares / mass).sum() > WORTHWHILE / 2 * (scores @ self.residual)
        return float(gain) if worthwhile and is_evident((sums / squares).sum(), freedom) else 0.0

    def _turn(self, place: int, with_line: bool = True) -> None:
        """Improve a curve's direction by Gauss-Newton steps, and the linear part with it."""
        fit, weight, count = self.fit, self.weight, len(self.features)
        for _ in range(8):
            direction, before = fit.directions[place], self.error()
            slope = fit.curves[place].slope(direction @ self.features)
            columns = centred(self.centred * slope, weight)
            columns = np.concatenate([columns, self.centred]) if with_line else columns
            change = coefficients(columns, self.residual, weight, least=NEW)
            hoped = change @ (columns @ (weight * self.residual))
            if hoped <= max(WORTHWHILE, 4 * count / len(weight)) * before / 2:
                return
            for length in (1.0, 0.3):
                turned = direction + length * change[:count]
                slopes = fit.slopes + length * change[count:] if with_line else fit.slopes
                y = self.residual + self.parts[place] + (fit.slopes - slopes) @ self.centred
                curve, part = fit_curve(turned @ self.features, y, weight)
                if weight @ (y - part) ** 2 < before:
                    fit.directions[place], fit.curves[place], fit.slopes = turned, curve, slopes
                    self.parts[place], self.residual = part, y - part
                    break
            else:
                return

    def _backfit(self, rounds: int = 1, turning: bool = False) -> None:
        """Fit each term again to what the others leave."""
        fit = self.fit
        for _ in range(rounds):
            self._fit_line()
            for place, direction in enumerate(fit.directions):
                y, along = self.residual + self.parts[place], direction @ self.features
                fit.curves[place], self.parts[place] = fit_curve(along, y, self.weight)
                self.residual = y - self.parts[place]
                if turning:
                    self._turn(place)


def _bins(along: Floats) -> Ints:
    """Of half a standard deviation each, for centred values."""
    along = along * (2 / (np.sqrt(along @ along / len(along)) or 1))
    along += BINS / 2
    return np.minimum(np.maximum(along, 0, out=along), BINS - 1, out=along).astype(np.intp)
