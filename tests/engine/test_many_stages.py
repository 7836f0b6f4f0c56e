import numpy as np
import polars as pl
import pytest

import polrisk as pr
from polrisk.engine.backward import Recursion
from polrisk.engine.many_stages import risk_of_deep
from polrisk.engine.position import Position

LATTICE = pr.binomial_lattice(70, up=1.05, prob=0.4).with_columns(
    x=pl.col("node").sin(), level=pl.col("node").cos().abs() / 2 + 0.4
)
SPINE = pr.Tree(
    {"node": range(141), "parent": [None, *(n - n % 2 for n in range(140))]}, prob=None
).with_columns(x=pl.col("node").sin(), level=0.7)


def deep(scenarios, position, measure):
    recursion = Recursion.of(scenarios._indexed, position, measure)
    return risk_of_deep(scenarios._indexed, position, recursion.measure, recursion.discount)


@pytest.mark.parametrize("scenarios", [LATTICE, SPINE], ids=["lattice", "tree"])
@pytest.mark.parametrize("discount", [1, 0.9, "level"])
@pytest.mark.parametrize("flows", [False, True])
@pytest.mark.parametrize("measure", [pr.AVaR(tail="level"), pr.WorstStopping(pr.Expectation())])
def test_it_equals_the_full_sweep(scenarios, discount, flows, measure):
    position, indexed = Position("x", False, flows, discount), scenarios._indexed
    expected = Recursion.of(indexed, position, measure).run(position.losses(indexed))
    np.testing.assert_allclose(deep(scenarios, position, measure), expected, rtol=1e-13)


@pytest.mark.parametrize(("node", "flows"), [(len(LATTICE) - 1, False), (5, True), (0, True)])
def test_a_missing_value_is_left_to_the_full_sweep(node, flows):
    gap = LATTICE.with_columns(pl.when(pl.col("node") != node).then("x"))
    assert deep(gap, Position("x", flows=flows), pr.WorstCase()) is None
    with pytest.raises(pr.TreeError, match=rf"1 row \({node}\)"):
        gap.risk("x", pr.WorstCase(), flows=flows).collect()
