"""The models that a concave distortion of probabilities allows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polrisk.numerics.ranking import Ranking
from polrisk.numerics.rowwise import running_sum
from polrisk.numerics.tolerances import TINY, beyond
from polrisk.util.arrays import Bools, Floats


def outside_core(q: Floats, prob: Floats, g: Callable[[Floats], Floats]) -> Bools:
    """Whether q gives some event A more than g(P[A]), for a concave g.

    The events on which q/p is highest come nearest, so only they are tried.
    """
    ranking = Ranking(q / np.maximum(prob, TINY))
    taken, given = (running_sum(ranking.sorted(mass)[:, :-1]) for mass in (q, prob))
    return np.any(beyond(taken, g(np.minimum(given, 1))), axis=1)
