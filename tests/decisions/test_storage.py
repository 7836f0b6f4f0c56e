import itertools

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from polrisk.decisions.storage import Store, best_use
from polrisk.engine.position import Position
from tests.support.reference import children_of, mean
from tests.support.rows import every_row
from tests.support.trees import random_frame

MEAN, AVAR = pr.Expectation(), pr.AVaR(tail=0.4)
TERMS = {"capacity": 3, "inject": 1, "withdraw": 2, "unit": 1}
COSTS = {"cost": 0.2, "efficiency": 0.9, "final": 0.5}


def plainly(frame, step, terms, discount):
    """The risk by node and level, and of every change, by trying them all."""
    children, risks, tried = children_of(frame), {}, {}

    def visit(row, depth):
        now = {name: row[term] if isinstance(term, str) else term for name, term in terms.items()}
        for child in children[row["node"]]:
            visit(child, depth + 1)
        live = [child for child in children[row["node"]] if child["prob"] > 0]
        at, levels = row | {"depth": depth, "children": live}, range(terms["capacity"] + 1)
        after, probs = {}, np.array([child["prob"] for child in live])
        for level in levels:
            losses = np.array([discount * risks[child["node"], level] for child in live])
            after[level] = step(losses, probs, at) if live else -now["final"] * level
        for level, target in itertools.product(levels, repeat=2):
            if -now["withdraw"] <= (change := target - level) <= now["inject"]:
                bought = change / now["efficiency"] if change > 0 else change
                risk = row["x"] * bought + now["cost"] * abs(change) + float(after[target])
                tried[row["node"], level, change] = risk
                risks[row["node"], level] = min(risks.get((row["node"], level), risk), risk)

    visit(children[None][0], 0)
    return risks, tried


def assert_optimal(frame, measure, step, terms, tolerance=1e-9):
    """Below the public method, which refuses the column `level` that the measures read."""
    others = {name: term for name, term in terms.items() if name not in ("capacity", "unit")}
    store, position = Store(terms["capacity"], 1, others), Position("x", loss=True, discount=0.9)
    found, changes = best_use(pr.Tree(frame)._indexed, position, measure, store)
    risks, tried = plainly(frame, step, terms, 0.9)
    assert found.size == len(risks)
    for (row, level), risk in np.ndenumerate(found):
        node, change = frame["node"][row], changes[row, level]
        wanted = [risks[node, level], tried[node, level, change]]
        assert wanted == pytest.approx([risk, risk], abs=10 * tolerance)


@every_row(lambda row: row.step)
def test_agrees_with_a_plain_recursion(row):
    assert_optimal(random_frame(1, widest=3), row.measure, row.step, TERMS | COSTS, row.tolerance)


@pytest.mark.parametrize("seed", range(3))
def test_terms_may_be_columns(seed):
    frame = random_frame(seed).rename({"level": "share"})
    frame = frame.with_columns(fast=(pl.col("share") * 15).floor(), slow=pl.col("y").abs().round())
    terms = {"capacity": 12, "unit": 1, "inject": "fast", "withdraw": "slow", "cost": "share"}
    terms |= {"efficiency": "share", "final": "y"}
    assert_optimal(frame, MEAN, lambda x, p, at: mean(x, p), terms)


@pytest.mark.parametrize("measure", [AVAR, pr.Entropic(aversion=1), pr.VaR(tail=0.4)])
def test_no_plan_has_less_risk(measure):
    parents = [None, 0, 0, 1, 1, 2]
    frame = pl.DataFrame(
        {"node": range(6), "parent": parents, "prob": [1.0, 0.7, 0.3, 0.5, 0.5, 1]}
    )
    price = np.array([3, 5, 2, 9, 4, 3.5])
    tree = pr.Tree(frame.with_columns(x=price))
    best = tree.storage("x", measure, capacity=2, inject=1, withdraw=1, unit=1, cost=0.1).collect()
    change, chosen = {row[:2]: row[2] for row in best["node", "level", "change"].rows()}, []
    for node, parent in enumerate(parents):
        level = 0 if parent is None else chosen[parent]
        chosen.append(level + change[node, level])
    plans = np.array([chosen, *itertools.product(range(3), repeat=6)])
    moves = plans - np.column_stack([0 * plans[:, 0], plans[:, parents[1:]]])
    moves = moves[np.abs(moves).max(axis=1) <= 1]
    cash = {f"plan{n}": -price * move - 0.1 * np.abs(move) for n, move in enumerate(moves)}
    risks = tree.with_columns(**cash).risk(list(cash), measure, flows=True).collect()
    risks = risks.select(pl.col("^plan.*_risk$")).row(0)
    assert [risks[0], min(risks)] == pytest.approx([best["risk"][0]] * 2)


def test_a_lattice_agrees_with_its_tree():
    lattice = pr.binomial_lattice(5, spot=10, up=1.3, down=0.9, prob=0.4)
    on_lattice = lattice.storage("price", AVAR, discount=0.97, **TERMS, **COSTS).collect()
    on_tree = lattice.to_tree().storage("price", AVAR, discount=0.97, **TERMS, **COSTS).collect()
    assert on_lattice.columns == [*lattice.nodes.columns, "level", "change", "risk"]
    both = on_tree.join(on_lattice, on=["stage", "price", "level"])
    assert len(both) == len(on_tree)
    np.testing.assert_allclose(both["risk"], both["risk_right"], atol=1e-12)
    assert both["change"].equals(both["change_right"])


def line(prices):
    nodes = range(len(prices))
    return pr.Tree({"node": nodes, "parent": [None, *nodes[:-1]], "x": prices}, prob=None)


def test_levels_are_the_decimals_that_were_meant_and_ties_do_nothing():
    terms = {"capacity": 0.7, "inject": 0.3, "withdraw": 9.99, "unit": 0.1, "final": 0.7}
    best = line([0.7] * 4).storage("x", AVAR, **terms).collect()
    assert best["level"].to_list() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7] * 4
    assert set(best["change"]) == {0}
    best = line([1, 2]).storage("x", AVAR, **terms).filter(node=0, level=0.3).collect()
    assert best.select("change", "risk").row(0) == (0.3, pytest.approx(-0.9))


def test_an_impossible_branch_may_lack_prices():
    frame = {
        "node": range(4),
        "parent": [None, 0, 0, 2],
        "prob": [1, 1, 0, 1],
        "x": [1, 3, 2, None],
    }
    best = pr.Tree(frame).storage("x", AVAR, **TERMS).filter(level=0).collect()
    assert best.select("change", "risk").rows() == [(1, -2), (0, 0), (None, None), (None, None)]


def test_nothing_is_traded_at_a_root_that_had_no_row():
    tree = pr.Tree({"node": ["a", "b"], "parent": ["now", "now"], "prob": 0.5, "x": [2, 4]})
    best = tree.storage("x", MEAN, **TERMS).filter(node="now").collect()
    assert best.select("change", "risk").rows() == [(0, 0), (0, -3), (0, -6), (0, -6)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"price": "z"}, "no column 'z'"),
        ({"price": pl.col("x").shift()}, r"price 'x' is null, NaN or infinite: 1 row \(0\)"),
        ({"price": pl.col("x") * 5e307}, "larger unit"),
        ({"final": 1e308}, "larger unit"),
        ({"unit": 0}, "unit must be a finite number above 0"),
        ({"capacity": "x"}, "capacity must be a finite number"),
        ({"capacity": 2.5}, "capacity must be a whole multiple of unit"),
        ({"inject": 0.5}, "inject must be a whole multiple of unit"),
        ({"withdraw": pl.col("x") / 2}, "whole multiple of unit, and column 'x' is not: 2 rows"),
        ({"withdraw": -1}, "withdraw must be a finite number at least 0"),
        ({"efficiency": 90}, "at most 1"),
        ({"final": pl.col("x").shift(-1)}, r"final must be.*1 row \(2\)"),
        ({"discount": pl.col("x") - 1}, "discount must be"),
        ({"measure": pr.Static(AVAR)}, "needs a nested measure"),
        ({"measure": pr.WorstStopping(AVAR)}, "one-step generator"),
        ({"unit": 1e-8}, "larger unit.*over the limit"),
        ({"max_nodes": 11}, "over the limit of 11"),
    ],
)
def test_bad_terms_are_refused(changes, message):
    with pytest.raises(pr.PolriskError, match=message):
        line([1, 2, 3]).storage(**{"price": "x", "measure": MEAN} | TERMS | changes).collect()


def test_no_column_is_overwritten():
    with pytest.raises(pr.TreeError, match="overwrite your column 'level'"):
        line([1, 2]).with_columns(level=1).storage("x", MEAN, **TERMS)
