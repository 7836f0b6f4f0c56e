import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import logsumexp

import polrisk as pr
from tests.support import lattices, reference
from tests.support.hedging import fan, least_mean_avar, market_frame, with_gains
from tests.support.rows import every_row
from tests.support.trees import by_node

pytestmark = pytest.mark.filterwarnings("ignore:A bound binds")

AVAR, ENTROPIC, WORST = pr.AVaR(tail=0.1), pr.Entropic(aversion=0.5), pr.WorstCase()
# These have no method of their own, and equal the two above.
AVAR_BY_CUTS = 0.5 * AVAR + 0.5 * pr.AVaR(tail=0.1)
ENTROPIC_BY_CUTS = 0.5 * ENTROPIC + 0.5 * pr.Entropic(aversion=0.5)
every_method = pytest.mark.parametrize(
    "measure", [WORST, ENTROPIC, pr.EVaR(tail=0.001), ENTROPIC_BY_CUTS], ids=repr
)
SOLD_CALL = fan([0.3, 0.5, 0.2], s=[100, 120, 100, 80], x=[0, -20, 0, 0])


def root(result, column="risk"):
    return result.lazy().filter(pl.col("parent").is_null()).collect()[column].item()


def hedged(frame, prices, measure, **options):
    return pr.Tree(frame).hedge("x", prices, measure, **options).collect()


@pytest.mark.parametrize(
    ("measure", "units", "risk"),
    [(WORST, 0.5, 10), (pr.AVaR(tail=0.8), 1, 5), (pr.Entropic(aversion=0.1), 0.601366, 6.052340)],
)
def test_the_seller_of_a_call(measure, units, risk):
    result = SOLD_CALL.hedge("x", "s", measure).collect()
    assert result.columns[-3:] == ["s_units", "risk", "gap"]
    assert result.row(0)[-3:] == pytest.approx((units, risk, 0), abs=5e-7)
    assert result.row(1)[-3:] == (None, 20, 0)
    cost = SOLD_CALL.hedge(-pl.col("x"), ["s"], measure, loss=True)
    assert cost.collect().equals(result)


@pytest.mark.parametrize("measure", [WORST, pr.AVaR(tail=0.3), pr.EVaR(tail=0.2)], ids=repr)
def test_a_strict_measure_gives_the_risk_neutral_price_and_delta(measure):
    steps, up, beta = 12, 1.1, 1 / 1.01
    lattice = pr.binomial_lattice(steps, up=up, prob=0.6)
    lattice = lattice.with_columns(call=(pl.col("price") - 1.05 * pl.col("price").first()).clip(0))
    result = lattice.hedge("call", "price", measure, loss=True, discount=beta).collect()
    stages = result.sort("price").partition_by("stage", as_dict=True)
    q, worth = (1 / beta - 1 / up) / (up - 1 / up), stages[steps,]["call"].to_numpy()
    for stage in reversed(range(steps)):
        delta = np.diff(worth) / np.diff(stages[stage + 1,]["price"])
        worth = beta * (q * worth[1:] + (1 - q) * worth[:-1])
        assert stages[stage,]["risk"].to_numpy() == pytest.approx(worth, abs=1e-9)
        assert stages[stage,]["price_units"].to_numpy() == pytest.approx(delta, abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_one_programme_for_the_whole_tree(seed):
    count, flows = 1 + seed % 4, seed % 2 == 1
    discount, bounds = [1.0, 0.9, "level"][seed % 3], [(-1, 2), (None, None), (0.5, 3)][seed // 4]
    frame, prices = market_frame(seed, count, discount, widest=6), [f"s{n}" for n in range(count)]
    tail, weight = (0.01, 1) if bounds[0] is None else (0.3, 0.6)

    def gain(at, child):
        beta = at[discount] if discount == "level" else discount
        return {(s, at["node"]): beta * child[s] - at[s] for s in prices}

    options = {"discount": discount, "flows": flows}
    least = least_mean_avar(frame, tail, weight, lambda r: {None: -r["x"]}, gain, bounds, **options)
    blend = pr.MeanAVaR(tail=tail, avar_weight=weight)
    for measure in (blend, 0.5 * blend + 0.5 * blend):
        result = hedged(frame, prices, measure, bounds=bounds, **options)
        assert root(result) == pytest.approx(least, abs=1e-8)
        assert 0 <= root(result, "gap") < 1e-8
        replayed = pr.Tree(with_gains(result, prices, **options)).risk("hedged", blend, **options)
        assert root(replayed) == pytest.approx(root(result), abs=1e-9)


@pytest.mark.parametrize(
    ("aversion", "bounds"), [(0.01, (None, None)), (1, (-0.5, 1)), (30, (None, None))]
)
def test_entropic_agrees_with_one_smooth_problem_for_the_whole_tree(aversion, bounds):
    """Without a discount, the nested measure is the static one."""
    frame = market_frame(3, 2, depth=2, widest=6)
    children, paths = reference.children_of(frame), []
    slots = {node: 2 * place for place, node in enumerate(frame["parent"].drop_nulls().unique())}

    def visit(row, prob, gains):
        paths.extend([(prob, -row["x"], gains)] * (not children[row["node"]]))
        for child in (child for child in children[row["node"]] if child["prob"] > 0):
            step = np.zeros(len(gains))
            step[slots[row["node"]] :][:2] = [child[s] - row[s] for s in ("s0", "s1")]
            visit(child, prob * child["prob"], gains + step)

    visit(children[None][0], 1, np.zeros(2 * len(slots)))
    prob, loss, gains = map(np.array, zip(*paths, strict=True))

    def risk(units):
        exponent = aversion * (loss - gains @ units) + np.log(prob)
        return (total := logsumexp(exponent)) / aversion, -np.exp(exponent - total) @ gains

    start, tight = np.zeros(gains.shape[1]), {"ftol": 1e-15, "maxiter": 2000}
    least = minimize(
        risk, start, jac=True, method="SLSQP", bounds=[bounds] * len(start), options=tight
    )
    measure = pr.Entropic(aversion=aversion)
    for one in (measure, 0.5 * measure + 0.5 * measure):
        assert root(hedged(frame, ["s0", "s1"], one, bounds=bounds)) == pytest.approx(
            least.fun, abs=1e-7
        )


@every_row(lambda row: row.convex and row.step and "FromPenalty" not in repr(row.measure))
def test_no_nearby_units_do_better_under_any_convex_measure(row):
    """The risk is convex in the units, so a local minimum is the minimum."""
    frame = market_frame(4, 1, 0.9, widest=3)
    result = hedged(frame, "s0", row.measure, bounds=(-2, 3), flows=True, discount=0.9)
    units = by_node(result, "s0_units")

    def step(losses, probs, at):
        moves = np.array([0.9 * child["s0"] - at["s0"] for child in at["children"]])
        tried = np.clip(units[at["node"]] + np.array([0, -1e-3, 1e-3]), -2, 3)
        held, *others = (float(row.step(losses - one * moves, probs, at)) for one in tried)
        assert held <= min(others) + row.tolerance
        return held

    expected = reference.recursion(frame, step, flows=True, discount=0.9)
    assert by_node(result) == pytest.approx(expected, abs=1e-7)


@dataclass(frozen=True)
class MeanAndWorst(pr.Generator):
    coherent = True

    def kernel(self, loss, prob):
        return ((prob * loss).sum(axis=1) + loss.max(axis=1)) / 2


def test_a_kernel_is_all_that_a_users_measure_needs():
    frame, twin = market_frame(1, 2, depth=2, widest=5), 0.5 * pr.Expectation() + 0.5 * WORST
    found, expected = (
        hedged(frame, ["s0", "s1"], m, bounds=(-2, 2)) for m in (MeanAndWorst(), twin)
    )
    assert by_node(found) == pytest.approx(by_node(expected), abs=1e-6)


@pytest.mark.parametrize("flows", [False, True])
@pytest.mark.parametrize(
    ("measure", "h"),
    [
        (pr.WorstStopping(AVAR), lambda x, at: min(x, 0)),
        (pr.WeightedAverage(AVAR, gamma=0.7), lambda x, at: 0.7 * x),
        (0.5 * pr.WorstStopping(AVAR) + 0.5 * AVAR, lambda x, at: (min(x, 0) + x) / 2),
    ],
)
def test_path_measures_agree_with_brute_force(measure, h, flows):
    def step(losses, probs, at):
        moves = np.array([child["s0"] - at["s0"] for child in at["children"]])
        rise, run = losses[:, None] - losses, moves[:, None] - moves
        kinks = np.clip([-2, 2, *(rise[run > 0] / run[run > 0])], -2, 2)
        return min(reference.avar(losses - units * moves, probs, 0.1) for units in kinks)

    frame = market_frame(5, 1)
    result = hedged(frame, "s0", measure, bounds=(-2, 2), flows=flows)
    assert by_node(result) == pytest.approx(
        reference.recursion(frame, step, flows=flows, h=h), abs=1e-8
    )
    replayed = pr.Tree(with_gains(result, ["s0"], flows=flows)).risk("hedged", measure, flows=flows)
    assert root(replayed) == pytest.approx(root(result))


def test_stopping_now_is_bounded_even_beside_an_arbitrage():
    tree = fan(s=[1, 2, 3], x=[-1, -5, -9])
    assert root(tree.hedge("x", "s", pr.WorstStopping(AVAR))) == 1


@every_method
@pytest.mark.parametrize("skips", [False, True])
def test_a_lattice_agrees_with_its_tree(measure, skips):
    edges, nodes = lattices.random_tables(2, skips=skips)
    options = {"bounds": (-1, 1), "flows": True, "discount": "level"}
    found = by_node(pr.Lattice(edges, nodes).hedge("x", ["y", "spot"], measure, **options))
    unrolled = hedged(lattices.unrolled(edges, nodes, ["root"]), ["y", "spot"], measure, **options)
    assert [found[node] for node in unrolled["origin"]] == pytest.approx(unrolled["risk"].to_list())


@every_method
def test_redundant_prices_are_left_alone_and_units_do_not_matter(measure):
    frame = market_frame(6, 2, 0.9, depth=2, widest=5)
    plain = hedged(frame, ["s0", "s1"], measure, discount=0.9)
    depth = pr.Tree(frame).structure().collect()["depth"]
    s0, s1, bank = pl.col("s0"), pl.col("s1"), pl.lit(0.9) ** -depth
    others = {
        "tiny": s0 * 1e-9,
        "huge": s1 * 1e11,
        "bank": bank,
        "mix": 3 * s0 - s1 / 7 + 50 * bank,
    }
    result = hedged(frame.with_columns(**others), list(others), measure, discount=0.9)
    assert by_node(result) == pytest.approx(by_node(plain), abs=1e-7)
    assert set(result["bank_units"]) == set(result["mix_units"]) == {0, None}


@every_method
def test_a_repeated_price_takes_over_at_the_bound_of_the_first(measure):
    tree = SOLD_CALL.with_columns(twin="s")
    both = tree.hedge("x", ["s", "twin"], measure, bounds={"s": (0, 0.2)}).collect()
    alone = tree.hedge("x", "s", measure).collect()
    assert root(both) == pytest.approx(root(alone))
    assert root(both, "s_units") + root(both, "twin_units") == pytest.approx(
        root(alone, "s_units"), 1e-4
    )


def many_fans(prob, x, moves):
    """A tree for each row of `prob`, with prices s0, s1, ... that start at 0."""
    count, width = prob.shape
    columns = {"prob": (1, prob), "x": (0, x)} | {f"s{j}": (0, m) for j, m in enumerate(moves)}
    table = {name: np.insert(rows, 0, top, axis=1).ravel() for name, (top, rows) in columns.items()}
    ids = {"node": [*range(width + 1)] * count, "parent": ([None] + [0] * width) * count}
    return pr.Tree(table | ids | {"fan": np.repeat(range(count), width + 1)}, by="fan")


@pytest.mark.parametrize("measure", [AVAR, ENTROPIC, AVAR_BY_CUTS, ENTROPIC_BY_CUTS], ids=repr)
@pytest.mark.parametrize(("apart", "rare"), [(1e-6, 1), (1e-8, 1), (1, 1e-13)])
def test_the_gap_is_a_bound_where_slopes_are_faint(measure, apart, rare):
    """Prices nearly repeat each other, or move far more at rare children than at likely ones.
    Other prices with the same span give units to compare with."""
    rng = np.random.default_rng(1)
    prob, x = rng.dirichlet([5] * 7, 30), rng.normal(0, 3, (30, 7))
    prob[:, :3] *= rare ** rng.uniform(0.5, 1, (30, 3))
    prob /= prob.sum(axis=1, keepdims=True)
    moves = rng.normal(size=(2, 30, 7)) / np.sqrt(prob)
    a, b = moves - (moves * prob).sum(axis=2, keepdims=True)
    near = a + apart * b
    found, other = (
        many_fans(prob, x, pair).hedge("x", ["s0", "s1"], measure).filter(node=0).collect()
        for pair in ([a, near], [(near - a) / apart, a])
    )
    assert (found["risk"] - found["gap"] - other["risk"]).max() < 1e-9
    assert found["gap"].max() < 1e-3


def test_flows_on_transitions_are_hedged():
    edges = {"parent": [0, 0, 0], "node": [1, 2, 3], "prob": [0.3, 0.5, 0.2], "r": [-20, 0, 0]}
    lattice = pr.Lattice(edges, {"node": [0, 1, 2, 3], "s": [100, 240, 200, 160]})
    found = lattice.hedge("r", "s", WORST, flows=True, discount=0.5).collect()
    assert found.row(0)[-3:] == pytest.approx((0.5, 10, 0))
    with pytest.raises(pr.PolriskError, match="price 'r' is on the edges"):
        lattice.hedge("s", "r", WORST)


def test_a_penalty_that_reads_a_column_is_hedged_like_its_closed_form():
    frame = market_frame(3, 1, depth=2, widest=3)
    entropy = pr.FromPenalty(lambda q, p, level: q @ np.log(q / p) / level, columns=["level"])
    found, expected = (hedged(frame, "s0", m) for m in (entropy, pr.Entropic(aversion="level")))
    assert root(found) == pytest.approx(root(expected), abs=1e-7)


def test_float32_prices_are_no_arbitrage():
    frame = market_frame(7, 3, widest=3)
    single = frame.with_columns(pl.col("s0", "s1", "s2").cast(pl.Float32))
    found, expected = (root(hedged(one, ["s0", "s1", "s2"], WORST)) for one in (single, frame))
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_value_may_be_in_any_unit(unit):
    frame = market_frame(8, 2, depth=1, widest=6, zeros=False)
    scaled = frame.with_columns(x=pl.col("x") * unit)
    entropic = pr.Entropic(aversion=0.5 / unit)
    for one, plain in [
        (WORST, WORST),
        (pr.EVaR(tail=0.01), pr.EVaR(tail=0.01)),
        (entropic, ENTROPIC),
        (0.5 * entropic + 0.5 * entropic, ENTROPIC),
    ]:
        expected = root(hedged(frame, ["s0", "s1"], plain))
        assert root(hedged(scaled, ["s0", "s1"], one)) / unit == pytest.approx(expected, abs=1e-7)


def test_a_node_with_thousands_of_children():
    moves = np.random.default_rng(0).normal(size=3000)
    tree = fan(s=[0, *moves], x=[0, *-np.maximum(moves, 0)])

    def risk(units):
        return np.sort(np.maximum(moves, 0) - units * moves)[-300:].mean()

    least = minimize_scalar(risk, bracket=(0, 1), method="golden", tol=1e-12).fun
    for measure in (AVAR, AVAR_BY_CUTS):
        assert root(tree.hedge("x", "s", measure)) == pytest.approx(least, abs=1e-9)


TWO_STEPS = pl.DataFrame(
    {
        "node": ["r", "u", "d", "uu", "ud", "du", "dd"],
        "parent": [None, "r", "r", "u", "u", "d", "d"],
        "prob": [1, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5],
        "s": [10, 12, 8, 14, 11, 9, 8.5],
        "x": [0, 0, 0, 1, 2, 3, 4],
    },
    strict=False,
)


def test_bounds_may_vary_by_stage_and_node():
    """The claim is five shares, so every bound below that binds."""
    frame = TWO_STEPS.with_columns(x=-5 * pl.col("s"), cap=pl.col("s") / 10)
    for high, expected in [("cap", [1, 1.2, 0.8]), ([2, 3], [2, 3, 3])]:
        result = hedged(frame, "s", WORST, bounds={"s": (-np.inf, high)})
        assert result["s_units"].head(3).to_list() == pytest.approx(expected)


@every_method
def test_an_unbounded_node_is_named_unless_it_is_impossible(measure):
    with pytest.raises(pr.PolriskError, match=r"unbounded.*1 node \('d'\).*bounds="):
        hedged(TWO_STEPS, "s", measure)
    assert by_node(hedged(TWO_STEPS, "s", measure, bounds=(None, 5)), "s_units")["d"] == 5
    never = TWO_STEPS.with_columns(prob=pl.Series([1, 1, 0, 0.5, 0.5, 0.5, 0.5], strict=False))
    result = hedged(never.with_columns(s=pl.col("s").replace(10, 12)), "s", measure)
    assert result.row(2)[-3:] == (None, None, None)
    assert root(result) == pytest.approx(by_node(result)["u"])


def test_a_trade_that_cannot_lose_has_no_best_size_under_the_entropic_measure():
    tree = fan(s=[1, 1, 2], x=[0, -1, -3])
    with pytest.raises(pr.PolriskError, match="unbounded"):
        tree.hedge("x", "s", ENTROPIC).collect()
    assert root(tree.hedge("x", "s", WORST)) == 1


def test_a_rare_child_is_no_arbitrage():
    tree = fan([1 - 1e-10, 1e-10], s=[0, 1e-10, -1], x=[0, 0, -3])
    assert root(tree.hedge("x", "s", ENTROPIC), "s_units") == pytest.approx(-3, abs=1e-4)


def test_a_mild_measure_is_unbounded_unless_the_prices_are_fair():
    with pytest.raises(pr.PolriskError, match="unbounded"):
        SOLD_CALL.hedge("x", "s", pr.AVaR(tail=0.95)).collect()
    fair = fan([0.2, 0.6, 0.2], s=[100, 120, 100, 80], x=[0, -20, 0, 0])
    for mean in (pr.Expectation(), pr.Entropic(aversion=0)):
        assert fair.hedge("x", "s", mean).collect().row(0)[-3:] == pytest.approx((0, 4, 0))


@every_method
def test_many_binding_bounds_draw_a_warning(measure):
    frame = market_frame(2, 1, zeros=False, early=False).with_columns(x=-5 * pl.col("s0"))
    with pytest.warns(pr.PolriskWarning, match=r"A bound binds at \d+% of \d+ inner nodes"):
        hedged(frame, "s0", measure, bounds=(-1, 1))
    with warnings.catch_warnings(action="error"):
        hedged(frame, "s0", measure, bounds=(-1e4, 1e4))


def test_a_search_that_stops_short_is_an_error(monkeypatch):
    tree = fan(a=[0, 1, -1, 0, 0], b=[0, 0, 0, 1, -1], x=[0, 1, 2, 3, 5])
    monkeypatch.setattr("polrisk.decisions.hedge_step.ACCEPTED", -1)
    with pytest.raises(pr.MeasureError, match=r"stopped short.*1 node \(0\)"):
        tree.hedge("x", ["a", "b"], ENTROPIC).collect()


class Concave(pr.Generator):
    convex = True

    def kernel(self, loss, prob):
        return loss.min(axis=1)

    def worst_model(self, loss, prob):
        return np.eye(loss.shape[1])[loss.argmax(axis=1)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"measure": pr.VaR(tail=0.1)}, "not convex"),
        ({"measure": Concave()}, r"not convex as it declares.*1 node \(0\)"),
        ({"measure": pr.Static(AVAR)}, "needs a nested measure"),
        ({"prices": []}, "at least one"),
        ({"prices": ["s", "s"]}, "Two prices are called 's'"),
        ({"prices": "ss"}, "no column 'ss'"),
        ({"prices": ["s"] * 1000}, "over the limit.*POLRISK_MAX_HEDGE_PRICES"),
        ({"prices": pl.col("s").replace(80, None)}, r"price 's' is null.*\(3\)"),
        ({"value": pl.col("x").replace(-20, None)}, r"value `col\(.x.\).* is null.*\(1\)"),
        ({"bounds": (1, 0)}, "no room"),
        ({"bounds": (0, float("nan"))}, "no room"),
        ({"bounds": ("s", 1)}, r"no room: 1 node \(0\)"),
        ({"bounds": 1}, "must be a pair"),
        ({"bounds": {"t": (0, 1)}}, "names 't'"),
        ({"bounds": (0, "cap")}, "no column 'cap'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(pr.PolriskError, match=message):
        SOLD_CALL.hedge(**{"value": "x", "prices": "s", "measure": AVAR} | change).collect()
