import json

import pytest

import polrisk as pr

COLUMNS = {"node": ["r", "u", "d"], "parent": [None, "r", "r"], "prob": [1, 0.6, 0.4]}
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]
NESTED = {
    "node": "r",
    "prob": 1,
    "children": [{"node": "u", "prob": 0.6, "children": []}, {"node": "d", "prob": "40%"}],
}
LAYOUTS = {
    "records": RECORDS,
    "records under a key": {"title": "x", "tags": ["a"], "nodes": RECORDS},
    "arrays": {"title": "x", **COLUMNS},
    "arrays under a key": {"tree": COLUMNS, "meta": {"v": 1}},
    "nested": NESTED,
    "nested in a list": [NESTED],
    "nested under a key": {"tree": NESTED},
    "by id": {r["node"]: {"parent": r["parent"], "prob": r["prob"]} for r in RECORDS},
    "pandas columns": {name: dict(enumerate(values)) for name, values in COLUMNS.items()},
    "pandas index": dict(enumerate(RECORDS)),
    "pandas split": {"columns": list(COLUMNS), "data": [list(r.values()) for r in RECORDS]},
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="tree.json", **options):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return pr.read_tree(tmp_path / name, **options).frame.to_dict(as_series=False)

    return read


@pytest.mark.parametrize("document", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(read, document):
    assert read(document) == COLUMNS


@pytest.mark.parametrize("name", ["tree.jsonl", "tree.ndjson", "tree.json", "tree"])
def test_lines(read, name):
    assert read("\r\n\n".join(map(json.dumps, RECORDS)), name) == COLUMNS


@pytest.mark.parametrize(
    ("parents", "first"),
    [([None, 0, 0], 0), ([-1, 0, 0], 0), ([0, 0, 0], 0), ([0, 1, 1], 1), ([None, 1, 1], 1)],
)
def test_parallel_arrays_need_no_ids(read, parents, first):
    tree = read({"parent": parents, "prob": [1, 0.6, 0.4], "state": [5, 6, 7]})
    assert tree["node"] == [first, first + 1, first + 2]


def test_positions_are_not_guessed(read):
    with pytest.raises(pr.TreeError, match="from 0 or from 1"):
        read({"parent": [None, None, 1, 1]}, prob=None)
    with pytest.raises(pr.TreeError, match="Did you mean 'id'"):
        read({"id": [2, 0, 1], "parent": [None, 2, 2]}, prob=None)


def test_nested_records_without_ids_are_numbered(read):
    up = {"name": "up", "children": [{"name": "up"}]}
    tree = read({"name": "now", "children": [up, {"name": "down"}]}, prob=None)
    assert tree == {
        "node": [0, 1, 2, 3],
        "parent": [None, 0, 1, 0],
        "name": ["now", "up", "up", "down"],
    }


def test_ids_written_as_numbers_keep_their_spelling(read):
    tree = read('{"node": [1, 1.1, 1.10], "parent": [null, 1, 1]}', prob=None)
    assert tree["node"] == ["1", "1.1", "1.10"]
    assert read({"node": [1, 2], "parent": [float("nan"), 1.0]}, prob=None)["parent"] == [None, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"node": 1},\n{"node": 2},]', "not valid JSON on line 2"),
        ('{"node": [1, 2], "parent": [null]}', "'node' has 2, 'parent' has 1"),
        ('[{"node": 1, "node": 2}]', "key 'node' twice"),
        ('[{"node": 1}, 5]', "Item 2"),
        ('{"node": 1, "children": [{"node": 2, "parent": 3}]}', "is nested under 1"),
        ('[{"node": "\\ud800"}]', "surrogate"),
        ("[" + "9" * 5000 + "]", "too many digits"),
        ("7", "list of records"),
        ("[]", "empty"),
        ("[" * 1_000_000, "1,000,000 brackets deep.*POLRISK_MAX_NESTING"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(pr.TreeError, match=message):
        read(text)


def test_the_nesting_limit_is_adjustable_and_ignores_text(read, monkeypatch):
    chain = '{"children": [' * 150 + json.dumps({"note": '\\"' + "[" * 999}) + "]}" * 150
    with pytest.raises(pr.TreeError, match="301 brackets deep"):
        read(chain, prob=None)
    monkeypatch.setenv("POLRISK_MAX_NESTING", "1e9")
    assert len(read(chain, prob=None)["node"]) == 151
    with pytest.raises(pr.TreeError, match="too deeply"):
        read("[" * 1_000_000)
