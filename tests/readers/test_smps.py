import itertools
import math
import re
import warnings

import polars as pl
import pytest

import polrisk as pr
from tests.support.garbling import garbled

CORE = """NAME TOY
ROWS
 N COST
 L R1
 G R2
 G R3
COLUMNS
 M 'MARKER' 'INTORG'
 X1 COST 1 R1 1
 M 'MARKER' 'INTEND'
 X2 COST 2 R2 1
 X3 COST 3 R3 1
RHS
 B R1 10 R2 20
 B R3 30
BOUNDS
 UP BND X3 100
ENDATA
"""
TIME = "TIME TOY\nPERIODS\n X1 R1 T1\n X2 R2 T2\n X3 R3 T3\nENDATA\n"
EXPLICIT = """TIME TOY
PERIODS EXPLICIT
 T1
 T2
 T3
ROWS
 R3 T3
 R1 T1
 R2 T2
COLUMNS
 X1 T1
 X2 T2
 X3 T3
ENDATA
"""
SCENARIOS = """STOCH TOY
* a comment
SCENARIOS DISCRETE REPLACE
 SC A 'ROOT' 0.3 T1
    B R2 1 R3 2
    X3 COST 7
 SC B A 0.3 T3
    B R3 3
 SC C ROOT 0.4 T2
    UP BND X3 5
ENDATA
"""
FACTORS = """STOCH TOY
INDEP DISCRETE
    RHS R2 1 T2 0.25
    RHS R2 2 T2 0.75
    X2 COST 5 0.5
    X2 COST 6 0.5
BLOCKS DISCRETE ADD
 BL LATE T3 0.1
    B R3 1
    UP BND X3 -50
 BL LATE T3 0.9
    B R3 2
ENDATA
"""


@pytest.fixture
def read(tmp_path):
    def read(sto=SCENARIOS, tim=TIME, cor=CORE, **options):
        for extension, text in {"sto": sto, "tim": tim, "cor": cor}.items():
            (tmp_path / f"toy.{extension}").write_text(text, encoding="utf-8")
        return pr.read_tree(tmp_path / "toy.sto", **options)

    return read


@pytest.mark.parametrize("time", [TIME, EXPLICIT], ids=["implicit", "explicit"])
def test_scenarios_inherit_from_their_parents(read, time):
    assert read(tim=time).frame.to_dict(as_series=False) == {
        "node": [0, 1, 2, 3, 4, 5],
        "parent": [None, 0, 0, 1, 1, 2],
        "prob": [1, 0.6, 0.4, 0.5, 0.5, 1],
        "stage": [0, 1, 1, 2, 2, 2],
        "stage_name": ["T1", "T2", "T2", "T3", "T3", "T3"],
        "scenario": [None, None, None, "A", "B", "C"],
        "RHS[R2]": [None, 1, 20, 1, 1, 20],
        "RHS[R3]": [None, None, None, 2, 3, 30],
        "X3[COST]": [None, None, None, 7, 7, 3],
        "UP[X3]": [None, None, None, 100, 100, 5],
    }


@pytest.mark.parametrize(("rule", "values"), [("ADD", [32, 33, 30]), ("MULTIPLY", [60, 90, 30])])
def test_rules_apply_to_the_core_value(read, rule, values):
    assert read(SCENARIOS.replace("REPLACE", rule)).frame["RHS[R3]"][3:].to_list() == values


def test_scenarios_that_leave_the_core_late_share_its_nodes(read):
    late = "SCENARIOS\n SC A ROOT .5 T3\n  B R3 1\n SC B ROOT .5 T3\n SC C B 0 T2\nENDATA"
    frame = read(late).frame
    assert frame["parent"].to_list() == [None, 0, 0, 1, 1, 2]
    assert frame["prob"][:5].to_list() == [1, 1, 0, 0.5, 0.5]


def test_independent_entries_and_blocks_multiply_out(read):
    leaves = read(FACTORS).structure().filter("is_leaf").collect()
    draws = itertools.product([(1, 0.25), (2, 0.75)], [(5, 0.5), (6, 0.5)], [(31, 0.1), (32, 0.9)])
    expected = [(a, b, c, 50, pytest.approx(p * q * r)) for (a, p), (b, q), (c, r) in draws]
    assert leaves.select("RHS[R2]", "X2[COST]", "RHS[R3]", "UP[X3]", "path_prob").rows() == expected
    assert leaves["parent"].to_list() == [1, 1, 2, 2, 3, 3, 4, 4]


def test_a_huge_expansion_is_refused_at_once(read):
    rows = [f"D{number}" for number in range(12)]
    core = CORE.replace("COLUMNS", "".join(f" G {row}\n" for row in rows) + "COLUMNS")
    lines = "".join(f" B {row} {value} T3 0.1\n" for row in rows for value in range(10))
    with pytest.raises(pr.TreeError, match=r"1,000,000,000,002 nodes.*max_nodes"):
        read(f"INDEP DISCRETE\n{lines}ENDATA", cor=core)
    with pytest.raises(pr.TreeError, match="13 nodes"):
        read(FACTORS, max_nodes=12)


@pytest.mark.parametrize(
    ("stoch", "message"),
    [
        (FACTORS.replace("INDEP DISCRETE", "INDEP NORMAL"), "line 2: the section 'INDEP NORMAL'"),
        (FACTORS.replace("DISCRETE ADD", "LINTR"), "line 7: the section 'BLOCKS LINTR'"),
        (FACTORS.replace("ENDATA", "CHANCE\nENDATA"), "line 13: the section 'CHANCE' is not"),
        (FACTORS.replace("0.75", "0.5"), r"line 3: the probabilities of RHS\[R2\] sum to 0.75"),
        (FACTORS.replace("B R3 1", "B R2 1"), r"line 8: RHS\[R2\] already has"),
        (FACTORS.replace("T3", "T1"), "line 11: the first period is the root"),
        (SCENARIOS.replace("B R3 3", "B R2 3"), r"line 7: 'B' changes RHS\[R2\] of period 'T2'"),
        (SCENARIOS.replace("B R3 3", "B R9 3"), "line 8: the core file has no row 'R9'"),
        (SCENARIOS.replace("B R3 3", "X9 R3 3"), "line 8: the core file has no column 'X9'"),
        (SCENARIOS.replace("SC B A", "SC B Z"), "line 7: the parent 'Z'"),
        (SCENARIOS.replace("0.4 T2", "0.4 T9"), "line 9: the time file has no period 'T9'"),
    ],
    ids=lambda value: value[:8],
)
def test_a_fault_is_named_with_its_line(read, stoch, message):
    with pytest.raises(pr.TreeError, match=f"toy.sto, {message}"):
        read(stoch)


def test_the_other_files_are_found_or_named(read, tmp_path):
    read()
    (tmp_path / "toy.cor").rename(tmp_path / "model.MPS")
    assert len(pr.read_smps(tmp_path)) == 6
    moved = (tmp_path / "toy.tim").rename(tmp_path / "periods.txt")
    with pytest.raises(pr.TreeError, match=r"no time file.*time="):
        pr.read_smps(tmp_path / "toy.sto")
    assert len(pr.read_smps(tmp_path / "toy.sto", time=moved)) == 6


FILES = [("sto", SCENARIOS), ("sto", FACTORS), ("tim", TIME), ("tim", EXPLICIT), ("cor", CORE)]
LINE = r"toy\.(sto|tim|cor), line \d+: "


@pytest.mark.parametrize(("file", "text"), FILES, ids=lambda value: value[:3])
def test_every_truncation_is_refused_with_a_line(read, file, text):
    for length in range(0, len(text) - 1, 2):
        with pytest.raises(pr.TreeError, match=LINE):
            read(**{file: text[:length]})


@pytest.mark.parametrize(("file", "text"), FILES, ids=lambda value: value[:3])
def test_garbled_text_is_read_or_refused_with_a_line(read, file, text):
    refusals = []
    for damaged in garbled(text, 120):
        try:
            with warnings.catch_warnings(action="ignore", category=pr.PolriskWarning):
                leaves = read(**{file: damaged}).structure().filter("is_leaf").collect()
            assert math.isclose(leaves["path_prob"].sum(), 1)
        except pr.TreeError as error:
            refusals.append(str(error))
    assert len(refusals) > 40
    assert [message for message in refusals if not re.search(LINE, message)] == []


def test_real_values(real_data):
    with pytest.warns(pr.PolriskWarning, match="sum to 0.999"):
        added = pr.read_smps(real_data / "smps/app0110").frame
    # The core has 2.667, to which this scenario adds −0.667.
    assert added.filter(scenario="SCEN02")["RHS[D00103]"][0] == pytest.approx(2)
    tree = pr.read_smps(real_data / "smps/KandW3R")
    mean = tree.expectation("RHS[R0000002]").collect()["expectation"][0]
    assert mean == pytest.approx(0.3 * 200 + 0.4 * 180 + 0.3 * 160)
    leaves = pr.read_smps(real_data / "smps/wat_10_C_32").structure().filter("is_leaf").collect()
    assert leaves["path_prob"].to_list() == [0.03125] * 32
    assert not leaves.select(pl.any_horizontal(pl.all().is_null().any())).item()
