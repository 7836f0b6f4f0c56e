import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polrisk as pr

LONG = pl.DataFrame({"stage": [10, 2, 10, 2], "value": [5, -1, 9, 1], "prob": [50.0, 25, 50, 75]})


@pytest.mark.parametrize(
    "stages",
    [
        [{-1: 0.25, 1: 0.75}, [5, 9]],
        [{"value": [-1, 1], "prob": [0.25, 0.75]}, pl.Series([5, 9])],
        LONG,
    ],
)
def test_the_product_by_hand(stages):
    expected = {
        "node": range(7),
        "parent": [None, 0, 0, 1, 1, 2, 2],
        "prob": [1.0, 0.25, 0.75, 0.5, 0.5, 0.5, 0.5],
        "stage": [0, 1, 1, 2, 2, 2, 2],
        "value": [None, -1.0, 1, 5, 9, 5, 9],
    }
    assert_frame_equal(pr.from_stages(stages).frame, pl.DataFrame(expected, strict=False))


@pytest.mark.parametrize("lattice", [False, True])
@pytest.mark.parametrize("root", [None, 3])
def test_the_risk_of_independent_flows_adds_up(lattice, root):
    losses = {5: 0.1, 4: 0.2, 6: 0.3, 2: 0.4}
    built = pr.from_stages([losses] * 3, lattice=lattice, root=root, value="cost")
    result = built.risk("cost", pr.AVaR(tail=0.5), flows=True, loss=True).collect()
    assert result.height == (13 if lattice else 85)
    assert result["risk"][0] == pytest.approx(3 * 5.4 + (root or 0))


def test_stages_may_have_different_variables(tmp_path):
    pl.DataFrame({"rain": [1, 2]}).write_csv(tmp_path / "rain.csv")
    tree = pr.from_stages([tmp_path / "rain.csv", {"price": [7]}], prob=None, root={"price": 6})
    assert tree.frame.select("rain", "price").rows() == [
        (None, 6),
        (1, None),
        (2, None),
        (None, 7),
        (None, 7),
    ]


def test_weights_must_be_declared():
    with pytest.raises(pr.TreeError, match="stage 2"):
        pr.from_stages([[1], {1: 1, 2: 3}])
    tree = pr.from_stages([[1], {1: 1, 2: 3}], normalize=True)
    assert tree.frame["prob"].to_list() == [1, 1, 0.25, 0.75]


@pytest.mark.parametrize(
    ("stages", "options", "cause"),
    [
        ([range(10)] * 12, {}, "1,111,111,111,111 nodes"),
        ([range(10)] * 400, {}, "over the limit"),
        ([range(10)] * 3, {"lattice": True, "max_nodes": 100}, "over the limit"),
        ([], {}, "at least one"),
        ([[1], []], {}, "at least one"),
        ([{1: -0.5, 2: 1.5}], {}, "negative"),
        ([[[1, 2], [3, 4]]], {}, "flat list"),
        (LONG.rename({"prob": "probability"}), {}, "Did you mean 'probability'"),
        (LONG, {"prob": None}, "looks like probabilities"),
    ],
)
def test_bad_stages_are_refused(stages, options, cause):
    with pytest.raises(pr.TreeError, match=cause):
        pr.from_stages(stages, **options)


def test_a_files_names_match_in_any_case(tmp_path):
    file = tmp_path / "table.csv"
    file.write_text("Sim,Stage,Prob,Net PnL\n1,1,25%,2\n2,1,75%,4\n")
    for tree in (
        pr.from_stages(file, value="net_pnl"),
        pr.from_paths(file, path="sim", stage="stage", weight="prob", value="net_pnl"),
    ):
        assert tree.expectation("net_pnl").collect()["expectation"][0] == 3.5
    file.write_text("Day,Price\n3,8\n1,2\n2,4\n")
    assert pr.from_history(file, steps=1, date="day", value="price").frame["price"][0] == 8
