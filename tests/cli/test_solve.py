"""The command `solve`, and the flags for SMPS files."""

import os
import signal
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.cli.test_process import on_posix, start
from tests.support.smps import CORE, stoch, write

SOLVE = "solve toy.sto --measure WorstCase()"


def test_it_prints_the_risk_its_gap_and_the_first_decisions(polrisk):
    write(Path())
    lines = polrisk(SOLVE).stdout.splitlines()
    assert lines[0] == "The least risk is 380, with a gap of 0."
    assert lines[-1].split() == ["X", "90"]


def test_it_writes_every_node(polrisk):
    write(Path())
    assert "gap of 0" in polrisk(f"{SOLVE} --relax --consistent 1 -o plan.parquet").stdout
    assert pl.read_parquet("plan.parquet")["Y"].to_list() == [None, 0, 40]
    piped = polrisk(f"{SOLVE} -o -")
    assert pl.read_csv(piped.stdout.encode())["risk"].to_list() == [380, 0, 200]
    assert "gap of 0" in piped.stderr


def test_a_failure_is_one_message_and_no_file(refused):
    write(Path(), cor=CORE.replace("Y 60", "Y 30"))
    assert "infeasible" in refused(f"{SOLVE} -o plan.csv")
    assert not Path("plan.csv").exists()
    write(Path())
    assert "not convex" in refused("solve toy.sto --measure VaR(tail=0.1)")
    assert "Raise --time-limit or --tolerance" in refused(f"{SOLVE} --time-limit 1e-9")


@pytest.mark.parametrize("command", ["check toy.sto", SOLVE])
def test_the_other_files_can_be_named(polrisk, refused, command):
    write(Path())
    Path("toy.tim").rename("periods.txt")
    Path("toy.cor").rename("model.txt")
    assert "Name one with --core." in refused(command)
    printed = polrisk(f"{command} --time periods.txt --core model.txt").stdout
    assert ("3 nodes" if command.startswith("check") else "380") in printed


def test_those_flags_are_refused_for_a_table(refused):
    assert "are for SMPS files" in refused("check tree.csv --time toy.tim")


@on_posix
@pytest.mark.slow
@pytest.mark.usefixtures("polrisk")
def test_a_long_search_shows_its_gap_and_stops_on_ctrl_c():
    """Splitting 50 items evenly in six ways at once takes a search hours."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    core = ["ROWS", " N COST", *(f" E R{row}" for row in range(6)), "COLUMNS"]
    core += [f" X{item} R{row} {weight}" for (item, row), weight in np.ndenumerate(weights.T)]
    core += [f" S{sign}{row} COST 1 R{row} {sign}1" for row in range(6) for sign in "+-"]
    core += ["RHS", *(f" B R{row} {total // 2}" for row, total in enumerate(weights.sum(axis=1)))]
    core += ["BOUNDS", *(f" BV B X{item}" for item in range(50)), "ENDATA"]
    write(Path(), stoch("INDEP", "B COST 0 1"), "PERIODS\n X0 R0 NOW\nENDATA", "\n".join(core))
    ours, theirs = os.openpty()
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start(f"{SOLVE} --time-limit 90 -o plan.csv", restore, stderr=theirs)
    os.close(theirs)
    screen = b""
    try:
        while b"Solving, gap" not in screen:
            screen += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=45)[0], process.returncode) == ("", 130)
        assert b"Interrupted." in os.read(ours, 65536)
    finally:
        process.kill()
        os.close(ours)
    assert not Path("plan.csv").exists()
