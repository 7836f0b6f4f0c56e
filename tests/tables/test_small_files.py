"""Files that are read together give what they give one by one."""

import random
import warnings

import pytest
from polars.testing import assert_frame_equal

import polrisk as pr
from polrisk.tables import small_files
from polrisk.tables.options import Options

FAULTS = [
    lambda rows, sep: rows,
    lambda rows, sep: [],
    lambda rows, sep: [*rows, "Source: the report"],
    lambda rows, sep: [rows[0], "", "# more", *rows[1:]],
    lambda rows, sep: [sep.join(["Year", "2025", "2026"]), *rows],
    lambda rows, sep: [sep.join(["", "EUR", "EUR"]), *rows],
    lambda rows, sep: [sep.join(["Total", "15", ""]), *rows],
    lambda rows, sep: [*rows, sep.join(["", "15", ""])],
    lambda rows, sep: [*rows, sep.join(["Mean", "99", "99"])],
    lambda rows, sep: [*rows, sep.join(["sim", "x", "y"]), rows[0]],
    lambda rows, sep: [*rows, sep.join(['"two\nlines"', "1", "1"])],
    lambda rows, sep: [*rows, sep.join(["s", "1", "1", "1"])],
    lambda rows, sep: [sep.join(["s", "1", "1.234"])],
    lambda rows, sep: [sep.join(["s", "1", '"1,234"'])],
    lambda rows, sep: [sep.join(["s", "1", '"1,5"'])],
    lambda rows, sep: [sep.join(["s", "NA", "2024-01-31"])],
]


def outcome(pattern):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = pr.read_table(pattern)
        except pr.TreeError as error:
            return str(error), None
    return sorted(str(warning.message) for warning in caught), table


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize("fault", range(len(FAULTS)))
def test_the_checks_are_the_same(tmp_path, monkeypatch, fault, separator):
    draw = random.Random(fault)
    for number in range(3):
        rows = [f"s{number}{n}{separator}{n}{separator}{draw.random():.2f}" for n in range(1, 6)]
        rows = FAULTS[fault](rows, separator) if number == 1 else rows
        text = "\n".join([separator.join(["sim", "x", "y"]), *rows])
        (tmp_path / f"{number}.csv").write_text(text + "\n" * (number % 2))
    said, table = outcome(tmp_path / "*.csv")
    monkeypatch.setattr(small_files, "read_together", lambda *_: None)
    expected, one_by_one = outcome(tmp_path / "*.csv")
    assert said == expected
    if table is not None:
        assert_frame_equal(table, one_by_one, check_exact=True)


def test_codes_in_a_later_file_keep_their_zeros(lines, tmp_path):
    lines("|".join(["a,zip", *["k,12"] * 150]), "1.csv"), lines("a,zip|k,007", "2.csv")
    assert pr.read_table(tmp_path)["zip"][-2:].to_list() == ["12", "007"]


def test_plain_files_are_read_together(lines):
    files = [lines(f"node,parent,x|{n},,0.5|a,{n},1", f"{n}.csv") for n in range(3)]
    table, file_of_row = small_files.read_together(files, Options())
    assert (table["x"].sum(), file_of_row.tolist()) == (4.5, [0, 0, 1, 1, 2, 2])


def test_a_warning_names_the_file_and_its_line(lines, tmp_path):
    lines("a,x|k,5%|l,6%", "1.csv"), lines("a,x|m,5%|n,3", "2.csv")
    with pytest.warns(pr.PolriskWarning, match=r"'3' on line 3 of .*2\.csv"):
        pr.read_table(tmp_path)
