"""Delimited text as people save it."""

import datetime
import gzip
import math

import polars as pl
import pytest

import polrisk as pr

CLEAN = "node,parent,prob,pnl\nr,,1,0\nü,r,0.6,3000.5\nd,r,0.4,-2\n"
TREE = {
    "node": ["r", "ü", "d"],
    "parent": [None, "r", "r"],
    "prob": [1, 0.6, 0.4],
    "pnl": [0, 3000.5, -2],
}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip under another name": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "one cr": CLEAN.replace("3000.5\n", "3000.5\r"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace("3000", "3.000"),
    "thousands spaces": GERMAN.replace("3000", "3\u202f000"),
    "thousands apostrophes": CLEAN.replace("3000", "3’000"),
    "quoted thousands": CLEAN.replace("3000.5", '"$3,000.50"'),
    "quoted decimal commas": 'node,parent,prob,pnl\nr,,1,0\nü,r,"0,6","3000,5"\nd,r,"0,4",-2',
    "percent": "node,parent,prob,pnl\nr,,100%,0\nü,r,60 %,3000.5\nd,r,40.0%,-2\n",
    "brackets": CLEAN.replace("-2", "(2)"),
    "trailing minus": CLEAN.replace("-2", "2-"),
    "minus sign": CLEAN.replace("-2", "−２"),
    "header case": CLEAN.replace("node,parent,prob", " Node ,PARENT,Prob "),
    "title": "Report, final\n\n# exported today\n,,,\n" + CLEAN,
    "title with a quote": 'The 5" tree\n' + CLEAN,
    "declared separator": "sep=;\n" + GERMAN,
    "numpy header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\nd", "\n\n   \n,,,\nd") + ",,,\n\n",
    "empty columns": "," + CLEAN.replace("\n", ",\n,"),
    "separator after the data only": CLEAN.replace("5\n", "5,\n"),
    "padding": CLEAN.replace(",", " , "),
    "padding and quotes": CLEAN.replace(",r,", ', "r", '),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def columns(frame):
    return frame.to_dict(as_series=False)


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_ordinary_file_reads_as_the_clean_one(save, content):
    assert columns(pr.read_tree(save(content)).frame) == TREE


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "encoding='cp1252'"),
        (CLEAN + "Total,,2,2998.5\n", "line 5 .* a summary"),
        (CLEAN + "\nSource: the annual report\n", "line 6 .* a note"),
        (CLEAN.replace("\nr", "\n,,-,EUR\nr"), "line 2 .* units"),
    ],
)
def test_a_guess_is_announced(save, content, warning):
    with pytest.warns(pr.PolriskWarning, match=warning):
        assert columns(pr.read_tree(save(content)).frame) == TREE


def test_nodes_called_total_are_kept(save):
    root_last = "node,parent,prob,x\na,Total,0.5,1\nb,Total,0.5,2\nTotal,,1,3\n"
    leaf_last = "node,parent,prob,x\nr,,1,1\na,r,0.5,2\nsum,r,0.5,3\n"
    assert len(pr.read_tree(save(root_last))) == len(pr.read_tree(save(leaf_last))) == 3


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "cp932", "cp949"])
def test_another_script_needs_its_code_page(save, encoding):
    name = {"cp1251": "рост", "gbk": "上涨情景", "cp932": "シナリオ", "cp949": "겯꼇뗄"}[encoding]
    path = save(CLEAN.replace("ü", name).encode(encoding))
    with pytest.raises(pr.TreeError, match=f"line 3 .*'{name}' in {encoding}.*encoding="):
        pr.read_tree(path)
    assert pr.read_tree(path, encoding=encoding).frame["node"][1] == name


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [('a,x\n1,"1,234"\n', 1234, 1.234), ("a;x\n1;1.234\n", 1.234, 1234)],
)
def test_an_ambiguous_mark_is_refused_until_it_is_named(save, content, point, comma):
    path = save(content)
    with pytest.raises(pr.TreeError, match=r"'x' is ambiguous.*on line 2.*decimal='\.'"):
        pr.read_table(path)
    assert pr.read_table(path, decimal=".")["x"][0] == point
    assert pr.read_table(path, decimal=",")["x"][0] == comma


def test_another_column_settles_the_mark(save):
    assert pr.read_table(save("p;x\n0,5;1.234\n"))["x"][0] == 1234
    assert pr.read_table(save("p;x\n0.5;1.234\n"))["x"][0] == 1.234
    assert pr.read_table(save('p,x\n"a,b",1.234\n'))["x"][0] == 1.234
    with pytest.raises(pr.TreeError, match="ambiguous"):
        pr.read_table(save('p,x\n"1,2",1.234\n'))


def test_percentages_are_exact(save):
    assert pr.read_table(save("a,p\n1,5.6%\n2,33.3%\n"))["p"].to_list() == [0.056, 0.333]


def test_missing_values_are_null_and_never_zero(save):
    table = pr.read_table(save("day,x,region\n1,NA,NA\n2,,EU\n3,-,NA\n4,#N/A,NA\n5,2.5,NA\n"))
    assert table["x"].to_list() == [None, None, None, None, 2.5]
    assert table["region"][0] == "NA"
    assert pr.read_table(save("price\n3,5\n\n3,75\n\n"))["price"].to_list() == [3.5, None, 3.75]


def test_types(save):
    long = "12345678901234567890123"
    table = pr.read_table(save(f"zip,ok,big,x\n007,TRUE,{long},inf\n12,false,1,NaN\n"))
    assert table.row(0) == ("007", True, long, math.inf)


@pytest.mark.parametrize(
    "day", ["2024-01-31", "31.01.2024", "31/01/2024", "1/31/2024", "2024/01/31", "31 Jan 2024"]
)
def test_dates(save, day):
    assert pr.read_table(save(f"day,x\n{day},1\n"))["day"][0] == datetime.date(2024, 1, 31)


def test_a_date_that_reads_two_ways_stays_text(save):
    assert pr.read_table(save("day,x\n01/02/2024,1\n"))["day"][0] == "01/02/2024"


@pytest.mark.parametrize("first", ["1.5,2.5", "3,1", "2024-01-31,3.5", "a,1.5"])
def test_a_first_row_of_data_is_not_taken_for_the_header(save, first):
    path = save(f"{first}\n{first}\n")
    with pytest.raises(pr.TreeError, match="header=False"):
        pr.read_table(path)
    assert pr.read_table(path, header=False).shape == (2, 2)
    assert pr.read_table(path, header=1).columns == first.split(",")


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("0,1,2\n.5,.5,0\n", ["0", "1", "2"]),
        ("Inflows\n\npath,2025,2030\n1,2,3\n", ["path", "2025", "2030"]),
        ("Unit,MWh\nRun,7\na,b,c\n1,2,3\n", ["a", "b", "c"]),
        (",price\n0,1.5\n", ["column_1", "price"]),
        ("# a b\n1.5  2\n", ["a", "b"]),
        ("year  flow\n1931   2.5\n", ["year", "flow"]),
        ("Spot price\n2.5\n", ["Spot price"]),
    ],
)
def test_the_header_is_found_without_known_names(save, content, names):
    table = pr.read_table(save(content))
    assert (table.columns, table.height) == (names, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.6", "0,6"), "5 cells on line 3, but 4"),
        (CLEAN.replace("ü", '"ü'), "quote that opens on line 3"),
        (CLEAN.replace("0.6", "#DIV/0!"), "'prob' must hold numbers: 1 row .'#DIV/0!' on line 3"),
        (CLEAN.replace("pnl", "prob"), "Several columns are called 'prob'"),
        ("node parent prob\nr   1\nu r 1\n", "2 cells on line 2, but 3"),
        ("", "empty"),
        ("\n \n", "empty"),
        (bytes(range(256)) * 4 + bytes(200), "not a table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_a_fault_is_named(save, content, message):
    with pytest.raises(pr.TreeError, match=f"table.csv: .*{message}"):
        pr.read_tree(save(content))


@pytest.mark.parametrize(
    ("last", "row"),
    [
        ("007,0,0.5,1", ("007", 0, 0.5, 1)),
        ("+7,0,0.5,1.5", ("+7", 0, 0.5, 1.5)),
        ("-0,0,NA,NA", ("-0", 0, None, None)),
        ("-70, 0 ,50%,(1)", (-70, 0, 0.5, -1)),
        ('5" pipe,0,0.5,1', ('5" pipe', 0, 0.5, 1)),
    ],
)
def test_the_end_of_a_long_file_counts_as_much_as_its_start(save, last, row):
    body = "".join(f"{n},0,0.5,1\n" for n in range(8000))
    table = pr.read_table(save(f"\ufeffA title\r\nnode,parent,prob,x\n{body}{last}\n"))
    assert (table.height, table.row(-1)) == (8001, row)
    assert table.row(0)[1:] == (0, 0.5, 1)
    assert table.schema["parent"] == pl.Int64


@pytest.mark.parametrize(
    "options",
    [{"decimal": ";"}, {"separator": ";;"}, {"encoding": "hex"}, {"header": -1}, {"format": "doc"}],
)
def test_a_bad_option_is_named(save, options):
    with pytest.raises(pr.TreeError, match=next(iter(options))):
        pr.read_table(save(CLEAN), **options)


def test_real_paths_and_prices(real_data):
    inflows = pr.read_table(real_data / "paths/brazil_inflows/hist_1.csv")
    assert inflows.shape == (83, 13)
    assert inflows.filter(pl.col("JAN").is_null()).rows() == [(1983, *[None] * 12)]
    daily = pr.read_table(real_data / "series/henry_hub/daily.csv")
    assert daily.height == 7437
    assert daily.filter(pl.col("Price").is_null()).rows() == [(datetime.date(2018, 1, 5), None)]
    assert pr.read_table(real_data / "series/henry_hub/monthly.csv").shape == (355, 2)
    assert pr.read_table(real_data / "paths/scentrees/RandomDataWalk.csv").shape == (1000, 5)
    assert pr.read_table(real_data / "series/ratings/JLT.csv").shape == (8, 8)
