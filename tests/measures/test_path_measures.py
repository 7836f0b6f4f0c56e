"""Measures of a whole path, against Cheridito and Kupper's section 3."""

import itertools
import pickle

import mpmath
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import polrisk as pr
from tests.support.path_measures import (
    A,
    Blend,
    E,
    every_path_row,
    kinked,
    of_avar,
    of_entropic,
    smooth,
)
from tests.support.reference import children_of, recursion
from tests.support.rows import every_row
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame

HALF, MEAN, X = pr.AVaR(tail=0.5), pr.Expectation(), pl.col("x")
ENGINES = ["auto", "polars"]
STOPPING, AVERAGE = [1.4, -1, 2], [0.544, -1.4, 1.2]
TRADED = [0.642096160, -2.516077420, 2.743081660]


def risks(frame, measure, value="x", **options):
    return pr.Tree(frame).risk(value, measure, **options).collect()["risk"].to_numpy()


def along_paths(frame, term):
    """For each row, `term` of the rows from the root down to it."""
    rows = {row["node"]: row for row in frame.iter_rows(named=True)}

    def path(row):
        return [row] if row["parent"] is None else [*path(rows[row["parent"]]), row]

    return pl.Series([float(term(path(row))) for row in rows.values()])


@pytest.mark.parametrize(
    ("measure", "engines", "expected"),
    [
        (pr.WorstStopping(HALF), ENGINES, STOPPING),
        (pr.WeightedAverage(HALF, gamma=0.8), ENGINES, AVERAGE),
        (pr.TimeAverage(HALF), ENGINES, [0.533333333, -2, 1.5]),
        (pr.ExponentialTradeOff(pr.Entropic(aversion=0.5), gamma=1), ENGINES, TRADED),
        (pr.Composed(HALF, lambda x: np.minimum(x, 0)), ["auto"], STOPPING),
        (pr.TradeOff(HALF, lambda x: (1 - 1 / 0.8) * x), ["auto"], AVERAGE),
        (pr.TradeOff(pr.Entropic(aversion=0.5), lambda x: np.exp(-x) - 1), ["auto"], TRADED),
    ],
)
def test_the_worked_tree(measure, engines, expected):
    for engine in engines:
        assert_allclose(risks(worked_frame(), measure, engine=engine)[:3], expected, atol=1e-9)


@every_path_row
def test_agrees_with_an_independent_recursion(row):
    choices = [{}, {"loss": True, "discount": 0.9}, {"flows": True, "discount": 0.8}]
    for seed, options in enumerate(choices):
        frame = random_frame(seed)
        expected = recursion(frame, row.step, h=row.h, **options)
        for engine in ENGINES[: 1 + row.native]:
            found = by_node(pr.Tree(frame).risk("x", row.measure, engine=engine, **options))
            assert found == pytest.approx(expected, abs=1e-11)


@every_row(lambda row: row.step)
def test_every_generator_works_inside(row):
    frame = random_frame(2, widest=2)
    expected = recursion(frame, row.step, h=lambda x, at: 0.6 * x)
    found = by_node(pr.Tree(frame).risk("x", pr.WeightedAverage(row.measure, gamma=0.6)))
    assert found == pytest.approx(expected, abs=10 * row.tolerance)


@every_path_row
def test_values_and_cash_flows_agree(row):
    frame = random_frame(3)
    cumulated = along_paths(frame, lambda path: sum(step["x"] for step in path))
    of_values = risks(frame.with_columns(x=cumulated), row.measure)
    received = (cumulated - frame["x"]).to_numpy()
    assert_allclose(risks(frame, row.measure, flows=True), of_values + received, atol=1e-11)


@every_path_row
def test_is_what_it_says(row):
    assert (row.measure.convex, row.measure.coherent) == (True, row.coherent)
    assert pickle.loads(pickle.dumps(row.measure)) == row.measure
    frame = random_frame(4)
    scales = np.allclose(risks(frame, row.measure, 3 * X), 3 * risks(frame, row.measure))
    assert scales == row.coherent
    if not row.native:
        with pytest.raises(pr.MeasureError, match='engine="auto"'):
            risks(frame, row.measure, engine="polars")


@pytest.mark.parametrize(("generator", "step"), [(A, of_avar), (E, of_entropic)])
@pytest.mark.parametrize("seed", range(3))
def test_worst_stopping_is_the_worst_over_all_stopping_times(generator, step, seed):
    frame = random_frame(seed, depth=3, widest=2, early=False)
    frame = frame.with_columns(x=X + 6 * pl.col("parent").is_null())
    children = children_of(frame)

    def rules(node):
        later = itertools.product(*(rules(child["node"]) for child in children[node]))
        return [{node}, *(set().union(*choice) for choice in later if choice)]

    def stopped_risk(rule):
        value = along_paths(
            frame, lambda path: next((s["x"] for s in path if s["node"] in rule), 0)
        )
        return recursion(frame.with_columns(x=value), step)["n0"]

    dual = pr.Tree(frame).dual("x", pr.WorstStopping(generator)).collect()
    worst = max(map(stopped_risk, rules("n0")))
    assert by_node(dual)["n0"] == pytest.approx(worst, abs=1e-12)
    assert stopped_risk(set(dual.filter("stop")["node"])) == pytest.approx(worst, abs=1e-12)


def test_stop_is_given_wherever_steps_stop_or_go_on():
    tree = pr.Tree(worked_frame())
    stop = tree.dual("x", pr.WorstStopping(HALF)).collect()["stop"]
    assert stop.to_list() == [False, False, True, True, True, True, True]
    stop = tree.dual("x", pr.ByStage([pr.WorstStopping(HALF), HALF])).collect()["stop"]
    assert stop.to_list() == [False, False, False, True, True, True, True]
    assert "stop" not in tree.dual("x", pr.TimeAverage(HALF)).collect_schema()


def test_a_tie_stops_in_any_row_order():
    frame = fan_frame([0.1, 0.2, -0.3], [1 / 3] * 3)
    for order in itertools.permutations(range(4)):
        dual = pr.Tree(frame[list(order)]).dual("x", pr.WorstStopping(MEAN))
        assert by_node(dual, "stop")[0]


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize("aversion", [None, 0.7])
def test_averages_have_the_weights_delta(uniform, aversion):
    gammas = [3 / 4, 2 / 3, 1 / 2] if uniform else [0.9, 0.4, 0.7]
    reach = np.cumprod([1, *gammas])
    deltas = [1 / 4] * 4 if uniform else reach * (1 - np.array([*gammas, 0]))

    def weighted(path):
        values = [step["x"] for step in path]
        return np.dot(deltas, values + values[-1:] * (4 - len(values)))

    def scaled(x, p, at):
        scale = reach[at["depth"] + 1]
        return scale * (of_entropic if aversion else of_avar)(x / scale, p, at)

    frame, generator = random_frame(1), E if aversion else A
    measure = pr.TimeAverage(generator) if uniform else pr.WeightedAverage(generator, gamma=gammas)
    expected = recursion(frame.with_columns(x=along_paths(frame, weighted)), scaled)["n0"]
    assert by_node(pr.Tree(frame).risk("x", measure))["n0"] == pytest.approx(expected, abs=1e-12)


def test_each_tree_of_a_forest_has_its_own_horizon():
    frames = [random_frame(seed, depth=seed + 1) for seed in range(3)]
    forest = pl.concat(frame.with_columns(book=n) for n, frame in enumerate(frames))
    measure = pr.TimeAverage(E)
    apart = np.concatenate([risks(frame, measure) for frame in frames])
    assert_allclose(forest.select(pr.risk("x", measure).over("book"))["risk"], apart)
    for engine in ENGINES:
        together = pr.Tree(forest, by="book").risk("x", measure, engine=engine)
        assert_allclose(together.collect()["risk"], apart)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_exponential_h_is_exact_at_every_scale(engine):
    sizes = [1e-12, 1e-6, 0.01, 0.5, 0.999, 1, 1.001, 3, 40, 1e3, 1e8, 1e15]
    gammas = [1e-14, 1e-8, 1e-3, 0.3, 1, 7, 1e3, 1e8]
    cases = list(itertools.product([0, *sizes, *(-size for size in sizes)], gammas))
    rows = [(n, None, 0.0, gamma) for n, (_, gamma) in enumerate(cases)]
    rows += [(-1 - n, n, float(x), None) for n, (x, _) in enumerate(cases)]
    schema = {"node": int, "parent": int, "x": float, "gamma": float}
    tree = pr.Tree(pl.DataFrame(rows, schema, orient="row"), prob=None)
    found = tree.risk("x", pr.ExponentialTradeOff(MEAN, gamma="gamma"), engine=engine).collect()
    with mpmath.workdps(80):
        exact = [
            float(x + 1 - mpmath.lambertw(g * mpmath.exp(g * (x + 1))).real / g) if x else 0
            for x, g in ((mpmath.mpf(x), mpmath.mpf(g)) for x, g in cases)
        ]
    # Near x = −1 a large gamma makes h tiny, and the last bit of x is then worth more than h's.
    allowed = 1e-13 * np.abs(exact) + 1e-17 * np.minimum(np.abs(cases)[:, 0], 1)
    assert (np.abs(found["risk"][: len(cases)].to_numpy() + exact) <= allowed).all()


@pytest.mark.parametrize("seed", range(4))
def test_example_3_11_is_the_conjugate_found_numerically(seed):
    rng = np.random.default_rng(seed)
    p, q, gamma = rng.dirichlet([3] * 3), rng.dirichlet([3] * 4)[:3], rng.uniform(0.3, 2)
    mass = q.sum()
    paper = (q @ np.log(q / p) - mass * np.log(mass)) / 0.7 + mass
    paper += (1 - mass) / gamma * (np.log((1 - mass) / (gamma * mass)) - 1)
    closed = pr.ExponentialTradeOff(E, gamma=gamma)
    search = minimize(lambda x: q @ x - closed.aggregate(np.zeros(1), x[None], p[None])[0], p)
    assert -search.fun == pytest.approx(paper, abs=1e-8)
    tree = pr.Tree(fan_frame([0] * 3, p).with_columns(m=np.append(1, q)))
    for measure in (closed, pr.TradeOff(E, lambda x: np.expm1(-gamma * x))):
        assert tree.penalty(measure, "m").collect()["penalty"][0] == pytest.approx(paper, abs=1e-10)


@pytest.mark.parametrize(
    ("measure", "masses", "expected"),
    [
        (
            pr.Composed(MEAN, kinked),
            [0.09, 0.1, 0.25, 0.4, 0.9, 0.91],
            [None, 0.6, 0.3, 0, 0, None],
        ),
        (pr.Composed(MEAN, smooth), [0, 0.5, 1], [np.log(2), 0, np.log(2)]),
        (pr.TradeOff(MEAN, lambda x: np.expm1(-x)), [0, 0.5, 1], [None, 0, 1]),
        (pr.ExponentialTradeOff(MEAN, gamma=1), [0, 0.5, 1], [None, 0, 1]),
        (pr.WeightedAverage(MEAN, gamma=0), [0, 1e-6], [0, None]),
    ],
)
def test_the_penalty_at_the_ends_of_the_slopes_of_h(measure, masses, expected):
    found = measure.penalty(np.array(masses)[:, None], np.ones((len(masses), 1)))
    assert_allclose(found, [np.inf if value is None else value for value in expected], atol=1e-9)


@pytest.mark.parametrize("distance", [1e-3, 1e-6, 1e-9, 1e-12, 0])
def test_a_slope_next_to_a_kink_is_still_a_worst_model(distance):
    measure = pr.Composed(MEAN, kinked)
    for x in (2 + distance, 2 - distance, distance, -distance):
        dual = pr.Tree(fan_frame([x], [1])).dual("x", measure).collect()
        exact = max(0.8 - 2 * dual["q"][1], 0)
        assert 0.1 - 1e-11 <= dual["q"][1] <= 0.9 + 1e-11
        assert dual["step_penalty"][0] == pytest.approx(exact, abs=1e-10)


def test_an_aggregator_that_is_not_of_composed_form():
    class EachAtItsLowest(pr.Aggregator):
        coherent = True

        def aggregate(self, now, later, prob):
            return (prob * np.minimum(now[:, None], later)).sum(axis=1)

    dual = pr.Tree(worked_frame()).dual("x", EachAtItsLowest()).collect()
    assert_allclose(dual["risk"][:3], [1.2, -2, 3])
    assert_allclose(dual["q"], [1, 0, 0.4, 0, 0.5, 0, 0.25], atol=1e-9)


@pytest.mark.parametrize(
    ("make", "function", "message"),
    [
        (pr.Composed, lambda x: x / 2 + 1, r"\(h1\)"),
        (pr.Composed, lambda x: -x / 2, r"\(h2\)"),
        (pr.Composed, np.sin, r"\(h2\)"),
        (pr.Composed, lambda x: 1.001 * x, r"\(h3\)"),
        (pr.Composed, np.floor, r"\(h3\)"),
        (pr.Composed, lambda x: x + np.maximum(x - 1e9, 0), r"\(h3\)"),
        (pr.Composed, lambda x: min(x, 0), "NumPy array"),
        (pr.Composed, 0.5, "must be a function"),
        (pr.TradeOff, lambda x: np.exp(-x), "0 at 0"),
        (pr.TradeOff, lambda x: x / 2, "never rise"),
        (pr.TradeOff, np.square, "never rise"),
    ],
)
def test_a_function_that_breaks_the_rules_is_refused(make, function, message):
    with pytest.raises(pr.MeasureError, match=message):
        make(A, function)


def test_a_fault_that_only_the_values_meet_is_found_there():
    frame = fan_frame([123.456], [1])

    def dented(depth):
        return pr.Composed(MEAN, lambda x: x / 2 - np.where(np.abs(x - 123.456) < 1e-3, depth, 0))

    with pytest.raises(pr.MeasureError, match=r"\(h2\)"):
        risks(frame, dented(100))
    with pytest.raises(pr.MeasureError, match=r"no finite number, as for h\(123.456\): 1 node"):
        risks(frame, dented(np.nan))
    with pytest.raises(pr.MeasureError, match="not concave near"):
        pr.Tree(frame).dual("x", dented(0.01)).collect()


@pytest.mark.parametrize(
    ("measure", "convex", "coherent"),
    [
        (pr.Composed(A, lambda x: np.minimum(x, x / 3)), True, True),
        (pr.Composed(A, lambda x: np.maximum(x, 0)), False, False),
        (pr.Composed(A, lambda x: np.maximum(x, -1e9)), False, False),
        (pr.Composed(A, lambda x: np.minimum(x, 1e9)), True, False),
        (pr.Composed(pr.VaR(tail=0.1), smooth), False, False),
        (pr.TradeOff(A, lambda x: -2 * x), True, True),
        (pr.TradeOff(A, lambda x: -(x**3)), False, False),
        (pr.TradeOff(A, lambda x: np.exp(-1e-6 * x) - 1), True, False),
    ],
)
def test_convexity_is_claimed_only_when_true(measure, convex, coherent):
    assert (measure.convex, measure.coherent) == (convex, coherent)


@pytest.mark.parametrize("gap", [None, np.inf, -np.inf])
@pytest.mark.parametrize(
    "measure",
    [
        pr.WorstStopping(A),
        pr.TimeAverage(A),
        pr.ExponentialTradeOff(A, gamma=1),
        pr.Composed(A, kinked),
        pr.TradeOff(A, np.negative),
        Blend(gamma=0.5),
    ],
)
def test_a_missing_inner_value_is_refused(measure, gap):
    value = pl.when(pl.col("node") == "u").then(pl.lit(gap, pl.Float64)).otherwise(X).alias("x")
    tree = pr.Tree(worked_frame())
    for query in (tree.risk(value, measure), tree.dual(value, measure)):
        with pytest.raises(pr.TreeError, match=r"1 row \('u'\). A measure of the whole path"):
            query.collect()


def test_misuse_is_explained():
    class Empty(pr.Aggregator):
        pass

    class Unreduced(pr.Aggregator):
        def aggregate(self, now, later, prob):
            return later

    for call, message in [
        (lambda: pr.WorstStopping(pr.TimeAverage(A)), "needs a one-step generator"),
        (lambda: pr.WorstStopping(), r"WorstStopping\(generator\)"),
        (lambda: pr.WeightedAverage(A, gamma=1.5), "at most 1"),
        (lambda: pr.ExponentialTradeOff(A, gamma=0), "above 0"),
        (lambda: risks(worked_frame(), Empty()), "defines no step"),
        (lambda: risks(worked_frame(), Unreduced()), "one risk for each"),
    ]:
        with pytest.raises(pr.MeasureError, match=message):
            call()
    assert repr(pr.TimeAverage(A)) == "TimeAverage(AVaR(tail=0.3))"
