"""What each analysis prints where it writes no file."""

from __future__ import annotations

from typing import TYPE_CHECKING

from polrisk.cli.text_layout import paragraph
from polrisk.errors import counted

if TYPE_CHECKING:
    from polrisk.cli.request import Request
    from polrisk.cli.summary import Summary
    from polrisk.methods.base import Scenarios


def of_risk(request: Request, summary: Summary) -> list[str]:
    from polrisk.methods.risk import risk_columns

    columns = risk_columns(request.value, request.measures)
    legend = [
        f"{name}: {request.described(str(value), measure)}"
        for name, (value, measure) in columns.items()
    ]
    return [
        *(line for entry in legend for line in paragraph(entry, "    ")),
        *summary.roots(list(columns)),
        *idle_tail_notes(request, summary.model),
        *(line for name in columns for line in summary.ranges(name)),
    ]


def idle_tail_notes(request: Request, model: Scenarios) -> list[str]:
    """For each value and measure whose tail is too thin to matter at some steps, a paragraph."""
    from polrisk.analysis.idle_tails import idle_tails
    from polrisk.methods.risk import risk_columns

    columns, lines = risk_columns(request.value, request.measures), []
    options = (request.flags["loss"], request.flags["flows"], request.options.get("discount", 1))
    for name, (value, measure) in columns.items():
        if note := idle_tails(model._indexed, model._position(value, *options), measure):
            lines += ["", *paragraph(f"{name}: " * (len(columns) > 1) + note)]
    return lines


def of_dual(request: Request, summary: Summary) -> list[str]:
    from polrisk.measures.base.nested import Nested

    worst = summary.ending_prob(request.only_measure())
    loss = summary.losses(request.position())
    columns = {"prob": summary.prob * summary.is_leaf, "worst_case_prob": worst, "loss": loss}
    rows = summary.largest(worst)
    whose = "the" if isinstance(request.only_measure(), Nested) else "the root's"
    words = f"The scenarios that {whose} worst-case model weighs most, with their losses"
    words += " in the root's money" * ("discount" in request.options)
    words += ". It ends some before a leaf" * (not summary.is_leaf[rows].all())
    return [
        *_legend(request),
        *summary.roots(["risk", "penalty"]),
        *summary.ranges("risk"),
        "",
        *paragraph(f"{words}:"),
        *summary.nodes("last node", rows, columns)[1:],
    ]


def of_consistency(request: Request, summary: Summary) -> list[str]:
    names = ["risk", "recursive_risk", "gap"]
    size = abs(summary["gap"]) * summary.reachable
    size[size <= summary.rounding(request.position())] = 0
    lines = [*_legend(request), *summary.roots(names)]
    if not (count := int((size > 0).sum())):
        return [*lines, "", "No node has a gap. That speaks of this position only."]
    refused = int((summary["weakly_consistent"][summary.reachable] == 0).sum())
    finding = (
        f"The measure contradicts itself at {counted(count, 'node')}. Where the gap is positive, "
        "the risk does not cover the capital that will be asked for later. "
        + f"At {counted(refused, 'node')} it refuses what every child accepts. " * (refused > 0)
        + "The largest gaps:"
    )
    largest = summary.nodes("node", summary.largest(size), {name: summary[name] for name in names})
    return [*lines, *summary.ranges("gap"), "", *paragraph(finding), *largest[1:]]


def of_contributions(request: Request, summary: Summary) -> list[str]:
    names = ["risk", *(f"{value}_contribution" for value in request.values), "penalty"]
    return [
        *_legend(request),
        *summary.roots(names),
        *summary.means("Means by stage, weighted by probability:", names),
    ]


def _legend(request: Request) -> list[str]:
    described = request.described(" + ".join(request.values), request.only_measure())
    return paragraph(f"risk: {described}", "    ")
