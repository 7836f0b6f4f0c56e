"""`generator.rolling`, against one window at a time."""

import tracemalloc

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from tests.support import reference
from tests.support.rows import every_row

A = pr.AVaR(tail=0.3)


def by_hand(frame, step, size, prob=None, half_life=None, min_samples=None):
    rows, risks = frame.rows(named=True), []
    for end, last in enumerate(rows):
        window = [
            (row, (row[prob] if prob else 1) * 0.5 ** (age / (half_life or np.inf)))
            for age, row in enumerate(rows[max(end + 1 - size, 0) : end + 1][::-1])
            if row["x"] is not None
        ]
        live = [(row, weight) for row, weight in window if weight > 0]
        if not live or len(window) < (min_samples or size):
            risks.append(np.nan)
            continue
        losses, weights = np.array([(-row["x"], weight) for row, weight in live]).T
        at = last | {"children": [row for row, _ in live]}
        risks.append(float(step(losses, weights / weights.sum(), at)))
    return risks


def days(seed, size, gaps=0.0):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(size) < gaps, np.nan, rng.normal(0, 3, size).round(1))
    columns = {
        "x": pl.Series(x, nan_to_null=True),
        "weight": rng.integers(0, 4, size),
        "level": rng.uniform(0.05, 0.95, size),
        "regime": rng.choice(["calm", "wild"], size).tolist(),
        "spot": rng.normal(size=size),
    }
    return pl.DataFrame(columns)


def rolled(frame, expression):
    return frame.select(expression).to_series().to_numpy()


@every_row(lambda row: row.step and not row.by_stage and "model" not in repr(row.measure))
def test_every_generator(row):
    frame = days(0, 7).with_columns(pl.when(pl.int_range(7) != 4).then("x"))
    for options in ({}, {"prob": "weight", "half_life": 2}):
        found = rolled(frame, row.measure.rolling("x", 4, min_samples=3, **options))
        expected = by_hand(frame, row.step, 4, min_samples=3, **options)
        assert np.isfinite(expected).sum() > 1
        assert_allclose(found, expected, atol=10 * row.tolerance)


def test_generators_that_read_probabilities():
    frame = days(1, 30)

    def worse_mean(x, p, at):
        model = np.array([child["level"] for child in at["children"]])
        return max(x @ model / model.sum(), x.mean())

    priors = pr.MultiplePriors(["level", pl.col("level") * 0 + 1])
    assert_allclose(rolled(frame, priors.rolling("x", 5)), by_hand(frame, worse_mean, 5))
    expected = by_hand(frame, lambda x, p, at: reference.avar(x, p, 0.5), 5)
    assert_allclose(rolled(frame, pr.ProbabilityBounds(upper=0.4).rolling("x", 5)), expected)


@pytest.mark.parametrize("size", [1, 2, 7, 60, 200, 333])
@pytest.mark.parametrize("tail", [0, 0.01, 0.05, 0.3, 0.9])
def test_long_windows_against_sorting_each(size, tail):
    x = np.random.default_rng(size).standard_t(3, 3001).round(2)
    ranked = -np.sort(np.lib.stride_tricks.sliding_window_view(x, size), axis=1)
    frame, inside = pl.DataFrame({"x": x}), round(tail * size, 9)
    share = np.clip(max(inside, 1e-9) - np.arange(size), 0, 1)
    found = rolled(frame, pr.AVaR(tail=tail).rolling("x", size))
    assert np.isnan(found[: size - 1]).all()
    assert_allclose(found[size - 1 :], ranked @ share / share.sum(), atol=1e-12)
    found = rolled(frame, pr.VaR(tail=tail).rolling(-pl.col("x"), size, loss=True))
    assert (found[size - 1 :] == ranked[:, int(inside)]).all()


@pytest.mark.parametrize("min_samples", [None, 1, 3])
def test_nulls_count_as_in_polars(min_samples):
    frame, options = days(2, 200, gaps=0.2), {"window_size": 5, "min_samples": min_samples}
    for measure, name in [(pr.WorstCase(), "rolling_max"), (pr.Expectation(), "rolling_mean")]:
        ours = frame.select(measure.rolling("x", loss=True, **options))["x"]
        theirs = getattr(frame["x"], name)(**options)
        assert ours.null_count() == theirs.null_count()
        assert_allclose(ours, theirs, atol=1e-12)


def test_a_half_life_weighs_as_polars_does():
    frame = days(3, 50, gaps=0.2)
    ours = rolled(
        frame, pr.Expectation().rolling("x", 10**30, half_life=3, min_samples=1, loss=True)
    )
    assert_allclose(ours, frame["x"].ewm_mean(half_life=3).forward_fill(), atol=1e-12)


def test_an_old_loss_stays_possible():
    frame = pl.DataFrame({"x": [-9.0, 1, 1, None, None]})
    worst = pr.WorstCase().rolling("x", 5, half_life=1e-4, min_samples=1)
    assert frame.select(worst)["x"].to_list() == [9] * 5


@pytest.mark.parametrize("options", [{}, {"min_samples": 2, "prob": "weight", "half_life": 4}])
def test_each_group_has_its_own_windows(options):
    books = [days(seed, size, gaps=0.01) for seed, size in enumerate([90, 1, 39, 40, 70])]
    books[2] = books[2].with_columns(pl.col("x") * 1e15)
    frame = pl.concat(
        book.with_row_index("day").with_columns(book=n) for n, book in enumerate(books)
    )
    risk = A.rolling("x", 40, **options).over("book", order_by="day")
    found = frame.sample(fraction=1, shuffle=True, seed=0).lazy().with_columns(risk)
    expected = [
        by_hand(b, lambda x, p, at: reference.avar(x, p, 0.3), 40, **options) for b in books
    ]
    found = found.sort("book", "day").collect()["x"]
    assert_allclose(found, np.concatenate(expected), rtol=1e-12, atol=1e-12)


def test_a_later_filter_or_a_streaming_batch_does_not_cut_the_windows():
    frame = pl.LazyFrame({"x": np.arange(300_000.0)})
    query = frame.with_columns(worst=pr.WorstCase().rolling("x", 3)).filter(pl.col("x") >= 2)
    assert (
        query.select((pl.col("worst") == 2 - pl.col("x")).all(ignore_nulls=False)).collect().item()
    )
    assert frame.clear().select(A.rolling("x", 3)).collect().is_empty()


@pytest.mark.parametrize("options", [{}, {"half_life": 50}])
def test_memory_does_not_grow_with_the_window(options):
    frame, peaks = days(4, 6000), []
    for size in (100, 1000):
        tracemalloc.start()
        frame.select(pr.WorstCase().rolling("x", size, **options))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The long windows together hold 40 MB.
    assert max(peaks) < 3e6 * (1 + pl.thread_pool_size())


def test_a_subclass_keeps_its_own_step():
    class Doubled(pr.AVaR):
        def kernel(self, loss, prob):
            return 2 * super().kernel(loss, prob)

    frame = days(5, 20)
    assert_allclose(
        rolled(frame, Doubled(tail=0.3).rolling("x", 5)), 2 * rolled(frame, A.rolling("x", 5))
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: A.rolling("x", 0), "window_size must be a whole number"),
        (lambda: A.rolling("x", "30d"), "window_size must be a whole number"),
        (lambda: A.rolling("x", 2, min_samples=3), "only 2 rows"),
        (lambda: A.rolling("x", 2, half_life=0), "half_life must be"),
        (lambda: A.rolling("bad", 2).over("book"), r"NaN or infinite: 1 row \(row 1 in book='b'\)"),
        (lambda: A.rolling("x", 2, prob="x"), r"weight 'x' is missing, infinite or negative"),
        (lambda: A.rolling("book", 2), "must hold numbers"),
        (lambda: pr.AVaR(tail="x").rolling("x", 2), "tail must be.*row 1"),
        (lambda: (0.5 * A).rolling("x", 2), "sum to 0.5"),
        (lambda: (0.5 * A + 0.5 * pr.WorstStopping(A)).rolling("x", 2), "whole path"),
    ],
)
def test_bad_input_is_named(make, message):
    frame = pl.DataFrame({"book": [*"aabb"], "x": [1, -2, 3, 4], "bad": [1.0, 2, 3, np.nan]})
    with pytest.raises(pr.PolriskError, match=message):
        frame.select(make())
