import polars as pl
import pytest

import polrisk as pr
from tests.support.charts import NAMES, drawn, subtitle
from tests.support.hedging import fan

BOOK, WORST = fan(a=[0, 4, -2], b=[0, -1, 1]), pr.WorstCase()


@pytest.mark.parametrize("sign", [1, -1])
def test_runs_from_the_least_risk_to_the_best_expectation(sign):
    """With a weight w on `a`, the mean is w, and the worst loss 3w − 1 from w = 1/4 on."""
    values = [pl.col("a") * sign, pl.col("b") * sign]
    chart = BOOK.plot.frontier(values, WORST, bounds=(0, 1), budget=1, loss=sign < 0)
    points = drawn(chart, "risk", "expectation")
    mean = sign * points["expectation"].to_numpy()
    assert mean[[0, -1]] == pytest.approx([0.25, 1])
    assert points["risk"].to_numpy() == pytest.approx(3 * mean - 1)
    assert points["weight0"].to_numpy() == pytest.approx(mean)
    assert "No gap exceeds" in subtitle(chart)


def test_an_endless_frontier_needs_targets_and_names_stay_text():
    tree = BOOK.rename({"a": NAMES[1], "b": NAMES[2]})
    with pytest.raises(pr.PolriskError, match="min_expectation="):
        tree.plot.frontier(NAMES[1:3], WORST, budget=1)
    chart = tree.plot.frontier(NAMES[1:3], WORST, budget=1, min_expectation=[1, 2])
    assert drawn(chart, "risk")["risk"].to_list() == pytest.approx([2, 5])
    assert chart.to_dict()["title"]["text"] == "Efficient frontier"


def test_start_picks_the_tree():
    frames = [BOOK.frame.with_columns(pl.col("a", "b") * size, book=size) for size in (1, 10)]
    forest, options = pr.Tree(pl.concat(frames), by="book"), {"bounds": (0, 1), "budget": 1}
    chart = forest.plot.frontier(["a", "b"], WORST, start={"book": 10}, **options)
    assert drawn(chart, "risk")["risk"][-1] == pytest.approx(20)
    with pytest.raises(pr.PolriskError, match="at a root"):
        BOOK.plot.frontier(["a", "b"], WORST, start=1, **options)
