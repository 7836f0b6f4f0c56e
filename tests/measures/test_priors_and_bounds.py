"""MultiplePriors and ProbabilityBounds."""

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame

ENGINES = pytest.mark.parametrize("engine", ["auto", "polars"])


def fan(values, probs, **columns):
    """A one-step tree whose other columns have an entry for each leaf."""
    extra = {name: pl.Series([1.0, *map(float, entries)]) for name, entries in columns.items()}
    return pr.Tree(fan_frame(values, probs).with_columns(**extra))


def worked(**columns):
    extra = {name: pl.Series(values, dtype=pl.Float64) for name, values in columns.items()}
    return pr.Tree(worked_frame().with_columns(**extra))


def step_penalty(tree, measure, under):
    return by_node(tree.penalty(measure, under), "step_penalty")[0]


class TestMultiplePriors:
    @ENGINES
    def test_changes_model_from_node_to_node(self, engine):
        # The second model is unconditional, and in percent.
        tree = worked(other=[100, 50, 50, 45, 5, 25, 25])
        risk = by_node(tree.risk("x", pr.MultiplePriors(["prob", "other"]), engine=engine))
        assert [risk[node] for node in "rud"] == pytest.approx([-1, -3, 1])

    @pytest.mark.parametrize(
        ("q", "costs", "expected"),
        [
            ([0.5, 0.5], [0, 9, 2], 1),
            ([0.5, 0.5], [0, 0.5, 2], 0.5),
            ([0.35, 0.65], [0, 0.5, 2], 0.25),
            ([0.8, 0.2], [0, 0.5, 2], 2),
            ([0.6, 0.4], None, 0),
            ([0.81, 0.19], None, np.inf),
        ],
    )
    def test_penalty_is_that_of_the_convex_hull(self, q, costs, expected):
        tree = fan([1, 2], [0.5, 0.5], a=[0.2, 0.8], b=[0.5, 0.5], c=[0.8, 0.2], model=q)
        priors = pr.MultiplePriors(["a", "b", "c"], costs)
        assert step_penalty(tree, priors, "model") == pytest.approx(expected)

    @pytest.mark.parametrize(
        ("q", "expected"),
        [([0.3, 0.7, 0], 0.5), ([0.3, 0.69, 0.01], np.inf), ([0.1, 0.9, 0], np.inf)],
    )
    def test_penalty_with_fewer_priors_than_children(self, q, expected):
        tree = fan([1, 2, 3], [0.2, 0.3, 0.5], a=[0.2, 0.8, 0], b=[0.6, 0.4, 0], model=q)
        priors = pr.MultiplePriors(["a", "b"], penalties=[0, 2])
        assert step_penalty(tree, priors, "model") == pytest.approx(expected)

    def test_tied_priors_are_averaged_in_any_order(self):
        tree = fan([0.1, 0.2, 0.3], [0.2, 0.3, 0.5], a=[0.5, 0, 0.5], b=[0, 1, 0])
        for frame in (tree.frame, tree.frame.reverse()):
            for columns in (["a", "b"], ["b", "a"]):
                q = by_node(pr.Tree(frame).dual("x", pr.MultiplePriors(columns)), "q")
                assert [q[1], q[2], q[3]] == [0.25, 0.5, 0.25]

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ((["a", "b"], [1, 2]), "must be 0, not 1"),
            ((["a", "b"], [0, -1]), "at least 0"),
            ((["a", "b"], [0]), "one penalty for each"),
            (([],), "at least one entry"),
            (([[0.5, 0.5]],), "must name a column"),
        ],
    )
    def test_bad_arguments(self, arguments, message):
        with pytest.raises(pr.MeasureError, match=message):
            pr.MultiplePriors(*arguments)

    @ENGINES
    def test_a_least_penalty_above_zero_names_the_node(self, engine):
        priors = pr.MultiplePriors(["prob", "prob"], ["cost", 1])
        with pytest.raises(pr.MeasureError, match=r"must be 0: 1 node \('u'\)"):
            worked(cost=[0, 2, 0, 5, 5, 5, 5]).risk("x", priors, engine=engine).collect()

    def test_a_prior_with_mass_on_an_impossible_child(self):
        with pytest.raises(pr.PolriskError, match="has mass where"):
            fan([1, 2], [1, 0], a=[0.5, 0.5]).risk("x", pr.MultiplePriors(["a"])).collect()


class TestProbabilityBounds:
    @ENGINES
    @pytest.mark.parametrize("tail", [0.05, 0.4, 1])
    def test_upper_p_over_tail_is_avar(self, tail, engine):
        tree = pr.Tree(random_frame(0, widest=9))
        bounds = pr.ProbabilityBounds(upper=pl.col("prob") / tail)
        found = tree.dual("x", bounds).collect()
        expected = tree.dual("x", pr.AVaR(tail=tail)).collect()
        for name in ("risk", "q"):
            assert by_node(found, name) == pytest.approx(by_node(expected, name), abs=1e-12)
        risk = by_node(tree.risk("x", bounds, engine=engine))
        assert risk == pytest.approx(by_node(expected), abs=1e-12)

    @ENGINES
    def test_lower_alone_mixes_the_mean_and_the_worst(self, engine):
        tree = pr.Tree(random_frame(1))
        found = tree.risk("x", pr.ProbabilityBounds(lower=pl.col("prob") * 0.7), engine=engine)
        expected = tree.risk("x", 0.7 * pr.Expectation() + 0.3 * pr.WorstCase())
        assert by_node(found) == pytest.approx(by_node(expected))

    def test_ties_share_in_proportion_within_their_bounds(self):
        tree = fan([0, 0, 0, 9], [0.1, 0.2, 0.3, 0.4], low=[0, 0, 0, 0.1], up=[1, 1, 0.3, 1])
        q = by_node(tree.dual("x", pr.ProbabilityBounds(lower="low", upper="up")), "q")
        assert [q[node] for node in (1, 2, 3, 4)] == pytest.approx([0.2, 0.4, 0.3, 0.1])

    @ENGINES
    @pytest.mark.parametrize(
        ("lower", "upper", "message"),
        [
            ([0.6, 0.6], [1, 1], "lower bounds sum to more than 1"),
            ([0, 0], [0.5, 0.4], "upper bounds sum to less than 1"),
            ([0.3, 0], [0.2, 1], "above its upper bound"),
        ],
    )
    def test_infeasible_bounds_name_the_node(self, lower, upper, message, engine):
        tree = worked(low=[None, 0, 0, 0, 0, *lower], up=[None, 1, 1, 1, 1, *upper])
        bounds = pr.ProbabilityBounds(lower="low", upper="up")
        with pytest.raises(pr.MeasureError, match=message + r": 1 node \('d'\)"):
            tree.risk("x", bounds, engine=engine).collect()

    @pytest.mark.parametrize(
        ("bounds", "message"),
        [({"lower": 0.1}, "probability zero has a positive"), ({"upper": 0.4}, "less than 1")],
    )
    def test_an_impossible_child_takes_no_mass(self, bounds, message):
        tree, measure = fan([1, 2, 3], [0.5, 0.5, 0]), pr.ProbabilityBounds(**bounds)
        with pytest.raises(pr.MeasureError, match=message):
            tree.risk("x", measure).collect()
        leaves = tree.frame.drop_nulls("parent")
        with pytest.raises(pr.MeasureError, match=message):
            leaves.select(measure.agg("x", "prob"))
        assert leaves.select(measure.agg("x", "prob", engine="polars")).item() is None

    @ENGINES
    def test_infeasible_bounds_at_an_impossible_node_give_null(self, engine):
        tree = worked(prob=[1, 1, 0, 0.5, 0.5, 0.75, 0.25], up=[1, 1, 1, 1, 1, 0.2, 0.2])
        risk = by_node(tree.risk("x", pr.ProbabilityBounds(upper="up"), engine=engine))
        assert (risk["r"], risk["d"]) == (-1, None)
