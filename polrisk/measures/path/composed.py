"""A measure of the whole path from a user's function h (CK 3.4)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polrisk.measures.base.measure import definition
from polrisk.measures.path.base import ProbedComposition
from polrisk.numerics import function_shape
from polrisk.numerics.user_function import applied
from polrisk.util.arrays import Floats


@definition
class Composed(ProbedComposition):
    """A node is worth X + h(φ(later − X)), for its own value X and the generator φ.

    `h` takes a NumPy array of payoffs. It must give 0 at 0 (h1), never fall (h2), and never rise
    faster than its argument (h3). The measure is convex if the generator is and `h` is concave.

    >>> half_of_gains = pr.Composed(pr.Expectation(), lambda x: np.minimum(x, x / 2))
    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 9, -3]}, prob=None)
    >>> tree.risk("x", half_of_gains).collect()["risk"][0]
    -2.0
    """

    h: Callable[[Floats], Floats]

    def _unchecked_h(self, x: Floats) -> Floats:
        return applied(self.h, x.copy(), self._label("h"))

    def _tangent(self, x: Floats, height: Floats) -> Floats:
        known = np.isfinite(x)
        mass = function_shape.slope(
            lambda loss: -self._unchecked_h(-loss), np.where(known, -x, 0.0)
        )
        return np.where(known, np.clip(mass, 0, 1), np.nan)
