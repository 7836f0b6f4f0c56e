"""SMPS as other tools write it."""

import re
import textwrap

import pytest

import polrisk as pr
from tests.support.smps import CORE, STOCH, TIME, stoch, write

LAYOUTS = {
    "indented": lambda text: textwrap.indent(text, " "),
    "by a tab": lambda text: textwrap.indent(text, "\t"),
    "flush left": lambda text: re.sub("(?m)^ ", "", text),
    "all one deep": lambda text: re.sub("(?m)^ ?", " ", text),
    "headers deeper": lambda text: re.sub("(?m)^(ROWS|COLUMNS|INDEP|PERIODS)", r"  \1", text),
    "indented comments": lambda text: text.replace("\n", "\n   * a remark\n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_words_and_not_indents_tell_a_header(tmp_path, layout):
    texts = map(LAYOUTS[layout], [STOCH.replace("DISCRETE", "DISCRETE ADD"), TIME, CORE])
    assert pr.read_smps(write(tmp_path, *texts)).frame["RHS[NEED]"].to_list() == [None, 180, 230]


def test_a_right_hand_side_at_the_margin_is_not_lost(tmp_path):
    path = write(
        tmp_path, STOCH.replace("DISCRETE", "DISCRETE ADD"), cor=CORE.replace(" RHS", "RHS")
    )
    assert pr.read_smps(path).frame["RHS[NEED]"].to_list() == [None, 180, 230]


def test_the_longest_matching_stem_wins(tmp_path):
    write(tmp_path).rename(tmp_path / "toy-2-6.sto")
    (tmp_path / "toy.tim").rename(tmp_path / "toy-2.tim")
    for decoy in ["toy-1.tim", "toy.tim", "toy-2-61.tim", "to.cor", "other.cor"]:
        (tmp_path / decoy).write_text("ENDATA")
    assert len(pr.read_smps(tmp_path / "toy-2-6.sto")) == 3


def test_a_stem_does_not_match_part_of_a_number(tmp_path):
    write(tmp_path).rename(tmp_path / "toy25.sto")
    (tmp_path / "toy2.tim").write_text("ENDATA")
    assert len(pr.read_smps(tmp_path / "toy25.sto")) == 3


def test_the_file_that_is_named_is_the_one_that_is_read(tmp_path):
    write(tmp_path, STOCH.replace("DISCRETE", "DISCRETE ADD"))
    (tmp_path / "other.cor").write_text(CORE.replace("100", "0"))
    assert pr.read_smps(tmp_path / "other.cor").frame["RHS[NEED]"].to_list() == [None, 80, 130]


def test_scip_lists_the_files(tmp_path):
    write(tmp_path)
    (tmp_path / "other.sto").write_text("ENDATA")
    (tmp_path / "all.smps").write_text("toy.cor\ntoy.tim\ntoy.sto\n")
    assert len(pr.read_smps(tmp_path / "all.smps")) == 3


@pytest.mark.parametrize("period", ["PERIOD2", "time2", "STAGE-02", "2", ""])
@pytest.mark.parametrize("opener", ["BL B {period} {prob}", "SC S{prob} ROOT {prob} {period}"])
def test_a_period_under_another_name(tmp_path, opener, period):
    first, second = (opener.format(period=period, prob=prob) for prob in (0.25, 0.75))
    section = "BLOCKS DISCRETE" if opener[0] == "B" else "SCENARIOS DISCRETE"
    time = TIME.replace("NOW", "TIME1").replace("LATER", "TIME2")
    path = write(tmp_path, stoch(section, first, "RHS NEED 80", second, "RHS NEED 120"), time)
    frame = pr.read_smps(path).frame
    assert frame.select("prob", "RHS[NEED]").rows() == [(1, None), (0.25, 80), (0.75, 120)]


def test_a_period_that_could_be_either_of_two_is_refused(tmp_path):
    time = "PERIODS\n X CAP T0\n Y NEED T1\n Y NEED T2\nENDATA"
    with pytest.raises(pr.TreeError, match=r"no period 'PERIOD2'. The periods are T0, T1, T2"):
        pr.read_smps(write(tmp_path, STOCH.replace("LATER", "PERIOD2"), time))


def test_scip_adds_a_bound_to_each_scenario(tmp_path):
    lines = ["SC A ROOT 0.4 LATER -500", "RHS NEED 1", "SC B ROOT 0.6 LATER -1e3", "RHS NEED 2"]
    frame = pr.read_smps(write(tmp_path, stoch("SCENARIOS DISCRETE", *lines))).frame
    assert frame.select("prob", "RHS[NEED]").rows() == [(1, None), (0.4, 1), (0.6, 2)]
    with pytest.raises(pr.TreeError, match="line 3: 'low' is not a number"):
        pr.read_smps(write(tmp_path, stoch("SCENARIOS", "SC A ROOT 1 LATER low")))


@pytest.mark.parametrize("entry", ["Y BND", "UP Y", "UI BND Y"])
def test_other_ways_to_write_a_bound(tmp_path, entry):
    """The first is mpi-sppy's."""
    listed = stoch("SCENARIOS", "SC A ROOT .5 LATER", f"{entry} 45", "SC B ROOT .5 LATER")
    drawn = stoch("INDEP DISCRETE", f"{entry} 45 LATER .5", f"{entry} 60 .5")
    for text in (listed, drawn):
        assert pr.read_smps(write(tmp_path, text)).frame["UP[Y]"].to_list() == [None, 45, 60]


def test_a_scenario_without_a_range_has_no_limit(tmp_path):
    text = stoch("SCENARIOS", "SC A ROOT .5 LATER", "RANGES NEED 4", "SC B ROOT .5 LATER")
    assert pr.read_smps(write(tmp_path, text)).frame["RANGES[NEED]"][1:].to_list() == [4, 1e999]


def test_a_range_may_be_added_where_the_core_file_has_none(tmp_path):
    text = stoch("INDEP DISCRETE ADD", "RANGES NEED 4 LATER .5", "RANGES NEED 7 LATER .5")
    assert pr.read_smps(write(tmp_path, text)).frame["RANGES[NEED]"][1:].to_list() == [4, 7]


def test_a_column_called_rhs_is_not_the_right_hand_side(tmp_path):
    core = CORE.replace(" RHS", " B").replace(" Y", " RHS")
    text = STOCH.replace("DISCRETE", "DISCRETE ADD")
    frame = pr.read_smps(write(tmp_path, text, TIME.replace(" Y", " RHS"), core)).frame
    assert frame["RHS[NEED]"].to_list() == [None, 81, 131]
