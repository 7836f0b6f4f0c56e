"""What only a real process shows: its imports, signals, pipes and terminal."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest

import polrisk as pr

pytestmark = pytest.mark.usefixtures("polrisk")
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")

RUN = "run tree.csv --value x --measure AVaR(tail=0.5)"

# Holds the writer once it has begun, until a file called go appears.
STALLED = """
import pathlib, time
import polrisk.tables.write as module
write = module._write
def stalled(frame, path, kind):
    path.write_text("node,par")
    pathlib.Path("begun").touch()
    while not pathlib.Path("go").exists():
        time.sleep(0.01)
    write(frame, path, kind)
module._write = stalled
"""


def start(line, before="", **streams):
    code = f"{before}\nimport runpy\nrunpy.run_module('polrisk', run_name='__main__')"
    home = str(Path(pr.__file__).parents[1])
    return subprocess.Popen(
        [sys.executable, "-c", code, *line.split()],
        env=os.environ | {"PYTHONPATH": home, "TERM": "xterm"},
        text=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams},
    )


def imports_of(line):
    listing = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    process = start(line, listing)
    output, modules = process.communicate(timeout=60)
    assert process.returncode == 0
    return output, set(modules.split())


@pytest.mark.parametrize("line", ["--help", "--version", "run --help"])
def test_help_imports_no_library(line):
    output, modules = imports_of(line)
    assert not modules & {"polars", "numpy"}
    assert (pr.__version__ if line == "--version" else "Usage: polrisk") in output


@pytest.mark.parametrize("line", [f"{RUN} -o risk.parquet", "demo"])
def test_only_what_is_used_is_imported(line):
    unused = {"scipy", "pyarrow", "pandas", "altair", "openpyxl", "xlsxwriter"}
    unused |= {"polrisk.measures.evar", "polrisk.build", "polrisk.scale.disk.out_of_core"}
    assert not imports_of(line)[1] & unused


@on_posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_run_that_is_stopped_while_writing(name):
    Path("risk.csv").write_text("earlier")
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start(f"{RUN} -o risk.csv", restore + STALLED)
    while not Path("begun").exists() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(number := getattr(signal, name))
    ending = (*process.communicate(timeout=60), process.returncode)
    assert ending == (("", "Interrupted.\n", 130) if name == "SIGINT" else ("", "", -number))
    assert Path("risk.csv").read_text() == "earlier"
    left = {entry for entry in os.listdir() if name != "SIGKILL" or not entry.startswith(".")}
    assert left == {"tree.csv", "risk.csv", "begun"}


@on_posix
@pytest.mark.parametrize("output", ["", "-o -"])
def test_a_closed_pipe_is_no_error_to_report(output):
    pl.DataFrame({"node": range(20_000), "parent": -1, "prob": 1, "x": 1}).write_csv("tree.csv")
    with start(f"{RUN} {output}") as process:
        process.stdout.close()
        assert process.stderr.read() == ""


@on_posix
def test_progress_is_shown_on_a_terminal_and_then_cleared():
    ours, theirs = os.openpty()
    process = start(f"{RUN} -o risk.csv", STALLED, stderr=theirs)
    os.close(theirs)
    screen = b""
    try:
        while chunk := os.read(ours, 4096):
            screen += chunk
            if b"Writing" in screen:
                Path("go").touch()
    except OSError:
        pass  # Linux's way to say that the other end has closed.
    finally:
        os.close(ours)
    assert process.communicate(timeout=60)[0] == "Wrote risk.csv\n"
    assert b"\n" not in screen
    assert screen.split(b"\r")[-2].isspace()


def test_progress_stays_out_of_a_log():
    slow = "import threading; threading.Timer(1.2, lambda: open('go', 'w').close()).start()"
    process = start(f"{RUN} -o risk.csv", STALLED + slow)
    assert process.communicate(timeout=60) == ("Wrote risk.csv\n", "")
