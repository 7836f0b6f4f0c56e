"""Headers of several rows, and first rows that only look like part of one."""

import pandas as pd
import pytest
import xlsxwriter

import polrisk as pr

PATHS = "a,11,22,33|b,-9,-18,-27|c,5,7,9|d,-3,-3,-3"
TREE = "now,,1,0|up,now,0.6,100|down,now,0.4,-250"


@pytest.mark.parametrize(
    "rows",
    [
        "Delivery,2025,2026,2027",
        ",1,2,3",
        "t,0,1,2",
        "Age,65,66,67",
        "Maturity,0.25,0.5,1",
        "Date,2025-01-31,2025-02-28,2025-03-31",
        ",2025/26,2026/27,2027/28",
        ",Jan-25,Feb-25,Mar-25",
        "Year,2025,2025,2026|,H1,H2,H1|Unit,EUR,EUR,EUR",
    ],
)
def test_rows_of_time_are_no_paths(lines, tmp_path, rows):
    text = f"scenario,t1,t2,t3|{rows}|{PATHS}"
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"strings_to_numbers": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(text.split("|")):
            sheet.write_row(number, 0, row.split(","))
    for path in (lines(text.replace(",", ";")), tmp_path / "book.xlsx"):
        with pytest.warns(pr.PolriskWarning, match="part of the header"):
            assert pr.read_table(path)["t3"].to_list() == [33, -27, 9, -3]


@pytest.mark.parametrize(
    "header",
    [
        "node,parent,prob,pnl|text,text,float,float",
        "node,parent,prob,pnl|,,1,kEUR",
        "node,parent,prob,pnl|,,,$'000",
        "node,parent,prob,pnl|Name,Parent,Probability,Result 2025|-,-,-,EUR",
        "node,parent,,|,,prob,pnl",
        "node,parent,prob,pnl|(1),(2),(3),(4)",
        "node,parent,prob,pnl|1,2,3,4",
        "node,parent,prob,pnl|,,[%],EUR|[1],[2],[3],[4]",
    ],
)
def test_rows_of_words_are_no_nodes(lines, header):
    with pytest.warns(pr.PolriskWarning, match="part of the header"):
        assert pr.read_tree(lines(f"{header}|{TREE}")).frame["pnl"].to_list() == [0, 100, -250]


def test_a_lower_header_takes_its_blanks_from_above(lines):
    tree = pr.read_tree(lines(f"node,parent,prob,Result|,,,pnl|{TREE}"), header=2)
    assert tree.frame.columns == ["node", "parent", "prob", "pnl"]


@pytest.mark.filterwarnings("ignore:.*part of the header")
def test_groups_tell_repeated_names_apart(lines, tmp_path):
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["A", "B"]], names=["Price", "Ticker"])
    days = pd.date_range("2024-01-02", periods=2, name="Date")
    pd.DataFrame([[1, 2, 3, 4]] * 2, days, columns).to_csv(tmp_path / "prices.csv")
    table = pr.read_table(tmp_path / "prices.csv")
    assert table.columns == ["Date", "Close A", "Close B", "Open A", "Open B"]
    table = pr.read_table(lines(f"scenario,2025,,2026|,H1,H2,H1|{PATHS}".replace(",", ";")))
    assert table.columns == ["scenario", "2025 H1", "2025 H2", "2026 H1"]


@pytest.mark.parametrize(
    "text",
    [
        "scenario,t1,t2,t3|gold,2025,2026,2027|up,2100,2150,2200|down,1990,1950,1900",
        "scenario,t1,t2,t3|sim1,2000,2010,2020|sim2,10,14,13",
        "scenario,t1,t2|a,n.a.,n.a.|b,4,5",
        "t1,t2,t3|1,2,3|4,6,8",
        "t1,t2,t3|(1),(2),(3)|4,(6),8",
        "scenario,t1,t2,t3|Year,93.62,99.31,109.14|s1,64.12,84.51,117.87|s2,99.5,93.2,105.9",
        "shift,x,y|day,5,6|night,7,8",
        "name,code|alpha,A|beta,1|gamma,2",
        "from,id,p|,0,1|0,1,0.5|0,2,0.5",
        "from,id,p|,root,1|root,1,0.5|root,2,0.5",
        "date,price|2024-01-02,#DIV/0!|2024-01-03,11",
    ],
)
def test_a_first_row_of_data_stays(lines, text):
    assert pr.read_table(lines(text.replace(",", ";"))).height == text.count("|")


def test_a_repeated_header_is_no_row(lines):
    with pytest.warns(pr.PolriskWarning, match="line 3 .*header is repeated"):
        assert pr.read_table(lines("sim;x|a;1|sim;x|b;2")).rows() == [("a", 1), ("b", 2)]


@pytest.mark.parametrize("separator", [" ", "\t", ";"])
def test_rs_rows_start_with_their_names(lines, separator):
    quoted = '"x" "y"|"1" 5 6|"2" 7 8'.replace(" ", separator)
    assert pr.read_table(lines(quoted)).rows_by_key("column_1") == {1: [(5, 6)], 2: [(7, 8)]}
    with pytest.warns(pr.PolriskWarning, match="one cell short"):
        table = pr.read_table(lines("node parent|1 r NA|2 u r".replace(" ", separator)))
    assert table["node"].to_list() == ["r", "u"]


def test_a_decimal_comma_is_not_taken_for_a_row_name(lines):
    with pytest.raises(pr.TreeError, match="3 cells on line 2"):
        pr.read_table(lines("day,price|1,10,5|2,11,2|3,10,1"))
