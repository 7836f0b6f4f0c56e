"""What the colours and the axis of a heat map are fitted to."""

import polars as pl

import polrisk as pr
from tests.support.charts import tables


def test_the_palest_risk_is_zero():
    chain = pr.MarkovChain([[0.75, 0.25], [0.5, 0.5]], {"cost": [0, 8]})
    chart = chain.plot("cost", pr.AVaR(tail=0.5), loss=True, flows=True, discount=0.9)
    low, _, high = chart.to_dict()["layer"][0]["encoding"]["color"]["scale"]["domain"]
    assert (low, round(high, 6)) == (0, 80)


def test_remote_prices_are_left_out_and_the_rest_is_spread_evenly():
    chart = pr.binomial_lattice(20, up=1.5, prob=0.5).plot("price", y="price")
    last = tables(chart)[0].filter(stage=20)
    # One move or none in one direction has the probability 0.002%, and two or fewer 0.02%.
    assert last.height == 17
    assert last.select((pl.col("high") / pl.col("low")).round(9).unique()).item() == 2.25
    assert chart.to_dict()["layer"][0]["encoding"]["y"]["scale"]["type"] == "log"
    assert "Remote nodes are left out" in " ".join(chart.title.subtitle)


def test_a_chain_by_stage_with_flows_on_its_transitions():
    chain = pr.MarkovChain([[[1.0]], [[1.0]]]).with_edge_columns(r=[[3]])
    assert tables(chain.plot("r", pr.Expectation(), flows=True))[0]["color"].to_list() == [
        -6,
        -3,
        0,
    ]
