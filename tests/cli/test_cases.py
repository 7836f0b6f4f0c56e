"""Small files after real ones, each with its right result."""

import io
import shutil
from pathlib import Path

import polars as pl
import pytest

import polrisk as pr

CASES = Path(__file__).parents[1] / "cases"
PATHS = "build paths {} --branching 9 --root 0 -o -"
HISTORY = "build history {} --steps 1 --branching 3 -o -"
RUN = "run {} --value pnl --measure Expectation() -o -"


@pytest.fixture(autouse=True)
def cases(tmp_path):
    shutil.copytree(CASES, tmp_path, dirs_exist_ok=True)


def table(result):
    return pl.read_csv(io.StringIO(result.stdout))


def said(message):
    return " ".join(message.split())


@pytest.mark.parametrize(
    ("name", "last", "warning"),
    [
        ("second_header_years", [-30, -6, 6, 30], "part of the header"),
        ("second_header_labelled", [-30, -6, 6, 30], "part of the header"),
        ("mean_on_top", [-27, -3, 9, 33], "summary"),
        ("percentile_rows", [-30, -6, 6, 30], "summary"),
        ("total_called_all", [-27, -3, 9, 33], "summary"),
        ("total_column", [-30, -6, 6, 30], "'Total'"),
        ("remarks_column", [-2, 2, 4], "'Remarks'"),
    ],
)
def test_only_the_paths_are_paths(polrisk, name, last, warning):
    result = polrisk(PATHS.format(f"paths_{name}.csv"))
    leaves = table(result).filter(pl.col("stage") == pl.col("stage").max())
    assert sorted(leaves["value"]) == last
    assert warning in said(result.stderr)


@pytest.mark.parametrize(
    ("name", "risk", "warning"),
    [
        ("tree_total_on_top.csv", 40, "summary"),
        ("tree_two_row_header.csv", 40, "part of the header"),
        ("tree_units_in_brackets.csv", 40, "part of the header"),
        ("tree_description_row.csv", 40, "part of the header"),
        ("tree_r_write_table.txt", 40, ""),
        ("tree_dollars_and_percent.csv", 280, ""),
        ("tree_fractions.csv", 400 / 3, ""),
        ("tree_accounting_dash.csv --flows", 0.4 * 2500.25 - 0.6 * 1200.5, ""),
        ("arrays_with_side_array.json", 40, "'nodesPerStage'"),
    ],
)
def test_trees(polrisk, name, risk, warning):
    result = polrisk(RUN.format(name))
    assert (table(result).height, table(result)["risk"][0]) == (3, pytest.approx(risk))
    assert warning in said(result.stderr)
    assert warning or not result.stderr


@pytest.mark.parametrize(
    ("name", "column", "prices"),
    [
        ("history_two_row_header.csv", "price", [10, 11, 10.5, 12]),
        ("history_yfinance.csv --value Close", "Close", [10.5, 11.2, 10.8, 11.9, 11.4]),
        ("history_am_pm.csv", "price", [10, 11, 10.5, 12]),
        ("history_long_dates.csv", "price", [10, 11, 10.5, 12]),
        ("history_trailing_zeros.csv --missing 0", "rate", [4.1, 4.2, 4, 4.3]),
    ],
)
def test_histories(polrisk, name, column, prices):
    tree = table(polrisk(HISTORY.format(name)))
    growth = (pl.Series(prices[1:], strict=False) / pl.Series(prices[:-1], dtype=pl.Float64)).mean()
    assert tree[column][0] == prices[-1]
    assert tree[column][1:].dot(tree["prob"][1:]) == pytest.approx(prices[-1] * growth)


def test_zeros_that_stand_for_no_value_are_named(polrisk):
    result = polrisk(HISTORY.format("history_trailing_zeros.csv --returns absolute"))
    assert "3 rows (date 2024-05-01" in said(result.stderr)
    assert "--missing 0" in said(result.stderr)


def test_each_kind_becomes_a_variable(polrisk, refused):
    line = PATHS.format("paths_long_two_kinds.csv --path scenario --stage year --value ret")
    assert "--names kind" in said(refused(line))
    tree = table(polrisk(line + " --names kind"))
    assert sorted(tree.filter(stage=2).select("A", "B").rows()) == [(0, 0.4), (0.2, 0.1)]


def test_probabilities_may_come_from_the_second_table(polrisk, refused):
    files = "edges_two_roots.csv --values edges_two_roots_probs.csv --prob p"
    assert "7 nodes" in polrisk(f"check {files}").stdout
    Path("both.csv").write_text("id,prob,pnl\na,25%,\nb,75%,\nc,.5,8\nd,.5,0\ne,1/3,-6\nf,2/3,0\n")
    line = RUN.format("edges_two_roots.csv --values both.csv --values-node id")
    assert table(polrisk(line))["risk"][-1] == pytest.approx(0.75 * 2 - 0.25 * 4)
    Path("twice.csv").write_text("node,prob\na,0.5\na,0.4\n")
    assert "several probabilities" in said(refused("check edges_two_roots.csv --values twice.csv"))


def test_line_breaks_settle_mixed_indices():
    frame = pr.read_pysp(CASES / "pysp_mixed_index").frame
    assert frame[1, 6:].to_dicts() == [{"d[hub]": 5, "d[12]": 6}]


@pytest.mark.parametrize(
    ("line", "causes"),
    [
        ("check ampl_tree.dat", ["AMPL", "ScenarioStructure.dat", "CSV"]),
        ("check successor_map.json", ["lists each node's successors", "parallel arrays"]),
        (HISTORY.format("history_error_cell.csv"), ["'#DIV/0!' on line 3"]),
        (HISTORY.format("history_no_prices.csv"), ["no column of prices"]),
        (PATHS.format("paths_blank_labels.csv"), ["labels in column 'scenario' are empty"]),
    ],
)
def test_a_refusal_names_the_cause(refused, line, causes):
    message = said(refused(line))
    assert [cause for cause in causes if cause not in message] == []
