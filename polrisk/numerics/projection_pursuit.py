"""The simplest function of several variables that the points support.

It is a linear part, plus curves along directions that are searched for, plus a surface over the
two leading directions. Each term needs evidence that it is more than noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from polrisk.numerics.least_squares import (
    beyond,
    centred,
    coefficients,
    is_evident,
    score_test,
    whitening,
)
from polrisk.numerics.spline import Curve, fit_curve
from polrisk.numerics.surface import Surface, fit_surface
from polrisk.util.arrays import Floats, Ints

SEARCHED = 12_500
"""Directions are searched among about this many points, and the curves then fitted to all."""

WORTHWHILE = 0.004
"""A term or a turn must remove this share of the residual variance."""

SPARE_CURVES = 4
"""Curves allowed beyond one for each variable."""

BINS = 12


@dataclass(frozen=True)
class Features:
    """The variables, centred and scaled, then the logarithms of those that look lognormal."""

    logged: Ints
    least: Floats
    """For each logged variable, its value nearest zero. The logarithm runs straight on from it."""
    middle: Floats
    scale: Floats

    @classmethod
    def of(cls, x: Floats) -> Features:
        low, high = x.min(axis=1), x.max(axis=1)
        some = x[:, :: max(x.shape[1] // 2000, 1)]
        one_sign = np.flatnonzero(((low > 0) | (high < 0)) & (len(x) > 1))
        logged = one_sign[_skew(np.log(np.abs(some[one_sign]))) < _skew(some[one_sign])]
        plain = cls(logged, np.where(low > 0, low, high)[logged, None], np.zeros(1), np.ones(1))
        ends = plain(np.column_stack([low, high]))
        reach = np.abs(ends[:, 1:] - ends[:, :1])
        some = plain(some) / reach
        scale = reach * np.maximum(some.std(axis=1, keepdims=True), 1e-3)
        return cls(logged, plain.least, reach * some.mean(axis=1, keepdims=True), scale)

    def __call__(self, x: Floats) -> Floats:
        ratio = x[self.logged] / self.least
        logs = np.log(ratio) if (ratio >= 1).all() else _log_or_line(ratio)
        features = np.concatenate([x, logs])
        features -= self.middle
        features /= self.scale
        return features

    @property
    def views(self) -> list[Ints]:
        """The rows of the plain variables; and again with logarithms in their place, if any."""
        plain = np.arange(len(self.scale) - len(self.logged))
        logs = plain.copy()
        logs[self.logged] = np.arange(len(plain), len(self.scale))
        return [plain, logs][: 1 + bool(len(self.logged))]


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
        slopes = sum(map(np.count_nonzero, [self.slopes, *self.directions]))
        return 1 + curves + slopes + (0 if self.surface is None else self.surface[1].freedom)

    @property
    def leads(self) -> list[Floats]:
        """The directions along which it changes."""
        return [direction for direction in (*self.directions, self.slopes) if direction.any()]


def pursue(
    features: Floats, views: list[Ints], y: Floats, weight: Floats, hints: Sequence[Floats] = ()
) -> tuple[Fit, Floats]:
    """A fit, and its values at the points. `hints` are directions worth trying."""
    if len(features) == 1:
        curve, fitted = fit_curve(features[0], y, weight)
        return Fit(0.0, np.zeros(1), [np.ones(1)], [curve]), fitted
    step = max(round(len(y) / max(SEARCHED, 600 * len(features))), 1)
    some = [np.ascontiguousarray(values[..., ::step]) for values in (features, y, weight)]
    search = _Search(some[0], views, some[1], some[2])
    search.start_from([])
    if axes := search.add_curves(hints, most=1):
        # A sum of curves, one in each variable, is hard to reach one direction at a time.
        rival = _Search(some[0], views, some[1], some[2])
        rival.start_from(axes if len(axes) > 2 else [])
        search = min(search, rival, key=_Search.error)
    if search.unfinished:
        search.add_curves(hints, most=len(views[0]) + SPARE_CURVES)
    plane = search.plane()
    if step > 1:
        found, search = search.fit.directions, _Search(features, views, y, weight)
        search.start_from(found)
    if plane is not None:
        search.add_surface(plane)
    return search.finished(y)


class _Search:
    """A fit under way: y is the residual, plus the linear part, plus the `parts` of the curves."""

    def __init__(self, features: Floats, views: list[Ints], y: Floats, weight: Floats) -> None:
        self.middle = features @ weight / weight.sum()
        self.features, self.views, self.weight = features, views, weight
        self.centred = features - self.middle[:, None]
        self.y = self.residual = centred(y, weight)
        self.unfinished = True
        self.exact = 1e-20 * self.error()
        self.fit = Fit(0.0, np.zeros(len(features)))
        self.parts: list[Floats] = []

    def error(self) -> float:
        return float(self.weight @ self.residual**2)

    def add_curves(self, hints: Sequence[Floats], most: int) -> list[Floats]:
        """Add the best curve again and again. Gives the variables' axes that still show a bend."""
        tried = [*hints, *(self._best_line(view, self.y) for view in self.views)]
        while self.error() > self.exact:
            before, (direction, axes) = self.error(), self._most_promising(tried)
            if direction is None:
                break
            if len(self.parts) >= most:
                return axes
            curve, part = fit_curve(direction @ self.features, self.residual, self.weight)
            if not curve.bends:
                break
            self._add(direction, curve, part)
            self._turn(len(self.parts) - 1)
            self._refit(turning=1 < len(self.parts) <= 3)
            if self.error() > (1 - WORTHWHILE) * before:
                break
        self.unfinished = False
        return []

    def start_from(self, directions: list[Floats]) -> None:
        if len(directions) != 1:
            self._fit_line()
        for direction in directions:
            along = direction @ self.features
            self._add(direction, *fit_curve(along, self.residual, self.weight))
        if len(directions) == 1:
            return self._refit(turning=False, curves=False)
        for _ in range(4 * bool(directions)):
            before = self.error()
            self._refit(turning=False)
            if self.error() > (1 - WORTHWHILE) * before:
                break

    def plane(self) -> Floats | None:
        """The leading direction and one across it, if a surface over the two helps."""
        if not self.parts or self.error() <= self.exact:
            return None
        sizes = [-self.weight @ part**2 for part in self.parts]
        first, *others = (self.fit.directions[place] for place in np.argsort(sizes))
        gram = (self.centred * self.weight) @ self.centred.T
        rows, planes = BINS * (_bins(first @ self.centred) // 2), []
        for other in (*others[:3], self.fit.slopes, *np.eye(len(gram))[self.views[-1]]):
            second = other - first * (first @ gram @ other) / (first @ gram @ first)
            if second @ gram @ second > 0.01 * (other @ gram @ other):
                pattern = self._pattern(rows + _bins(second @ self.centred) // 2)[1]
                planes.append((pattern, np.array([first, second])))
        pattern, plane = max(planes, key=lambda pair: pair[0], default=(0, None))
        # The surface has its own test, and this one only saves time.
        return plane if pattern > 1.5 * (BINS / 2) ** 2 else None

    def add_surface(self, plane: Floats) -> None:
        if found := fit_surface(plane @ self.features, self.residual, self.weight):
            self.fit.surface = plane, found[0]
            self.residual = self.residual - found[1]

    def finished(self, y: Floats) -> tuple[Fit, Floats]:
        means = sum(self.weight @ part for part in self.parts)
        level = (self.weight @ (y - self.residual) - means) / self.weight.sum()
        self.fit.level = level - self.fit.slopes @ self.middle
        return self.fit, y - self.residual

    def _add(self, direction: Floats, curve: Curve, part: Floats) -> None:
        self.fit.directions.append(direction)
        self.fit.curves.append(curve)
        self.parts.append(part)
        self.residual = self.residual - part

    def _best_line(self, view: Ints, y: Floats) -> Floats:
        slopes = np.zeros(len(self.features))
        slopes[view] = coefficients(self.centred[view], y, self.weight)
        return slopes

    def _fit_line(self) -> None:
        """The linear part anew: in no variable, in those of one view, or in all."""
        y = self.residual + self.fit.slopes @ self.centred
        slopes, rest = np.zeros(len(self.features)), y
        lines = [(self._best_line(view, y), view) for view in self.views]
        line, view = max(lines, key=lambda pair: pair[0] @ (self.centred @ (self.weight * y)))
        if is_evident(*score_test(self.centred[view], y, self.weight)):
            slopes, rest = line, y - line @ self.centred
            if len(self.views) > 1:
                others, _ = beyond(
                    np.delete(self.centred, view, 0), self.centred[view], self.weight
                )
                if is_evident(*score_test(others, rest, self.weight)):
                    slopes = coefficients(self.centred, y, self.weight)
                    rest = y - slopes @ self.centred
        self.fit.slopes, self.residual = slopes, rest

    def _most_promising(self, tried: list[Floats]) -> tuple[Floats | None, list[Floats]]:
        """Of the directions along which the residual has a clear pattern: the best, and the axes."""
        view, weight = self.views[-1], self.weight
        columns = self.centred[view]
        white = whitening((columns * weight) @ columns.T / weight.sum())
        # The principal Hessian directions.
        scores = weight * self.residual
        bend, axes = np.linalg.eigh(white @ ((columns * scores) @ columns.T) @ white.T)
        bent = np.zeros((min(2, len(bend)), len(self.features)))
        bent[:, view] = axes[:, np.argsort(-np.abs(bend))[:2]].T @ white
        options = [(direction, 0) for direction in (*np.eye(len(self.features))[view], *tried)]
        options += [(direction, 3 * len(view)) for direction in bent]
        gains = np.zeros(len(options))
        for place, (direction, searched) in enumerate(options):
            gain, chi_squared = self._pattern(_bins(direction @ self.centred))
            gains[place] = gain * is_evident(chi_squared, BINS / 2 + searched)
        clear = [options[place][0] for place in np.flatnonzero(gains[: len(view)])]
        return options[gains.argmax()][0] if gains.any() else None, clear

    def _pattern(self, bins: Ints) -> tuple[float, float]:
        """What the residual's means by bin explain of its squares, and their χ²."""
        scores = self.weight * self.residual
        sums = np.bincount(bins, scores) ** 2
        mass, squares = (np.bincount(bins, v) + 1e-300 for v in (self.weight, scores * scores))
        return (sums / mass).sum(), (sums / squares).sum()

    def _turn(self, place: int) -> None:
        """Improve a curve's direction by Gauss-Newton steps, along with the linear part."""
        fit, weight, count = self.fit, self.weight, len(self.features)
        for _ in range(8):
            direction, before = fit.directions[place], self.error()
            slope = fit.curves[place].slope(direction @ self.features)
            columns = np.concatenate([centred(self.centred * slope, weight), self.centred])
            change = coefficients(columns, self.residual, weight, least=1e-7)
            hoped = change @ (columns @ (weight * self.residual))
            if hoped <= max(WORTHWHILE, 4 * count / len(weight)) * before / 2:
                return
            for length in (1.0, 0.3):
                turned = direction + length * change[:count]
                slopes = fit.slopes + length * change[count:]
                y = self.residual + self.parts[place] + (fit.slopes - slopes) @ self.centred
                curve, part = fit_curve(turned @ self.features, y, weight)
                if weight @ (y - part) ** 2 < before:
                    fit.directions[place], fit.curves[place], fit.slopes = turned, curve, slopes
                    self.parts[place], self.residual = part, y - part
                    break
            else:
                return

    def _refit(self, turning: bool, curves: bool = True) -> None:
        """One round of backfitting."""
        fit = self.fit
        if len(self.parts) == 1:
            # The curve takes over the line along it, so that the rest must earn its place.
            self.residual, fit.slopes = self.residual + fit.slopes @ self.centred, 0 * fit.slopes
            along = fit.directions[0] @ self.centred
            others, _ = beyond(self.centred, along[None], self.weight)
            rest, _ = beyond(self.residual[None], along[None], self.weight)
            if len(rest) and is_evident(*score_test(others, rest[0], self.weight)):
                self._fit_line()
        else:
            self._fit_line()
        for place in range(len(self.parts) * (curves or fit.slopes.any())):
            y, along = self.residual + self.parts[place], fit.directions[place] @ self.features
            fit.curves[place], self.parts[place] = fit_curve(along, y, self.weight)
            self.residual = y - self.parts[place]
            if turning:
                self._turn(place)


def _bins(along: Floats) -> Ints:
    """Of half a standard deviation each, for centred values."""
    along = along * (2 / (np.sqrt(along @ along / len(along)) or 1))
    along += BINS / 2
    return np.minimum(np.maximum(along, 0, out=along), BINS - 1, out=along).astype(np.intp)


def _skew(x: Floats) -> Floats:
    """The size of each row's skewness."""
    x = x - x.mean(axis=1, keepdims=True)
    x /= np.maximum(np.abs(x).max(axis=1, keepdims=True), 1e-300)
    return np.abs((x * x * x).mean(axis=1)) / np.maximum((x * x).mean(axis=1), 1e-100) ** 1.5


def _log_or_line(ratio: Floats) -> Floats:
    return np.log(np.maximum(ratio, 1)) + np.minimum(ratio - 1, 0)
