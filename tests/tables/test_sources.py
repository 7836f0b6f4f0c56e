"""Globs, folders, gzip, and what is no readable file."""

import gzip

import polars as pl
import pytest

import polrisk as pr
from polrisk.tables.locate import local_path

TREE = pl.DataFrame({"node": [1, 2, 3], "parent": [None, 1, 1], "prob": [1.0, 0.6, 0.4]})


@pytest.mark.parametrize("extension", ["parquet", "arrow", "csv.gz", "jsonl"])
def test_parts_are_read_in_natural_order(tmp_path, extension):
    for row, number in enumerate([1, 2, 10]):
        pr.write_table(TREE[row], tmp_path / f"part-{number}.{extension}")
    (tmp_path / "_SUCCESS").touch()
    for source in (tmp_path, tmp_path / f"part-*.{extension}", tmp_path / "*"):
        assert pr.read_tree(source).frame.equals(TREE)


@pytest.mark.parametrize("extension", ["parquet", "csv"])
def test_folders_named_key_equals_value_become_columns(tmp_path, extension):
    for book in ("007", "7", "a%2Fb"):
        folder = tmp_path / "run=9" / f"book={book}" / "year=2030"
        folder.mkdir(parents=True)
        pr.write_table(TREE, folder / f"part.{extension}")
    frame = pr.read_tree(tmp_path / "run=9", by="book").frame
    assert frame.columns == [*TREE.columns, "book", "year"]
    assert sorted(set(frame.select("book", "year").rows())) == [
        ("007", 2030),
        ("7", 2030),
        ("a/b", 2030),
    ]


def test_ids_keep_their_spelling_across_parts(tmp_path):
    (tmp_path / "a.csv").write_text("node,parent\n1,\n7,1\n")
    (tmp_path / "b.csv").write_text("node,parent\n007,7\n")
    assert pr.read_tree(tmp_path, prob=None).frame["node"].to_list() == ["1", "7", "007"]


def test_unrelated_files_are_not_stacked(tmp_path):
    pr.write_table(TREE, tmp_path / "tree.csv")
    pr.write_table({"node": [1], "x": [2]}, tmp_path / "values.csv")
    with pytest.raises(pr.TreeError, match="not parts of one table"):
        pr.read_table(tmp_path)
    pr.write_table(TREE, tmp_path / "tree.parquet")
    with pytest.raises(pr.TreeError, match="several formats"):
        pr.read_table(tmp_path)


@pytest.mark.parametrize("name", ["tree [1]*.parquet", "TREE.CSV"])
def test_an_existing_name_is_no_pattern(tmp_path, name):
    pr.write_table(TREE, tmp_path / name)
    assert pr.read_table(tmp_path / name).equals(TREE)


@pytest.mark.parametrize("extension", ["parquet", "arrow", "xlsx", "json", "tsv"])
def test_the_content_tells_the_format_where_the_name_does_not(tmp_path, extension):
    pr.write_table(TREE, tmp_path / f"tree.{extension}")
    assert pr.read_table((tmp_path / f"tree.{extension}").rename(tmp_path / "tree")).equals(TREE)


@pytest.mark.parametrize("extension", ["parquet", "arrow"])
def test_a_truncated_file_is_named(tmp_path, extension):
    path = tmp_path / f"tree.{extension}"
    pr.write_table(TREE, path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(pr.TreeError, match=f"tree.{extension}.*damaged"):
        pr.read_tree(path)


def test_a_missing_file_gets_a_suggestion(tmp_path):
    pr.write_table(TREE, tmp_path / "tree.csv")
    with pytest.raises(pr.TreeError, match=r"no file.*Did you mean.*tree.csv"):
        pr.read_tree(tmp_path / "tre.csv")
    with pytest.raises(pr.TreeError, match="No file matches"):
        pr.read_tree(tmp_path / "*.parquet")


@pytest.mark.parametrize("url", ["https://host.invalid/t.csv", "s3://bucket/t.parquet"])
def test_a_url_is_no_path(url):
    with pytest.raises(pr.TreeError, match="only local files"):
        local_path(url)


def test_readers_and_the_writer_refuse_urls(tmp_path):
    pr.write_table(TREE, tmp_path / "tree.csv")
    readers = [pr.read_tree, pr.read_table, pr.read_smps, pr.read_pysp, pr.Tree(TREE).with_values]
    for use in [*readers, lambda path: pr.write_table(TREE, path)]:
        with pytest.raises(pr.TreeError, match="is a URL"):
            use((tmp_path / "tree.csv").as_uri())


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"1\n" * 500_000) * 5_000)
    monkeypatch.setenv("POLRISK_MAX_UNPACKED_BYTES", "1e7")
    with pytest.raises(pr.TreeError, match=r"10,000,000 bytes.*POLRISK_MAX_UNPACKED_BYTES"):
        pr.read_table(tmp_path / "bomb.csv.gz")
