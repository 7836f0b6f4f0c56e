"""The table of the scenarios that matter most."""

from __future__ import annotations

import numpy as np

from polrisk.errors import counted
from polrisk.plot.distribution_chart import Endings
from polrisk.plot.figures import Study, View
from polrisk.plot.formatting import in_step, percent
from polrisk.util.arrays import Ints
from polrisk.util.html import Html, joined, table, tag

LISTED, PATH = 10, 6


def drivers(study: Study, endings: Endings) -> Html:
    """The capital as the expected loss plus what each scenario adds, less the penalty."""
    rows, loss, prob, worst = endings
    if worst is None:
        return _largest_losses(study, endings)
    # Measured from the mean, so that adding cash to the position does not change the list.
    adds = worst * (loss - study.expected_loss)
    order = np.argsort(-adds, kind="stable")
    top = order[:LISTED][worst[order[:LISTED]] > 0]
    rest = np.setdiff1d(order, top)
    penalty = float(study.dual.penalty[study.view.start])
    shown = in_step([*loss[top], study.capital, study.expected_loss])

    def line(name: str, own_loss: str, some: Ints) -> list[str]:
        chances = (percent(mass[some].sum()) for mass in (prob, worst))
        return [name, own_loss, *chances, shown(adds[some].sum())]

    lines = [line(_scenario(study.view, rows[n]), shown(loss[n]), np.array([n])) for n in top]
    if len(rest):
        lines.append(line(counted(len(rest), "other scenario"), "", rest))
    lines.append(["Expected loss", "", "", "", shown(study.expected_loss)])
    if penalty:
        lines.append(["Less the penalty", "", "", "", shown(-penalty)])
    less = ", less that model's penalty" if penalty else ""
    words = (
        f"The capital is the mean loss under the probabilities of the worst-case model{less}. "
        "A scenario adds its worst-case probability times its loss above the expected loss."
    )
    if study.position.is_discounted:
        words += " Losses are discounted to the start."
    if not study.view.graph.is_leaf[rows].all():
        words += " That model ends some scenarios before a leaf, which the reference never does."
    header = ["Scenario", "Loss", "Probability", "Worst-case probability", "Adds"]
    return joined(
        tag("p", words), table(header, lines, ["Capital", "", "", "", shown(study.capital)])
    )


def _largest_losses(study: Study, endings: Endings) -> Html:
    rows, loss, prob, _ = endings
    top = np.argsort(-loss, kind="stable")[:LISTED]
    shown = in_step(loss[top])
    lines = (
        [_scenario(study.view, rows[n]), shown(loss[n]), percent(prob[n]), percent(so_far)]
        for n, so_far in zip(top, np.cumsum(prob[top]), strict=True)
    )
    words = f"{study.why_no_dual} These are the scenarios with the largest losses instead."
    header = ["Scenario", "Loss", "Probability", "With those above"]
    return joined(tag("p", words, class_="absent"), table(header, lines))


def _scenario(view: View, row: int) -> Html:
    """Its last node, and in a tree the way there."""
    path = [row]
    while view.graph.is_tree and path[-1] != view.start:
        path.append(view.graph.edge_parent[path[-1]])
    way = path[-2:0:-1]
    last, *names = view.ids(np.array([row, *way[:PATH]]))
    route = "via " + " › ".join([*names, "…"] if len(way) > PATH else names)
    return joined(last, tag("small", route) if way else "")
