"""A run that is stopped, or cannot write, leaves nothing behind and the last output as it was."""

import errno
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from click.testing import CliRunner

import polrisk as pr
from polrisk.cli import main
from polrisk.util import progress
from tests.scale.cases import AVAR, TREE

EARLIER = b"an earlier result"

# It signals itself halfway through an activity, or from then on may write only tiny files.
SCRIPT = """
import os, resource, signal, sys, time
import polrisk as pr
from polrisk.util import progress

activity, event = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)

def listener(now, done):
    if now == activity and done > 0.5:
        if event == "full":
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        else:
            os.kill(os.getpid(), getattr(signal, event))
            time.sleep(0.2)

with progress.listening(listener):
    pr.run("tree.parquet", "risk.parquet", "x", pr.Expectation(), memory="50kB", temp_dir="temp")
"""


@pytest.fixture
def folder(tmp_path):
    TREE.write_parquet(tmp_path / "tree.parquet")
    (tmp_path / "risk.parquet").write_bytes(EARLIER)
    (tmp_path / "temp").mkdir()
    return tmp_path


def assert_untouched(folder, pattern="*"):
    assert {path.name for path in folder.glob(pattern)} == {"tree.parquet", "risk.parquet", "temp"}
    assert list((folder / "temp").iterdir()) == []
    assert (folder / "risk.parquet").read_bytes() == EARLIER


def run_script(folder, activity, event):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-B", "-c", SCRIPT, activity, event]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    ("activity", "event"),
    [
        ("Computing", "SIGKILL"),
        ("Writing", "SIGTERM"),
        ("Writing", "SIGINT"),
        ("Writing", "SIGKILL"),
    ],
)
def test_signal(folder, activity, event):
    assert run_script(folder, activity, event).returncode == -getattr(signal, event)
    # Nothing can remove the hidden folder of a write that is killed outright.
    assert_untouched(folder, "[!.]*" if (activity, event) == ("Writing", "SIGKILL") else "*")


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file sizes")
@pytest.mark.parametrize(
    ("activity", "complaint"),
    [
        ("Computing", "Cannot write temporary files in 'temp'"),
        ("Writing", "Cannot write 'risk.parquet'"),
    ],
)
def test_full_disk(folder, activity, complaint):
    assert complaint in run_script(folder, activity, "full").stderr.splitlines()[-1]
    assert_untouched(folder)


def run(folder, value="x", output="risk.parquet", temp="temp"):
    pr.run(
        folder / "tree.parquet", folder / output, value, AVAR, memory="50kB", temp_dir=folder / temp
    )


def test_broken_table(folder):
    TREE.with_columns(x=None).write_parquet(folder / "tree.parquet")
    with pytest.raises(pr.TreeError, match="null, NaN or infinite"):
        run(folder)
    assert_untouched(folder)


def test_source_that_changes(folder):
    def listener(activity, done):
        if (activity, done) == ("Writing", 0):
            TREE.reverse().write_parquet(folder / "tree.parquet")

    with progress.listening(listener), pytest.raises(pr.TreeError, match="changed during the run"):
        run(folder)
    assert_untouched(folder)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"output": "nowhere/risk.parquet"}, "no folder"),
        ({"output": "risk.json"}, "would be built in memory"),
        ({"temp": "nowhere"}, "no folder"),
    ],
)
def test_bad_place_is_refused_before_any_work(folder, options, complaint):
    with (
        progress.listening(lambda *_: pytest.fail("It started.")),
        pytest.raises(pr.PolriskError, match=complaint),
    ):
        run(folder, **options)
    assert_untouched(folder)


def test_the_command_names_its_flag_once(folder, monkeypatch):
    def refuse(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    monkeypatch.chdir(folder)
    line = "run tree.parquet --value x --measure Expectation() --memory 50kB -o risk.parquet"
    message = CliRunner().invoke(main, line.split()).output
    assert message.split()[-3:] == ["folder", "with", "--temp-dir."]
