"""A workbook that is an input loses nothing by being the output too."""

import datetime
import decimal

import openpyxl
import polars as pl
import pytest
from click.testing import CliRunner
from openpyxl.chart import BarChart
from openpyxl.comments import Comment

import polrisk as pr
from polrisk.cli import main

AVAR = pr.AVaR(tail=0.5)
ROWS = [["node", "parent", "prob", "x"], [1, None, 1, 0], [2, 1, 0.75, 4], [3, 1, 0.25, -6]]
EXTRAS = {
    "other sheets": lambda book: book.create_sheet("notes").append(["keep me"]),
    "formulas": lambda book: book.active.cell(2, 4, "=1-1"),
    "comments": lambda book: setattr(book.active["A1"], "comment", Comment("ids", "me")),
    "charts": lambda book: book.active.add_chart(BarChart(), "H2"),
}


def workbook(path, extra=None, rows=ROWS):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if extra:
        EXTRAS[extra](book)
    book.save(path)
    return path.read_bytes()


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.mark.parametrize("extra", EXTRAS)
def test_run_refuses(tmp_path, extra):
    before = workbook(path := tmp_path / "book.xlsx", extra)
    with pytest.raises(pr.TreeError, match=f"it is an input, and would lose its .*{extra}"):
        pr.run(path, path, "x", AVAR)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "line",
    [
        "run {book} --value x --measure WorstCase() -o {book}",
        "dual {book} --value x --measure WorstCase() -o {folder}/./book.xlsx",
        "convert {book} -o {book}",
        "run {folder}/tree.csv --values {book} --values-columns x --value x"
        " --measure WorstCase() -o {book}",
    ],
)
def test_commands_refuse(tmp_path, line):
    before = workbook(book := tmp_path / "book.xlsx", "other sheets")
    (tmp_path / "tree.csv").write_text("node,parent,prob\n1,,1\n2,1,0.75\n3,1,0.25\n")
    result = command(*(word.format(book=book, folder=tmp_path) for word in line.split()))
    assert (result.exit_code, book.read_bytes()) == (1, before)
    assert "other sheets" in " ".join(result.output.split())


def test_write_table_refuses(tmp_path):
    before = workbook(path := tmp_path / "book.xlsx", "other sheets")
    with pytest.raises(pr.TreeError, match="would lose its other sheets"):
        pr.write_table(pr.read_tree(path).risk("x", AVAR), path)
    assert path.read_bytes() == before


def test_a_title_is_not_lost(tmp_path):
    before = workbook(path := tmp_path / "book.xlsx", rows=[["Signed off in May"], [], *ROWS])
    with pytest.raises(pr.TreeError, match="rows beside the table"):
        pr.run(path, path, "x", AVAR)
    assert path.read_bytes() == before


def test_a_bare_table_and_an_earlier_output_are_replaced(tmp_path):
    workbook(source := tmp_path / "book.xlsx")
    workbook(earlier := tmp_path / "earlier.xlsx", "other sheets")
    for output in earlier, source:
        pr.run(source, output, "x", AVAR)
        assert pr.read_table(output)["risk"].to_list() == [1, -4, 6]


def test_digits_that_a_cell_would_round_are_text(tmp_path):
    columns = {
        "amount": [decimal.Decimal("12345678901234567.89"), decimal.Decimal("0.10")],
        "micro": [datetime.datetime(2030, 1, 1, 0, 0, 0, 7), datetime.datetime(2030, 1, 1)],
        "nano": pl.Series([10**18 + 1, None]).cast(pl.Datetime("ns")),
    }
    pr.write_table(pl.DataFrame(columns), path := tmp_path / "out.xlsx")
    assert list(openpyxl.load_workbook(path).active.values)[1:] == [
        ("12345678901234567.89", "2030-01-01 00:00:00.000007", "2001-09-09 01:46:40.000000001"),
        (0.1, datetime.datetime(2030, 1, 1), None),
    ]
