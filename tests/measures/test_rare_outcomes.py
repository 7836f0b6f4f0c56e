"""A huge amount of tiny probability counts for what it is, and rounding for nothing."""

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from tests.support.trees import fan_frame

MEANS = [
    (pr.AVaR(tail=1), True),
    (pr.AVaR(tail=pl.col("prob") * 0 + 1), True),
    (pr.MeanAVaR(tail=1, avar_weight=0.5), True),
    (pr.TotalVariation(radius=0), True),
    (pr.ProportionalHazard(power=1), True),
    (pr.ProbabilityBounds(upper="prob"), True),
    (pr.Wang(shift=0), False),
    (pr.Distortion(lambda u: u), False),
]


@pytest.mark.parametrize(("measure", "native"), MEANS, ids=repr)
@pytest.mark.parametrize(
    ("gain", "chance", "others"),
    [(1e12, 5e-14, [1, 2]), (1e30, 5e-32, [1.5]), (1e30, 5e-32, [1, 2] * 300)],
)
def test_a_measure_that_is_the_mean_counts_a_rare_gain(measure, native, gain, chance, others):
    probs = np.full(len(others), (1 - chance) / len(others))
    tree = pr.Tree(fan_frame([-gain, *others], [chance, *probs]))
    engines = ["auto", "polars"] if native else ["auto"]
    queries = [tree.risk("x", measure, loss=True, engine=engine) for engine in engines]
    for query in [*queries, tree.dual("x", measure, loss=True)]:
        assert query.collect()["risk"][0] == pytest.approx(1.45, rel=1e-7)


@pytest.mark.parametrize("engine", ["auto", "polars"])
def test_a_tail_that_reaches_just_into_a_gain(engine):
    # Powers of two, so that the tail holds exactly 2⁻⁴⁵ of the gain.
    losses, probs = [2, 1, -(2.0**40)], [0.25, 0.25 - 2.0**-45, 0.5 + 2.0**-45]
    step = pr.AVaR(tail=0.5).agg("x", "prob", loss=True, engine=engine)
    assert fan_frame(losses, probs)[1:].select(step).item() == pytest.approx(1.5 - 2 / 32, rel=1e-9)


@pytest.mark.parametrize("engine", ["auto", "polars"])
@pytest.mark.parametrize(("count", "tail"), [(10, 0.3), (100, 1 - 0.99), (1000, 0.7), (30, 0.1)])
def test_a_gain_just_outside_the_tail_stays_out(engine, count, tail):
    frame = pl.DataFrame({"x": np.where(np.arange(count) < round(count * tail), -1.1, 1e15)})
    avar = pr.AVaR(tail=tail)
    assert frame.select(avar.agg("x", engine=engine)).item() == pytest.approx(1.1, rel=1e-12)
    assert frame.select(avar.rolling("x", count))["x"][-1] == pytest.approx(1.1, rel=1e-12)


def test_expected_shortfall_is_avar():
    assert pr.ExpectedShortfall(confidence=0.975) == pr.AVaR(tail=0.025)


def test_the_shortfall_of_the_manual_keeps_its_digits_on_small_amounts():
    losses, probs = np.array([5, 4, 6, 2]) * 1e-11, [0.1, 0.2, 0.3, 0.4]
    assert pr.Shortfall(np.expm1).of(losses, probs, loss=True) / 1e-11 == pytest.approx(3.9, 1e-10)
