import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest

import polrisk as pr
from polrisk.engine import fixed_point
from tests.support.lattices import random_chain, unrolled
from tests.support.rows import every_row

A, E, MEAN = pr.AVaR(tail=0.4), pr.Entropic(aversion=0.5), pr.Expectation()
MATRIX = np.array([[0.75, 0.25, 0], [0.125, 0.5, 0.375], [0.5, 0, 0.5]])
STATES = pl.DataFrame({"node": ["a", "b", "c"], "x": [1.0, -2, 7]})
CHAIN = pr.MarkovChain(MATRIX, STATES)


def assert_equals_tree(tables, measure, tolerance=1e-9, **options):
    tree = pr.Tree(unrolled(*tables, tables[1]["node"], horizon=3))
    result = pr.MarkovChain(*tables).risk("x", measure, horizon=3, **options).collect()
    found = {(state, stage): risk for state, stage, risk in result["node", "stage", "risk"].rows()}
    paths = tree.risk("x", measure, **options).collect()
    assert [found[key] for key in paths["origin", "stage"].rows()] == pytest.approx(
        paths["risk"].to_list(), abs=tolerance
    )


@every_row()
def test_every_measure_equals_the_unrolled_tree(row):
    tables, tolerance = random_chain(1, size=3), max(row.tolerance, 1e-9)
    assert_equals_tree(tables, row.measure, tolerance, flows=True, discount=[0.9, 0.5, 1.1])


@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("options", [{}, {"flows": True, "loss": True, "discount": "level"}])
@pytest.mark.parametrize(
    "measure",
    [
        pr.WorstCase(allowance="level"),
        pr.WorstStopping(A),
        pr.ByStage([A, pr.ProbabilityBounds(upper=pl.col("prob") * 2), pr.MultiplePriors("model")]),
    ],
    ids=repr,
)
def test_options_and_states_that_end(measure, options, ends):
    assert_equals_tree(random_chain(2, ends=ends), measure, **options)


def test_time_average():
    assert_equals_tree(random_chain(3), pr.TimeAverage(E))


def test_rows_and_columns():
    result = CHAIN.risk(["x", pl.col("x").neg().alias("y")], {"a": A, "e": E}, horizon=2).collect()
    assert result.columns == ["node", "x", "stage", "x_a", "x_e", "y_a", "y_e"]
    assert result["stage", "node"].rows() == [(t, s) for t in range(3) for s in "abc"]
    assert CHAIN.risk("x", A, horizon=0).collect()["risk"].to_list() == [-1, 2, -7]
    forever = CHAIN.risk("x", {"a": A, "e": E}, flows=True, discount=0.5)
    assert forever.collect().columns[2:] == ["a", "a_error_bound", "e", "e_error_bound"]
    copied = pickle.loads(pickle.dumps(CHAIN.with_columns(stage=1)))
    with pytest.raises(pr.TreeError, match="two columns called 'stage'"):
        copied.risk("x", A, horizon=1)


def test_expectation_under_another_model():
    edges, states = random_chain(4)
    found = pr.MarkovChain(edges, states).expectation("x", "model", horizon=5).filter(stage=0)
    place = {name: row for row, name in enumerate(states["node"])}
    matrix = np.zeros((4, 4))
    for parent, node, prob in edges["parent", "node", "model"].rows():
        matrix[place[parent], place[node]] = prob
    expected = np.linalg.matrix_power(matrix, 5) @ states["x"].to_numpy()
    np.testing.assert_allclose(found.collect()["expectation"], expected)


def test_rating_matrix_equals_its_power(real_data):
    table = pl.read_csv(real_data / "series/ratings/JLT.csv")
    with pytest.warns(pr.PolriskWarning, match="up to 1%") as caught:
        chain = pr.MarkovChain(table, {"default": [0] * 7 + [1]})
    assert len(caught) == 1
    matrix = table.to_numpy() / table.to_numpy().sum(axis=1, keepdims=True)
    found = chain.risk("default", MEAN, horizon=10, loss=True).filter(stage=0).collect()
    np.testing.assert_allclose(found["risk"], np.linalg.matrix_power(matrix, 10)[:, 7], rtol=1e-13)


def exact_values(matrix, flows, discounts):
    """The solution of v = flows + discounts × matrix @ v, by elimination in fractions."""
    size = len(flows)
    rows = [
        [(i == j) - Fraction(discounts[i]) * Fraction(matrix[i][j]) for j in range(size)]
        + [Fraction(flows[i])]
        for i in range(size)
    ]
    for i in range(size):
        pivot = [entry / rows[i][i] for entry in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return [row[-1] for row in rows]


def assert_bounded(result, exact):
    for (found, bound), true in zip(result[:, -2:].rows(), exact, strict=True):
        assert abs(Fraction(found) - true) <= bound


@pytest.mark.parametrize(
    ("matrix", "discount"),
    [
        *((MATRIX, discount) for discount in (0.01, 0.9, 0.999999, "beta")),
        (np.eye(3), 0.95),
        (np.roll(np.eye(3), 1, axis=1), 0.95),
    ],
)
@pytest.mark.filterwarnings("ignore:The discount is a factor")
def test_the_error_bound_holds_and_is_small(matrix, discount):
    betas = [0.5, 0.95, 0.8] if discount == "beta" else [discount] * 3
    chain = pr.MarkovChain(matrix, STATES.with_columns(beta=pl.Series(betas)))
    result = chain.expectation("x", flows=True, discount=discount).collect()
    exact = exact_values(matrix, STATES["x"], betas)
    assert_bounded(result, exact)
    assert result["error_bound"][0] < 1e-7 * max(map(abs, exact))


def test_the_bound_holds_when_the_steps_run_out(monkeypatch):
    monkeypatch.setattr(fixed_point, "MAX_SWEEPS", 0)
    with pytest.warns(pr.PolriskWarning, match="not reached"):
        result = CHAIN.expectation("x", flows=True, discount=0.99).collect()
    assert_bounded(result, exact_values(MATRIX, STATES["x"], [0.99] * 3))


@every_row(lambda row: row.native and not row.by_stage)
def test_the_fixed_point_is_the_limit_of_long_horizons(row):
    chain, options = pr.MarkovChain(*random_chain(5)), {"flows": True, "discount": 0.5}
    limit = chain.risk("x", row.measure, horizon=50, **options).filter(stage=0).collect()
    found = chain.risk("x", row.measure, **options).collect()
    np.testing.assert_allclose(found["risk"], limit["risk"], rtol=0, atol=found["error_bound"][0])


def test_perpetual_stopping_and_a_final_value():
    edges = {"parent": ["wait", "wait"], "node": ["wait", "paid"]}
    chain = pr.MarkovChain(edges, {"node": ["wait", "paid"], "x": [1, 6]}, prob=None)
    # v = (v + 6) / 4, which beats stopping for 1.
    for measure in (MEAN, pr.WorstStopping(MEAN)):
        assert_bounded(chain.risk("x", measure, loss=True, discount=0.5).collect(), [2, 6])
    early = chain.risk("x", pr.WorstStopping(MEAN), loss=True, discount=0.25).collect()
    assert_bounded(early, [1, 6])


class Doubling(pr.Generator):
    def kernel(self, loss, prob):
        return 2 * loss.max(axis=1)


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        (A, {"flows": True}, "needs a discount below 1"),
        (A, {"flows": True, "discount": pl.col("x").abs() / 2}, r"2 states \('b', 'c'\)"),
        (A, {"flows": True, "discount": [0.5]}, "varies by stage"),
        (pr.TimeAverage(A), {"discount": 0.5}, "varies by stage"),
        (A, {"discount": 0.5}, "flows=True"),
        (Doubling(), {"flows": True, "discount": 0.9}, "do not contract"),
        (pr.Static(A), {"horizon": 2}, "needs a nested measure"),
        (pr.AVaR(tail=[0.5]), {"horizon": 2}, "has 1 entry"),
        (pr.AVaR(tail="x"), {"horizon": 2}, r"2 rows \('b', 'c'\)"),
        (pr.ByStage([A, pr.AVaR(tail="x")]), {"horizon": 2}, "'b' at stage 1"),
        (A, {"horizon": -1}, "whole number"),
        (A, {"horizon": 1.5}, "whole number"),
        (A, {"horizon": 10**12}, "over the limit"),
        (A, {"horizon": 3, "discount": [1e200, 1e200, 0.9]}, "no finite number"),
    ],
)
def test_refused_requests(measure, options, message):
    with pytest.raises(pr.PolriskError, match=message):
        CHAIN.risk("x", measure, **options).collect()


def test_a_missing_value_is_refused():
    with pytest.raises(pr.TreeError, match=r"null, NaN or infinite: 1 row \('b'\)"):
        CHAIN.risk(pl.when(pl.col("x") > 0).then("x"), A, horizon=1).collect()


LABELLED = pd.DataFrame(MATRIX, list("abc"), list("abc"))


@pytest.mark.parametrize(
    "transitions",
    [
        MATRIX.tolist(),
        MATRIX * 100,
        pl.DataFrame(MATRIX),
        pd.DataFrame(MATRIX),
        LABELLED,
        LABELLED.loc[list("cab"), list("bac")],
        pl.from_pandas(LABELLED.loc[list("bca")].reset_index(names="from")).lazy(),
        pl.from_pandas(pd.DataFrame(MATRIX, list("abc")).reset_index()),
        CHAIN.transitions.reverse().to_arrow(),
    ],
)
def test_forms_of_transitions(transitions):
    found = pr.MarkovChain(transitions, STATES).expectation("x", horizon=1).filter(stage=0)
    np.testing.assert_allclose(found.collect()["expectation"], MATRIX @ STATES["x"].to_numpy())


def test_forms_of_states():
    assert pr.MarkovChain(MATRIX).states["node"].to_list() == [0, 1, 2]
    assert pr.MarkovChain(MATRIX, ["x", "y", "z"]).transitions.row(1) == ("x", "y", 0.25)
    assert pr.MarkovChain(LABELLED, {"x": [1, 2, 3]}).states.row(2) == ("c", 3)
    assert pr.MarkovChain(CHAIN.transitions).states["node"].to_list() == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("transitions", "states", "message"),
    [
        (MATRIX[:2], None, "must be square"),
        ("matrix.csv", None, "pr.read_table"),
        ({"from": list("aab"), "to": list("abb"), "p": [0.5, 0.5, 1]}, None, "mean 'from'"),
        ([[1]], [[1, 2]], "Ids must be"),
        ([[1], [0.5, 0.5]], None, "equal length"),
        (MATRIX.T, STATES, "miss their sum"),
        (MATRIX * [[1], [0], [1]], STATES, r"probability zero in 'prob': 1 node \('b'\)"),
        ([[1, np.nan], [0, 1]], None, r"missing or infinite: 1 row \(0 -> 1\)"),
        (MATRIX, STATES[:2], "3 rows, but there are 2 states"),
        (MATRIX, ["a", "a", "b"], "id is duplicated"),
        (LABELLED, ["a", "b", "typo"], r"not named in the states.*'c'"),
        (LABELLED.rename(index={"a": "z"}), None, "not named in its first column"),
        (CHAIN.transitions.rename({"parent": "from"}), STATES, "Did you mean 'from'"),
    ],
)
def test_bad_transitions(transitions, states, message):
    with pytest.raises(pr.TreeError, match=message):
        pr.MarkovChain(transitions, states)


@pytest.mark.parametrize("start", [None, "s1", ["s0", "s2"]])
def test_unrolling(start):
    tables = random_chain(6, ends=True)
    chain = pr.MarkovChain(*(t.rename({"node": "state"}) for t in tables), node="state")
    measure = pr.ByStage([A, E, pr.MultiplePriors(["model", "model2"])])
    expected = chain.risk("x", measure, horizon=3, flows=True).collect()
    roots = tables[1]["node"] if start is None else np.atleast_1d(start).tolist()
    size = len(unrolled(*tables, roots, horizon=3))
    tree = chain.to_tree(3, start=start)
    assert len(tree) == size
    for scenarios in (tree, chain.to_lattice(3, start=start)):
        found = scenarios.risk("x", measure, flows=True).collect()
        joined = found.join(expected, on=["state", "stage"], how="left")
        np.testing.assert_allclose(joined["risk"], joined["risk_right"])
    with pytest.raises(pr.TreeError, match="over the limit"):
        chain.to_tree(3, start=start, max_nodes=size - 1)


def test_unrolling_counts_before_it_builds():
    cycle = pr.MarkovChain(np.roll(np.eye(3), 1, axis=1))
    assert cycle.to_lattice(7, start=1).nodes["state"].to_list() == [1, 2, 0, 1, 2, 0, 1, 2]
    with pytest.raises(pr.TreeError, match="1,000,000,001 nodes"):
        cycle.to_lattice(10**9, start=0)
    with pytest.raises(pr.TreeError, match=r"more than 10\^18"):
        CHAIN.to_tree(10**6)
    with pytest.raises(pr.TreeError, match="start must be a state"):
        CHAIN.to_lattice(2, start="z")


def test_several_chains():
    edges = pl.concat(CHAIN.transitions.with_columns(book=book) for book in (1, 2))
    states = pl.concat(STATES.with_columns(pl.col("x") * book, book=book) for book in (1, 2))
    chains = pr.MarkovChain(edges, states, by="book")
    expected = np.outer([1, 2], MATRIX @ STATES["x"].to_numpy()).ravel()
    for result in (chains.expectation("x", horizon=1), chains.to_tree(1).expectation("x")):
        np.testing.assert_allclose(result.filter(stage=0).collect()["expectation"], expected)


def test_rows_named_by_numbers_are_matched_to_columns_in_another_order():
    shuffled = pd.DataFrame(MATRIX, index=[0, 1, 2])[[2, 0, 1]]
    chain = pr.MarkovChain(shuffled, STATES.with_columns(node=pl.int_range(3)))
    found = chain.expectation("x", horizon=1).filter(stage=0).collect()
    np.testing.assert_allclose(found["expectation"], MATRIX @ STATES["x"].to_numpy())
    with pytest.raises(pr.TreeError, match="unclear which state each row leaves"):
        pr.MarkovChain(shuffled.reset_index(drop=True))
