"""A run in pieces gives what a run in memory gives, errors and warnings included."""

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import polrisk as pr
from polrisk.scale.disk import budget
from polrisk.scale.disk.budget import parse_memory
from polrisk.util import progress
from tests.scale.cases import (
    AVAR,
    BROKEN,
    SOUND,
    TREE,
    Case,
    assert_as_in_memory,
    chain,
    forest,
    outcome,
)
from tests.support.rows import every_row
from tests.support.trees import fan_frame, random_frame

TINY = "16kB"
"""Four rows at a time."""


@pytest.fixture
def in_pieces(tmp_path):
    def run(case):
        source, output, heard = tmp_path / "tree.parquet", tmp_path / "risk.parquet", set()
        # Five to eight chunks.
        memory = 800 * case.frame.height + 1
        case.frame.write_parquet(source, row_group_size=50)
        with progress.listening(lambda activity, _: heard.add(activity)):
            pr.run(source, output, case.value, case.measure, memory=memory, **case.options)
        assert "Partitioning" in heard
        return pl.read_parquet(output)

    return run


@pytest.mark.parametrize("name", SOUND)
def test_result_is_that_of_memory(name, in_pieces):
    assert_as_in_memory(SOUND[name], lambda: in_pieces(SOUND[name]))


@pytest.mark.parametrize("name", BROKEN)
def test_error_is_that_of_memory(name, in_pieces):
    assert_as_in_memory(BROKEN[name], lambda: in_pieces(BROKEN[name]), broken=True)


@every_row()
def test_every_measure(row, in_pieces):
    case = Case(random_frame(3), measure=row.measure)
    assert_as_in_memory(case, lambda: in_pieces(case), tolerance=row.tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_one_family_at_a_time(seed, tmp_path):
    case = Case(random_frame(seed), {"flows": True, "discount": "level"}, pr.AVaR(tail="level"))
    case.frame.write_parquet(source := tmp_path / "tree.parquet")
    pr.run(source, source, "x", case.measure, memory=1, **case.options)
    assert_frame_equal(pl.read_parquet(source), case.in_memory())


@pytest.mark.parametrize("output", ["risk.parquet", "risk.arrow", "risk.csv"])
@pytest.mark.parametrize("memory", [None, "1GB", TINY])
def test_partitioned_folder(tmp_path, output, memory):
    frame = forest().rename({"node": "Node"})
    frame.write_parquet(folder := tmp_path / "books", partition_by="book")
    for file in folder.rglob("*.parquet"):
        pl.read_parquet(file).drop("book").write_parquet(file)
    frame.clear().drop("book").write_parquet(folder / "book=1" / "empty.parquet")
    pr.run(folder, tmp_path / output, "x", AVAR, by="book", memory=memory)
    expected = pr.read_tree(folder, by="book").risk("x", AVAR).collect()
    assert_frame_equal(pr.read_table(tmp_path / output), expected)


def test_arrow_batches_are_no_larger_than_a_piece(tmp_path):
    TREE.write_parquet(source := tmp_path / "tree.parquet")
    pr.run(source, output := tmp_path / "risk.arrow", "x", AVAR, memory=TINY)
    with pa.ipc.open_file(output) as file:
        assert max(len(file.get_batch(n)) for n in range(file.num_record_batches)) == 4


def test_columns_keep_their_types(in_pieces):
    frame = TREE.with_columns(
        kind=pl.col("regime").cast(pl.Enum(["wild", "calm"])),
        day=pl.date(2030, 1, 1),
        both=pl.struct("x", pl.concat_list("y", "spot")),
        nothing=None,
    )
    assert_as_in_memory(Case(frame), lambda: in_pieces(Case(frame)))


@pytest.mark.parametrize(
    "value",
    [
        pl.col("x") - pl.col("x").mean(),
        pl.col("x").cum_sum(),
        pl.col("x").max().over("regime"),
        pl.col("x").fill_null(strategy="forward"),
        pl.col("x").map_batches(lambda x: x - x.mean(), return_dtype=pl.Float64),
        pl.int_range(pl.len()),
    ],
    ids=str,
)
def test_expression_over_rows_is_refused(value, in_pieces):
    for case in Case(TREE, value=value), Case(TREE, measure=pr.Entropic(aversion=value)):
        with pytest.raises(pr.TreeError, match="depends on other rows"):
            in_pieces(case)


def test_static_measure_is_refused(in_pieces):
    with pytest.raises(pr.MeasureError, match="needs a nested measure"):
        in_pieces(Case(TREE, measure=pr.Static(AVAR)))


class TestPastTheLimits:
    @pytest.fixture(autouse=True)
    def _low_limits(self, monkeypatch):
        monkeypatch.setattr(budget, "ALWAYS_FITS", 10)

    def test_wide_family(self, in_pieces):
        with pytest.raises(pr.TreeError, match=r"all its children in memory.*1 node \(0\)"):
            in_pieces(Case(fan_frame(range(100), [0.01] * 100)))

    def test_deep_tree(self, in_pieces):
        with pytest.raises(pr.TreeError, match="stages, more than fit"):
            in_pieces(Case(chain(100)))

    def test_wrong_parent_column(self, in_pieces):
        with pytest.raises(pr.TreeError, match=r"no parent row.*100 rows"):
            in_pieces(Case(chain(100).with_columns(pl.col("parent") + 1000)))

    @pytest.mark.parametrize(
        "marker", [pl.lit(None, pl.Int64), pl.lit(-1), pl.col("node")], ids=str
    )
    def test_any_number_of_plain_roots(self, in_pieces, marker):
        parent = pl.when(pl.col("node") % 2 == 1).then("parent").otherwise(marker)
        case = Case(chain(100).with_columns(parent))
        assert_as_in_memory(case, lambda: in_pieces(case))


def test_row_group_past_the_budget_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(budget, "SMALL_ROW_GROUP", 0)
    source, output = tmp_path / "tree.parquet", tmp_path / "risk.parquet"
    # 40 kB that cannot be compressed, against 25 kB to work in.
    noise = np.random.default_rng(0).normal(size=(200, 25))
    case = Case(chain(200).with_columns(noise=pl.Series(noise)))
    case.frame.write_parquet(source)
    with pytest.warns(pr.PolriskWarning, match="smaller row_group_size"):
        pr.run(source, output, "x", AVAR, memory="100kB")
    assert_frame_equal(pl.read_parquet(output), case.in_memory())
    case.frame.write_parquet(source, row_group_size=20)
    assert not outcome(lambda: pr.run(source, output, "x", AVAR, memory="100kB"))[1]


def test_too_small_a_budget_names_one_that_works():
    sample = pl.DataFrame({"node": np.arange(10)})
    with pytest.raises(pr.PolriskError, match="Give at least") as refusal:
        budget.Budget.of(1000, 10**8, sample, 2)
    assert not budget.Budget.of(
        parse_memory(str(refusal.value).split('"')[1]), 10**8, sample, 2
    ).fits


@pytest.mark.parametrize("memory", ["lots", "-1GB", "0", 0, True, float("nan"), "2 GBs"])
def test_odd_budget_is_refused(memory):
    with pytest.raises(pr.PolriskError, match="memory must be a size"):
        pr.run("tree.parquet", "risk.parquet", "x", AVAR, memory=memory)


def test_only_parquet_is_read_in_pieces(tmp_path):
    TREE.write_csv(source := tmp_path / "tree.csv", separator="|")
    with pytest.raises(pr.TreeError, match="only Parquet"):
        pr.run(source, tmp_path / "risk.csv", "x", AVAR, memory=TINY)
    pr.run(source, tmp_path / "risk.csv", "x", AVAR, memory="1GB", separator="|")
    assert_frame_equal(pr.read_table(tmp_path / "risk.csv"), Case(TREE).in_memory())
