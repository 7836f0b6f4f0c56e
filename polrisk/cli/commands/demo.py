"""The main job on the example tree, explained."""

from __future__ import annotations

import click

import polrisk as pr
from polrisk.cli import options
from polrisk.cli.base import Command
from polrisk.cli.output import table_at
from polrisk.cli.terminal import say
from polrisk.cli.text_layout import paragraph, table

TAIL = 0.25
POSITIONS = ["unhedged", "hedged"]


@click.command(cls=Command, short_help="See what polrisk does, on an oil producer's year.")
@options.output(f"Only write the example tree, to try the other commands on. {options.TABLE_FILE}")
def demo(output: str | None) -> None:
    """Measure the risk of an oil producer's year, and say what the numbers mean."""
    if output is None:
        say(*_story())
    else:
        with table_at(output) as path:
            pr.write_table(pr.example_tree().frame, path)


def _story() -> list[str]:
    import polars as pl

    tree, avar = pr.example_tree(), pr.AVaR(tail=TAIL)
    measures = {"mean": pr.Expectation(), "static": pr.Static(avar), "nested": avar}
    result = tree.risk(POSITIONS, measures, flows=True).collect()
    root = result.row(by_predicate=pl.col("parent").is_null(), named=True)
    moves = result.filter(pl.col("parent") == root["node"])
    worst = moves.sort("unhedged_nested").row(-1, named=True)
    gaps = tree.consistency("unhedged", measures["static"], flows=True).collect()
    recursive = gaps.filter(pl.col("parent").is_null())["recursive_risk"].item()
    cost = root["hedged_mean"] - root["unhedged_mean"]

    today = {
        "$ million": POSITIONS,
        "expected profit": [-root[f"{name}_mean"] for name in POSITIONS],
        "static risk": [root[f"{name}_static"] for name in POSITIONS],
        "nested risk": [root[f"{name}_nested"] for name in POSITIONS],
    }
    later = {
        "first quarter": moves["node"].to_list(),
        "prob": moves["prob"].to_list(),
        "price": moves["price"].to_list(),
        **{f"{name} risk": moves[f"{name}_nested"].to_list() for name in POSITIONS},
    }
    parts = [
        paragraph(
            f"An oil producer looks a year ahead from a price of ${root['price']:.2f} a barrel. "
            f"Each quarter the price makes one of {moves.height} moves, taken from the history of "
            f"WTI (source: U.S. EIA): a tree of {len(tree)} nodes. How much capital does the "
            "producer need, and what is it worth to sell most of the oil ahead?"
        ),
        table(today, style=".1f"),
        paragraph(
            "Risk is capital: positive is money needed, negative is money to spare. Nested risk "
            f"takes the mean of the worst {TAIL:.0%} of outcomes in each quarter, from the last "
            f"back to today. Unhedged, the producer {_needs(root['unhedged_nested'])}. Hedged, it "
            f"{_needs(root['hedged_nested'])}, and gives up {cost:.1f} of expected profit."
        ),
        paragraph("Every node has its own figure, for its quarter and those that follow:"),
        table(later, style=".2f"),
        paragraph(
            f"Static risk, the usual CVaR, takes the worst {TAIL:.0%} of the whole year once, and "
            f"contradicts itself. Unhedged, it asks for {root['unhedged_static']:.1f} today. In a "
            f"quarter it will ask again, for {worst['unhedged_static']:.1f} after a "
            f"{worst['node']}, and by its own standard those demands need {recursive:.1f} today. "
            "Nested risk has no such gap. As it is cautious at every step, it is the stricter of "
            "the two at the same tail."
        ),
        [
            "Try it on the same tree, and then on your own:",
            "  polrisk demo -o oil.csv",
            f'  polrisk run oil.csv --value unhedged --flows --measure "{avar!r}"',
        ],
    ]
    return [line for part in parts for line in ["", *part]][1:]


def _needs(risk: float) -> str:
    return f"needs {risk:.1f}" if risk > 0 else f"has {-risk:.1f} to spare"
