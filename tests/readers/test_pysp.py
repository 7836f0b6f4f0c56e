import re
import warnings

import pytest

import polrisk as pr
from tests.support.garbling import garbled

STRUCTURE = """# two steps
set Stages := Now Soon Late;
set Nodes := r u d uu ud 'd d';
param NodeStage := r Now u Soon d Soon uu Late ud Late "d d" Late;
set Children[r]:=u d;
set Children[u] := uu, ud; /* a comment;
over two lines */ set Children['d'] := 'd d';
set Scenarios := s1 s2 s3;
param ScenarioLeafNode := s1 uu s2 ud s3 'd d';
set StageVariables[Now] := x[*,1] y;
param StageCost := Now cost[1] Soon cost[2] Late cost[3];
param ConditionalProbability :=
r 1.0
u 0.6
d 0.4
uu 0.5
ud 0.5
'd d' 1;
"""
DATA = """data;
set Places := north south;
param rate := 0.05; param label := 'a b';
param demand := north 1 10
                north 2 20;
param : low high := north 1 2 south 3 . ;
param cost default 9 : a b := x 1 2 y 3 4;
end;
"""


@pytest.fixture
def read(tmp_path):
    def read(structure=STRUCTURE, dimensions=None, **files):
        for name, text in {"ScenarioStructure": structure, **files}.items():
            (tmp_path / f"{name}.dat").write_text(text, encoding="utf-8")
        return pr.read_pysp(tmp_path, dimensions=dimensions).frame

    return read


def test_the_structure(read):
    assert read().rows() == [
        ("r", None, 1.0, 0, "Now", None),
        ("u", "r", 0.6, 1, "Soon", None),
        ("d", "r", 0.4, 1, "Soon", None),
        ("uu", "u", 0.5, 2, "Late", "s1"),
        ("ud", "u", 0.5, 2, "Late", "s2"),
        ("d d", "d", 1.0, 2, "Late", "s3"),
    ]


def test_a_node_has_the_values_that_its_scenarios_share(read):
    frame = read(
        s1="param x := 1 5\n2 1; param prob := 7;",
        s2="param x := 1 5.0\n2 2;",
        s3="param x default 8 := 1 6;",
    )
    assert frame["x[1]"].to_list() == [None, 5, 6, 5, 5, 6]
    assert frame["x[2]"].to_list() == [None, None, 8, 1, 2, 8]
    assert frame["param.prob"].to_list() == [None, None, None, 7, None, None]


def test_node_files_override_their_ancestors(read):
    files = {"r": "param x := 1;", "u": "param x := 2;", "ud": "param x := 3; param y := 4;"}
    frame = read(
        STRUCTURE + "param ScenarioBasedData := False;", d="", uu="", **{"d d": ""}, **files
    )
    assert frame["x"].to_list() == [1, 2, 1, 2, 3, 1]
    assert frame["y"].to_list() == [None, None, None, None, 4, None]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("param a := 1 90\n2 160\n3 110;", {"a[1]": 90, "a[2]": 160, "a[3]": 110}),
        ("param a := 1 1 5\n1 2 6;", {"a[1,1]": 5, "a[1,2]": 6}),
        ("param a := x 1 .5\ny 1 -2e1;", {"a[x,1]": 0.5, "a[y,1]": -20}),
        ("param a :=\n1 2 3\n4 5 6;", {"a[1,2]": 3, "a[4,5]": 6}),
        ("param a := x up\ny 'go down';", {"a[x]": "up", "a[y]": "go down"}),
        ("param : S : a b := x 1 .\ny 3 4;", {"a[x]": 1, "a[y]": 3, "b[y]": 4}),
        ("param a :=\nhub 5\n12 6;", {"a[hub]": 5, "a[12]": 6}),
        ("param a :=\nx 5\ny off;", {"a[x]": 5, "a[y]": "off"}),
        ("param a :=\nhub 1 5\n12 b 6;", {"a[hub,1]": 5, "a[12,b]": 6}),
        ("param a :=\nx '007'\ny \"1e3\"\nz 007;", {"a[x]": "007", "a[y]": "1e3", "a[z]": 7}),
        ("param a := '007';", {"a": "007"}),
        ("param a : c d := x 1 2;", {"a[x,c]": 1, "a[x,d]": 2}),
        ("param a (tr) : c := x 1 : d := x 2;", {"a[c,x]": 1, "a[d,x]": 2}),
        ("param a := [*,1,*] x y 5 [z,*,2] w 6;", {"a[x,1,y]": 5, "a[z,w,2]": 6}),
        ("param a := [*,*,9] : c := x 1;", {"a[x,c,9]": 1}),
        ("param a := [x,1] 5 [x,2] 6;", {"a[x,1]": 5, "a[x,2]": 6}),
    ],
)
def test_forms_of_param(read, text, expected):
    assert read(s1=text, s2=text, s3=text)[0, 6:].to_dicts() == [expected]


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ("1 90 2 160 3 110", {"a[1]": 90, "a[2]": 160, "a[3]": 110}),
        ("1 1 5 1 2 6", {"a[1,1]": 5, "a[1,2]": 6}),
        ("x 1 .5 y 1 -2e1", {"a[x,1]": 0.5, "a[y,1]": -20}),
        ("hub 5 12 6", {"a[hub]": 5, "a[12]": 6}),
        ("1 50 2 90\n3 10 4 20", {"a[1]": 50, "a[2]": 90, "a[3]": 10, "a[4]": 20}),
        ("1 2 3 10\n4 5 6 20", {"a[1,2,3]": 10, "a[4,5,6]": 20}),
        ("x\n1\ny\n2", {"a[x]": 1, "a[y]": 2}),
    ],
)
def test_a_list_that_its_lines_do_not_settle_is_announced(read, entries, expected):
    files = dict.fromkeys(["s1", "s2", "s3"], f"param a := {entries};")
    with pytest.warns(pr.PolriskWarning, match="line breaks do not show how many indices 'a'"):
        assert read(**files)[0, 6:].to_dicts() == [expected]


def test_a_doubtful_list_is_announced_and_can_be_settled(read):
    files = dict.fromkeys(["s1", "s2", "s3"], "param a := 3 1 2 7 1 9 4 6 8 5 6 2;")
    with pytest.warns(pr.PolriskWarning, match="how many indices 'a'.*dimensions="):
        read(**files)
    assert read(dimensions={"a": 2}, **files)["a[7,1]"][0] == 9


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("u 0.6", "u 0.6x", "line 14: '0.6x' is not a number"),
        ("u 0.6", "u 0.9", "line 13: .*sum"),
        ("u 0.6\n", "", "line 3: 'u' has no ConditionalProbability"),
        ("u d;", "u d", "line 6: a ';' is missing"),
        ("u d;", "u x;", "line 5: 'x' is not in the set Nodes"),
        ("uu, ud", "uu", "line 3: 'ud' is in no set Children"),
        ("uu, ud", "uu ud r", "line 6: 'r' is not in the stage after"),
        ("# two steps", "include other.dat;", "line 1: the command 'include' is not supported"),
        ("s2 ud", "s2 u", "line 9: 'u' is no leaf"),
    ],
)
def test_a_fault_is_named_with_its_line(read, old, new, message):
    with pytest.raises(pr.TreeError, match=message):
        read(STRUCTURE.replace(old, new))


def test_a_missing_data_file_is_named(read):
    with pytest.raises(pr.TreeError, match=r"1 file \('s3.dat'\)"):
        read(s1=DATA, s2=DATA)


def test_every_truncation_is_refused_with_a_line(read):
    for length in range(1, len(STRUCTURE) - 1):
        with pytest.raises(pr.TreeError, match=r"ScenarioStructure.dat, line \d+: "):
            read(STRUCTURE[:length])


def test_garbled_text_is_read_or_refused_with_a_line(read):
    cases = [{"structure": text} for text in garbled(STRUCTURE, 300)]
    cases += [{"s1": text, "s2": "", "s3": ""} for text in garbled(DATA, 200)]
    refusals = []
    for case in cases:
        try:
            with warnings.catch_warnings(action="ignore", category=pr.PolriskWarning):
                assert read(**case).height == 6
        except pr.TreeError as error:
            refusals.append(str(error))
    assert len(refusals) > len(cases) / 2
    assert [message for message in refusals if not re.search(r"\.dat, line \d+: ", message)] == []


def test_real_values(real_data):
    hydro = pr.read_pysp(real_data / "pysp/hydro").frame.rows_by_key(
        "node", named=True, unique=True
    )
    assert [hydro["Node3_3_3"][f"A[{stage}]"] for stage in (1, 2, 3)] == [50, 90, 60]
    finance = pr.read_pysp(real_data / "pysp/finance")
    mean = finance.expectation("Return[STOCKS,3]").collect()["expectation"][0]
    assert mean == pytest.approx((1.25 + 1.06) / 2)
