"""Variables as a fit takes them: scaled, and with logarithms where those help."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polrisk.util.arrays import Floats, Ints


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
        return [plain, logs] if len(self.logged) else [plain]


def _skew(x: Floats) -> Floats:
    """The size of each row's skewness."""
    x = x - x.mean(axis=1, keepdims=True)
    x /= np.maximum(np.abs(x).max(axis=1, keepdims=True), 1e-300)
    return np.abs((x * x * x).mean(axis=1)) / np.maximum((x * x).mean(axis=1), 1e-100) ** 1.5


def _log_or_line(ratio: Floats) -> Floats:
    return np.log(np.maximum(ratio, 1)) + np.minimum(ratio - 1, 0)
