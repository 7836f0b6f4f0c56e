"""The interval, and each reason for doubt."""

import numpy as np
import polars as pl
import pytest

import polrisk as pr
from benchmarks.processes import CASES, MEASURES, long_frame

MILD = pr.MeanAVaR(tail=0.1, avar_weight=0.1)


def walk(steps=6, paths=4000, seed=0):
    noise = np.random.default_rng(seed).standard_normal((steps, paths))
    return np.vstack([np.zeros(paths), noise.cumsum(axis=0)])


def doubt(paths, value, measure=MILD, **options):
    """The estimate's reason, which `risk` must give as warnings."""
    found = paths.estimate(value, measure, loss=True, **options).row(0, named=True)
    assert not found["reliable"]
    with pytest.warns(pr.PolriskWarning) as caught:
        paths.risk(value, measure, loss=True, **options).collect()
    assert " ".join(str(warning.message) for warning in caught) == found["reason"]
    return found["reason"]


def test_the_columns_and_their_agreement_with_risk():
    x = walk()
    paths = pr.Paths(long_frame(x=x))
    found = paths.estimate("x", MILD, loss=True, discount=0.9)
    names = ["risk", "expected_loss", "standard_error", "low", "high", "reliable", "reason"]
    assert found.columns == names
    assert found["risk"][0] == paths.risk("x", MILD, loss=True, discount=0.9).collect()["risk"][0]
    assert found["expected_loss"][0] == pytest.approx(0.9**6 * x[-1].mean())
    assert found.row(0)[-2:] == (True, None)
    wider = paths.estimate("x", MILD, loss=True, discount=0.9, level=0.999)
    assert (
        wider["low"][0] < found["low"][0] < found["risk"][0] < found["high"][0] < wider["high"][0]
    )


def test_the_interval_covers_and_the_error_is_the_spread_between_samples():
    rows = pl.concat(
        pr.Paths(walk(3, 1000, seed).T).estimate("value", MILD, loss=True) for seed in range(30)
    )
    assert ((rows["low"] < 3 * 0.1755) & (rows["high"] > 3 * 0.1755)).sum() >= 26
    assert rows["standard_error"].mean() == pytest.approx(rows["risk"].std(), rel=0.35)


@pytest.mark.parametrize("measure", ["cost of capital", "mean-AVaR", "AVaR 0.05"])
def test_two_hundred_paths_are_too_few_for_a_tail(measure):
    frame, state, _ = CASES["put"].simulate(200, seed=0)
    assert "too few paths" in doubt(pr.Paths(frame, state=state), "loss", MEASURES[measure][0])


def test_the_worst_case_of_a_continuous_law_is_never_reliable():
    assert "too few paths" in doubt(pr.Paths(long_frame(x=walk(1))), "x", pr.WorstCase())


def test_a_static_tail_is_checked_too():
    found = pr.Paths(walk(paths=500).T).estimate("value", pr.Static(pr.VaR(tail=0.001)))
    assert "too few paths" in found["reason"][0]


def test_a_handful_of_paths_has_no_interval():
    found = pr.Paths([[0, 1, 3], [0, 2, 1], [0, -1, 0]]).estimate("value", pr.Expectation())
    assert found.row(0)[:6] == (
        pytest.approx(-4 / 3),
        pytest.approx(-4 / 3),
        None,
        None,
        None,
        False,
    )
    assert "too few paths for an interval: 3" in found["reason"][0]


def test_weights_that_rest_on_a_few_paths():
    paths = pr.Paths(walk().T, weight=np.where(np.arange(4000) < 10, 1, 1e-9))
    assert "worth 10" in paths.estimate("value", pr.Expectation())["reason"][0]


def test_a_harsh_measure_leaves_the_sample():
    frame, state, _ = CASES["put"].simulate(4000, seed=0)
    assert "extrapolation" in doubt(pr.Paths(frame, state=state), "loss", pr.AVaR(tail=0.05))


def test_a_harsh_measure_on_independent_flows_does_not():
    flows = np.diff(walk(20), axis=0, prepend=0)
    found = pr.Paths(long_frame(x=flows)).estimate("x", pr.AVaR(tail=0.1), flows=True)
    assert found["reliable"][0]
    assert found["risk"][0] == pytest.approx(20 * 1.755, rel=0.02)


def with_memory(kind):
    x, noise = walk(8), np.diff(walk(8, seed=1), axis=0, prepend=0)
    if kind == "average":
        return {"x": x, "loss": x.cumsum(axis=0) / 9, "missing": x.cumsum(axis=0)}
    if kind == "maximum":
        return {"x": x, "loss": np.maximum.accumulate(x), "missing": np.maximum.accumulate(x)}
    for t in range(2, 9):
        if kind == "momentum":
            noise[t] += 0.4 * noise[t - 1]
        else:
            noise[t] *= np.sqrt(0.6 + 0.4 * noise[t - 1] ** 2)
    return {"x": noise.cumsum(axis=0), "loss": noise.cumsum(axis=0), "missing": noise}


@pytest.mark.parametrize("kind", ["average", "maximum", "momentum", "volatility"])
def test_a_state_that_leaves_out_the_past(kind):
    frame = long_frame(**with_memory(kind))
    assert "the past reveals: the history of" in doubt(pr.Paths(frame, state="x"), "loss")
    pr.Paths(frame, state=["x", "missing"]).risk("loss", MILD, loss=True).collect()


def test_flows_that_remember_what_the_state_does_not():
    paths = pr.Paths(long_frame(x=walk(), claims=walk(seed=1)), state="x")
    assert "the history of 'claims'" in doubt(paths, "claims", flows=True)


def leaks():
    x, noise = walk(), np.random.default_rng(9).standard_normal(4000)
    final = np.broadcast_to(x[-1], x.shape)
    return {
        "the final value": final,
        "the final value, hidden today": final * (np.arange(7) > 0)[:, None],
        "the final value with noise": final + noise,
        "the next value": np.vstack([x[1:], np.full(4000, np.nan)]),
        "the next value with noise": np.roll(x, -1, axis=0)
        + 0.5 * np.diff(walk(7, seed=8), axis=0),
    }


@pytest.mark.parametrize("kind", leaks())
def test_a_state_that_knows_the_future(kind):
    paths = pr.Paths(long_frame(x=walk(), peek=leaks()[kind]), state=["x", "peek"])
    assert "('peek') seems to know the future" in doubt(paths, "x")


@pytest.mark.parametrize(
    "peek", [pl.col("x").shift(-1).fill_null(0), pl.col("x").max(), pl.col("x").reverse().cum_sum()]
)
def test_an_expression_that_reads_later_rows(peek):
    state = ["x", (peek.over("path") * (pl.col("stage") > 0)).alias("peek")]
    assert "'peek' knows the future" in doubt(pr.Paths(long_frame(x=walk()), state=state), "x")


def test_what_is_known_at_the_date_raises_no_doubt():
    x = pl.col("x")
    lag, scaled = x.shift(1, fill_value=0).over("path"), (x - x.mean()) / x.std()
    paths = pr.Paths(long_frame(x=walk()), state=[scaled, lag, x.cum_max().over("path"), "stage"])
    assert paths.estimate("x", MILD)["reliable"][0]
    # A payment that is fixed a stage ahead, and paths that start a step from today.
    assert paths.estimate(lag, MILD, flows=True)["reliable"][0]
    assert pr.Paths(walk()[1:].T).estimate("value", MILD)["reliable"][0]


def test_a_warning_names_its_book():
    books = {"large": walk(), "small": walk(paths=100)}
    frame = pl.concat(long_frame(x=x).with_columns(book=pl.lit(name)) for name, x in books.items())
    paths = pr.Paths(frame, by="book")
    assert paths.estimate("x", MILD).select("book", "reliable").rows() == [
        ("large", True),
        ("small", False),
    ]
    with pytest.warns(pr.PolriskWarning) as caught:
        paths.risk("x", MILD).collect()
    assert str(caught[0].message).startswith("In book='small': The tail")


@pytest.mark.parametrize("level", [0, 1, 95, "0.9", True, float("nan")])
def test_a_bad_level(level):
    with pytest.raises(pr.PolriskError, match="level must be"):
        pr.Paths(walk().T).estimate("value", MILD, level=level)


@pytest.mark.parametrize("state", ["x", "other", []])
def test_a_final_value_whose_history_the_state_lacks(state):
    frame = long_frame(x=walk(), other=walk(seed=2), total=walk() + walk(seed=1))
    assert "the history of 'total'" in doubt(pr.Paths(frame, state=state), "total")


def test_a_final_value_on_every_row_is_no_history():
    x = walk()
    frame = long_frame(x=x, final=np.broadcast_to(x[-1], x.shape))
    assert pr.Paths(frame, state="x").estimate("final", MILD)["reliable"][0]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("shocks", [[1, 1, 1, 0, 0, 0, 0, 0], [1, 1, 0, 0, 1, 0, 0, 0]])
def test_steps_without_news_are_no_leak(shocks, first):
    x = (np.diff(walk(8), axis=0, prepend=0) * np.array([0, *shocks])[:, None]).cumsum(axis=0)
    assert pr.Paths(long_frame(x=x[first:])).estimate("x", MILD)["reliable"][0]


def test_a_quantile_at_the_edge_of_a_rare_event():
    rare = np.random.default_rng(3).random((4, 10_000)) < 0.005
    x = walk(3, 10_000) + 100 * (rare * (np.arange(4) > 0)[:, None]).cumsum(axis=0)
    assert "side of a gap" in doubt(pr.Paths(long_frame(x=x)), "x", MEASURES["cost of capital"][0])
