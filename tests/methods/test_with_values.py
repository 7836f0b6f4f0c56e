import polars as pl
import pytest

import polrisk as pr

TREE = pr.Tree(
    {"node": [1, 2, 3, 4], "parent": [None, 1, 1, 3], "prob": [1, 0.6, 0.4, 1], "t": [0, 1, 1, 2]}
)
LONG = {"id": [4, 2, 4, 2], "t": [2, 1, 2, 1], "plant": list("aabb"), "x": [1, 2, 10, 20]}


def added(tree):
    return tree.frame[:, 4:].to_dict(as_series=False)


@pytest.mark.parametrize(
    "ids",
    [[4, 2], [4.0, 2.0], ["4", "2"], ["4.0", "2.0"], pl.Series(["4", "2"], dtype=pl.Categorical)],
)
def test_wide_values_follow_the_ids(ids):
    values = {"Node": ids, "t": [2, 1], "x": [1.5, 2.5]}
    assert added(TREE.with_values(values)) == {"x": [None, 2.5, None, 1.5]}


def test_long_values():
    assert added(TREE.with_values(LONG, node="id", aggregate="sum")) == {"x": [None, 22, None, 11]}
    assert added(TREE.with_values(LONG, node="id", aggregate="mean")) == {
        "x": [None, 11, None, 5.5]
    }
    spread = added(TREE.with_values(LONG, node="id", names="plant"))
    assert spread == {"a": [None, 2, None, 1], "b": [None, 20, None, 10]}
    both = TREE.with_values(LONG, node="id", names="plant", columns=["x", "t"])
    assert list(added(both)) == ["x_a", "t_a", "x_b", "t_b"]
    with pytest.raises(pr.TreeError, match=r"several rows.*2 nodes \(2, 4\).*aggregate='sum'"):
        TREE.with_values(LONG, node="id")


def test_a_sum_neither_skips_a_blank_nor_overflows():
    values = {"node": [2, 2, 4, 4], "x": pl.Series([1, None, 2**30, 2**30], dtype=pl.Int32)}
    assert added(TREE.with_values(values, aggregate="sum")) == {"x": [None, None, None, 2**31]}


def test_both_kinds_of_mismatch_are_reported_together():
    values = {"node": [2, 9, 9], "x": [1, 2, 3]}
    with pytest.raises(pr.TreeError) as raised:
        TREE.with_values(values)
    assert [problem.partition(". ")[0] for problem in raised.value.problems] == [
        "Leaves have no values: 1 node (4)",
        "Values have no node: 1 id (9)",
    ]
    with pytest.warns(pr.PolriskWarning, match="Values have no node"):
        tree = TREE.with_values(values, missing="ignore", extra="warn")
    assert added(tree) == {"x": [None, 1, None, None]}


def test_a_gap_among_inner_nodes_is_a_warning():
    with pytest.warns(pr.PolriskWarning, match=r"Nodes have no values: 1 node \(3\)"):
        TREE.with_values({"node": [1, 2, 4], "x": [1, 2, 3]})


def test_a_column_is_never_overwritten():
    with pytest.raises(pr.TreeError, match="already has a column 't'"):
        TREE.with_values({"node": [2, 4], "t": [7, 8]})


def test_a_forest_is_matched_tree_by_tree():
    forest = pr.Tree({"book": ["a", "b"], "node": [1, 1], "parent": None}, prob=None, by="book")
    values = {"book": ["b", "a"], "node": [1, 1], "x": [5, 6]}
    assert forest.with_values(values).frame["x"].to_list() == [6, 5]
    with pytest.raises(pr.TreeError, match="no column 'book'"):
        forest.with_values({"node": [1], "x": [5]})


def test_ids_in_a_file_stay_ids(tmp_path):
    tree = pr.Tree({"id": ["1", "1.1", "1.10"], "parent": [None, "1", "1"]}, node="id", prob=None)
    (tmp_path / "values.csv").write_text("ID;x\n1.10;1.234\n1.1;5\n")
    frame = tree.with_values(tmp_path / "values.csv", decimal=",").frame
    assert frame["x"].to_list() == [None, 5, 1234]


def test_a_file_of_plain_ids_meets_padded_ones(tmp_path):
    tree = pr.Tree({"node": ["007", "7"], "parent": [None, "007"]}, prob=None)
    (tmp_path / "values.csv").write_text("node,x\n7,5\n")
    assert tree.with_values(tmp_path / "values.csv").frame["x"].to_list() == [None, 5]


def test_real_inflows_summed_by_node(real_data):
    folder = real_data / "tables/brazil_hydro"
    tree = pr.read_tree(folder / "arvore.csv", node="NO", parent="NO_PAI", prob="PROB")
    tree = tree.with_values(folder / "cenarios.csv", columns="VAZAO", aggregate="sum")
    measures = {"e": pr.Expectation(), "a": pr.AVaR(tail=0.5), "x": pr.Entropic(aversion=1e-4)}
    root = tree.risk("VAZAO", measures, flows=True).filter(NO=1).select(*measures).collect()
    assert root.row(0) == pytest.approx((-214095.3247, -180616.6582, -187876.7530), abs=1e-4)


def test_real_investments_by_technology(real_data):
    folder = real_data / "tables/gep"
    names = {"node": "sc", "parent": "sc_ancestor", "prob": "pNodeProb"}
    tree = pr.read_tree(folder / "iGEP_Data_ScenarioTree.csv", **names)
    tree = tree.with_values(folder / "oGEP_Investment.csv", names="g", missing="ignore")
    root = tree.frame.row(0, named=True)
    assert (root["ocgt"], root["ccgt"], root["wind"]) == (0, 2, 50)


def test_values_with_a_bad_cell_are_not_passed_over():
    with pytest.raises(pr.TreeError, match="#REF!"):
        TREE.with_values(
            {**LONG, "x": ["1", "2", "#REF!", "4"], "y": [1] * 4}, node="id", aggregate="sum"
        )


def test_a_forests_values_need_its_by_column():
    forest = pr.Tree({"b": [1, 2], "node": [0, 0], "parent": [None, None]}, prob=None, by="b")
    with pytest.raises(pr.TreeError, match=r"In the values.*'b'.*which tree"):
        forest.with_values({"node": [0], "x": [1]})
