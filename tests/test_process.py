"""Making a decision process, and what it refuses."""

import pickle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import sparse

import polrisk as pr
from polrisk.util import progress
from tests.support.processes import random_tables

MEAN, AVAR = pr.Expectation(), pr.AVaR(tail=0.4)

# The forest of pymdptoolbox's manual: wait or cut, at three ages.
WAIT, CUT = [[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3
FOREST = np.array([WAIT, CUT]).swapaxes(0, 1)
REWARD = np.array([[0.0, 0], [0, 1], [4, 2]])
EDGES = pl.DataFrame(
    [(s, a, t, p, REWARD[s, a]) for (s, a, t), p in np.ndenumerate(FOREST) if p],
    ["parent", "action", "node", "prob", "x"],
    orient="row",
)


@pytest.mark.parametrize(
    ("transitions", "value"),
    [
        (EDGES, "x"),
        (EDGES.reverse().lazy(), 2 * pl.col("x") / 2),
        (EDGES.to_pandas(), "x"),
        (EDGES.with_columns(pl.col("prob") * 100), "x"),
        (FOREST, REWARD),
        (FOREST.astype(np.float32), REWARD),
        (FOREST.tolist(), REWARD.tolist()),
        (FOREST, np.repeat(REWARD[:, :, None], 3, axis=2)),
        (sparse.csr_matrix(FOREST.reshape(6, 3)), REWARD),
        ([sparse.coo_array(np.array(WAIT)), sparse.csc_array(np.array(CUT))], REWARD),
    ],
)
def test_the_forest_in_every_form(transitions, value):
    best = pr.DecisionProcess(transitions).solve(value, MEAN, discount=0.9).collect().sort("node")
    assert best.columns == ["node", "action", "risk", "error_bound"]
    assert best["action"].to_list() == [0, 0, 0]
    assert (best["risk"] + np.array([26.244, 29.484, 33.484])).abs().max() <= best["error_bound"][0]
    assert best["error_bound"][0] < 1e-10


def test_the_forest_over_three_stages():
    process = pr.DecisionProcess(FOREST, ["young", "grown", "old"], actions=["wait", "cut"])
    best = process.solve(REWARD, MEAN, discount=0.9, horizon=3).collect()
    assert best.columns == ["node", "stage", "action", "risk"]
    worth = [2.6973, 5.9373, 9.9373, 0.81, 3.24, 7.24, 0, 1, 4, 0, 0, 0]
    assert (-best["risk"]).to_list() == pytest.approx(worth)
    assert best["action"].to_list() == ["wait"] * 7 + ["cut", "wait"] + [None] * 3
    assert best.select("node", "stage").row(4) == ("grown", 1)


@pytest.mark.parametrize("measure", [MEAN, AVAR, pr.VaR(tail=0.4)])
def test_an_array_rules_an_action_out_by_zeros_or_by_an_infinite_loss(measure):
    # Puterman's two states, whose optimum at 0.95 is −60/7 and −20. The tail is the worse state.
    moves = np.array([[[0.5, 0.5], [0, 1]], [[0, 1], [0.5, 0.5]]])
    reward, without = np.array([[5, 10], [-1, -np.inf]]), moves.copy()
    without[1, 1] = 0
    for array, value in [(moves, reward), (without, np.nan_to_num(reward, neginf=np.nan))]:
        best = pr.DecisionProcess(array).solve(value, measure, discount=0.95).collect()
        assert best["risk"].to_list() == pytest.approx([60 / 7 if measure is MEAN else 9, 20])
        assert best["action"].to_list() == [int(measure is not MEAN), 0]


def test_a_value_of_the_states_is_paid_as_on_a_chain():
    edges, states = random_tables(3)
    edges = edges.filter(pl.col("action") == pl.col("action").min().over("parent"))
    for horizon in (4, None):
        options = {"horizon": horizon, "discount": "level"}
        ours = pr.DecisionProcess(edges, states).solve("y", AVAR, **options).collect()
        chain = pr.MarkovChain(edges, states).risk("y", AVAR, flows=True, **options).collect()
        np.testing.assert_allclose(ours["risk"], chain["risk"], atol=1e-10)


def test_a_discount_may_depend_on_the_action():
    edges = {"parent": [0, 0], "node": [0, 0], "action": ["quick", "slow"], "x": [1, 3]}
    process = pr.DecisionProcess(edges | {"wait": [0.9, 0.5]}, prob=None)
    best = process.solve("x", AVAR, discount="wait").collect()
    assert best.row(0)[1:3] == ("quick", pytest.approx(-10))


def test_two_transitions_to_one_state_are_two_outcomes():
    edges = {"parent": [0, 0], "node": [1, 1], "action": "bet", "x": [5, -1]}
    best = pr.DecisionProcess(edges, prob=None).solve("x", pr.WorstCase(), horizon=1).collect()
    assert best["risk"][0] == 1


def test_several_processes_in_one_table_under_other_names():
    books = pl.concat(EDGES.with_columns(pl.col("x") * size, book=size) for size in (1, 2))
    books = books.rename({"parent": "from", "node": "to", "action": "do", "prob": "p"})
    process = pr.DecisionProcess(books, parent="from", node="to", action="do", prob="p", by="book")
    best = process.solve("x", MEAN, discount=0.9).filter(to=0).collect()
    assert best["risk"].to_list() == pytest.approx([-26.244, -52.488])


@pytest.mark.parametrize("options", [{"horizon": 6}, {"discount": 0.9}, {}])
@pytest.mark.parametrize("measure", [MEAN, AVAR, pr.Entropic(aversion=0.1)])
def test_ties_go_to_the_first_action_in_any_row_order(measure, options):
    edges, _ = random_tables(1, size=8, ending=0.7, zeros=False)
    # Twins that are the same but for rounding: their outcomes are split in two.
    pieces = [edges.with_columns(pl.col("prob") * share) for share in (0.3, 0.7)]
    twins = pl.concat(pieces).with_columns(pl.col("action").str.to_uppercase())
    results = []
    for seed in range(3):
        rows = pl.concat([edges, twins]).sample(fraction=1, shuffle=True, seed=seed)
        best = pr.DecisionProcess(rows).solve("x", measure, **options).collect()
        results.append(best.sort("node", maintain_order=True)["action"].drop_nulls().to_list())
    assert results[0] == results[1] == results[2]
    assert set(results[0]) <= set("ABC")


def test_a_huge_amount_elsewhere_makes_no_tie():
    edges = {"parent": [0, 0, 1], "node": [2, 2, 2], "action": [0, 1, 0], "x": [1, 1.001, -1e12]}
    for options in ({"horizon": 2}, {"discount": 0.9}):
        best = pr.DecisionProcess(edges, prob=None).solve("x", MEAN, **options).collect()
        assert best.select("action", "risk").row(0) == (1, -1.001)


def test_it_pickles_and_keeps_its_own_copy_of_arrays():
    moves, reward = FOREST.copy(), REWARD.copy()
    process = pr.DecisionProcess(moves)
    query = process.solve(reward, AVAR, discount=0.9)
    moves[:], reward[:] = 0, 0
    restored = pickle.loads(pickle.dumps(process))
    assert_frame_equal(query.collect(), restored.solve(REWARD, AVAR, discount=0.9).collect())
    assert_frame_equal(restored.transitions, EDGES.drop("x"))


@pytest.mark.parametrize("horizon", [5, None])
def test_it_reports_progress(horizon):
    shares = []
    with progress.listening(lambda _, done: shares.append(done)):
        pr.DecisionProcess(EDGES).solve("x", AVAR, discount=0.9, horizon=horizon).collect()
    assert len(shares) > 1
    assert shares == sorted(shares)
    assert 0 <= shares[0] < shares[-1] <= 1


def spoilt(column, row, value):
    return EDGES.with_columns(EDGES[column].clone().scatter(row, value))


@pytest.mark.parametrize(
    ("transitions", "options", "message"),
    [
        (EDGES.drop("action"), {}, "no column 'action'.*action="),
        (EDGES, {"action": "node"}, "action must name a column other"),
        (EDGES, {"actions": ["a", "b"]}, "names an array's actions"),
        (EDGES.clear(), {"states": [0]}, "at least one transition"),
        (spoilt("action", 1, None), {}, "has no 'action': 1 row .0 -> 1"),
        (spoilt("prob", 0, 0.5), {}, "0 under action=0: 1.4 instead of 1"),
        (spoilt("prob", 2, 0), {}, "all have probability zero.*0 under action=1"),
        (spoilt("prob", 0, -0.1), {}, "negative: 1 row .0 -> 0 in action=0"),
        (pl.concat([EDGES, EDGES[:1]]), {}, "1.1 instead of 1"),
        (EDGES, {"states": [0, 1]}, "not in the table of nodes"),
        (FOREST.swapaxes(0, 1), {}, "swapaxes"),
        (FOREST[0], {}, "states × actions × states"),
        ([[[1], [1, 0]]], {}, "rows of equal length"),
        (FOREST * np.nan, {}, "missing or infinite"),
        (FOREST * 0, {}, "at least one transition"),
        (FOREST, {"actions": ["a", "a"]}, "all different"),
        (FOREST, {"states": ["a", "b"]}, "3 states, but 2"),
        (FOREST, {"states": ["a", "b", "a"]}, "duplicated"),
        (FOREST, {"prob": None}, "no by= or prob=None"),
        (sparse.eye(4, 3), {}, "a row for each state and action"),
        ([sparse.eye(3), sparse.eye(2)], {}, "of one size"),
    ],
)
def test_bad_transitions_are_refused(transitions, options, message):
    with pytest.raises(pr.TreeError, match=message):
        pr.DecisionProcess(transitions, **options)


@pytest.mark.parametrize(
    ("transitions", "changes", "message"),
    [
        (EDGES, {"value": "z"}, "no column 'z'"),
        (EDGES, {"value": REWARD}, "a column's name or an expression"),
        (spoilt("x", 1, None), {}, "'x' is null, NaN or infinite: 1 row .0 -> 1 in action=0"),
        (EDGES.with_columns(x=1e299), {"discount": 0.999}, "larger unit"),
        (FOREST, {"value": REWARD.T}, r"shape \(3, 2\)"),
        (FOREST, {"value": REWARD + np.inf}, "infinite gain"),
        (FOREST, {"value": REWARD - np.inf}, "rules out every action: 3 states"),
        (EDGES, {"final": [1, 2]}, "list of 3"),
        (EDGES, {"final": np.nan}, "final is null"),
        (EDGES, {"measure": pr.Static(AVAR)}, "needs a nested measure"),
        (EDGES, {"measure": pr.WorstStopping(AVAR)}, "one-step generator"),
        (EDGES, {"measure": pr.AVaR(tail="prob")}, "differs between the transitions"),
        (EDGES, {"measure": pr.AVaR(tail=[0.1, 0.2])}, "varies by stage"),
        (EDGES, {"loss": "yes"}, "True or False"),
        (EDGES, {"horizon": 1.5}, "whole number"),
        (EDGES, {"horizon": 10**9}, "POLRISK_MAX_NODES"),
        (EDGES, {"horizon": 10**7}, "POLRISK_MAX_DECISION_WORK"),
    ],
)
def test_bad_problems_are_refused(transitions, changes, message):
    options = {"value": "x", "measure": MEAN, "discount": 0.9} | changes
    with pytest.raises(pr.PolriskError, match=message):
        pr.DecisionProcess(transitions).solve(**options).collect()


def test_an_endless_discount_above_one_is_refused():
    doubted = pytest.warns(pr.PolriskWarning, match="not a rate")
    with doubted, pytest.raises(pr.PolriskError, match="at most 1"):
        pr.DecisionProcess(EDGES).solve("x", MEAN, discount=1.01).collect()


def test_no_column_is_overwritten():
    process = pr.DecisionProcess(FOREST, {"risk": [1, 2, 3]})
    with pytest.raises(pr.TreeError, match="overwrite your column 'risk'"):
        process.solve("risk", MEAN, horizon=1)


@pytest.mark.parametrize("measure", [MEAN, AVAR, pr.VaR(tail=0.3), pr.Entropic(aversion=0.1)])
@pytest.mark.parametrize("last_row", [True, False])
def test_one_action_makes_a_chain(measure, last_row):
    rng = np.random.default_rng(0)
    matrix = rng.dirichlet(np.ones(4), 4) * (1 - np.eye(4))
    matrix /= matrix.sum(axis=1, keepdims=True)
    states = {"node": range(4), "x": rng.normal(size=4), "beta": [1, 0.8, 0.9, 0.7]}
    chain = pr.MarkovChain(matrix if last_row else matrix[:3], states)
    chain = chain.with_edge_columns(r=pl.Series(rng.normal(size=len(chain.transitions))))
    process = pr.DecisionProcess(chain.transitions.with_columns(action=0), states)
    for value in ("x", "r"):
        for terms in ({"horizon": 3}, {"discount": 0.99}, {"discount": "beta"}):
            theirs = chain.risk(value, measure, flows=True, **terms).collect()["risk"]
            ours = process.solve(value, measure, **terms).collect()["risk"]
            np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_a_discount_once_in_a_cycle():
    edges = {"parent": ["s", "w"], "node": ["w", "s"], "action": [0, 0], "prob": [1, 1]}
    process = pr.DecisionProcess(edges, {"node": ["s", "w"], "cost": [1, 3], "beta": [1, 0.9]})
    best = process.solve("cost", AVAR, loss=True, discount="beta").collect()
    assert best["risk"].to_list() == pytest.approx([40, 39])


def test_transposed_matrices_are_refused_even_within_rounding():
    nearly = np.array([[0.9, 0.1001], [0.1, 0.8999]])
    for given in (FOREST.transpose(2, 1, 0), [sparse.csr_array(nearly)] * 2):
        with pytest.raises(pr.TreeError, match="transpose it"):
            pr.DecisionProcess(given)


@pytest.mark.parametrize("on_transitions", [False, True])
def test_a_policy_that_changes_in_few_states_of_many(on_transitions):
    """Against backward induction on dense arrays, with a ragged number of outcomes."""
    rng, size = np.random.default_rng(1), 60
    prob = rng.random((size, 3, size)) * (rng.random((size, 3, size)) < 0.995)
    prob /= prob.sum(axis=2, keepdims=True)
    cost = rng.normal(size=prob.shape if on_transitions else (size, 3))
    terms = {"loss": True, "discount": 0.9, "final": 9 * rng.normal(size=size)}
    best = pr.DecisionProcess(prob).solve(cost, AVAR, horizon=6, **terms).collect()
    risk = terms["final"]
    for _ in range(6):
        loss = cost.reshape(size, 3, -1) + 0.9 * risk
        excess = np.maximum(loss[:, :, None, :] - loss[..., None], 0)
        risk = (loss + (excess * prob[:, :, None, :]).sum(axis=3) / 0.4).min(axis=(1, 2))
    np.testing.assert_allclose(best["risk"][:size], risk, atol=1e-12)
