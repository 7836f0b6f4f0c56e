import datetime
import zipfile

import openpyxl
import pytest
import xlsxwriter

import polrisk as pr

ROWS = [["node", "parent", "prob"], [1, None, 1], [2, 1, 0.6], [3, 1, 0.4]]
TREE = {"node": [1, 2, 3], "parent": [None, 1, 1], "prob": [1, 0.6, 0.4]}


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    sheet.write_row(number, 0, row)
        return tmp_path / "book.xlsx"

    return workbook


def read(path, **options):
    return pr.read_tree(path, **options).frame.to_dict(as_series=False)


def test_an_untidy_sheet_after_notes(workbook):
    rows = [["Report"], [], [None, "Node ", "PARENT", "Prob"], [None, 1, None, 1], []]
    rows += [[None, "2", 1.0, "60%"], [None, 3, " 1 ", 0.4], [None, "Total", None, 2]]
    with pytest.warns(pr.PolriskWarning, match="row 8 .* summary"):
        assert read(workbook(notes=[["Read me"]], data=rows)) == TREE


def test_stored_numbers_are_not_read_under_a_decimal_comma(workbook):
    table = pr.read_table(workbook(data=[["a", "x"], [1, 1.234], [2, "2,5"], [3, "n/a"]]))
    assert table["x"].to_list() == [1.234, 2.5, None]


def test_several_tables_need_a_choice(workbook):
    path = workbook(old=ROWS[:2], new=ROWS, prices=[["day", "x"], [1, 2], [2, 3]])
    with pytest.raises(pr.TreeError, match=r"'new', 'prices'.*sheet="):
        pr.read_table(path)
    with pytest.raises(pr.TreeError, match=r"'old', 'new'.*sheet="):
        pr.read_tree(path)
    assert read(path, sheet="New") == read(path, sheet=2) == TREE
    with pytest.raises(pr.TreeError, match="no sheet 'x'"):
        pr.read_table(path, sheet="x")


def test_formulas_give_their_results_unless_never_calculated(workbook, tmp_path):
    with pytest.raises(pr.TreeError, match="C4, have never been calculated"):
        pr.read_tree(workbook(data=[*ROWS[:3], [3, 1, "=1-C3"]]))
    with xlsxwriter.Workbook(tmp_path / "done.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        sheet.write_formula("C4", "=1-C3", None, 0.4)
    assert read(tmp_path / "done.xlsx") == TREE


def test_text_is_never_written_as_a_formula_a_link_or_markup(tmp_path):
    texts = ["=1+1", "{=1+1}", "@SUM(A1)", "http://example.org", "<r><t>x</t></r>"]
    pr.write_table({"=A1": texts}, tmp_path / "out.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active]
    assert [cell.value for cell in cells] == ["=A1", *texts]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}


def test_dates_and_booleans_come_back(tmp_path):
    row = {"day": datetime.date(2024, 1, 31), "at": datetime.datetime(2024, 1, 1, 9), "ok": True}
    pr.write_table({name: [value] for name, value in row.items()}, tmp_path / "out.xlsx")
    assert pr.read_table(tmp_path / "out.xlsx").to_dicts() == [row]


def test_what_a_sheet_cannot_hold_is_refused(tmp_path):
    for table in ({"x": range(1_048_576)}, {"x": ["a" * 40_000]}, {"x": [[1]]}):
        with pytest.raises(pr.TreeError, match="Parquet"):
            pr.write_table(table, tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_damaged_and_oversized_workbooks_are_refused(workbook, monkeypatch):
    path = workbook(data=ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(2_000_000))
    monkeypatch.setenv("POLRISK_MAX_UNPACKED_BYTES", "1e6")
    with pytest.raises(pr.TreeError, match="POLRISK_MAX_UNPACKED_BYTES"):
        pr.read_tree(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(pr.TreeError, match="damaged"):
        pr.read_tree(path)
