"""Names that polars would take for patterns are plain names."""

import math

import polars as pl
import pytest

import polrisk as pr

NAMES = pytest.mark.parametrize("name", ["^note$", "*", "^.*$"])
TREE = {"node": [1, 2, 3], "parent": [None, 1, 1], "prob": [1, 0.5, 0.5]}


def frame(columns):
    return pl.DataFrame(columns, strict=False)


@NAMES
@pytest.mark.parametrize("extension", ["csv", "json", "jsonl", "xlsx", "parquet", "arrow"])
def test_they_are_written_and_read_back(tmp_path, name, extension):
    for values in ([None, 1.5, math.inf], ["=1", None, "x"]):
        table = frame({name: values, **TREE})
        for part in "ab":
            pr.write_table(table, tmp_path / f"{part}.{extension}")
        assert pr.read_tree(tmp_path / f"a.{extension}").frame.rows() == table.rows()
        both = pr.read_table(tmp_path)
        assert (both.columns, both.rows()) == (table.columns, table.rows() * 2)


@NAMES
def test_in_paths(name):
    wide = frame({name: ["a", "b"], "t1": [1, 3]})
    long = frame({"path": [*"aabb"], "stage": [0, 1, 0, 1], "x": [0, 1, 0, 3]})
    trees = [
        pr.from_paths(wide, path=name),
        pr.from_paths(wide),
        pr.from_paths(frame({"path": ["a", "b"], name: [1, 3]})),
        pr.from_paths(frame({name: ["t1"], "sim1": [1], "sim2": [3]}), stage=name),
        pr.from_paths(frame({"t1": [1, 3], name: [1, 1]}), weight=name),
        pr.from_paths(long.rename({"path": name}), path=name),
        pr.from_paths(long.rename({"stage": name}), stage=name),
        pr.from_paths(long.rename({"x": name})),
        pr.from_paths(long.hstack([pl.Series(name, ["k"] * 4)]), names=name),
    ]
    assert [tree.frame.to_series(4)[1:].to_list() for tree in trees] == [[1, 3]] * len(trees)


@NAMES
def test_in_histories(name):
    days, prices = ["2024-01-04", "2024-01-03", "2024-01-02"], [4, 2, 1]
    trees = [
        pr.from_history(frame({"date": days, name: prices}), steps=1),
        pr.from_history(frame({name: days, "x": prices}), steps=1),
        pr.from_history(frame({name: [3, 2, 1], "x": prices}), steps=1, date=name),
        pr.from_history(frame({"y": [1] * 3, name: days, "x": prices}), steps=1, date=["y", name]),
    ]
    assert [tree.frame.to_series(4).to_list() for tree in trees] == [pytest.approx([4, 8])] * 4


@NAMES
def test_in_a_second_table(tmp_path, name):
    tree = pr.Tree(frame(TREE))
    for columns, options in [
        ({"node": [2, 3], name: [5, 6]}, {}),
        ({"node": [2, 2, 3], name: [1, 4, 6]}, {"aggregate": "sum"}),
        ({name: [3, 2], "x": [6, 5]}, {"node": name}),
        ({"node": [2, 3], name: ["k", "k"], "x": [5, 6]}, {"names": name}),
        ({"node": [2, 3], "kind": [name, name], "x": [5, 6]}, {"names": "kind"}),
    ]:
        pr.write_table(frame(columns), tmp_path / "values.csv")
        for source in (frame(columns), tmp_path / "values.csv"):
            assert tree.with_values(source, **options).frame.to_series(3).to_list() == [None, 5, 6]
