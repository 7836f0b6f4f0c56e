"""A message blames the right thing, advises what helps, and can be read where it is shown."""

import io
import os
import re
import struct
import sys

import click
import numpy as np
import polars as pl
import pytest

import polrisk as pr
from polrisk.cli.parse_measure import parse_measure
from polrisk.cli.terminal import complain, fitting_usage_errors
from polrisk.cli.text_layout import paragraph
from tests.support.trees import worked_frame

A, X = pr.AVaR(tail=0.5), pl.col("x")
TREE = pr.Tree(worked_frame().with_columns(growth=1.03, rate=0.03))


@pytest.mark.parametrize(
    "discount", [1.03, 3, 0.03, [1.03, 1.03], [1, 1.03], [0.03, 0.03], "growth", "rate"], ids=repr
)
def test_a_discount_that_is_a_rate_or_a_growth_warns(discount):
    with pytest.warns(pr.PolriskWarning, match=r"factor, not a rate.*give 0\.970874"):
        TREE.risk("x", A, discount=discount).collect()
    with pytest.warns(pr.PolriskWarning, match="factor, not a rate"):
        TREE.frame.select(pr.risk("x", A, discount=discount))


@pytest.mark.parametrize("discount", [1, 0.97, [1.001, 0.97], 1 - X / 100], ids=str)
def test_interest_that_is_negative_on_some_steps_does_not(discount):
    assert TREE.risk("x", A, discount=discount).collect()["risk"].is_finite().all()


@pytest.mark.parametrize(
    ("measure", "advice"),
    [
        (pr.CostOfCapital(A, rate=0.06), "convex only on WorstCase"),
        (pr.CostOfCapital(pr.VaR(tail=0.1), rate=0.06), "convex only on WorstCase"),
        (pr.WorstStopping(0.5 * A + 0.5 * pr.Distortion(np.square)), "concave g"),
        (pr.Shortfall(lambda x: x + x**3), "convex fn"),
        (pr.FromAcceptance(lambda x, p: p @ x >= 0), "convex=True"),
        (pr.ByStage([A, pr.VaR(tail=0.1)]), "AVaR in place of VaR"),
    ],
    ids=repr,
)
def test_the_advice_for_a_dual_fits_the_measure(measure, advice):
    for method in (TREE.dual, TREE.doob):
        with pytest.raises(pr.MeasureError, match=advice) as caught:
            method("x", measure)
        assert ("in place of VaR" in str(caught.value)) == ("VaR" in advice)


@pytest.mark.parametrize(
    ("call", "blamed"),
    [
        (lambda: TREE.risk("x", A, discount=1 / (X + 0.5)), r'the expression `.*1 / .*col\("x"\)'),
        (lambda: TREE.risk("x", A, discount=pl.col("growth") - X), "the expression `.*growth.* - "),
        (lambda: TREE.risk("x", A, discount=(1 - X).alias("beta")), "column 'beta'"),
        (lambda: TREE.risk("x", A, discount=X), "column 'x'"),
        (lambda: TREE.risk("x", pr.AVaR(tail=2 - X)), "the expression `"),
        (lambda: TREE.risk(1 / (X - 5), A), "The value `.*1 / "),
        (lambda: TREE.risk(pl.lit("a"), A), "The expression `.*must hold numbers"),
        (lambda: TREE.drawdown(1 / (X - 5)), "The value `1 / "),
        (lambda: TREE.drawdown(X / 0), r'The value `col\("x"\) / 0`'),
        (lambda: TREE.preference(2 * X, A, utility=np.log), r"The utility of `2 \* "),
        (lambda: TREE.risk(1e308 + 0 * X, A, flows=True), "no finite number for '1"),
        (lambda: TREE.paste("prob", "prob", at=1 + X), r"`1 \+ .* holds Int64"),
    ],
)
def test_an_expression_is_blamed_as_it_was_written(call, blamed):
    with pytest.raises(pr.PolriskError, match=blamed) as caught:
        call().collect()
    assert "literal" not in str(caught.value)


MESSAGE = "The probabilities of siblings do not sum to 1, in 'some/long-winded/folder/tree.csv'."


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("misuse", [False, True])
def test_a_terminal_breaks_a_message_between_words(monkeypatch, misuse):
    import fcntl
    import termios

    ours, theirs = os.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 40, 0, 0))
    with open(ours, "rb", 0) as screen, open(theirs, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        if misuse:
            with pytest.raises(click.UsageError) as caught, fitting_usage_errors():
                raise click.UsageError(MESSAGE)
            caught.value.show()
        else:
            complain(f"Error: {MESSAGE}")
        complain("end")
        shown = b""
        while b"end" not in shown:
            shown += screen.read(4096)
        monkeypatch.undo()
    lines = shown.decode().splitlines()[:-1]
    assert max(map(len, lines)) < 40
    assert " ".join(lines).split() == ["Error:", *MESSAGE.split()]


def test_a_log_gets_it_on_one_line(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    complain(MESSAGE)
    assert log.getvalue() == MESSAGE + "\n"


def test_a_paragraph_keeps_a_long_name_whole():
    assert paragraph(f"Read {'folder/' * 15} now") == ["Read", "folder/" * 15, "now"]


def test_control_characters_do_not_reach_the_report(tmp_path):
    odd = "a\x00\x07\x1b[2J\x9b\r\u202eb"
    frame = worked_frame().with_columns(pl.col("node", "parent") + odd).rename({"x": odd})
    tree = pr.Tree(frame.with_columns(book=pl.lit(odd)), by="book")
    tree.report(tmp_path / "r.html", odd, A, unit=odd, title=odd, inputs={odd: odd})
    for page in ((tmp_path / "r.html").read_bytes().decode(), tree._repr_html_()):
        assert not re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]", page)
        assert r"a\x00\x07\x1b[2J" in page


def test_the_command_knows_expected_shortfall():
    assert parse_measure("Static(ExpectedShortfall(confidence=0.5))") == pr.Static(A)
