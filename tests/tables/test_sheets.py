"""What spreadsheets put in and around a table."""

import datetime

import pytest
import xlsxwriter

import polrisk as pr

PATHS = "sim,t0,t1\na,0,1.5\nb,0,3\nc,0,-1\nd,0,2\n"
TREE = "node,parent,prob,x\n1,,1,\n2,1,0.6,1\n3,1,0.4,2\n"


@pytest.fixture
def save(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "rows",
    [
        "Mean,0,1.38\nMin,0,-1\nMax,0,3\n",
        "\nStd. dev.,0,1.70\nP95,0,2.85\n",
        "Máximo,0,3\n",
        ",0,5.5\n",
    ],
)
def test_statistics_below_paths_are_no_paths(save, rows):
    with pytest.warns(pr.PolriskWarning, match="left out.*summary"):
        assert pr.read_table(save(PATHS + rows))["t1"].to_list() == [1.5, 3, -1, 2]


def test_a_weighted_total_is_no_node(save):
    with pytest.warns(pr.PolriskWarning, match="line 5 was left out"):
        assert pr.read_tree(save(TREE + "Expected,,,1.4\n")).frame["node"].to_list() == [1, 2, 3]


@pytest.mark.parametrize("text", [PATHS + "Total,0,20\n", "sim,t1\ndry,10\nwet,30\naverage,20\n"])
def test_a_doubtful_summary_is_kept_and_named(save, text):
    with pytest.warns(pr.PolriskWarning, match="was read as data"):
        assert pr.read_table(save(text))["t1"][-1] == 20


@pytest.mark.parametrize("text", [PATHS + "P50,0,20\n", PATHS + ",0,20\n"])
def test_other_last_rows_are_data(save, text):
    assert pr.read_table(save(text))["t1"][-1] == 20


def test_comments_between_rows_are_no_nodes(save):
    assert pr.read_tree(save(TREE.replace("\n2", "\n# stage 1\n2"))).frame["node"].sum() == 6
    assert len(pr.read_tree(save("node,parent\na,# 1\n# 1,\nb,# 1\n"), prob=None)) == 3


@pytest.mark.parametrize(
    "cells",
    [
        [" $1,200.50 ", " $-   ", " $   (3.00)"],
        ["1.200,50 €", " -   € ", "-3,00 €"],
        ["R$ 1.200,50", "R$ -", "-R$ 3,00"],
        ["CHF 1'200.50", "CHF 0.00", "CHF -3.00"],
        ["1 200,50 kr.", "0 kr.", "-3 kr."],
    ],
)
def test_accounting_formats(save, cells):
    text = "a;x\n" + "".join(f"k;{cell}\n" for cell in cells)
    assert pr.read_table(save(text))["x"].to_list() == [1200.5, 0, -3]


@pytest.mark.parametrize(
    ("cells", "warning", "values"),
    [
        (["$5", "€6"], r"mixes the currencies \$, €", ["$5", "€6"]),
        (["5%", "3"], "no % sign.*line 3", [0.05, 3]),
        (["1,5", "#WERT!", "2,5"], "'#WERT!' on line 3", ["1,5", "#WERT!", "2,5"]),
    ],
)
def test_mixed_units_are_named(save, cells, warning, values):
    with pytest.warns(pr.PolriskWarning, match=warning):
        table = pr.read_table(save("a;x\n" + "".join(f"k;{cell}\n" for cell in cells)))
    assert table["x"].to_list() == values


@pytest.mark.parametrize("years", [1, 20])
def test_months_prove_no_decimal_point(save, years):
    months = [f"{month:02}.{2000 + year}" for year in range(years) for month in range(1, 13)]
    table = pr.read_table(save("Monat;x;y\n" + "".join(f"{m};1.250;0,5\n" for m in months)))
    assert table.rows() == [(month, 1250, 0.5) for month in months]
    assert pr.read_table(save("a,rate\nx,1.2024\ny,1.1995\n"))["rate"].to_list() == [1.2024, 1.1995]


@pytest.mark.parametrize(
    "text",
    [
        "sim1,0,1,2\nsim2,0,-1,0\n",
        "up,100,105\ndown,100,95\n",
        "2020-01,7\n2020-02,9\n",
        "0,1,2\n0,-1,0\n",
    ],
)
def test_a_first_row_like_the_second_is_not_taken_for_a_header(save, text):
    with pytest.raises(pr.TreeError, match="header=False"):
        pr.read_table(save(text))


def test_blanks_match_underscores_in_names(save):
    tree = pr.read_tree(save("No,No  Pai\n1,0\n2,1\n"), node="NO", parent="NO_PAI", prob=None)
    assert tree.frame.to_dict(as_series=False) == {"NO": [1, 2], "NO_PAI": [0, 1]}
    table = pr.read_table(save("P Node,x 1 2\n1,2\n"), ids=["pNode", "x12"])
    assert table.columns == ["pNode", "x 1 2"]
    assert pr.read_table(save("A B,A_B\n1,07\n"), ids="a_b").columns == ["A B", "a_b"]


def test_a_merged_cell_stands_in_each_of_its_rows(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:B2", "Title")
        sheet.write_row("A3", ["node", "parent"])
        sheet.write_column("A4", ["r", "a", "b"])
        sheet.merge_range("B5:B8", "r")
    tree = pr.read_tree(tmp_path / "book.xlsx", prob=None)
    assert tree.frame.rows() == [("r", None), ("a", "r"), ("b", "r")]


@pytest.mark.parametrize("name", ["nodes", "ids", "key", "index"])
def test_ids_under_another_name_are_not_replaced_by_positions(save, name):
    path = save(f'{{"{name}": [2, 0, 1, 3], "parent": [1, null, 0, 0]}}', "tree.json")
    with pytest.raises(pr.TreeError, match="no column 'node'"):
        pr.read_tree(path, prob=None)


def test_a_blank_part_leaves_the_type_to_the_others(save, tmp_path):
    save("a,day,x\n1,,NA\n", "1.csv")
    save("a,day,x\n2,2020-01-31,1.5\n", "2.csv")
    assert pr.read_table(tmp_path).rows() == [(1, None, None), (2, datetime.date(2020, 1, 31), 1.5)]
    save("a,day,x\n3,5,2\n", "3.csv")
    with pytest.raises(pr.TreeError, match=r"'day' holds Int64 in .*3\.csv, but Date"):
        pr.read_table(tmp_path)
