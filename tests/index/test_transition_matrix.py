"""Matrices as people hold them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import polrisk as pr

A = pr.AVaR(tail=0.5)
RATINGS = pd.DataFrame([[90, 9, 1], [10, 80, 10]], ["A", "B"], ["A", "B", "D"])
GRADES = pl.DataFrame({"node": ["A", "B", "D"], "loss": [0, 0, 60]})
STAGES = np.random.default_rng(0).dirichlet(np.ones(3), (3, 3))
X = np.array([1.0, -2, 7])


@pytest.mark.parametrize(
    "matrix",
    [
        RATINGS,
        RATINGS.loc[["B", "A"], ["D", "A", "B"]],
        RATINGS.rename_axis("from") / 100,
        RATINGS.reset_index(),
        pl.from_pandas(RATINGS).with_columns(grade=pl.Series(["A", "B"])),
        RATINGS.to_numpy().tolist(),
        (RATINGS.to_numpy() / 100).astype(np.float32),
        sp.csr_array(RATINGS.to_numpy()),
        pl.from_pandas(RATINGS),
        pl.from_pandas(RATINGS.reset_index(names="from")),
    ],
)
def test_a_rating_matrix_with_no_row_for_default(matrix):
    found = pr.MarkovChain(matrix, GRADES).expectation("loss", horizon=3).filter(stage=0)
    assert_allclose(found.collect()["expectation"], [3.0894, 14.856, 60], rtol=1e-12)


def test_a_state_without_a_row_pays_once():
    chain = pr.MarkovChain(RATINGS, {"loss": [0, 0, 60]})
    assert chain.states["node"].to_list() == ["A", "B", "D"]
    assert_allclose(chain.expectation("loss", flows=True).collect()["expectation"], 60)


def test_grades_that_are_numbers():
    table = pl.DataFrame({"from": [2, 1], "1": [0.1, 0.9], "2": [0.8, 0.1], "3": [0.1, 0.0]})
    assert pr.MarkovChain(table).transitions.rows()[:3] == [(1, 1, 0.9), (1, 2, 0.1), (2, 1, 0.1)]


@pytest.mark.parametrize(
    "form", [sp.csr_matrix, sp.csc_array, sp.coo_array, sp.lil_array, sp.dok_array]
)
def test_sparse_matrices(form):
    found = pr.MarkovChain(form(STAGES[0]), {"x": X}).expectation("x", horizon=1).filter(stage=0)
    assert_allclose(found.collect()["expectation"], STAGES[0] @ X)


def test_a_sparse_matrix_stays_sparse_and_unchanged():
    matrix = sp.eye_array(300_000, format="csr")
    assert pr.MarkovChain(matrix).transitions.height == 300_000
    stored = sp.csr_array(([0.5, 0.5, 0, 1], [0, 0, 1, 1], [0, 3, 4]))
    assert pr.MarkovChain(stored).transitions.rows() == [(0, 0, 1), (1, 1, 1)]
    assert stored.nnz == 4


def by_year():
    tables = (pr.MarkovChain(matrix).transitions for matrix in STAGES)
    return pl.concat(table.with_columns(year=2030 + t) for t, table in enumerate(tables)).reverse()


@pytest.mark.parametrize(
    ("stages", "keywords"),
    [
        (STAGES, {}),
        (STAGES.tolist(), {}),
        ([sp.csr_array(STAGES[0]), pd.DataFrame(STAGES[1]), STAGES[2]], {}),
        (by_year(), {"stage": "year"}),
    ],
)
def test_a_matrix_per_stage(stages, keywords):
    chain = pr.MarkovChain(stages, {"node": [0, 1, 2], "x": X}, **keywords)
    chain = pickle.loads(pickle.dumps(chain.with_columns(y=1).with_edge_columns(m=pl.col("prob"))))
    for horizon, product in ((None, np.linalg.multi_dot(STAGES)), (2, STAGES[0] @ STAGES[1])):
        for under in (None, "m"):
            found = chain.expectation("x", under, horizon=horizon).filter(stage=0).collect()
            assert_allclose(found["expectation"], product @ X)
    expected, tails = X, [0.9, 0.5, 0.7]
    for matrix, tail in zip(STAGES[::-1], tails[::-1], strict=True):
        expected = X + [pr.AVaR(tail=tail).of(0.9 * expected, row, loss=True) for row in matrix]
    job = "x", pr.AVaR(tail=tails)
    options = {"loss": True, "flows": True, "discount": 0.9}
    for result in (
        chain.risk(*job, **options),
        chain.dual(*job, **options, per="node"),
        chain.to_lattice(3).risk(*job, **options),
        chain.to_tree(3).risk(*job, **options),
    ):
        assert_allclose(result.filter(stage=0).collect()["risk"], expected)
    with pytest.raises(pr.PolriskError, match="only 3 stages"):
        chain.risk("x", A, horizon=4)


def test_a_state_may_end_at_some_stages_only():
    chain = pr.MarkovChain([[[0, 1], [1, 0]], [[0, 1]]], {"x": [1, 10]})
    assert chain.expectation("x", flows=True).collect()["expectation"][:2].to_list() == [11, 21]
    assert len(chain.to_tree(2, max_nodes=5)) == 5


def test_a_matrix_of_flows():
    amounts = pd.DataFrame([[1, 2, 3], [4, 0, 6]], ["A", "B"], ["A", "B", "D"])
    chain = pr.MarkovChain(RATINGS, GRADES.reverse())
    chain = chain.with_edge_columns(r=amounts.loc[["B", "A"], ["B", "D", "A"]])
    assert chain.transitions["r"].to_list() == [1, 2, 3, 4, 0, 6]
    with pytest.raises(pr.TreeError, match=r"no row for a state that is left.*'B'"):
        chain.with_edge_columns(r=amounts[:1])
    with pytest.raises(pr.TreeError, match="2 rows, but there are 3 states"):
        chain.with_edge_columns(r=np.eye(2))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.9, 0.5], [0.1, 0.5]], "transpose"),
        ([[0.9, 0.105], [0.1, 0.895]], "transpose"),
        (sp.csr_array([[90, 10.5], [10, 89.5]]), "transpose"),
        (RATINGS.T, "transpose"),
        ([[0.5, 0.5], [0, 0]], r"\(1\). For an absorbing state, put 1 on the diagonal"),
        (sp.csr_array([[0.5, 0.5], [0, 0]]), "diagonal"),
        (RATINGS.to_numpy(), "list all 3 states"),
        (RATINGS.rename(index={"B": "b"}), r"not named after one of its columns.*'b'"),
        (RATINGS.rename(index={"B": "A"}), "repeated"),
        (np.ma.masked_equal([[0.5, 0.5], [0, 1]], 1), "missing"),
        ({"from": ["A", "B"], "A": ["1", "n/a"], "B": [0, 1]}, "'A' must hold numbers.*'n/a'"),
        ([[None, 1], [0, 1]], "with 0 for a transition that cannot happen"),
        ([np.eye(2), np.eye(3)], "At stage 1.*3 rows"),
        ([np.eye(2), np.eye(2) * [1, 0.5]], "1 at stage 1: 0.5 instead of 1"),
        (by_year().rename({"year": "stage"}), "duplicated.*stage="),
    ],
)
def test_refused(matrix, message):
    with pytest.raises(pr.TreeError, match=message):
        pr.MarkovChain(matrix)


def test_weights_that_look_transposed():
    assert len(pr.MarkovChain([[0.9, 0.105], [0.1, 0.895]], normalize=True)) == 2
    with pytest.warns(pr.PolriskWarning, match="transpose"):
        pr.MarkovChain([[0.9, 0.5], [0.1, 0.5]], normalize=True)


def test_stages_with_a_gap_or_without_numbers():
    with pytest.raises(pr.TreeError, match="where 'year' is 2031"):
        pr.MarkovChain(by_year().filter(pl.col("year") != 2031), stage="year")
    with pytest.raises(pr.TreeError, match="whole number"):
        pr.MarkovChain(by_year().with_columns(pl.col("year") / 2), stage="year")
