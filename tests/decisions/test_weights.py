import numpy as np
import polars as pl
import pytest
from scipy.optimize import LinearConstraint, minimize_scalar

import polrisk as pr
from tests.support import lattices
from tests.support.hedging import fan, least_mean_avar
from tests.support.rows import every_row
from tests.support.trees import random_frame

AVAR, ENTROPIC = pr.AVaR(tail=0.3), pr.Entropic(aversion=0.5)
NAMES = ["y", "spot", "level"]
BOOK = fan(a=[0, 4, -2], b=[0, -1, 1])


def total(row, base="x"):
    terms = [pl.col(key[:-7]) * value for key, value in row.items() if key.endswith("_weight")]
    return sum(terms, pl.col(base))


def root(result, column="risk"):
    return result.filter(pl.col("node").is_in(["n0", "root"])).collect()[column].item()


def test_the_result_is_a_row_of_weights():
    best = BOOK.optimize(["a", "b"], pr.WorstCase(), budget=1)
    assert best.columns == ["a_weight", "b_weight", "risk", "expectation", "gap"]
    assert best.rows() == [pytest.approx((0.25, 0.75, -0.25, 0.25, 0), abs=1e-13)]


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_one_programme_for_the_whole_tree(seed):
    frame, sign = random_frame(seed, depth=4), 1 if seed % 4 == 0 else -1
    options = {"flows": seed % 2 == 1, "discount": [1.0, 0.9, "level"][seed % 3]}
    sums = dict.fromkeys(NAMES, 1) | {None: -1}
    rows = [sums, {key: -value for key, value in sums.items()}, {"y": 1, "spot": -2, None: 0.1}]

    def own(row):
        return {None: sign * row["x"]} | {name: sign * row[name] for name in NAMES}

    least = least_mean_avar(frame, 0.3, 0.8, own, lambda *_: {}, (-1, 2), rows=rows, **options)
    tree, measure = pr.Tree(frame), pr.MeanAVaR(tail=0.3, avar_weight=0.8)
    options |= {"loss": sign == 1}
    limits = {"bounds": (-1, 2), "budget": 1, "constraints": LinearConstraint([1, -2, 0], ub=-0.1)}
    best = tree.optimize(NAMES, measure, base="x", **limits, **options).row(0, named=True)
    assert best["risk"] == pytest.approx(least, abs=1e-8)
    assert 0 <= best["gap"] < 1e-8
    assert root(tree.risk(total(best), measure, **options)) == pytest.approx(
        best["risk"], abs=1e-12
    )
    mean = root(tree.expectation(total(best), **options), "expectation")
    assert mean == pytest.approx(best["expectation"], abs=1e-12)


def check_against_a_line_search(scenarios, measure, **options):
    def risk(weight):
        return root(scenarios.risk(pl.col("x") + weight * pl.col("y"), measure, **options))

    best = scenarios.optimize(["y"], measure, base="x", bounds=(-3, 3), **options)
    weight, found, _, gap = best.row(0)
    assert found == pytest.approx(risk(weight), abs=1e-9)
    assert gap < 1e-6
    # The risk is convex, so a local minimum is the minimum.
    assert found - gap <= min(map(risk, np.clip([weight - 1e-3, weight + 1e-3], -3, 3))) + 1e-9


@every_row(lambda row: row.convex and "FromPenalty" not in repr(row.measure))
def test_serves_every_convex_generator(row):
    check_against_a_line_search(pr.Tree(random_frame(4, widest=3)), row.measure, flows=True)


class MeanAndWorst(pr.Generator):
    coherent = True

    def kernel(self, loss, prob):
        return ((prob * loss).sum(axis=1) + loss.max(axis=1)) / 2


OTHERS = [
    pr.Static(AVAR),
    pr.Static(pr.Entropic(aversion="level")),
    pr.WorstModel(["prob", "model", "model2"]),
    pr.WorstModel(["prob", "model", "model2"], penalties=[0, 0.4, "level"]),
    pr.WorstStopping(AVAR),
    pr.TimeAverage(ENTROPIC),
    pr.ExponentialTradeOff(AVAR, gamma=0.5),
    MeanAndWorst(),
]


@pytest.mark.parametrize("measure", OTHERS, ids=lambda measure: repr(measure)[:30])
def test_serves_static_path_and_users_measures(measure):
    check_against_a_line_search(pr.Tree(random_frame(1)), measure, discount="level")
    check_against_a_line_search(pr.Tree(random_frame(2)), measure, flows=True, loss=True)
    check_against_a_line_search(pr.Lattice(*lattices.random_tables(3)), measure)


def test_a_models_penalty_moves_the_weight():
    """The risk is the larger of −w and 3w − 2."""
    tree = fan([0.75, 0.25], bet=[0, 7 / 3, -3], stress=[1, 0, 1])
    best = tree.optimize("bet", pr.WorstModel(["prob", "stress"], penalties=[0, 2]))
    assert best.row(0) == pytest.approx((0.5, -0.5, 0.5, 0), abs=1e-12)


@pytest.mark.parametrize(
    "path", [pr.WorstStopping(AVAR), pr.TimeAverage(ENTROPIC), OTHERS[-2]], ids=repr
)
@pytest.mark.parametrize("flows", [False, True])
def test_serves_static_measures_of_whole_paths(path, flows):
    tree = pr.Tree(random_frame(3))
    check_against_a_line_search(tree, pr.Static(path), flows=flows, discount="level")


@pytest.mark.parametrize("measure", [AVAR, ENTROPIC, OTHERS[3], pr.TimeAverage(AVAR)], ids=repr)
def test_flows_on_transitions_are_flows_at_the_nodes_that_they_lead_to(measure):
    edges, nodes = lattices.random_tables(2)
    r, s = np.random.default_rng(0).normal(0, 3, (2, edges.height))
    edges = edges.with_columns(r=r, s=s)
    options = {"base": "x", "bounds": (-2, 2), "budget": 1, "flows": True, "discount": 0.8}
    found = pr.Lattice(edges, nodes).optimize(["r", "y", "s"], measure, **options)
    moved = lattices.unrolled(edges, nodes, ["root"]).with_columns(
        pl.col("r", "s") / 0.8 * (pl.col("stage") > 0)
    )
    expected = pr.Tree(moved).optimize(["r", "y", "s"], measure, **options)
    assert found.row(0) == pytest.approx(expected.row(0), abs=1e-4)
    assert found["risk"][0] == pytest.approx(expected["risk"][0], abs=1e-8)
    with pytest.raises(pr.TreeError, match="'r' is paid on transitions"):
        pr.Lattice(edges, nodes).optimize(["r", "y"], pr.Static(AVAR), **options)


def test_a_smooth_measure_without_bounds():
    tree = fan([0.6, 0.4], bet=[0, 1, -1])
    best = tree.optimize("bet", ENTROPIC)
    assert best.row(0)[:2] == pytest.approx((np.log(1.5), 2 * np.log(2 * 0.24**0.5)), abs=1e-7)
    least = minimize_scalar(lambda w: ENTROPIC.of([w, -w], [0.6, 0.4])).fun
    assert best["risk"][0] - best["gap"][0] <= least + 1e-15


def test_the_level_of_the_base_changes_no_weight():
    tree = fan([0.3, 0.5, 0.2], move=[0, 20, 0, -20], x=[0, -20, 0, 0])
    for level in (0, 1e9):
        best = tree.optimize("move", pr.Entropic(aversion=0.1), base=pl.col("x") + level)
        assert best["move_weight"][0] == pytest.approx(0.601366, abs=1e-4 if level else 5e-7)


def test_wide_bounds_are_no_unbounded_problem():
    values = [pl.col("a") * 1e8, pl.col("b") * 1e8]
    assert BOOK.optimize(values, AVAR, bounds=(-1e6, 1e6))["b_weight"][0] == 1e6


def test_matches_skfolios_minimum_cvar_portfolio():
    optimization, measures = (
        pytest.importorskip(f"skfolio.{m}") for m in ("optimization", "measures")
    )
    returns = np.random.default_rng(0).standard_t(4, (400, 8)) * np.linspace(0.01, 0.03, 8) + 0.001
    peer = optimization.MeanRisk(risk_measure=measures.RiskMeasure.CVAR).fit(returns)
    columns = {f"a{number}": [0, *column] for number, column in enumerate(returns.T)}
    best = fan(**columns).optimize(list(columns), pr.AVaR(tail=0.05), bounds=(0, 1), budget=1)
    assert best.row(0)[:8] == pytest.approx(peer.weights_, abs=1e-5)
    assert best["risk"][0] == pytest.approx(measures.cvar(returns @ peer.weights_), abs=1e-8)


def test_the_frontier_has_a_row_for_each_target():
    """With a weight w on `a`, the mean is w, and the worst loss 3w − 1 from w = 1/4 on."""
    options = {"budget": 1, "bounds": (0, 1)}
    rows = BOOK.optimize(["a", "b"], pr.WorstCase(), min_expectation=[1, 0, 0.5], **options)
    assert rows["expectation"].to_list() == pytest.approx([1, 0.25, 0.5])
    assert rows["risk"].to_list() == pytest.approx([2, -0.25, 0.5])
    costs = [-pl.col("a"), -pl.col("b")]
    caps = BOOK.optimize(costs, pr.WorstCase(), max_expectation=[-1, 0, -0.5], loss=True, **options)
    assert caps["risk"].to_list() == pytest.approx([2, -0.25, 0.5])
    with pytest.warns(pr.PolriskWarning, match="max_expectation"):
        BOOK.optimize(costs, pr.WorstCase(), min_expectation=-1, loss=True, **options)


@pytest.mark.parametrize("measure", [AVAR, pr.Static(AVAR), OTHERS[2]], ids=repr)
def test_each_tree_of_a_forest_gets_its_own_weights(measure):
    frames = [random_frame(seed, depth=2) for seed in range(3)] + [random_frame(0, depth=0)]
    options = {"base": "x", "bounds": (-1, 1), "min_expectation": [None, -3]}
    alone = pl.concat(pr.Tree(frame).optimize(NAMES, measure, **options) for frame in frames)
    forest = pl.concat(
        [frame.with_columns(book=place) for place, frame in enumerate(frames)],
        how="vertical_relaxed",
    )
    together = pr.Tree(forest, by="book").optimize(NAMES, measure, **options)
    assert together.select("book", "root").rows() == [(n // 2, "n0") for n in range(8)]
    assert together["risk"].to_list() == pytest.approx(alone["risk"].to_list())


@pytest.mark.parametrize("measure", [pr.WorstCase(), pr.Static(pr.WorstCase())], ids=repr)
def test_roots_that_share_nodes_get_their_own_weights(measure):
    edges = {"parent": ["p", "p", "q", "q"], "node": ["u", "m", "m", "d"], "prob": [0.5] * 4}
    nodes = {"node": ["p", "q", "u", "m", "d"], "x": [0, 0, 2, 0, 3], "y": [0, 0, -1, 1, -2]}
    best = pr.Lattice(edges, nodes).optimize(
        "y", measure, base=pl.col("x") * 2 + (pl.col("y") < -1)
    )
    assert best["root"].to_list() == ["p", "q"]
    assert best["y_weight"].to_list() == pytest.approx([2, 7 / 3])


@pytest.mark.parametrize("measure", [pr.AVaR(tail=0.1), ENTROPIC], ids=repr)
def test_units_and_redundant_columns_do_not_matter(measure):
    tree, y, spot = pr.Tree(random_frame(5, depth=4, widest=5)), pl.col("y"), pl.col("spot")
    plain = tree.optimize(["y", "spot"], measure, base="x")
    odd = {"tiny": y * 1e-9, "huge": spot * 1e12, "mix": y - spot / 3, "none": y * 0}
    best = tree.with_columns(**odd).optimize(list(odd), measure, base="x")
    assert best["risk"][0] == pytest.approx(plain["risk"][0], abs=1e-8)
    assert abs(best["mix_weight"][0]) < 10
    assert best["none_weight"][0] == 0


def test_a_loose_tolerance_still_gives_a_true_gap():
    tree, options = pr.Tree(random_frame(6, depth=4)), {"base": "x", "bounds": (-5, 5)}
    rough, exact = (tree.optimize(NAMES, ENTROPIC, tolerance=t, **options) for t in (0.01, None))
    assert rough["risk"][0] - rough["gap"][0] <= exact["risk"][0] < rough["risk"][0]


def test_a_search_without_a_proof_is_an_error(monkeypatch):
    monkeypatch.setattr("polrisk.numerics.planes.Planes.floor", lambda *_: None)
    with pytest.raises(pr.MeasureError, match=r"stopped short, with a risk of -0\.25 and a gap"):
        BOOK.optimize(["a", "b"], AVAR, budget=1)


class Concave(pr.Generator):
    convex = True

    def kernel(self, loss, prob):
        return loss.min(axis=1)

    def worst_model(self, loss, prob):
        return np.eye(loss.shape[1])[loss.argmax(axis=1)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, r"unbounded.*1 root \(0\).*'a' rises, 'b' rises"),
        ({"bounds": (0, 0.4), "budget": 1}, "infeasible.*between 0 and 0.8"),
        ({"budget": 1, "constraints": LinearConstraint([2, 2], ub=1)}, "infeasible: no weights"),
        ({"bounds": (0, 1), "min_expectation": [0, 2]}, "at least 2, .* only 0 to 1"),
        ({"measure": pr.VaR(tail=0.1)}, "not convex"),
        ({"measure": pr.Static(pr.VaR(tail=0.1))}, "not convex"),
        ({"measure": Concave(), "budget": 1}, "not convex as it declares"),
        ({"values": ["a", "a"]}, "Two values are called 'a'"),
        ({"values": ["a"] * 1000}, "over the limit.*POLRISK_MAX_WEIGHTS"),
        ({"min_expectation": range(20_000)}, "over the limit.*POLRISK_MAX_OPTIMIZATIONS"),
        ({"values": ["a", pl.col("b").replace(1, None)]}, r"col\(.b.\).* is null.*\(2\)"),
        ({"base": "c"}, "no column 'c'"),
        ({"bounds": (0, "a")}, "must be a finite number"),
        ({"bounds": [(0, 1), (0, 1)]}, "must be a finite number"),
        ({"budget": float("nan")}, "budget must be a finite number"),
        ({"min_expectation": []}, "at least one"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"constraints": {"a": 1}}, "LinearConstraint"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "3 columns for 2 values"),
    ],
)
def test_failure_is_plain(change, message):
    with pytest.raises(pr.PolriskError, match=message):
        BOOK.optimize(**{"values": ["a", "b"], "measure": AVAR} | change)
