"""Risk on paths against quadrature, closed forms, published values and trees."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import polrisk as pr
from benchmarks.processes import (
    CASES,
    MEASURES,
    MILD,
    american_put,
    gaussian_factors,
    long_frame,
    max_call,
    walk,
)

COST_OF_CAPITAL = MEASURES["cost of capital"][0]
DESIGN = {
    "walk": (0, 5.772, 7.020, 31.92),
    "put": (7.321, 13.11, 14.22, 43.26),
    "reverting": (32.61, 37.43, 38.21, 62.85),
    "clustered": (3.80, 5.90, 6.28),
}


def today(paths, value, measure, **options):
    return paths.risk(value, measure, **options).collect()["risk"][0]


def gaussian_walk(steps, paths, seed=0):
    noise = np.random.default_rng(seed).standard_normal((steps, paths))
    return np.vstack([np.zeros(paths), noise.cumsum(axis=0)])


@pytest.mark.parametrize("name", DESIGN)
def test_the_quadrature_gives_the_known_values(name):
    for measure, known in zip(["mean", *MILD, "AVaR 0.5"], DESIGN[name], strict=False):
        assert CASES[name].risk(measure) == pytest.approx(known, rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("measure", MILD)
@pytest.mark.parametrize("name", CASES)
def test_mild_measures_today_and_halfway(name, measure):
    case = CASES[name]
    frame, state, x = case.simulate(12_000, seed=1)
    found = pr.Paths(frame, state=state).risk("loss", MEASURES[measure][0], **case.options)
    risk = found.collect()["risk"].to_numpy().reshape(x.shape)
    assert abs(risk[0, 0] - case.risk(measure)) < 0.05 * case.premium(measure)
    true = case.truth(measure)[case.steps // 2](x[case.steps // 2])
    assert np.sqrt(np.mean((risk[case.steps // 2] - true) ** 2)) < 0.15 * true.std()


@pytest.mark.parametrize("factors", [1, 5])
def test_a_harsh_measure_on_a_walk_is_right_but_says_that_it_extrapolates(factors):
    frame, state, _ = walk(factors).simulate(10_000, seed=2)
    with pytest.warns(pr.PolriskWarning, match="rests on extrapolation"):
        risk = today(pr.Paths(frame, state=state), "loss", pr.AVaR(tail=0.1), loss=True)
    assert risk == pytest.approx(40 * norm.pdf(norm.ppf(0.1)) / 0.1, rel=0.03)


def test_longstaff_and_schwartz_put():
    paths, value, discount = american_put(50_000, seed=0)
    stopping = pr.WorstStopping(pr.Expectation())
    found = paths.risk(value, stopping, loss=True, discount=discount).collect()
    assert found["risk"][0] == pytest.approx(4.478, rel=0.005)
    assert found.select((pl.col("risk") >= value).all()).item()


def test_an_option_on_the_larger_of_two_prices_has_no_bias_from_stopping():
    paths, value, discount = max_call(30_000, seed=0)
    stopping = pr.WorstStopping(pr.Expectation())
    # Andersen and Broadie's bounds are 13.892 and 13.934.
    assert today(paths, value, stopping, loss=True, discount=discount) == pytest.approx(
        13.9, rel=0.02
    )


@pytest.mark.parametrize("factors", [3, 20])
def test_a_gaussian_margin_in_any_units(factors):
    frame, state, margin = gaussian_factors(20_000, seed=3, factors=factors, steps=10)
    found = pr.Paths(frame, state=state).margin("loss", COST_OF_CAPITAL, loss=True, flows=True)
    assert found.collect()["margin"][0] == pytest.approx(margin, rel=0.03)


def test_required_capital_on_a_walk():
    x = gaussian_walk(4, 40_000)
    found = pr.Paths(long_frame(x=x)).margin("x", COST_OF_CAPITAL, loss=True).collect()
    capital = norm.ppf(0.995)
    surplus = capital * 0.995 + norm.pdf(capital)
    by_stage = found.group_by("stage").mean().sort("stage")
    assert by_stage["required_capital"].to_list() == pytest.approx(
        [surplus / 1.06] * 4 + [0], rel=0.04
    )
    margins = (capital - surplus / 1.06) * np.arange(4, -1, -1)
    assert by_stage["margin"].to_list() == pytest.approx(margins, rel=0.04)
    assert found["best_estimate"][0] == pytest.approx(x[-1].mean())


def test_a_measure_that_does_not_scale():
    # Under steps of size s, the entropic risk of a step is aversion × s² / 2.
    rng = np.random.default_rng(4)
    size = np.vstack([np.ones(30_000), rng.uniform(0.5, 2, (3, 30_000))])
    x = np.vstack([np.zeros(30_000), (size[:-1] * rng.standard_normal((3, 30_000))).cumsum(0)])
    paths = pr.Paths(long_frame(x=x, size=size), state=["x", "size"])
    on = {"stage": [2, 2], "x": [0.0, 0.0], "size": [0.7, 1.8]}
    risk = paths.risk("x", pr.Entropic(aversion=0.5), loss=True, on=on).collect()["risk"]
    assert risk.to_list() == pytest.approx([0.25 * 0.7**2, 0.25 * 1.8**2], abs=0.03, rel=0.07)


def test_parameters_by_stage_and_by_path():
    x = gaussian_walk(3, 20_000)
    frame = long_frame(x=x).with_columns(
        tail=0.3 + 0.5 * (pl.col("x") / 3).tanh().abs(), side=pl.col("x") > 0
    )
    paths, last = pr.Paths(frame, state="x"), pl.col("stage") == 2

    def loading(tail):
        return norm.pdf(norm.ppf(tail)) / tail

    by_stage = today(paths, "x", pr.AVaR(tail=[0.2, 0.5, 0.9]), loss=True)
    assert by_stage == pytest.approx(loading(np.array([0.2, 0.5, 0.9])).sum(), rel=0.02)
    rows = paths.risk("x", pr.AVaR(tail="tail"), loss=True).filter(last).collect()
    assert np.abs(rows["risk"] - rows["x"] - loading(rows["tail"].to_numpy())).max() < 0.08
    switch = pr.ByColumn("side", {True: pr.AVaR(tail=0.3), False: pr.Expectation()})
    rows = paths.risk("x", switch, loss=True).filter(last).collect()
    assert np.abs(rows["risk"] - rows["x"] - loading(0.3) * rows["side"].to_numpy()).max() < 0.08


def test_weights_undo_a_change_of_measure():
    x = gaussian_walk(5, 30_000) + 0.3 * np.arange(6)[:, None]
    paths = pr.Paths(x.T, weight=np.exp(-0.3 * x[-1]))
    risk = today(paths, "value", pr.AVaR(tail=0.5), loss=True)
    assert risk == pytest.approx(5 * 2 * norm.pdf(0), rel=0.03)


def test_static_is_the_sample_s_own_at_the_root_and_fitted_after_it():
    x = gaussian_walk(9, 20_000)
    paths, avar = pr.Paths(long_frame(x=x)), pr.AVaR(tail=0.1)
    found = paths.risk("x", pr.Static(avar), loss=True).collect()
    exact = np.sort(x[-1])[-2000:].mean()
    assert found["risk"][0] == pytest.approx(exact, rel=1e-12)
    assert paths.estimate("x", pr.Static(avar), loss=True)["risk"][0] == pytest.approx(exact)
    later = found.filter(stage=5)
    assert (later["risk"] - later["x"]).mean() == pytest.approx(2 * 1.755, rel=0.03)


TREE = pr.Tree(
    {
        "node": ["r", "a", "b", "c", "aa", "ab", "ba", "bb", "bc", "bba", "bbb"],
        "parent": [None, "r", "r", "r", "a", "a", "b", "b", "b", "bb", "bb"],
        "prob": [1, 0.5, 0.3, 0.2, 0.6, 0.4, 0.2, 0.5, 0.3, 0.7, 0.3],
        "x": [1.0, 3, -2, 0.5, 5, 1, 4, -6, 2, -1, 7],
        "y": [0.0, -1, 2, 1, 0, 3, -2, 1, 1, 4, -3],
        "factor": [0.9, 0.8, 0.95, 1, 1, 1, 1, 0.7, 1, 1, 1],
    }
)
LEAVES = {"aa": 0.3, "ab": 0.2, "ba": 0.06, "bba": 0.105, "bbb": 0.045, "bc": 0.09, "c": 0.2}


def paths_of_the_tree(leaves, **options):
    rows = [
        (path, stage, leaf[:stage] or "r")
        for path, leaf in enumerate(leaves)
        for stage in range(len(leaf) + 1)
    ]
    frame = pl.DataFrame(rows, ["path", "stage", "node"], orient="row")
    frame = frame.join(TREE.frame.drop("parent", "prob"), "node", maintain_order="left")
    return pr.Paths(frame.with_columns(id=pl.col("node").rank("dense") ** 3 % 17), **options)


def in_proportion():
    return [leaf for leaf, prob in LEAVES.items() for _ in range(round(1000 * prob))]


class AtItsLowest(pr.Aggregator):
    coherent = law_invariant = True

    def aggregate(self, now, later, prob):
        return (prob * np.minimum(now[:, None], later)).sum(axis=1)


@pytest.mark.parametrize("flows", [False, True])
@pytest.mark.parametrize(
    "measure",
    [
        pr.AVaR(tail=0.4),
        pr.Entropic(aversion=0.3),
        pr.CostOfCapital(pr.VaR(tail=0.25), rate=0.1),
        pr.WorstCase(),
        pr.Static(pr.AVaR(tail=0.4)),
        pr.WorstStopping(pr.AVaR(tail=0.7)),
        pr.TimeAverage(pr.Entropic(aversion=0.2)),
        pr.ByStage([pr.Expectation(), pr.WorstStopping(pr.Expectation()), pr.AVaR(tail=0.5)]),
        0.5 * pr.WorstStopping(pr.Expectation()) + 0.5 * pr.AVaR(tail=0.5),
        AtItsLowest(),
    ],
    ids=repr,
)
def test_paths_in_a_tree_s_proportions_give_the_tree_s_risk(measure, flows):
    options = {"flows": flows, "discount": "factor"}
    found = paths_of_the_tree(in_proportion(), state="node").risk("x", measure, **options)
    both = found.join(TREE.risk("x", measure, **options), "node").collect()
    assert both["risk"].to_numpy() == pytest.approx(both["risk_right"].to_numpy(), abs=1e-9)


@pytest.mark.parametrize("state", ["node", "id"])
def test_sampled_paths_converge_to_the_tree(state):
    measure, rng = pr.AVaR(tail=0.4), np.random.default_rng(5)
    exact = TREE.risk("x", measure, flows=True).collect()["risk"][0]
    leaves = rng.choice(list(LEAVES), 40_000, p=list(LEAVES.values())).tolist()
    found = paths_of_the_tree(leaves, state=state).estimate("x", measure, flows=True, level=0.999)
    assert found["low"][0] < exact < found["high"][0]
    assert found["standard_error"][0] < 0.02 * (exact - found["expected_loss"][0])


@pytest.mark.parametrize("flows", [False, True])
@pytest.mark.parametrize(
    "measure",
    [
        pr.AVaR(tail=0.45),
        pr.Entropic(aversion=0.3),
        pr.WeightedAverage(pr.AVaR(tail=0.45), gamma=0.6),
    ],
    ids=repr,
)
def test_contributions_are_the_tree_s(measure, flows):
    options = {"flows": flows, "discount": "factor"}
    paths = paths_of_the_tree(in_proportion(), state="node")
    found = paths.contributions(["x", "y"], measure, **options)
    both = found.join(TREE.contributions(["x", "y"], measure, **options), "node").collect()
    for name in ("risk", "x_contribution", "y_contribution", "penalty"):
        assert both[name].to_numpy() == pytest.approx(both[f"{name}_right"].to_numpy(), abs=1e-9)


@pytest.mark.parametrize(
    ("measure", "whole", "penalty"),
    [
        (pr.AVaR(tail=0.5), 4 * 0.7979 * np.sqrt(5), 0),
        (pr.Static(pr.AVaR(tail=0.5)), 2 * 0.7979 * np.sqrt(5), 0),
        (pr.Entropic(aversion=0.2), 4 * 0.2 * 5, 4 * 0.1 * 5),
    ],
    ids=repr,
)
def test_gaussian_contributions_follow_the_covariances(measure, whole, penalty):
    a, b = gaussian_walk(4, 20_000, 6), 2 * gaussian_walk(4, 20_000, 7)
    paths = pr.Paths(long_frame(a=a, b=b), state=["a", "b"])
    found = paths.contributions(["a", "b"], measure, loss=True).collect()
    first = found.select("a_contribution", "b_contribution", "penalty").row(0)
    assert first == pytest.approx((whole / 5, 4 * whole / 5, penalty), abs=0.02 * whole)
    total = found["a_contribution"] + found["b_contribution"] - found["penalty"]
    assert total.to_numpy() == pytest.approx(found["risk"].to_numpy(), abs=1e-9)


def test_margin_is_the_tree_s():
    measure, options = (
        pr.CostOfCapital(pr.VaR(tail=0.25), rate=0.1),
        {"flows": True, "discount": 0.9},
    )
    found = paths_of_the_tree(in_proportion(), state="node").margin("x", measure, **options)
    both = found.join(TREE.margin("x", measure, **options), "node").collect()
    for name in ("best_estimate", "margin", "required_capital"):
        assert both[name].to_numpy() == pytest.approx(both[f"{name}_right"].to_numpy(), abs=1e-9)


def test_a_mean_stays_within_a_payoff_s_bounds():
    paths = pr.Paths(long_frame(x=gaussian_walk(6, 5000)))
    chance = paths.expectation((pl.col("x") > 1).cast(pl.Float64)).collect()
    assert chance.filter(pl.col("stage") > 3)["expectation"].is_between(0, 1).all()
    assert chance["expectation"][0] == pytest.approx((chance["x"].tail(5000) > 1).mean())
    later = chance.filter(stage=2)
    assert np.abs(later["expectation"] - norm.cdf((later["x"] - 1) / 2)).mean() < 0.015


@pytest.mark.filterwarnings("ignore:The tail has too few", "ignore:The result rests")
@pytest.mark.parametrize("aversion", [0.03, 0.1])
def test_an_entropic_risk_of_a_kinked_payoff_stays_finite(aversion):
    frame, state, _ = CASES["put"].simulate(10_000, seed=0)
    found = pr.Paths(frame, state=state).risk("loss", pr.Entropic(aversion=aversion), loss=True)
    risk, final = found.collect()["risk"], frame["loss"].tail(10_000).to_numpy()
    # Nested entropic risk is the static one.
    exact = np.log(np.exp(aversion * final).mean()) / aversion
    assert risk[0] == pytest.approx(exact, abs=0.05 * (exact - final.mean()))
    assert risk.max() < 100
