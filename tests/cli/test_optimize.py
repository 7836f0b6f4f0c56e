import io
import os
import signal
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest

from tests.support.hedging import fan

WEIGH = "optimize book.csv --value a --value b --measure WorstCase()"
HEDGE = "hedge book.csv --value call --loss --price s --measure WorstCase()"


@pytest.fixture(autouse=True)
def _book(polrisk):
    columns = {"a": [0, 4, 1, -2], "b": [0, -1, 0, 1], "s": [100, 120, 100, 80]}
    fan(**columns, call=[0, 20, 0, 0], cap=[0.25] * 4).frame.write_csv("book.csv")


def written(polrisk, line):
    return pl.read_csv(io.StringIO(polrisk(f"{line} -o -").stdout))


def test_optimize_prints_the_weights_and_the_gap(polrisk):
    lines = polrisk(f"{WEIGH} --budget 1").stdout.splitlines()
    printed = {name: float(value) for name, value in map(str.split, lines[-5:])}
    expected = {"a_weight": 0.25, "b_weight": 0.75, "risk": -0.25, "expectation": 0.25, "gap": 0}
    assert printed == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "weights"),
    [
        ("--bounds 0.3,", [0.3]),
        ("--bounds -5,5 --bounds b=,0.5", [0.5]),
        ("--constraint '1,-1 >= 0.2'", [0.6]),
        ("--constraint 1,0=0.1", [0.1]),
        ("--min-expectation 0,0.5 --min-expectation 1", [0.25, 0.5, 1]),
        ("--base a", [-0.5]),
    ],
)
def test_optimize_takes_the_librarys_limits(polrisk, flags, weights):
    best = written(polrisk, f"{WEIGH} --budget 1 {flags}")
    assert best["a_weight"].to_list() == pytest.approx(weights)


def test_hedge_writes_or_prints_the_units(polrisk):
    assert written(polrisk, HEDGE).row(0)[-3:] == (0.5, 10, 0)
    assert written(polrisk, f"{HEDGE} --bounds s=0,cap").row(0)[-3:] == (0.25, 15, 0)
    assert ["0", "0.5", "10", "0"] in [line.split() for line in polrisk(HEDGE).stdout.splitlines()]


def test_failures_speak_of_flags(refused):
    assert "Give --bounds." in refused(WEIGH)
    assert "Give --bounds for the units" in refused(f"{HEDGE} --discount 0.5")
    assert "infeasible" in refused(f"{WEIGH} --budget 3 --bounds 0,1")
    assert "LOW,HIGH" in refused(f"{WEIGH} --bounds 1", code=2)
    assert "factors" in refused(f"{WEIGH} --constraint a<1", code=2)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("command", ["optimize", "hedge"])
def test_a_long_solve_shows_progress_and_stops_on_ctrl_c(command):
    import pty

    names, size = [f"s{number}" for number in range(12)], 1 + 60 + 60**2 + 60**3
    frame = pl.DataFrame(np.random.default_rng(0).normal(size=(size, 13)), [*names, "x"])
    parent = pl.when(pl.col("node") > 0).then((pl.col("node") - 1) // 60)
    frame.with_row_index("node").with_columns(parent=parent).write_parquet("big.parquet")
    flags = [f"--{'price' if command == 'hedge' else 'value'}={name}" for name in names]
    targets = ",".join(str(step / 1e4) for step in range(500))
    flags += ["--value=x"] if command == "hedge" else ["--base=x", f"--min-expectation={targets}"]
    flags += ["--equal-prob", "--measure=EVaR(tail=0.1)", "--bounds=-99,99", "-o", "out.csv"]
    screen, terminal = pty.openpty()
    # A job in the background inherits a SIGINT that is ignored.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    script += "from polrisk.cli import main; main()"
    arguments = [sys.executable, "-c", script, command, "big.parquet", *flags]
    root = os.path.dirname(os.path.dirname(sys.modules["polrisk"].__file__))
    environment = os.environ | {"TERM": "xterm", "PYTHONPATH": root}
    with subprocess.Popen(arguments, stderr=terminal, env=environment) as process:
        os.close(terminal)
        try:
            shown = b""
            while (b"Computing" if command == "hedge" else b"Optimising") not in shown:
                shown += os.read(screen, 1000)
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(screen)
    assert not os.path.exists("out.csv")


def test_both_take_a_lattice_with_flows_on_its_edges(polrisk):
    pl.DataFrame({"parent": 0, "node": [1, 2], "prob": 0.5, "r": [-20, 0]}).write_csv("edges.csv")
    pl.DataFrame({"node": [0, 1, 2], "s": [100, 120, 80], "g": [0, 20, -20]}).write_csv("nodes.csv")
    terms = "edges.csv --lattice --nodes nodes.csv --flows --measure WorstCase()"
    hedge = f"hedge {terms} --value r --price s"
    assert written(polrisk, hedge).row(0)[-3:] == pytest.approx((0.5, 10, 0))
    assert "0.5" in polrisk(hedge).stdout
    best = written(polrisk, f"optimize {terms} --base r --value g")
    assert best.row(0) == pytest.approx((0.5, 10, -10, 0))
