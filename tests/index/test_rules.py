"""What a table may look like."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import polrisk as pr
from polrisk.index import matching
from tests.support import reference
from tests.support.trees import by_node, fan_frame, random_frame, worked_frame

A = pr.AVaR(tail=0.5)
WORKED = [0.6, -1, 1, -5, -1, -4, 6]
NUMBERED = {"node": [1, 2, 3, 4, 5, 6, 7], "parent": [None, 1, 1, 2, 2, 3, 3]}
UNCONDITIONAL = [1, 0.6, 0.4, 0.3, 0.3, 0.3, 0.1]


def worked(**columns):
    changed = (pl.Series(name, values, strict=False) for name, values in columns.items())
    return worked_frame().with_columns(changed)


def risks(frame, **keywords):
    return pr.Tree(frame, **keywords).risk("x", A).collect()["risk"].to_list()


@pytest.mark.parametrize("marker", [None, "", "  ", "r", "0", "-1", "-", "none", "anything"])
@pytest.mark.parametrize("own_prob", [1, 0, None, 0.3, -5])
def test_ways_to_mark_a_root(marker, own_prob):
    frame = worked_frame()
    frame[0, "parent"], frame[0, "prob"] = marker, own_prob
    assert risks(frame) == pytest.approx(WORKED)


@pytest.mark.parametrize("name", ["0", "root", "none", "-", "-1", "ルート"])
def test_a_root_may_have_any_name(name):
    frame = worked_frame().with_columns(pl.col("node", "parent").replace("r", name))
    assert risks(frame) == pytest.approx(WORKED)


@pytest.mark.parametrize(
    "ids",
    [
        range(7),
        range(-3, 4),
        [0, 2, 4, 6, 8, 10, 12],
        [5, 3, 1, 0, 2, 6, 4],
        [10**15, 7, -(10**17), 3, 2**63 - 1, -(2**63), 0],
        ["007", "7", "1.1", "1.10", "1", "1.0", " 1"],
    ],
)
@pytest.mark.parametrize("order", [range(7), [6, 5, 4, 3, 2, 1, 0], [0, 1, 3, 4, 2, 5, 6]])
def test_any_ids_in_any_order(ids, order):
    ids, order = list(ids), list(order)
    frame = worked(node=ids, parent=[None] + [ids[n] for n in (0, 0, 1, 1, 2, 2)])[order]
    assert risks(frame) == pytest.approx([WORKED[row] for row in order])


@pytest.mark.parametrize(
    ("node", "parent"),
    [
        (pl.Int8, pl.UInt64),
        (pl.Int64, pl.Float64),
        (pl.Float64, pl.Float32),
        (pl.Int64, pl.String),
        (pl.String, pl.Int64),
        (pl.Categorical, pl.Categorical),
        (pl.Enum(list("7654321")), pl.String),
    ],
)
def test_id_types_stay_untouched(node, parent):
    text = worked(**NUMBERED).cast({"node": pl.String, "parent": pl.String})
    frame = text.cast({"node": node, "parent": parent})
    result = pr.Tree(frame).risk("x", A).collect()
    assert result.drop("risk").equals(frame)
    assert result.drop("risk").schema == frame.schema
    assert result["risk"].to_list() == pytest.approx(WORKED)


def test_a_parent_written_with_decimals_matches_where_that_is_clear():
    parents = ["-", "1.0", "1.0", "2.0", "2.0", "3.0", "3"]
    assert risks(worked(node=NUMBERED["node"], parent=parents)) == pytest.approx(WORKED)
    with pytest.raises(pr.TreeError, match="Unknown parent"):
        pr.Tree(worked(node=["1", "2", "3", "2.1", "2.2", "3.1", "3.2"], parent=parents))


def test_pandas_and_arrow():
    frame = worked(**NUMBERED)
    assert risks(frame.to_arrow()) == pytest.approx(WORKED)
    assert risks(frame.to_pandas().set_index("node")) == pytest.approx(WORKED)
    mixed = frame.to_pandas().assign(parent=pd.Series(["-", 1, 1, 2, 2, 3, 3], dtype=object))
    assert risks(mixed) == pytest.approx(WORKED)


@pytest.mark.parametrize(
    "prob",
    [UNCONDITIONAL, [100, 60, 40, 50, 50, 75, 25], [100, 60, 40, 30, 30, 30, 10]],
)
def test_every_reading_gives_the_same_result(prob):
    assert risks(worked(prob=prob)) == pytest.approx(WORKED)
    structure = pr.Tree(worked(prob=prob)).structure().collect()
    assert structure["cond_prob"].to_list() == pytest.approx(worked_frame()["prob"].to_list())
    assert structure["path_prob"].to_list() == pytest.approx(UNCONDITIONAL)
    assert structure["depth"].to_list() == [0, 1, 1, 2, 2, 2, 2]
    assert structure["is_leaf"].to_list() == [False] * 3 + [True] * 4


def test_weights_and_equal_probabilities():
    assert risks(worked(prob=[0, 3, 2, 7, 7, 9, 3]), normalize=True) == pytest.approx(WORKED)
    assert risks(worked_frame().drop("prob"), prob=None)[:3] == pytest.approx([6, -1, 6])


@pytest.mark.parametrize("third", [0.333, 0.33, 33.3])
def test_rounded_probabilities_pass_with_one_warning(third):
    with pytest.warns(pr.PolriskWarning, match="1 node") as caught:
        result = pr.Tree(fan_frame([3, 6, 9], [third] * 3)).expectation("x").collect()
    assert [warning.filename for warning in caught] == [__file__]
    assert result["expectation"][0] == pytest.approx(6, abs=1e-12)


def test_slight_rounding_is_silent():
    assert risks(fan_frame([1, 1, 1], [0.333333] * 3))[0] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"node": ["r", "u", "d", "uu", "uu", "du", "dd"]}, r"duplicated: 2 rows \('uu', 'uu'\)"),
        (NUMBERED | {"node": [1, 2, 3, 4, 4, 6, 7]}, r"duplicated: 2 rows \(4, 4\)"),
        ({"node": ["r", "u", "d", None, "ud", "du", "dd"]}, r"missing: 1 row \(row 3\)"),
        ({"node": ["r", "u", "d", "", "ud", "du", "dd"]}, "id is missing"),
        (NUMBERED | {"node": [1, 2, 3, None, 5, 6, 7]}, "id is missing"),
        ({"parent": [None, "r", "r", "u", "u", "D", "D"]}, r"Unknown parent 'D': 2 rows"),
        ({"parent": ["-", "r", "r", "u", "u", "D", "D"]}, r"Unknown parent 'D': 2 rows"),
        ({"parent": ["r", "r", "r", "u", "u", "D", "D"]}, r"Unknown parent 'D': 2 rows"),
        (NUMBERED | {"parent": [0, 1, 1, 2, 2, 9, 9]}, r"Unknown parent '9': 2 rows \(6, 7\)"),
        ({"parent": [None, "r", "dd", "u", "u", "d", "d"]}, r"cycle.*2 rows \('d', 'dd'\)"),
        ({"parent": ["dd", "r", "r", "u", "u", "d", "d"]}, r"cycle.*3 rows"),
        (NUMBERED | {"parent": [None, 1, 1, 5, 6, 7, 7]}, "own parent"),
        (NUMBERED | {"parent": [None, 1, 1, 5, 6, 4, 6]}, r"cycle.*3 rows"),
        (NUMBERED | {"parent": [2, 3, 4, 5, 6, 7, 1]}, r"cycle.*7 rows"),
        ({"parent": [None, "r", "r", "u", "u", "d", None]}, "neither all 1 nor sum to 1"),
        ({"prob": [1, 0.6, 0.4, 1.5, -0.5, 0.75, 0.25]}, r"negative: 1 row \('ud'\)"),
        ({"prob": [1, 0.6, 0.4, 0.5, None, 0.75, 0.25]}, r"missing or infinite: 1 row \('ud'\)"),
        ({"prob": [1, 0.6, 0.4, 0.5, np.inf, 0.75, 0.25]}, "missing or infinite"),
        ({"prob": [1, 0.6, 0.4, 0, 0, 0.75, 0.25]}, r"all have probability zero.*\('u'\)"),
        ({"prob": [1, 0.6, 0.4, 0.5, 0.48, 0.75, 0.25]}, "'u': 0.98 instead of 1.*normalize"),
        ({"prob": [1, 0.6, 0.4, 0.3, 0.3, 0.75, 0.25]}, "miss their sum"),
        ({"prob": [1, 60, 40, 0.5, 0.5, 0.75, 0.25]}, "miss their sum"),
        ({"prob": list("1234567")}, "must hold numbers"),
        ({"node": [1, 1.1, 1.2, 4, 5, 6, 7]}, "floats such as 1.1"),
        ({"node": [True] * 7}, "integers, text or categoricals"),
        (NUMBERED | {"node": ["1", "2", "3", "02", "5", "6", "7"]}, "Read both columns as text"),
    ],
)
def test_refusals_name_the_rule_and_the_rows(columns, message):
    for frame in (worked(**columns), worked(**columns).lazy()):
        with pytest.raises(pr.TreeError, match=message):
            pr.Tree(frame)


def test_all_broken_rules_are_listed():
    frame = worked(
        node=["r", "u", "d", "uu", "uu", "du", "dd"],
        parent=[None, "r", "r", "u", "u", "d", "x"],
        prob=[1, 0.6, -0.4, 0.5, 0.5, 1, 1],
    )
    with pytest.raises(pr.TreeError) as caught:
        pr.Tree(frame)
    assert [problem[:14] for problem in caught.value.problems] == [
        "The id is dupl",
        "Unknown parent",
        "The probabilit",
    ]


def test_other_inputs_are_refused_with_a_hint():
    with pytest.raises(pr.TreeError, match="no rows"):
        pr.Tree(worked_frame().clear())
    with pytest.raises(pr.TreeError, match="read_tree"):
        pr.Tree("tree.csv")
    with pytest.raises(pr.TreeError, match=r"'parent'. Did you mean 'ancestor'.* parent="):
        pr.Tree(worked_frame().rename({"parent": "ancestor"}))


@pytest.mark.parametrize("columns", [{}, NUMBERED, {"prob": [100, 60, 40, 30, 30, 30, 10]}])
@pytest.mark.parametrize("blank", [False, True])
def test_an_edge_list_gets_its_root(columns, blank):
    whole = worked(**columns)
    edges = whole[1:]
    if blank:
        edges = edges.with_columns(pl.col("parent").replace(whole["node"][0], None))
    tree = pr.Tree(edges)
    result = tree.risk("x", A).collect()
    assert result["risk"].to_list() == pytest.approx([*WORKED[1:], WORKED[0]])
    assert result.drop("risk").schema == whole.schema
    assert result["node"][-1] == ({"r": "root", 1: 0} if blank else {"r": "r", 1: 1})[whole[0, 0]]
    assert tree.risk("x", A, flows=True).collect()["risk"][-1] == pytest.approx(1.6)
    assert risks(tree.frame) == result["risk"].to_list()


def test_an_edge_lists_root_may_need_another_type():
    frame = worked(node=NUMBERED["node"], parent=["", "top", "top", "2", "2", "3", "3"])[1:]
    for edges in (frame, frame.cast({"node": pl.String}).cast({"node": pl.Enum(list("234567"))})):
        assert by_node(pr.Tree(edges).risk("x", A))["top"] == pytest.approx(0.6)


@pytest.mark.parametrize("prob", [1, None, 100])
@pytest.mark.parametrize("marker", [None, "-"])
def test_rows_under_the_marker_can_be_separate_trees(marker, prob):
    below = [50, 50, 75, 25] if prob == 100 else [0.5, 0.5, 0.75, 0.25]
    frame = worked(parent=[None, marker, marker, *"uudd"], prob=[None, prob, prob, *below])[1:]
    assert risks(frame) == pytest.approx(WORKED[1:])


@pytest.mark.parametrize("books", [[1, 2, 3], [10**12, 5, -1], ["a", "b", None]])
@pytest.mark.parametrize("columns", [{}, NUMBERED])
def test_forests(books, columns):
    one = worked(**columns)
    parts = [one, one.with_columns(pl.col("x") * 2), one[1:]]
    forest = pl.concat(
        part.with_columns(book=pl.lit(book, pl.Series(books).dtype), desk=1)
        for part, book in zip(parts, books, strict=True)
    )
    expected = [*WORKED, *(2 * risk for risk in WORKED), *WORKED[1:], WORKED[0]]
    assert risks(forest, by="book") == pytest.approx(expected)
    assert risks(forest, by=["desk", "book"]) == pytest.approx(expected)
    with pytest.raises(pr.TreeError, match="by="):
        pr.Tree(forest)


def test_a_parent_in_another_tree_is_unknown():
    one = worked(**NUMBERED)
    forest = pl.concat([one.with_columns(book=1), one[[0, 1, 3, 4, 5, 6]].with_columns(book=2)])
    with pytest.raises(pr.TreeError, match=r"Unknown parent '3': 2 rows \(6 in book=2"):
        pr.Tree(forest, by="book")


def test_hash_collisions_are_resolved_exactly(monkeypatch):
    def few_hashes(frame):
        return frame.hash_rows().to_numpy() >> np.uint64(58) << np.uint64(58)

    monkeypatch.setattr(matching, "_hashes", few_hashes)
    frame = random_frame(0, depth=4)
    expected = reference.recursion(frame, lambda x, p, at: reference.avar(x, p, 0.5))
    assert by_node(pr.Tree(frame).risk("x", A)) == pytest.approx(expected)
    with pytest.raises(pr.TreeError, match="duplicated: 2 rows"):
        pr.Tree(pl.concat([frame, frame[:1]]))


def test_describe():
    frame = worked(prob=[1, 0.6, 0.4, 1, 0, 0.75, 0.25])[:5]
    assert pr.Tree(frame).describe().rows() == [
        (0, 1, 0, 0, 2, 2, 1.0),
        (1, 2, 1, 0, 2, 2, 1.0),
        (2, 2, 2, 1, None, None, 0.6),
    ]


ID_TYPES = [pl.UInt8, pl.Float64, pl.Decimal(9, 2), pl.String, pl.Categorical, pl.Enum([*"234567"])]


@pytest.mark.parametrize("node", ID_TYPES)
@pytest.mark.parametrize("parent", ID_TYPES)
def test_a_blank_root_is_named_whatever_the_types_of_the_ids(node, parent):
    edges = worked(node=[*"1234567"], parent=[None] * 3 + [*"2233"])[1:]
    tree = pr.Tree(edges.cast({"node": node, "parent": parent}))
    assert risks(tree.frame) == pytest.approx([*WORKED[1:], WORKED[0]])
    assert tree.risk("x", A).collect()["risk"][-1] == pytest.approx(WORKED[0])


def test_a_new_root_may_be_beyond_the_type_of_the_ids():
    edges = pl.DataFrame({"node": [0, 255], "parent": None, "prob": 0.5, "x": [1, -3]})
    tree = pr.Tree(edges.cast({"node": pl.UInt8, "parent": pl.UInt8}))
    assert by_node(tree.risk("x", A))["256"] == 3


def test_an_implied_root_has_no_cash_flow_after_new_probabilities():
    tree = pr.Tree(worked()[1:]).with_columns(pl.col("prob") * 100)
    assert tree.risk("x", A, flows=True).collect()["risk"][-1] == pytest.approx(1.6)


def test_changing_the_frame_in_place_leaves_the_tree_alone():
    frame = worked()
    tree = pr.Tree(frame)
    frame[6, "x"] = 100
    assert tree.risk("x", A).collect()["risk"].to_list() == pytest.approx(WORKED)


@pytest.mark.parametrize("engine", ["auto", "polars"])
def test_a_column_may_have_a_blank_name(engine):
    """As polars reads the index that pandas writes to a CSV file."""
    frame = worked().with_row_index("")
    result = pr.Tree(frame).risk("x", A, engine=engine).collect()
    assert result.columns == [*frame.columns, "risk"]
    assert result["risk"].to_list() == pytest.approx(WORKED)
    chain = pr.MarkovChain([[1.0]], {"node": ["a"], "": [2]})
    assert chain.risk("", A, horizon=1).collect().select("", "risk").row(0) == (2, -2)


@pytest.mark.parametrize("name", ["*", "^a$"])
def test_names_that_polars_reads_as_patterns(name):
    tree = pr.Tree(worked().rename({"x": name}))
    assert tree.acceptable(name, A).collect()["risk"].to_list() == pytest.approx(WORKED)
    frame = worked().rename({"node": name})
    assert frame.select(pr.risk("x", A, node=name))["risk"].to_list() == pytest.approx(WORKED)
    with pytest.raises(pr.TreeError, match="as a pattern"):
        pr.Tree(frame, node=name)


def test_a_value_may_add_up_a_selection_of_columns():
    halves = {f"part{n}": pl.col("x") / 8 for n in range(8)}
    tree = pr.Tree(worked().lazy().with_columns(**halves))
    result = tree.risk(pl.sum_horizontal(pl.col("^part.*$")), A).collect()
    assert result["risk"].to_list() == pytest.approx(WORKED)
    with pytest.raises(pr.TreeError, match="must give one column, not 8"):
        tree.risk(pl.col("^part.*$"), A).collect()


def test_keywords_of_the_wrong_type_are_refused():
    with pytest.raises(pr.TreeError, match="take column names, not 5"):
        pr.Tree(worked(), by=5)
    with pytest.raises(pr.TreeError, match="normalize must be True or False"):
        pr.Tree(worked(), normalize="no")
    with pytest.raises(pr.TreeError, match="not None"):
        pr.risk("x", A, node=None)
    tree = pr.Tree(worked().with_columns(key=[1, 2]))
    with pytest.raises(pr.MeasureError, match="cannot be keys"):
        tree.risk("x", pr.ByColumn("key", {1: A})).collect()


@pytest.mark.parametrize("engine", ["auto", "polars"])
def test_single_precision_does_not_move_a_quantile(engine):
    def var(frame, tail):
        result = pr.Tree(frame).risk("x", pr.VaR(tail=tail), loss=True, engine=engine)
        return result.collect()["risk"][0]

    assert var(fan_frame([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4]).cast({"prob": pl.Float32}), 0.3) == 5
    tenths = fan_frame(range(1, 11), [0.1] * 10).with_columns(level=pl.lit(0.7, pl.Float32))
    assert var(tenths, "level") == 3


def test_pandas_columns_that_polars_has_no_type_for():
    frame = worked().to_pandas().assign(wave=1j, key=[10**30] * 7)
    assert risks(frame) == pytest.approx(WORKED)
    with pytest.raises(pr.TreeError, match="several columns called"):
        pr.Tree(frame.rename(columns={"wave": 0, "key": "0"}))
