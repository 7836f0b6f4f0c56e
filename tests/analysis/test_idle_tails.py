"""The share of the steps at which a tail is too thin for its level to matter."""

import re

import polars as pl
import pytest
from click.testing import CliRunner

import polrisk as pr
from polrisk.analysis.idle_tails import idle_tails
from polrisk.cli import main
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame

A = pr.AVaR(tail=0.3)
# The worst outcome has the probability 0.4 at r, 0.5 at u and 0.25 at d.
TREE = pr.Tree(worked_frame())
EDGES = pl.DataFrame(
    {
        "parent": ["r", "r", "u", "u", "d", "d"],
        "node": ["u", "d", "a", "m", "m", "b"],
        "prob": [0.5, 0.5, 0.9, 0.1, 0.5, 0.5],
        "paid": [1, -2, 3, -1, 0, -4],
    }
)


def counts(text):
    """The percentage, the idle steps and all steps, if the text gives them."""
    found = re.search(r"On (\d+)% of the steps \(([\d,]+) of ([\d,]+)", " ".join(text.split()))
    return found and tuple(int(number.replace(",", "")) for number in found.groups())


def idle(model, value, measure, loss=False, flows=False):
    position = model._position(value, loss, flows, 1)
    return counts(idle_tails(model._indexed, position, measure) or "")


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (A, (67, 2, 3)),
        (pr.VaR(tail=0.1), (100, 3, 3)),
        (pr.EVaR(tail=0.45), (33, 1, 3)),
        (pr.MeanAVaR(tail=0.3, avar_weight=0.9), (67, 2, 3)),
        (pr.CostOfCapital(pr.VaR(tail=0.005), rate=0.06), (100, 3, 3)),
        (0.9 * A + 0.1 * pr.Expectation(), (67, 2, 3)),
        (pr.AVaR(tail=[0.9, 0.3]), (33, 1, 3)),
        (pr.ByStage([pr.AVaR(tail=0.1), pr.Expectation()]), (33, 1, 3)),
        (pr.WorstStopping(A), (67, 2, 3)),
        (pr.AVaR(tail=0.5), None),
        (pr.AVaR(tail=0), None),
        (pr.Entropic(aversion=9), None),
        (pr.Static(A), None),
    ],
    ids=repr,
)
def test_by_hand(measure, expected):
    assert idle(TREE, "x", measure) == expected


def test_the_worst_outcome_follows_the_sign_and_takes_in_its_ties():
    tree = pr.Tree(fan_frame([0, 0, 1, 2], [0.2, 0.2, 0.5, 0.1]))
    assert idle(tree, "x", A) == (100, 1, 1)
    assert idle(tree, "x", A, loss=True) is None


@pytest.mark.parametrize("seed", range(3))
def test_they_are_the_possible_and_uncertain_steps_that_a_wider_tail_leaves_alone(seed):
    tree = pr.Tree(random_frame(seed))
    risk, unmoved = by_node(tree.risk("x", A)), []
    possible = tree.structure().filter(pl.col("path_prob") > 0).collect()
    for children in possible.drop_nulls("parent").partition_by("parent"):
        if len(set(losses := [risk[node] for node in children["node"]])) > 1:
            wider = pr.AVaR(tail=0.3001).of(losses, children["prob"], loss=True)
            unmoved.append(wider == pytest.approx(max(losses), abs=1e-12))
    assert idle(tree, "x", A)[1:] == (sum(unmoved), len(unmoved))


def test_a_lattice_counts_each_node_once_and_reads_flows_on_its_edges():
    lattice = pr.Lattice(EDGES)
    assert idle(lattice, "paid", A, flows=True) == (67, 2, 3)
    assert idle(lattice, "paid", A, loss=True, flows=True) == (100, 3, 3)


@pytest.mark.parametrize(("tail", "expected"), [(0.3, (67, 2, 3)), (0.5, None)])
def test_the_command_and_the_report_say_so(tmp_path, tail, expected):
    TREE.frame.write_csv(tree := tmp_path / "tree.csv")
    EDGES.write_csv(edges := tmp_path / "edges.csv")
    for command in ("run", "check"):
        for source in ([tree, "--value", "x"], [edges, "--lattice", "--value", "paid", "--flows"]):
            line = [command, *map(str, source), "--measure", f"AVaR(tail={tail})"]
            result = CliRunner().invoke(main, line, catch_exceptions=False)
            assert result.exit_code == 0
            assert counts(result.stdout) == expected
    page = tmp_path / "report.html"
    for model, value, flows in [(TREE, "x", False), (pr.Lattice(EDGES), "paid", True)]:
        model.report(page, value, pr.AVaR(tail=tail), flows=flows)
        assert counts(page.read_text("utf-8")) == expected


def test_a_report_from_a_node_counts_only_the_steps_below_it(tmp_path):
    TREE.report(page := tmp_path / "report.html", "x", A, start="u")
    assert counts(page.read_text("utf-8")) == (100, 1, 1)


def test_the_report_of_a_liability_shows_its_margin(tmp_path):
    value = pr.CostOfCapital(pr.VaR(tail=0.005), rate=0.25)
    tree = pr.Tree(fan_frame([90, 100, 200], [0.5, 0.499, 0.001]))
    tree.report(page := tmp_path / "report.html", "x", value, loss=True)
    said = r"worth 96\b.*best estimate of 95\.1\b.*margin of 0\.9\b.*must add 4\b"
    assert re.search(said, page.read_text("utf-8"))
