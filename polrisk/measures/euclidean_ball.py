"""The worst mean among the models within a Euclidean distance of the given probabilities."""

from __future__ import annotations

import numpy as np

from polrisk.measures.base.ellipsoid import Ellipsoid
from polrisk.measures.base.measure import definition
from polrisk.measures.base.parameters import Parameter, parameter, per_parent
from polrisk.util.arrays import Floats


@definition
class EuclideanBall(Ellipsoid):
    """The worst mean among the q with ‖q − p‖₂ ≤ radius: SDDP.jl's `ModifiedChiSquared`.

    Splitting an outcome into two equal ones changes it, so it is not law-invariant.

    >>> round(pr.EuclideanBall(radius=0.5).of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 6)
    5.37902
    """

    radius: Parameter = parameter(0)

    def _weight(self, prob: Floats) -> Floats:
        return np.ones_like(prob)

    def _reach(self) -> Floats:
        # No two models are further apart than √2.
        return np.minimum(per_parent(self.radius), 2)
