"""The infinite horizon of a Markov chain."""

import numpy as np
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

import polrisk as pr
from polrisk.engine.chain_step import ChainStep
from tests.support.lattices import random_chain

MEAN, A = pr.Expectation(), pr.AVaR(tail=0.5)
COSTS = {"loss": True, "flows": True}
MEASURES = [MEAN, A, pr.Entropic(aversion=0.1), pr.VaR(tail=0.3), pr.WorstCase()]


def assert_within_bound(result, exact, sharp=1e-9):
    found, bound = result[:, -2].to_numpy(), result["error_bound"].to_numpy()
    assert (np.abs(found - exact) <= bound + 4e-16 * np.abs(exact)).all()
    assert (bound <= sharp * np.maximum(np.abs(exact), 1)).all()


def ending(prob, cost=1.0):
    """A state that costs so much a step, and ends with the probability `prob`."""
    return pr.MarkovChain([[1 - prob, prob]], {"cost": [cost, 0]})


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
@pytest.mark.parametrize(("betas", "exact"), [([1, 0.9], [40, 39]), ([1.25, 0.6], [19, 14.4])])
def test_a_discount_once_per_cycle(measure, betas, exact):
    chain = pr.MarkovChain([[0, 1], [1, 0]], {"cost": [1, 3], "beta": betas})
    assert_within_bound(chain.risk("cost", measure, **COSTS, discount="beta").collect(), exact)


@pytest.mark.parametrize(
    ("measure", "discount", "exact"),
    [
        (MEAN, 1, 4),
        (MEAN, 1.2, 10),
        (pr.AVaR(tail=0.8), 1, 16),
        (pr.Entropic(aversion=0.1), 1, 10 * np.log(0.25 / (np.exp(-0.1) - 0.75))),
        (pr.VaR(tail=0.8), 1, 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*discount")
def test_absorption_without_a_discount(measure, discount, exact):
    absorbing = pr.MarkovChain([[0.75, 0.25], [0, 1]], {"cost": [1, 0]})
    for chain in (ending(0.25), absorbing):
        result = chain.risk("cost", measure, **COSTS, discount=discount).collect()
        assert_within_bound(result, [exact, 0])


def test_slow_absorption():
    assert_within_bound(ending(2**-25).expectation("cost", flows=True).collect(), [2**25, 0], 1e-4)


def test_a_perpetual_put_stops_at_the_best_barrier():
    size, beta = 400, 0.99999
    payoff = np.maximum(100 - 100 * 1.01 ** (np.arange(size) - 300), 0)
    walk = sp.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(size, size)).tolil()
    walk[0, 1], walk[-1, -2], walk[0, 0], walk[-1, -1] = 0, 0, 1, 1
    chain, stopping = pr.MarkovChain(walk, {"put": payoff}), pr.WorstStopping(MEAN)
    found = chain.risk("put", stopping, loss=True, discount=beta).collect()
    # The discounted chance of falling to a barrier before the top is a ratio of sines.
    reach = np.sinh(np.arccosh(1 / beta) * np.arange(size)[::-1])
    assert found["risk"][300] == pytest.approx((payoff[:300] * reach[300] / reach[:300]).max())


@pytest.mark.parametrize("size", [5, 40])
def test_a_quantile_at_a_discount_near_one(size):
    rng, measure = np.random.default_rng(0), pr.VaR(tail=0.3)
    matrix, cost = rng.dirichlet(np.ones(size), size), rng.random(size)
    found = pr.MarkovChain(matrix, {"cost": cost}).risk("cost", measure, **COSTS, discount=0.99999)
    risk, bound = found.collect()["risk", "error_bound"].to_numpy().T
    again = cost + [measure.of(0.99999 * risk, row, loss=True) for row in matrix]
    assert_allclose(again, risk, rtol=1e-13)
    assert bound.max() < 1e-8 * risk.max()


def test_a_gamblers_ruin():
    size = 501
    walk = sp.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(size, size)).tolil()
    walk[0, 1], walk[-1, -2], walk[0, 0], walk[-1, -1] = 0, 0, 1, 1
    purse = np.arange(size)
    chain = pr.MarkovChain(walk, {"won": purse == 500, "plays": (purse % 500 > 0)})
    assert_within_bound(chain.expectation("won").collect(), purse / 500, 1e-7)
    assert_within_bound(chain.expectation("plays", flows=True).collect(), purse * purse[::-1], 1e-7)


@pytest.mark.parametrize(("loss", "exact"), [(True, [60, 60]), (False, [0, -60])])
def test_a_loop_that_costs_nothing_may_go_on_for_ever(loss, exact):
    chain = pr.MarkovChain([[0.9, 0.1]], {"x": [0, 60]})
    assert_within_bound(chain.risk("x", A, loss=loss).collect(), exact, 1e-6)


@pytest.mark.parametrize(
    ("chain", "measure", "discount", "message"),
    [
        (ending(0.25), A, 1, r"worst-case model of AVaR.*never absorbed.*grows.*1 state \(0\)"),
        (ending(0.25), pr.Entropic(aversion=1), 1, "never absorbed"),
        (ending(0.25), pr.VaR(tail=0.1), 1, "never absorbed"),
        (ending(0.25), MEAN, 1.5, "too slowly for discounts above 1"),
        (pr.MarkovChain([[0, 1], [1, 0]], {"cost": [-3, 1]}), MEAN, 1, "falls without bound"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*discount")
def test_a_risk_without_bound_is_refused_within_a_few_steps(
    chain, measure, discount, message, monkeypatch
):
    steps, take = [], ChainStep.__call__
    monkeypatch.setattr(ChainStep, "__call__", lambda *given: steps.append(1) or take(*given))
    with pytest.raises(pr.MeasureError, match=message):
        chain.risk("cost", measure, **COSTS, discount=discount).collect()
    assert len(steps) < 200


def test_a_free_loop_that_ties_with_a_way_out():
    matrix, states = [[0.5, 0.5, 0], [0, 0, 1]], {"x": [0, 0, 5], "beta": [1, 0.8, 1]}
    found = pr.MarkovChain(matrix, states).risk("x", pr.WorstCase(), loss=True, discount="beta")
    assert_within_bound(found.collect(), [4, 4, 5], 1e-8)


def test_an_escape_that_rounding_hides_is_not_taken_for_none():
    chain = pr.MarkovChain([[1 - 1e-15, 1e-15]], {"x": [59, 60]})
    with pytest.raises(pr.MeasureError, match="too slowly to follow"):
        chain.expectation("x").collect()


def test_a_risk_that_swings_for_ever_is_refused():
    with pytest.raises(pr.MeasureError, match="does not settle"):
        pr.MarkovChain([[0, 1], [1, 0]], {"x": [1, -1]}).risk("x", A, flows=True).collect()


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
@pytest.mark.parametrize("link", [0, 0.5])
def test_a_large_book_leaves_a_small_one_alone(measure, link):
    """Even one that leads into it."""
    chain = pr.MarkovChain([[1, 0], [link, 1 - link]], {"cost": [1, 1e12]})
    found = chain.risk("cost", measure, **COSTS, discount=0.99).collect()
    assert_within_bound(found.head(1), [100])


def test_a_large_book_that_ends_leaves_an_endless_one_alone():
    edges = {"book": ["small", "large"], "parent": [0, 0], "node": [0, 1]}
    states = {"book": ["small", "large", "large"], "node": [0, 0, 1], "cost": [1, 0, 1e12]}
    books = pr.MarkovChain(edges, states, by="book", prob=None)
    found = books.risk("cost", A, **COSTS, discount=0.99).collect()
    assert_allclose(found["risk"], [100, 0.99e12, 1e12], rtol=1e-12)


@pytest.mark.parametrize("measure", [MEAN, A, pr.VaR(tail=0.3)], ids=repr)
def test_books_of_any_size_give_what_they_give_alone(measure):
    edges, states = random_chain(1, size=5)
    sizes = [1e-12, 1, 1e12] * 20
    books = pr.MarkovChain(
        pl.concat(edges.with_columns(book=book) for book in range(60)),
        pl.concat(states.with_columns(pl.col("x") * k, book=n) for n, k in enumerate(sizes)),
        by="book",
    )
    found = books.risk("x", measure, flows=True, discount=0.9).collect()
    alone = pr.MarkovChain(edges, states).risk("x", measure, horizon=350, flows=True, discount=0.9)
    expected = np.outer(sizes, alone.filter(stage=0).collect()["risk"]).ravel()
    assert_allclose(found["risk"], expected, rtol=1e-10)
    assert (found["error_bound"] < 1e-8 * np.repeat(sizes, 5)).all()


@pytest.mark.parametrize("reach", [3, 600])
def test_a_sparse_chain_equals_a_direct_solution(reach):
    rng, size = np.random.default_rng(0), 1200
    parent = np.repeat(np.arange(size), 4)
    child = (parent + rng.integers(-reach, reach + 1, len(parent))) % size
    matrix = sp.coo_array((np.full(len(parent), 0.25), (parent, child)), (size, size))
    cost = rng.random(size)
    found = pr.MarkovChain(matrix, {"cost": cost}).expectation("cost", flows=True, discount=0.99)
    assert_within_bound(found.collect(), spsolve(sp.eye_array(size).tocsc() - 0.99 * matrix, cost))


@pytest.mark.parametrize("seed", range(12))
def test_random_chains_equal_a_long_horizon(seed):
    edges, states = random_chain(seed, ends=True)
    ends = edges.select("parent").unique().with_columns(node=pl.lit("end"), prob=1.0)
    last = pl.DataFrame({"node": ["end"], "x": [2.0], "y": [0.0]})
    states = pl.concat([states, last], how="diagonal")
    chain = pr.MarkovChain(
        pl.concat([edges["parent", "node", "prob"], ends]), states, normalize=True
    )
    measure = [
        pr.AVaR(tail=0.8),
        pr.CostOfCapital(pr.VaR(tail=0.1), rate=0.06),
        pr.WorstStopping(MEAN),
        pr.MeanAVaR(tail=0.2, avar_weight=0.2),
    ][seed % 4]
    options = {"flows": seed % 3 > 0}
    limit = chain.risk("x", measure, horizon=120, **options).filter(stage=0).collect()["risk"]
    found = chain.risk("x", measure, **options).collect()
    assert ((found["risk"] - limit).abs() <= found["error_bound"] + 1e-14).all()
    assert found["error_bound"].max() < 1e-9


def test_the_worst_case_model_solves_each_states_linear_programme():
    edges, states = random_chain(5)
    edges = edges.with_columns(r=np.random.default_rng(0).normal(size=edges.height))
    chain, options = pr.MarkovChain(edges, states), {**COSTS, "discount": 0.9}
    steps = chain.dual("r", A, **options).collect()
    for state, risk in chain.dual("r", A, **options, per="node").collect()["node", "risk"].rows():
        step = steps.filter(parent=state)
        loss, limits = step["r"] + 0.9 * step["risk"], [(0, 2 * p) for p in step["prob"]]
        best = linprog(-loss.to_numpy(), A_eq=[[1] * len(loss)], b_eq=[1], bounds=limits)
        assert_allclose([risk, *step["q"]], [-best.fun, *best.x], atol=1e-9)


@pytest.mark.parametrize("flows", [False, True])
@pytest.mark.parametrize("measure", [pr.Entropic(aversion=0.3), pr.WorstStopping(A)], ids=repr)
def test_duals_and_contributions_are_those_of_a_long_lattice(measure, flows):
    chain, options = pr.MarkovChain(*random_chain(7, ends=True)), {"flows": flows, "discount": 0.6}
    lattice = chain.to_lattice(70)
    for method, values, more in (("dual", "x", {"per": "node"}), ("contributions", ["x", "y"], {})):
        expected = getattr(lattice, method)(values, measure, **options, **more).filter(stage=0)
        expected = expected.collect().select(pl.exclude("state", *lattice.nodes.columns))
        for horizon in (None, 70):
            found = getattr(chain, method)(values, measure, horizon=horizon, **options, **more)
            assert_allclose(found.collect().head(4)[expected.columns], expected, atol=1e-10)


def test_the_dual_by_stage():
    chain = pr.MarkovChain([[0.75, 0.25], [0.5, 0.5]], {"cost": [0, 8]})
    found = chain.dual("cost", A, horizon=2, loss=True).collect()
    assert found["stage"].to_list() == [0] * 4 + [1] * 4
    assert found["q"].to_list() == [0.5, 0.5, 0, 1] * 2
    assert found["risk"].to_list() == [4, 8, 4, 8, 0, 8, 0, 8]
    with pytest.raises(pr.MeasureError, match="not convex"):
        chain.dual("cost", pr.VaR(tail=0.5), horizon=2)
    with pytest.raises(pr.TreeError, match="over the limit"):
        chain.dual("cost", A, horizon=10, max_nodes=30)
