"""`pr.calibrate` on paths."""

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from benchmarks.processes import long_frame


def walk(seed, size=1):
    noise = size * np.random.default_rng(seed).standard_normal((4, 8000))
    return long_frame(x=np.vstack([np.zeros(8000), noise.cumsum(axis=0)]))


def test_the_step_that_matches_a_static_tail():
    # Four steps of φ(z)/tail must add up to 2 × 1.755, which a tail of 0.4515 does.
    paths, static = pr.Paths(walk(0)), pr.Static(pr.AVaR(tail=0.1))
    tail = pr.calibrate(paths, "x", pr.AVaR, static)
    assert tail == pytest.approx(0.4515, abs=0.02)
    risks = paths.risk("x", {"a": pr.AVaR(tail=tail), "b": static}).collect()
    assert risks["a"][0] == pytest.approx(risks["b"][0], rel=1e-3)


def test_a_parameter_for_each_book():
    books = [walk(size, size).with_columns(book=size) for size in (1, 2)]
    found = pr.calibrate(
        pr.Paths(pl.concat(books), by="book"), "x", pr.Entropic, 1, bounds=(0.01, 1)
    )
    assert found.columns == ["book", "parameter"]
    # The risk is 4 × aversion × size² / 2.
    assert found["parameter"].to_list() == pytest.approx([0.5, 0.125], rel=0.1)


def test_a_target_out_of_reach_or_in_doubt():
    paths = pr.Paths(walk(0))
    with pytest.raises(pr.MeasureError, match="out of the family's reach"):
        pr.calibrate(paths, "x", pr.AVaR, -1, bounds=(0.1, 1))
    with pytest.warns(pr.PolriskWarning, match="extrapolation"):
        pr.calibrate(paths, "x", pr.AVaR, 9.5)
