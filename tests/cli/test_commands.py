"""The commands beside `run`."""

import datetime
import hashlib
import html
import re
import shlex
from pathlib import Path

import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polrisk as pr
from polrisk.cli import main
from polrisk.cli.parse_measure import MEASURES
from tests.support.trees import worked_frame

AVAR = "--value x --measure AVaR(tail=0.5)"


def words(result):
    return " ".join(result.stdout.split())


def test_check_lists_every_broken_rule(refused):
    Path("bad.csv").write_text(
        "node,parent,prob\nr,,1\na,r,-0.5\nb,r,\nc,typo,1\nd,e,1\ne,d,1\nf,r,1\nf,r,1\n"
    )
    with pytest.raises(pr.TreeError) as caught:
        pr.read_tree("bad.csv")
    lines = refused("check bad.csv").splitlines()
    assert len(lines) - 1 == len(caught.value.problems) > 2
    for line, problem in zip(lines[1:], caught.value.problems, strict=True):
        assert line.startswith(f"- {problem.partition(':')[0]}")


def test_check_of_values(polrisk, refused):
    inner = pl.when(pl.col("node") != "u").then("x")
    worked_frame().with_columns(y=inner, risk=pl.lit("high")).write_csv("t.csv")
    assert "No rule is broken: 7 nodes" in polrisk("check t.csv --value y").stdout
    message = refused("check t.csv --flows --value x --value y --value z --value risk")
    assert "3 problems" in message
    assert all(name in message for name in ("('u')", "no column 'z'", "'high'"))
    assert "tail" in refused("""check t.csv --value x --measure "AVaR(tail='x')" """)


def test_check_of_warnings(polrisk, refused):
    Path("t.csv").write_text("node,parent,prob\nr,,1\na,r,0.333\nb,r,0.333\nc,r,0.333\n")
    (warning,) = polrisk("check t.csv").stderr.splitlines()
    assert warning.startswith("Warning: ")
    assert warning.removeprefix("Warning: ") in refused("check t.csv --strict")


def test_demo(polrisk):
    result = polrisk("demo")
    assert "the producer needs 31.7. Hedged, it has 14.3 to spare" in words(result)
    assert "it asks for 11.4 today" in words(result)
    assert max(map(len, result.stdout.splitlines())) < 80
    first, second = re.findall(r"^  polrisk (.*)", result.stdout, re.MULTILINE)
    polrisk(first)
    assert "now 31.70" in words(polrisk(second))


def test_dual(polrisk):
    polrisk(f"dual tree.csv {AVAR} -o dual.csv")
    assert_allclose(pl.read_csv("dual.csv")["q"], [1, 0.2, 0.8, 0, 1, 0.5, 0.5], atol=1e-12)
    shown = words(polrisk(f"dual tree.csv {AVAR}"))
    assert all(row in shown for row in ("dd 0.1 0.4 6", "du 0.3 0.4 -4", "ud 0.3 0.2 -1"))


@pytest.mark.parametrize(
    ("flags", "said", "rows"),
    [
        # dd: 0.9 × 2 + 0.81 × 6.
        (f"{AVAR} --flows --discount 0.9", "cash flows", ["dd 0.1 0.4 6.66", "ud 0.3 0.2 -3.51"]),
        (f"{AVAR} --loss", "costs, values at the leaves", ["loss uu 0.3 1 5"]),
        (
            "--value x --measure WorstStopping(AVaR(tail=0.5))",
            "ends some before a leaf",
            ["loss d 0 0.8 2 ud 0.3 0.2 -1"],
        ),
    ],
)
def test_dual_lists_whole_scenarios(polrisk, flags, said, rows):
    shown = words(polrisk(f"dual tree.csv {flags}"))
    assert all(text in shown for text in [said, *rows])


def test_consistency(polrisk):
    static = "consistency tree.csv --value x --measure Static(AVaR(tail=0.5))"
    assert "itself at 1 node." in words(polrisk(static))
    assert "r -0.2 0.6 0.8" in words(polrisk(static))
    assert "No node has a gap" in words(polrisk(f"{static} --steps 2"))
    assert "No node has a gap" in words(polrisk(f"consistency tree.csv {AVAR}"))
    polrisk(f"{static} -o gaps.csv")
    assert_allclose(pl.read_csv("gaps.csv")["gap"], [0.8, 0, 0, 0, 0, 0, 0], atol=1e-12)


def test_contributions(polrisk):
    worked_frame().with_columns(y=-pl.col("x") / 2).write_csv("t.csv")
    assert "r 0.3 0.6 -0.3 0" in words(polrisk(f"contributions t.csv {AVAR} --value y"))


def test_measures(polrisk, refused):
    listing = polrisk("measures").stdout
    assert sorted(re.findall(r"^  (\w+)\(", listing, re.MULTILINE)) == sorted(MEASURES)
    assert "  MeanAVaR(tail=..., avar_weight=...)\n" in listing
    assert max(map(len, listing.splitlines())) < 80
    assert polrisk("measures entropic").stdout.startswith("Entropic(aversion=...)")
    assert "Did you mean Entropic" in refused("measures entropy")


def test_build_paths(polrisk, refused):
    Path("p.csv").write_text("run;t1;t2\na;1;3\nb;2;1\nc;-1;0\nd;-2;-4\ne;5;\n")
    line = "build paths p.csv --layout rows --path run --columns t1,t2 --branching 2,2 -o t.csv"
    assert "pass --drop-missing" in refused(line)
    assert "--root 0" in polrisk(f"{line} --drop-missing").stderr
    assert not polrisk(f"{line} --drop-missing --value x --root 0 --separator ';'").stderr
    assert pl.read_csv("t.csv")["x"].to_list() == [0, -1.5, 1.5, -4, 0, 1, 3]


def test_build_history(polrisk, refused):
    Path("h.csv").write_text("year,p\n2001,100\n2000,90\n2002,90\n2003,100\n2004,90\n")
    line = "build history h.csv --date year --returns absolute --start 0 -o t.csv"
    polrisk(f"{line} --steps 1 --branching 2 --drift 1")
    assert_allclose(pl.read_csv("t.csv")["p"], [0, -9, 11])
    assert "--max-nodes" in refused(f"{line} --steps 40")


def test_build_stages(polrisk):
    Path("s.csv").write_text("t,w,x,y\n1,1,-4,0\n1,3,4,0\n2,1,1,0\n2,1,3,0\n")
    polrisk("build stages s.csv --stage t --prob w --normalize --root x=1 --root y=0 -o t.arrow")
    assert "0 -5" in words(polrisk("run t.arrow --value x --flows --measure Expectation()"))


@pytest.mark.parametrize("reading", ["", "--separator ';' --decimal , --header 2"])
@pytest.mark.parametrize(
    ("line", "table"),
    [
        ("stages", "Stage;Prob;Rain\n1;0,5;20\n1;0,5;60\n"),
        ("paths --path run --stage t", "Run;T;Rain\na;1;20\nb;1;60\n"),
        (
            "history --date year --steps 1 --returns absolute --start 0",
            "Year;Rain\n2001;0\n2002;20\n2003;80\n",
        ),
    ],
)
def test_build_matches_names_in_any_case(polrisk, line, table, reading):
    Path("in.csv").write_text(f"Forecast\n{table}")
    polrisk(f"build {line} in.csv --value rain {reading} -o t.csv")
    assert_allclose(pl.read_csv("t.csv")["rain"][1:], [20, 60])


def test_convert(polrisk):
    polrisk("convert tree.csv -o tree.xlsx")
    polrisk("convert tree.xlsx --rename x=pnl -o tree.parquet")
    expected = worked_frame().rename({"x": "pnl"})
    assert_frame_equal(pl.read_parquet("tree.parquet"), expected, check_dtypes=False)


def test_report_says_how_to_reproduce_it(polrisk, refused):
    line = f"report tree.csv {AVAR} --flows -o report.html"
    polrisk(line)
    page = html.unescape(Path("report.html").read_text("utf-8"))
    assert hashlib.sha256(Path("tree.csv").read_bytes()).hexdigest() in page
    assert shlex.join(["polrisk", *line.split()]) in page
    assert ".html" in refused(f"report tree.csv {AVAR} -o tree.csv", code=2)


def test_report_from_a_node_of_a_forest(polrisk, refused):
    books = [worked_frame().with_columns(book=k, x=pl.col("x") * k) for k in (1, 777)]
    pl.concat(books).write_csv("books.csv")
    line = f"report books.csv {AVAR} --by book -o report.html --start d"
    assert "Add --start COLUMN=VALUE" in refused(line)
    assert "matches no node" in refused(f"{line} --start book=none")
    polrisk(f"{line} --start book=777 --title Stress --unit EUR")
    page = Path("report.html").read_text("utf-8")
    assert "<h1>Stress</h1>" in page
    assert "<code>777.0</code>" in page


@pytest.mark.parametrize("kind", [pl.Date, pl.Datetime("ns")])
def test_report_from_the_tree_of_a_date(polrisk, refused, kind):
    books = [
        worked_frame().with_columns(day=pl.lit(datetime.date(2024, k, 1)).cast(kind), x=k * 111)
        for k in (1, 2)
    ]
    pl.concat(books).write_parquet("days.parquet")
    line = f"report days.parquet {AVAR} --by day -o report.html --start"
    assert "matches no node" in refused(f"{line} day=01/02/2024")
    polrisk(f"{line} day=2024-02-01")
    assert "<code>-222.0</code>" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("name", [*main.commands, "build paths", "build history", "build stages"])
def test_help_fits_the_screen(polrisk, name):
    assert max(map(len, polrisk(f"{name} --help").stdout.splitlines())) <= 80
