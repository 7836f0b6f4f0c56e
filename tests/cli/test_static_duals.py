"""The commands that explain a number, under measures that are not nested."""

import polars as pl
import pytest

from tests.support.trees import worked_frame


@pytest.mark.parametrize(
    ("measure", "scenario", "shares"),
    [
        ("Static(AVaR(tail=0.5))", "dd 0.1 0.2 6", "r -0.1 -0.2 0.1 0"),
        ("WorstModel(['prob','down'],[0,1])", "dd 0.1 1 6", "r 2 6 -3 1"),
    ],
)
def test_dual_and_contributions(polrisk, measure, scenario, shares):
    down = pl.Series([1, 0, 1, 0, 1, 0, 1])
    worked_frame().with_columns(y=-pl.col("x") / 2, down=down).write_csv("t.csv")

    def shown(command, more=""):
        line = f'{command} t.csv --value x {more} --measure "{measure}"'
        return " ".join(polrisk(line).stdout.split())

    assert "the root's worst-case model" in shown("dual")
    assert scenario in shown("dual")
    assert shares in shown("contributions", "--value y")
