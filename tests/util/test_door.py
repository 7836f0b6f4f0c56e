"""Data from Python: it is copied, and nothing in it is cut, unmasked or paired wrongly."""

import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import polrisk as pr
from tests.support.trees import worked_frame

A = pr.AVaR(tail=0.5)
FAN = {"node": ["r", "u", "d"], "parent": [None, "r", "r"], "prob": [1, 0.75, 0.25]}
EDGES = {name: column[1:] for name, column in FAN.items()}


def first(query):
    return query.collect()["risk"][0]


def chain_risk(chain):
    return chain.risk("x", A, horizon=1).filter(stage=0, node="r")


def as_pandas(columns):
    return pd.DataFrame(columns, copy=False)


def with_x(owner, x):
    return owner.with_columns(x=x)


ENTRANCES = {
    "dict": lambda x: pr.Tree(FAN | {"x": x}).risk("x", A),
    "with_values": lambda x: pr.Tree(FAN).with_values({"node": FAN["node"], "x": x}).risk("x", A),
    "lattice": lambda x: pr.Lattice(EDGES, {"node": FAN["node"], "x": x}).risk("x", A),
    "chain": lambda x: chain_risk(pr.MarkovChain(EDGES, {"node": FAN["node"], "x": x})),
}
FOR_ARRAYS = {
    **ENTRANCES,
    "pandas": lambda x: pr.Tree(as_pandas(FAN | {"x": x})).risk("x", A),
    "pandas series": lambda x: pr.Tree(FAN | {"x": pd.Series(x, copy=False)}).risk("x", A),
    "arrow": lambda x: pr.Tree(pa.table(FAN | {"x": x})).risk("x", A),
    "polars": lambda x: pr.Tree(pl.DataFrame(FAN | {"x": x}, strict=False)).risk("x", A),
    "lazy": lambda x: pr.Tree(pl.LazyFrame(FAN | {"x": x}, strict=False)).risk("x", A),
    "with_columns": lambda x: with_x(pr.Tree(FAN), x).risk("x", A),
    "with a series": lambda x: pr.Tree(FAN).with_columns(pl.Series("x", x)).risk("x", A),
    "with a literal": lambda x: with_x(pr.Tree(FAN), pl.lit(x)).risk("x", A),
    "lattice columns": lambda x: with_x(pr.Lattice(EDGES, {"node": FAN["node"]}), x).risk("x", A),
    "chain columns": lambda x: chain_risk(with_x(pr.MarkovChain(EDGES, FAN["node"]), x)),
    "a literal value": lambda x: pr.Tree(FAN).risk(pl.lit(x), A),
}


@pytest.mark.parametrize("entrance", FOR_ARRAYS)
def test_a_later_change_to_an_array_changes_no_result(entrance):
    x, queries = np.array([0.0, 4, 0]), []
    for bad in (-6, -20, -100):
        x[2] = bad
        queries.append(FOR_ARRAYS[entrance](x))
    assert list(map(first, queries)) == pytest.approx([1, 8, 48])


TREE = pr.Tree(FAN | {"x": [0, 4, -6]})
ENTROPIC = pr.Entropic(aversion=1)
READERS_OF_A_MODEL = {
    "expectation": lambda q: TREE.expectation("x", q),
    "penalty": lambda q: TREE.penalty(ENTROPIC, q),
    "doob": lambda q: TREE.doob("x", ENTROPIC, q),
    "asymptotics": lambda q: TREE.asymptotics("x", ENTROPIC, q),
    "paste": lambda q: TREE.paste("prob", q, at=["r"]),
    "ByColumn": lambda q: TREE.risk("x", pr.ByColumn(q.last() > 0.6, {True: A, False: ENTROPIC})),
    "pr.risk": lambda q: TREE.frame.lazy().select(pr.risk(q, A, prob=q)),
    "pr.expectation": lambda q: TREE.frame.lazy().select(pr.expectation(q, q)),
    "agg": lambda q: TREE.frame.lazy().select(ENTROPIC.agg(q, q)),
    "rolling": lambda q: TREE.frame.lazy().select(ENTROPIC.rolling(q, 2, prob=q)),
}


@pytest.mark.parametrize("reader", READERS_OF_A_MODEL)
def test_nor_does_a_change_to_an_array_in_an_expression(reader):
    q = np.array([1, 0.5, 0.5])
    query = READERS_OF_A_MODEL[reader](pl.lit(q))
    before = query.collect().rows()
    q[1:] = 0.1, 0.9
    assert query.collect().rows() == before
    assert READERS_OF_A_MODEL[reader](pl.lit(q)).collect().rows() != before


@pytest.mark.parametrize("change", [{"prob": [1, 0.5, 0.5]}, {"parent": [None, "r", "u"]}])
@pytest.mark.parametrize("step", [1, -1])
def test_a_lazy_source_never_gives_old_structure_with_new_values(tmp_path, change, step):
    def write(columns):
        wide = FAN | {f"other{n}": [0, 0, 0] for n in range(6)} | columns
        pl.DataFrame(wide, strict=False)[:: step if columns["x"][0] else 1].write_csv(file)

    file = tmp_path / "wide.csv"
    write({"x": [0, 4, -6]})
    same, changed = pr.Tree(pl.scan_csv(file)), pr.Tree(pl.scan_csv(file))
    write({"x": [1, 4, -20], "prob": [1, 0.75, 0.25 + 1e-16]})
    assert first(same.risk("x", A)) == pytest.approx(8)
    write({"x": [1, 4, -20]} | change)
    with pytest.raises(pr.TreeError, match="source gave other rows"):
        first(changed.risk("x", A))


def test_nor_does_a_change_to_a_pandas_frame_its_probabilities_or_a_parameter():
    frame, tail = pd.DataFrame(FAN | {"x": [0.0, 4, -6]}), np.full(3, 0.5)
    query = pr.Tree(frame).risk("x", pr.AVaR(tail=pl.lit(tail)))
    frame.loc[2, "x"], frame.loc[1, "prob"], frame.loc[2, "prob"], tail[0] = -20, 0.5, 0.5, 0.1
    assert query.collect().select("prob", "risk").rows() == [(1, 1), (0.75, -4), (0.25, 6)]


@pytest.mark.parametrize(
    "x",
    [
        [np.int64(0), 4.9, -6.5],
        (np.int8(0), np.float32(4.9), -6.5),
        [np.bool_(False), Decimal("4.9"), Fraction(-13, 2)],
        [np.array(0), np.array(4.9), -6.5],
        np.array([np.int64(0), 4.9, -6.5], dtype=object),
        np.array([0, 4.9, -6.5], dtype=np.longdouble),
        pd.Series([False, 4.9, Fraction(-13, 2)]),
        pd.Series(pd.arrays.SparseArray([0, 4.9, -6.5])),
    ],
    ids=repr,
)
def test_mixed_numbers_are_not_cut(x):
    for entrance in ENTRANCES.values():
        assert first(entrance(x)) == pytest.approx(0.8, abs=1e-12)
    assert A.of(x, [0, 3, 1]) == pytest.approx(0.8, abs=1e-12)


def test_a_narrow_first_entry_does_not_set_the_type():
    columns = {"node": [np.int8(1), 300, -5], "parent": [None, np.uint8(1), 1], "prob": FAN["prob"]}
    frame = pr.Tree(columns | {"x": [np.float32(0), 1e-60, 16777217]}).frame
    assert frame["node"].to_list() == [1, 300, -5]
    assert frame["x"].to_list() == [0, 1e-60, 16777217]
    chain = pr.MarkovChain([[0.5, 0.5], [0.5, 0.5]], [np.int8(1), 300])
    assert chain.states["node"].to_list() == [1, 300]


def test_times_among_dates_are_kept():
    when = [datetime.date(2020, 1, 1), datetime.datetime(2020, 1, 1, 5), None]
    assert pr.Tree(pd.DataFrame(FAN | {"when": when})).frame["when"][1] == when[1]


@pytest.mark.parametrize(
    "x",
    [
        np.ma.masked_equal([4, -6, -999.0], -999),
        np.ma.masked_equal([4, -6, -999], -999),
        np.ma.masked_equal(np.array([4, -6, -999], dtype=np.float32), -999),
        [4, -6, np.ma.masked],
        [4, -6, pd.NA],
        pd.array([4, -6, None]),
    ],
    ids=repr,
)
def test_what_is_masked_is_missing(x):
    with pytest.raises(pr.TreeError, match="null, NaN or infinite"):
        A.of(x)
    assert A.of(x, [3, 1, 0]) == pytest.approx(1)
    with pytest.raises(pr.TreeError, match="weight 'prob' is missing"):
        pr.Expectation().of([1, 2, 3], x)
    with pytest.raises(pr.TreeError, match=r"null, NaN or infinite.*'d'"):
        first(ENTRANCES["dict"](x))


def test_a_mask_holds_in_rows_and_matrices():
    rows = [np.ma.masked_equal(row, -999) for row in ([0, 1.0], [0, -999.0])]
    with pytest.raises(pr.TreeError, match="value is missing"):
        pr.from_paths(rows)
    with pytest.raises(pr.TreeError, match="missing"):
        pr.MarkovChain(np.ma.masked_equal([[0.5, 0.5], [0.25, 0.75]], 0.25))


@pytest.mark.parametrize(
    "values",
    [
        np.array([1, 2j]),
        np.array([1, 2], "datetime64[D]"),
        {4: 0.75, -6: 0.25},
        {4, -6},
        [[1, 2]],
        [],
    ],
    ids=repr,
)
def test_what_is_no_list_of_numbers_is_refused(values):
    with pytest.raises(pr.TreeError, match="lists of numbers"):
        A.of(values)


@pytest.mark.parametrize("labels", [["r", "u", "d"], [0, 1, 2], [7, 3, 5]])
def test_series_are_paired_by_label(labels):
    columns = {name: pd.Series(c, index=labels) for name, c in (FAN | {"x": [0, 4, -6]}).items()}
    columns["x"] = columns["x"].iloc[[0, 2, 1]]
    assert first(pr.Tree(columns).risk("x", A)) == pytest.approx(1)
    assert A.of(columns["x"][1:], columns["prob"][1:]) == pytest.approx(1)
    values = {"node": columns["node"], "x": columns["x"]}
    assert first(pr.Tree(FAN).with_values(values).risk("x", A)) == pytest.approx(1)


def test_row_numbers_beside_other_labels_go_by_position():
    assert A.of(pd.Series({"u": 4, "d": -6}), pd.Series([0.75, 0.25])) == pytest.approx(1)
    assert A.of(pd.Series([4, -6], index=[1, 0]), [0.75, 0.25]) == pytest.approx(1)


def test_a_series_labelled_by_node_gives_values():
    x = pd.Series({"d": -6, "u": 4}, name="x").rename_axis("node")
    assert first(pr.Tree(FAN).with_values(x).risk("x", A)) == pytest.approx(1)


def test_a_doubtful_pairing_is_refused():
    x, prob = pd.Series({"r": 0, "d": -6, "u": 4}), pd.Series(FAN["prob"], index=FAN["node"])
    for message, call in [
        ("labels differ or repeat", lambda: A.of(x, prob.rename({"u": "v"}))),
        ("labels differ or repeat", lambda: A.of(pd.Series([4, -6], [1, 2]), pd.Series([3, 1]))),
        (
            "could follow either",
            lambda: pr.Tree(FAN | {"prob": prob.rename(str.upper), "x": x.rename(str.upper)}),
        ),
        ("labelled by the entries of 'node'", lambda: pr.Tree(FAN | {"x": x})),
        ("labelled by the entries", lambda: pr.Tree(dict(pd.DataFrame(FAN)) | {"x": x})),
        ("could follow either", lambda: pr.Tree(dict(pd.DataFrame(FAN)) | {"prob": prob, "x": x})),
        ("use with_values", lambda: pr.Tree(FAN).with_columns(x=x)),
        ("no order", lambda: pr.Tree(FAN | {"x": {0, 4, -6}})),
    ]:
        with pytest.raises(pr.TreeError, match=message):
            call()


@pytest.mark.parametrize("kind", [pr.WorstModel, pr.MultiplePriors])
def test_penalties_that_are_labelled_go_to_their_models(kind):
    models, costs = ["base", "stress"], pd.Series({"stress": 2, "base": 0})
    assert kind(models, costs) == kind(models, [0, 2])
    assert kind(models, costs.to_numpy()) == kind(models, [2, 0])
    with pytest.raises(pr.MeasureError, match="Label them alike"):
        kind(["base", "other"], costs)


def test_a_mixed_list_is_no_new_column():
    with pytest.raises(pr.TreeError, match=r"'x' is a list.*np\.array"):
        pr.Tree(FAN).with_columns(x=[0, 4.9, -6.5])


def test_a_list_by_stage_must_be_in_order():
    backwards = pd.Series([0.5, 0.9], index=[1, 0])
    with pytest.raises(pr.MeasureError, match="out of order"):
        pr.AVaR(tail=backwards)
    with pytest.raises(pr.TreeError, match="out of order"):
        pr.Tree(worked_frame()).reduce("x", branching=pd.Series([1, 2], index=[1, 0]))
    assert pr.AVaR(tail=backwards.sort_index()) == pr.AVaR(tail=[0.9, 0.5])


def test_paths_that_are_series_are_paired_by_stage():
    up, down = pd.Series({"t0": 0, "t1": 4}), pd.Series({"t1": -6, "t0": 0})
    assert first(pr.from_paths([up, down], weight=[3, 1]).risk("value", A)) == pytest.approx(1)


def test_single_precision_probabilities_are_short_decimals():
    probs, var = np.array([0.1, 0.9], dtype=np.float32), pr.VaR(tail=0.1)
    for stage in ({"value": [-1, 0], "prob": probs}, dict(zip([-1, 0], probs, strict=True))):
        assert first(pr.from_stages([stage]).risk("value", var)) == 0
    chain = pr.MarkovChain(np.array([probs, probs]), {"x": [-1, 0]})
    assert first(chain.risk("x", var, horizon=1)) == 0
    assert var.of([-1, 0], probs) == var.of([-1, 0], list(probs)) == 0


SWITCHES = [
    lambda on: A.of([4, -6], loss=on),
    lambda on: A.agg("x", loss=on),
    lambda on: A.agg("x", loss=on, engine="polars"),
    lambda on: A.rolling("x", 2, loss=on),
    lambda on: pr.risk("x", A, normalize=on),
    lambda on: pr.expectation("x", loss=on),
    lambda on: pr.Tree(FAN, normalize=on),
    lambda on: pr.Tree(worked_frame()).risk("x", A, flows=on),
    lambda on: pr.from_stages([[1, 2]], lattice=on),
    lambda on: pr.from_paths([[0, 1], [0, 2]], drop_missing=on),
    lambda on: pr.from_history([1, 2, 1.5], steps=1, branching=2, lattice=on),
    lambda on: pr.from_history([1, 2, 1.5], steps=1, branching=2, drop_missing=on),
]


@pytest.mark.parametrize("call", SWITCHES)
def test_a_switch_is_true_or_false(call):
    for bad in ("False", [False], 2):
        with pytest.raises(pr.PolriskError, match="must be True or False"):
            call(bad)
    for good in (np.True_, 0):
        call(good)


@pytest.mark.parametrize("name", ["^note$", "*", ""])
def test_a_name_that_polars_reads_as_a_pattern_is_carried(name):
    columns = worked_frame().to_dict()
    tree = pr.Tree(columns | {name: columns["x"] / 2})
    paths = tree.paths().collect()
    assert (paths[name] * 2).to_list() == paths["x"].to_list()
    small = tree.reduce("x", branching=1)[0].frame
    assert small[name].to_list() == pytest.approx([0, 0.5, 1.2])
    with pytest.raises(pr.TreeError, match=r"must hold numbers.*such as 'a'"):
        pr.from_stages({"stage": [1, 1], "prob": [0.5, 0.5], name: ["a", "b"]})
    assert pr.calibrate(tree, name, pr.AVaR, 0.3) == pytest.approx(0.5)
    by_value = pr.ByColumn(name, dict.fromkeys(columns["x"] / 2, A))
    assert first(tree.risk(name, by_value)) == pytest.approx(0.3)
