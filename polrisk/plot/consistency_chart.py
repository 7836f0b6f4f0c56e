"""The map of where a measure contradicts itself."""

from __future__ import annotations

from dataclasses import replace

import altair as alt
import numpy as np
import polars as pl

from polrisk.analysis.acceptance import assess
from polrisk.analysis.consistency import recursive_risk
from polrisk.errors import counted
from polrisk.measures.base.nested import Nested
from polrisk.plot.figures import Study
from polrisk.plot.formatting import amount
from polrisk.plot.lattice_heatmap import heat_chart
from polrisk.plot.style import Wording
from polrisk.plot.tree_chart import Branches, Paint
from polrisk.util.arrays import Column, Floats


def gaps_of(study: Study) -> Floats:
    """`Tree.consistency`'s gap, with zero for what is only rounding."""
    indexed, position, measure = study.view.indexed, study.position, study.measure
    risk, noise = assess(indexed, position, measure)
    gap = recursive_risk(indexed, position, measure, risk, 1) - risk
    return np.where(np.abs(gap) <= noise, 0.0, gap)


def gaps_chart(study: Study, wording: Wording, y: Column | None = None) -> alt.LayerChart:
    view, graph, gap = study.view, study.view.graph, gaps_of(study)
    steps = view.inside & ~graph.is_leaf
    size = np.where(steps, np.nan_to_num(np.abs(gap)), 0)
    if size.any():
        widest = np.array([size.argmax()])
        finding = (
            f"There is a gap at {np.count_nonzero(size):,} of "
            f"{counted(int(steps.sum()), 'inner node')}; the widest is "
            f"{amount(gap[widest[0]])}, at {view.ids(widest)[0]}. Above zero, a node's capital "
            "falls short of what the next stage will ask for."
        )
    elif isinstance(study.measure, Nested):
        finding = "There is no gap: a nested measure never has one."
    else:
        finding = "There is no gap for this position."
    title, notes = f"Consistency gaps of {study.name}", [study.terms, finding]
    if not graph.is_tree:
        return heat_chart(view, gap, True, None, y, wording, "Gap", title, notes)
    # A summary follows the widest gaps.
    for block in reversed(list(graph.blocks())):
        size[block.parents] = np.maximum(
            block.at_parents(size), block.at_children(size).max(axis=1)
        )
    picture = Branches(view, Paint(pl.Series(gap), wording.measured("Gap"), True), study.risk, y=y)
    if size.any():
        picture = replace(picture, weight=size / size.max(), quiet_zeros=True)
    if view.inside.sum() > 40 and steps.any():
        picture = replace(picture, wanted=steps)
        notes.append("Leaves have no gap, and are left out.")
    return picture.chart(wording, title, notes)
