"""The parameter at which one book of paths has a given risk."""

from __future__ import annotations

from functools import partial

import numpy as np

from polrisk.analysis.calibration import Family, Search
from polrisk.engine.position import Position
from polrisk.measures.base.measure import Measure
from polrisk.regression.indexed import IndexedPaths
from polrisk.regression.sample import row_labels
from polrisk.regression.valuation import Valuation
from polrisk.util.arrays import Floats

JITTER = 0.02
"""Of the risk above the mean: how far it may jump where the fit chooses another form."""


def calibrated(
    paths: IndexedPaths, position: Position, make: Family, ladder: Floats, target: float | Measure
) -> tuple[float, list[str]]:
    """And the reasons to doubt the risk there, or the target's."""

    def risks(measure: Measure) -> Floats:
        return np.array([Valuation(paths, position, measure).today(0, paths.books[0].sample)])

    reasons: list[str] = []
    if isinstance(target, Measure):
        target, reasons = Valuation(paths, position, target).checked(0)
    mean = Valuation(paths, position, make(ladder[0])).expected_loss(0)
    noise, labels = JITTER * abs(target - mean), partial(row_labels, paths.roots)
    parameter = float(Search(risks, make, ladder, labels, noise=noise).solve(np.array([target]))[0])
    return parameter, reasons + Valuation(paths, position, make(parameter)).checked(0)[1]
