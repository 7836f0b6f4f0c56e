"""The law of a step's scaled residuals, and how its shape changes along one axis of the state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polrisk.numerics.least_squares import SURPRISE
from polrisk.numerics.spline import Curve, Knots, passed
from polrisk.util.arrays import Floats, Ints, sums_by

FINENESS = 128
"""Residuals are merged into bins that are 1/128 wide near zero, and 1/128 of their size far out."""

MOST_BANDS = 32
LEAST_PATHS = 400
"""In a band."""

FEW = 15
"""A risk that hangs on this many of the largest residuals has too few paths in its tail."""

_CLASS_EDGES = np.array([0.005, 0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975, 0.995])
_PRICE_OF_A_BAND = 9 + 2 * np.sqrt(9 * SURPRISE) + 2 * SURPRISE


@dataclass(frozen=True)
class Laws:
    """A row of outcomes for each run of bands. Each is a block as a measure's step takes it."""

    loss: Floats
    prob: Floats
    capped: Floats
    """`loss`, with the largest `FEW` residuals cut down to the next."""
    bins: Ints
    """The bin of each column."""
    of_band: Ints
    scale: Floats
    """Each run's average."""
    largest: Floats
    """Each run's largest residual, in money."""

    @classmethod
    def of_sample(cls, residual: Floats, weight: Floats, scale: float) -> Laws:
        """Residuals of one scale, as they are."""
        loss, place, count = np.unique(residual, return_inverse=True, return_counts=True)
        mass, one_band = sums_by(place, weight), np.zeros(1, dtype=np.intp)
        sizes = np.array([scale]), np.array([np.inf])
        return cls._of(mass[None], loss[None], count[None], np.arange(len(loss)), one_band, *sizes)

    @classmethod
    def _of(
        cls, mass: Floats, loss: Floats, count: Ints, bins: Ints, of_band: Ints, *sizes: Floats
    ) -> Laws:
        rows = np.arange(len(mass))
        # A step needs positive probabilities, so an empty bin repeats the likeliest outcome.
        loss = np.where(mass > 0, loss, loss[rows, mass.argmax(axis=1), None])
        prob = mass / mass.sum(axis=1, keepdims=True)
        prob[mass == 0] = 1e-18
        above = np.cumsum(count[:, ::-1], axis=1)[:, ::-1]
        edge = np.maximum((above > FEW).sum(axis=1) - 1, (count > 0).argmax(axis=1))
        return cls(loss, prob, np.minimum(loss, loss[rows, edge, None]), bins, of_band, *sizes)


def resampled(laws: Laws, paths: float) -> tuple[Floats, Floats]:
    """One law in order, and rows of probabilities: its own, and with each tail's mass two standard
    errors higher and lower."""
    order = np.argsort(laws.loss[0], kind="stable")
    beyond = np.append(np.cumsum(laws.prob[0, order][::-1])[::-1], 0).clip(0, 1)
    beyond[0] = 1
    moved = beyond + np.array([[0], [2], [-2]]) * np.sqrt(beyond * (1 - beyond) / paths)
    prob = np.maximum(-np.diff(moved.clip(0, 1)), 1e-18)
    return laws.loss[0, order], prob / prob.sum(axis=1, keepdims=True)


class Histogram:
    """Scaled residuals by band and bin.

    Each weighs as its scale, so that a law is most exact where the money is.
    """

    def __init__(
        self, amount: Floats, scale: Floats, weight: Floats, band: Ints, bands: int
    ) -> None:
        self._largest, self._weights = np.zeros(bands), sums_by(band, weight, bands)
        np.maximum.at(self._largest, band, amount)
        residual, self._unit = amount / scale, float(scale.mean())
        weight = weight * (scale / self._unit)
        self.bin = bins_of(residual)
        first = self.bin.min()
        self.bin -= first
        self.band, self.bands, width = band, bands, int(self.bin.max()) + 1
        cell = band * width + self.bin

        def table(values: Floats | None) -> Floats:
            return sums_by(cell, values, bands * width).reshape(bands, width)

        self._mass, self._sum, self._count = table(weight), table(weight * residual), table(None)
        self._squares = np.bincount(band, weight * weight, bands)
        self.band_mass = self._mass.sum(axis=1)

    def runs(self, narrowest: int = 1) -> tuple[Ints, float]:
        """The first band of each run with a shape of its own, and the evidence for so many.

        The runs are halves, quarters and so on, of at least `narrowest` bands.
        """
        total = self._mass.sum(axis=0)
        middle = (np.cumsum(total) - total / 2) / total.sum()
        classes = self._mass @ np.eye(len(_CLASS_EDGES) + 1)[_CLASS_EDGES.searchsorted(middle)]
        counts = classes * (classes.sum(axis=1) / np.maximum(self._squares, 1e-300))[:, None]
        starts, width = np.arange(self.bands) % narrowest == 0, narrowest
        least = merged = _deviance(counts, width)
        while width < self.bands:
            width *= 2
            merged, split = _deviance(counts, width), least[::2] + least[1::2] + _PRICE_OF_A_BAND
            starts.reshape(-1, width)[merged <= split, 1:] = False
            least = np.minimum(merged, split)
        # Ties on the axis leave bands without a path, which join the run before them.
        first = np.flatnonzero(starts)
        first = first[np.add.reduceat(self.band_mass, first) > 0]
        first[0] = 0
        return first, float(merged[0] - least[0])

    def laws(self, starts: Ints, coarseness: int = 1) -> Laws:
        """Of the runs that begin at `starts`, with `coarseness` bins in each outcome."""
        columns = np.arange(0, self._mass.shape[1], coarseness)
        mass, total, count = (
            np.add.reduceat(np.add.reduceat(table, starts), columns, axis=1)
            for table in (self._mass, self._sum, self._count)
        )
        used = np.flatnonzero(mass.any(axis=0))
        mass, total, count = mass[:, used], total[:, used], count[:, used]
        of_band = starts.searchsorted(np.arange(self.bands), side="right") - 1
        scale = self._unit * mass.sum(axis=1) / np.add.reduceat(self._weights, starts)
        loss, largest = (
            total / np.where(mass > 0, mass, 1),
            np.maximum.reduceat(self._largest, starts),
        )
        return Laws._of(mass, loss, count, columns[used], of_band, scale, largest)

    def outcomes(self, laws: Laws) -> Ints:
        """The column of `laws` that holds each residual."""
        columns = laws.bins.searchsorted(np.arange(self._mass.shape[1]), side="right") - 1
        return columns.take(self.bin)


@dataclass(frozen=True)
class Bands:
    """Stretches of an axis with about equally many paths. Their number is a power of 2."""

    edges: Floats
    middles: Floats

    @classmethod
    def along(cls, axis: Floats, money: Floats, paths: int) -> Bands:
        """From some of the `paths`. Bands are narrower where there is more `money` at stake."""
        order = np.argsort(axis)
        count = min(1 << max((paths // LEAST_PATHS).bit_length() - 1, 0), MOST_BANDS)
        # The cap keeps a band from shrinking to a handful of paths.
        reached = np.cumsum(1 + np.minimum(3 * money[order] / money.mean(), 15))
        places = reached.searchsorted(np.arange(2 * count) * reached[-1] / (2 * count))
        marks = axis[order[places]]
        return cls(marks[2::2], marks[1::2])

    def __len__(self) -> int:
        return len(self.middles)

    def of(self, axis: Floats) -> Ints:
        return passed(self.edges, axis)

    def place(self, axis: Floats) -> Floats:
        """A band's number at its middle, and in between elsewhere, so that a risk never jumps."""
        middles = np.unique(self.middles)
        if len(middles) == 1:
            return np.full(len(axis), float(self.of(middles)[0]))
        interval, along = Knots(middles).locate(axis)
        return Curve(Knots(middles), self.of(middles).astype(np.float64), 0).at(
            interval, along.clip(0, 1)
        )


def bins_of(residual: Floats) -> Ints:
    scaled = np.arcsinh(residual)
    scaled *= FINENESS
    return np.rint(scaled, out=scaled).astype(np.intp)


def _deviance(counts: Floats, width: int) -> Floats:
    """For each run of `width` bands, −2 × the log-likelihood of its classes."""
    counts = counts.reshape(-1, width, counts.shape[1]).sum(axis=1) + 1e-300
    return -2 * (counts * np.log(counts / counts.sum(axis=1, keepdims=True))).sum(axis=1)
