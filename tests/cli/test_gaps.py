"""What the command counts as a gap does not depend on a sure amount, or on another book."""

import polars as pl
import pytest

from tests.support.trees import random_frame, worked_frame

X = pl.col("x")


@pytest.mark.parametrize(("shift", "other"), [(0, 1e14), (1e10, 1)])
def test_a_gap_is_not_hidden(polrisk, shift, other):
    books = [{"x": X * 1.0 + shift, "book": 1}, {"x": X * 0.0 + other, "book": 2}]
    pl.concat(worked_frame().with_columns(**book) for book in books).write_csv("books.csv")
    line = "consistency books.csv --by book --value x --measure Static(AVaR(tail=0.5))"
    assert "contradicts itself at 1 node." in polrisk(line).stdout


@pytest.mark.parametrize("measure", ["Expectation()", "Entropic(aversion=0.3)", "Shortfall(expm1)"])
@pytest.mark.parametrize("shift", [0, 1e10])
def test_rounding_is_no_gap(polrisk, measure, shift):
    random_frame(0, depth=5).with_columns(X + shift).write_parquet("ragged.parquet")
    line = f"consistency ragged.parquet --value x --flows --measure Static({measure})"
    assert "No node has a gap" in polrisk(line).stdout
