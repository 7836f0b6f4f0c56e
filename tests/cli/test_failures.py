"""Bad input gets one message in the command's own terms, and costs no file."""

import os
import re
import sys
from pathlib import Path

import polars as pl
import pytest

from polrisk.cli.keywords_to_flags import with_flags
from tests.support.trees import worked_frame

AVAR = "--value x --measure AVaR(tail=0.5)"


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("node,parent,x\nr,,1\na,r,1\n", "--prob, or pass --equal-prob"),
        ("id,parent,prob,x\nr,,1,1\n", "with --node."),
        ("node,parent,prob,x\nr,,1,1\na,r,3,1\nb,r,4,1\n", "pass --normalize if"),
        ("node,parent,prob,x\nr,,1,1\nr,,1,1\n", "with --by."),
        ("node;parent;prob;x\nr;;1;0\na;r;1;1,234\n", "mark: --decimal '.' reads"),
        ("node,parent,prob,x,risk\nr,,1,1,1\n", "with --rename 'risk'='my_risk'"),
    ],
)
def test_advice_names_flags(refused, text, advice):
    Path("bad.csv").write_text(text)
    message = refused(f"run bad.csv {AVAR}")
    assert advice in message
    assert not re.search("[a-z]=", message)
    assert "pr." not in message


@pytest.mark.parametrize(
    "message",
    [
        "Twice: 2 rows ('by=1', \"it's prob=None\").",
        "Twice: 2 rows ('a' in node='x' in by=2, 3 in node=None).",
        "MeanSemideviation(weight=1, order=2) has no dual.",
        "AVaR takes one of tail= and confidence=.",
    ],
)
def test_users_own_text_is_not_respelled(message):
    assert with_flags(message, ["--by", "--node", "--equal-prob", "--weight"]) == message


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"run tree.csv {AVAR} --prob p --equal-prob", "not both"),
        (f"run tree.csv {AVAR} --value x", "twice"),
        (f"run tree.csv {AVAR} --discount 1,05", "Write 1.05, or [1,05]"),
        (f"run tree.csv {AVAR} --discount 3%", "that is 1/1.03"),
        (f"run tree.csv {AVAR} --values-names g", "needs --values"),
        (f"run tree.csv {AVAR} --rename x", "OLD=NEW"),
        (f"run tree.csv {AVAR} --memory 1GB", "needs -o"),
        (f"run tree.csv {AVAR} --temp-dir .", "needs --memory"),
        (f"run tree.csv {AVAR} --memory 1GB -o a.csv --values b.csv", "with --values."),
        (f"run tree.csv {AVAR} --memory 1GB -o a.csv --engine polars", "with --engine polars"),
        (f"dual tree.csv {AVAR} --value prob", "one --value"),
        (f"dual tree.csv {AVAR} --measure WorstCase()", "one --measure"),
        ("check tree.csv --flows", "need --value"),
        ("build paths tree.csv -o a.csv --branching 2.5", "whole number"),
        ("build paths tree.csv -o a.csv --root 1 --root x=2", "NAME=NUMBER"),
    ],
)
def test_flags_that_do_not_fit(refused, line, cause):
    assert cause in refused(line, code=2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"run trea.csv {AVAR} -o old.csv", "Did you mean 'tree.csv'"),
        (f"run tree.csv {AVAR} -o old.docx", "which format"),
        (f"run tree.csv {AVAR} -o nowhere/old.csv", "no folder"),
        (f"run tree.csv {AVAR} --discount 0 -o old.csv", "above 0"),
        (f"run gap.parquet {AVAR} -o old.csv", "null, NaN or infinite"),
        (f"run gap.parquet {AVAR} -o gap.parquet", "null, NaN or infinite"),
        (f"run cut.parquet {AVAR} -o old.csv", "cut.parquet"),
        (f"run garbled.parquet {AVAR} -o old.csv", "garbled.parquet"),
        ("dual tree.csv --value x --measure VaR(tail=0.1) -o old.csv", "not convex"),
    ],
)
def test_a_failure_changes_no_file(refused, line, cause):
    Path("old.csv").write_text("earlier")
    worked_frame().with_columns(pl.col("x").replace(-6, None)).write_parquet("gap.parquet")
    whole = Path("gap.parquet").read_bytes()
    Path("cut.parquet").write_bytes(whole[:-50])
    Path("garbled.parquet").write_bytes(whole[:4] + b"\xff" * 200 + whole[204:])
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    message = refused(line)
    assert cause in message
    assert message.count("\n") == 1
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


def test_a_missing_extra(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    assert 'pip install "polrisk[excel]"' in refused("convert tree.csv -o tree.xlsx")


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
        (MemoryError(), 1, "Error: There is not enough memory. Try --memory.\n"),
        (PermissionError(13, "Permission denied", "a"), 1, "Error: Permission denied: 'a'.\n"),
        (
            pl.exceptions.ComputeError("bad\nplan"),
            1,
            "Error: The table could not be processed: bad\n",
        ),
    ],
)
def test_faults_from_below(polrisk, monkeypatch, error, code, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("polrisk.readers.read_tree.open_tree", fail)
    assert polrisk(f"run tree.csv {AVAR}", code=code).stderr == message
