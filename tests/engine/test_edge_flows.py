"""Flows that are paid on transitions."""

import functools

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support import surface
from tests.support.lattices import random_chain, random_tables, unrolled
from tests.support.rows import every_row

A, E = pr.AVaR(tail=0.5), pr.Entropic(aversion=0.3)
FLOWS = {"flows": True, "discount": "level"}


def with_rewards(tables):
    edges, nodes = tables
    r, s = np.random.default_rng(0).normal(0, 3, (2, edges.height))
    return edges.with_columns(r=r, s=s), nodes


def by_recursion(edges, nodes, measure, horizon=99):
    """R(s) = ρ(−r + βR(s′)), one state at a time."""
    beta = dict(nodes["node", "level"].rows())

    @functools.cache
    def risk(state, stage=0):
        steps = edges.filter(pl.col("prob") > 0, parent=state)["node", "prob", "r"].rows()
        if stage == horizon or not steps:
            return 0.0
        losses = [beta[state] * risk(child, stage + 1) - r for child, _, r in steps]
        return measure.of(losses, [prob for _, prob, _ in steps], loss=True)

    return risk


def test_a_markov_reward_model():
    edges = {"parent": [0, 0, 1, 1], "node": [0, 1, 0, 1], "prob": [0.8, 0.2, 0.6, 0.4]}
    chain = pr.MarkovChain(edges | {"reward": [5, 5, -3, 5]})
    found = chain.risk("reward", A, flows=True, discount=0.9).collect()
    # With q = (0.6, 0.4) and (1, 0): a = −5 + 0.54a + 0.36b, and b = 3 + 0.9a.
    a = (-5 + 0.36 * 3) / (1 - 0.54 - 0.324)
    assert_allclose(found["risk"], [a, 3 + 0.9 * a], rtol=1e-12)
    assert found["risk"].round(4).to_list() == [-28.8235, -22.9412]


@pytest.mark.parametrize("engine", ["auto", "polars"])
@pytest.mark.parametrize("measure", [A, E, pr.VaR(tail=0.3)], ids=repr)
def test_a_lattice_and_its_tree(measure, engine):
    tables = with_rewards(random_tables(1))
    lattice, risk = pr.Lattice(*tables), by_recursion(*tables, measure)
    for model, ids in ((lattice, "node"), (lattice.to_tree(), "lattice_node")):
        found = model.risk("r", measure, **FLOWS, engine=engine).collect()
        assert_allclose(found["risk"], [risk(node) for node in found[ids]], atol=1e-12)


@pytest.mark.parametrize("ends", [False, True])
def test_a_chain_by_stage(ends):
    tables = with_rewards(random_chain(2, ends=ends))
    found = pr.MarkovChain(*tables).risk("r", E, horizon=4, **FLOWS).collect()
    risk = by_recursion(*tables, E, horizon=4)
    assert_allclose(found["risk"], [risk(*key) for key in found["node", "stage"].rows()])


@every_row(lambda row: row.native)
def test_every_measure_equals_flows_moved_to_the_nodes_of_a_tree(row):
    edges, states = with_rewards(random_chain(1, size=3))
    chain, options = pr.MarkovChain(edges, states), {"flows": True, "discount": [0.9, 0.5, 1]}
    found = chain.risk("r", row.measure, horizon=3, **options).filter(stage=0).collect()
    before = pl.col("stage").replace_strict({0: np.inf, 1: 0.9, 2: 0.5, 3: 1.0})
    tree = pr.Tree(unrolled(edges, states, states["node"], horizon=3))
    expected = tree.risk(pl.col("r") / before, row.measure, **options).filter(stage=0).collect()
    assert_allclose(found["risk"], expected["risk"], atol=max(row.tolerance, 1e-9))


def test_a_deep_lattice_and_the_sign_of_an_expectation():
    lattice = pr.binomial_lattice(70, up=1.1, prob=0.25)
    lattice = lattice.with_edge_columns(up=pl.int_range(pl.len()) % 2)
    mean = lattice.expectation("up", flows=True, discount=0.5).collect()["expectation"]
    assert mean[0] == pytest.approx(0.25 * (2 - 0.5**69))
    assert lattice.risk("up", A, flows=True, loss=True).collect()["risk"][0] == pytest.approx(35)


def test_the_dual_has_no_gap():
    edges, nodes = with_rewards(random_tables(3))
    lattice = pr.Lattice(edges, nodes)
    at_nodes = lattice.dual("r", E, **FLOWS, per="node").collect()
    q = lattice.dual("r", E, **FLOWS).collect()["q"]
    mean = lattice.with_edge_columns(q=q).expectation("r", "q", **FLOWS).collect()["expectation"]
    assert_allclose(at_nodes["risk"], -mean - at_nodes["penalty"], atol=1e-12)
    assert_allclose(at_nodes["risk"], list(map(by_recursion(edges, nodes, E), nodes["node"])))


def test_contributions_of_transitions_and_nodes_are_the_slopes_of_their_sum():
    edges, nodes = with_rewards(random_tables(4))
    found = pr.Lattice(edges, nodes).contributions(["r", "s", "x"], E, **FLOWS).collect()
    own = pl.col("parent").replace_strict(nodes["node"], nodes["x"])
    is_end = ~pl.col("node").is_in(edges["parent"].implode())
    later = pl.col("node").replace_strict(nodes["node"], nodes["x"]) * is_end
    beta = pl.col("parent").replace_strict(nodes["node"], nodes["level"])
    terms = {"r": pl.col("r"), "s": pl.col("s"), "x": own + beta * later}

    def risk(name, size):
        paid = edges.with_columns(r=sum(terms.values()) + size * terms[name])
        return by_recursion(paid, nodes, E)("root")

    root = found.row(by_predicate=pl.col("node") == "root", named=True)
    assert root["risk"] == pytest.approx(risk("r", 0))
    for name in terms:
        slope = (risk(name, 1e-5) - risk(name, -1e-5)) / 2e-5
        assert root[f"{name}_contribution"] == pytest.approx(slope, abs=1e-6)


def test_a_column_that_is_filled_at_the_root_is_a_flow_at_the_nodes():
    tree = pr.Lattice({"parent": [0], "node": [1], "prob": [1], "r": [8]}).to_tree()
    values = ["r", pl.col("r").fill_null(0).alias("filled")]
    with pytest.warns(pr.PolriskWarning, match="discounted for one step more"):
        found = tree.risk(values, A, flows=True, discount=0.5).collect()
    assert found["r_risk", "filled_risk"].row(0) == (-8, -4)


MACHINE = pr.MarkovChain([[0.8, 0.2], [0.6, 0.4]], {"node": ["a", "b"], "x": [3, 5]})
MACHINE = MACHINE.with_edge_columns(r=[[5, 5], [-3, 5]])


def root_risk(model, value="r"):
    return model.risk(value, A, flows=True, discount=0.9).collect()["risk"][0]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "json"])
@pytest.mark.parametrize(("start", "risk"), [("a", -6.62), ({"a": 0.5, "b": 0.5}, -0.9 * 1.5)])
def test_a_saved_tree_pays_them_on_its_transitions(tmp_path, suffix, start, risk):
    """With one step left, the risks are −5 in a and 3 in b. With two, −6.62 and −1.5."""
    pr.write_table(MACHINE.to_tree(2, start=start).frame, path := tmp_path / f"tree.{suffix}")
    assert root_risk(pr.read_tree(path)) == pytest.approx(risk)


def test_a_subtree_leaves_out_what_was_paid_on_the_way_into_it():
    tree = MACHINE.to_tree(3, start="a")
    assert root_risk(tree.subtree(1)) == pytest.approx(-6.62)
    at_nodes = tree.with_columns(pl.col("r").fill_null(0)).subtree(1)
    assert at_nodes.frame["r"][0] == 5


def test_what_cannot_be_paid_on_transitions_says_so():
    tree = MACHINE.to_tree(2, start="a")
    with pytest.raises(pr.TreeError, match="first divide them by that step's discount"):
        root_risk(tree.with_columns(twice=2 * pl.col("r")), "twice")
    with pytest.raises(pr.PolriskError, match="'r', which was on the edges, and 'x'"):
        root_risk(tree, pl.col("r") + pl.col("x"))
    with pytest.raises(pr.PolriskError, match="'r' is on the transitions, and storage reads"):
        MACHINE.to_lattice(2).storage("r", A, capacity=1, inject=1, withdraw=1, unit=1)


def test_a_name_in_both_tables_draws_a_warning():
    chain = MACHINE.with_columns(r=1)
    process = pr.DecisionProcess(chain.transitions.with_columns(action=0), chain.states)
    with pytest.warns(pr.PolriskWarning, match="only that of the nodes"):
        assert root_risk(chain) == pytest.approx(-10)
    with pytest.warns(pr.PolriskWarning, match="only that of the edges"):
        process.solve("r", A, discount=0.9)


@pytest.mark.parametrize(
    "call", [call for call in surface.ON_TREES_AND_LATTICES if "('x'" in call.replace("[", "")]
)
def test_no_method_ignores_them(call):
    """Each takes them, so that other flows give another result, or refuses them."""
    results = []
    for size in (1, -2):
        lattice = surface.examples()["lattice"].rename({"x": "old"})
        names = {"pr": pr, "A": A, "SEVERAL": surface.SEVERAL}
        names["lattice"] = lattice.with_edge_columns(x=pl.Series([4.0, -2]) * size)
        flows = "" if "flows" in call or call.startswith("preference") else ", flows=True"
        try:
            result = eval(f"lattice.{call[:-1]}{flows})", names).lazy().collect()
        except pr.TreeError as error:
            results.append("transitions" in str(error) or "path" in str(error))
        else:
            results.append(result.drop("x", strict=False).rows())
    assert results == [True, True] or results[0] != results[1]


@pytest.mark.parametrize(
    ("value", "measure", "options", "message"),
    [
        ("r", A, {}, "on the edges.*flows=True"),
        (pl.col("r") + pl.col("x"), A, FLOWS, "'r' on the edges and 'x' on the nodes"),
        ("typo", A, FLOWS, "no column 'typo'"),
        ("r", pr.Static(A), FLOWS, "paid on transitions|lattice"),
        (pl.when(pl.col("parent") != "root").then("r"), A, FLOWS, "null.*'root' -> "),
    ],
)
def test_refused(value, measure, options, message):
    with pytest.raises(pr.PolriskError, match=message):
        pr.Lattice(*with_rewards(random_tables(1))).risk(value, measure, **options).collect()


def test_an_impossible_transition_needs_no_value():
    lattice = pr.Lattice({"parent": [0, 0], "node": [1, 2], "prob": [1, 0], "r": [3, None]})
    found = lattice.contributions(["r"], A, flows=True).collect()
    assert found["risk", "r_contribution"].row(0) == (-3, -3)
