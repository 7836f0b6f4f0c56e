"""What is published: the sdist, the wheel built from it, and installs with no extras."""

import email
import os
import shutil
import subprocess
import sys
import tarfile
import venv
import zipfile
from pathlib import Path

import pytest

import polrisk as pr

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
EXTRAS = {
    "plot": "pr.example_tree().plot.tree('price')",
    "excel": "pr.write_table(pr.example_prices(), 'prices.xlsx')",
    "optimize": "pr.Program(pr.example_tree())",
    "spark": "pr.spark.risk(None, 'pnl', pr.Expectation())",
}
FIRST_USE = """
import sys
import polrisk as pr
from polrisk import *

tree = pr.example_tree()
assert tree._repr_html_()
print(pr.__file__)
print(tree.risk("unhedged", pr.AVaR(tail=0.25), flows=True).collect()["risk"][0])
for needs_an_extra in sys.argv[1:]:
    try:
        exec(needs_an_extra)
    except ImportError as error:
        print(error)
"""


def run(*command, cwd, check=True):
    environment = {name: text for name, text in os.environ.items() if not name.startswith("PYTHON")}
    environment["PYTHONUTF8"] = "1"
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8", check=False
    )
    assert not (check and done.returncode), f"{command}\n{done.stdout}\n{done.stderr}"
    return done


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("source")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.stdout.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", *author, "commit", "--no-gpg-sign", "--no-verify", "-m", "Copy", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def dist(source, tmp_path_factory):
    """Without options, `build` makes the sdist and then the wheel from that."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, source, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(dist):
    return dist / f"polrisk-{pr.__version__}-py3-none-any.whl"


@pytest.fixture(scope="module")
def scripts(wheel, tmp_path_factory):
    """The commands of a new environment that has only the base dependencies."""
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, with_pip=True)
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    run(scripts / "python", "-m", "pip", "install", "--no-compile", wheel, cwd=folder)
    return scripts


def test_the_sdist_can_be_tested_and_read(dist):
    with tarfile.open(dist / f"polrisk-{pr.__version__}.tar.gz") as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert {
        "LICENSE",
        "README.md",
        "conftest.py",
        "docs/tutorial.md",
        "tests/test_docs.py",
    } <= names
    assert [name for name in names if "cache" in name or name.startswith(".venv")] == []


def test_the_wheel_holds_the_package_and_nothing_else(source, wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path for path in (source / "polrisk").rglob("*") if path.is_file())
    assert shipped == {path.relative_to(source).as_posix() for path in files}
    data = {"polrisk/data/oil_producer.csv", "polrisk/data/wti_monthly.csv"}
    assert {"polrisk/py.typed", *data} <= shipped


def test_the_metadata(source, wheel):
    info = zipfile.Path(wheel, f"polrisk-{pr.__version__}.dist-info/")
    metadata = email.message_from_string((info / "METADATA").read_text("utf-8"))
    assert (metadata["Name"], metadata["Version"]) == ("polrisk", pr.__version__)
    assert metadata["License-Expression"] == "MIT"
    assert (info / "licenses/LICENSE").read_bytes() == (source / "LICENSE").read_bytes()
    assert metadata["Summary"]
    assert metadata["Requires-Python"].startswith(">=3.")
    assert metadata.get_payload() == (source / "README.md").read_text("utf-8")
    assert "Typing :: Typed" in metadata.get_all("Classifier")
    assert set(EXTRAS) <= set(metadata.get_all("Provides-Extra"))
    base = [line for line in metadata.get_all("Requires-Dist") if "extra ==" not in line]
    with_floors = {line.partition(">=")[0] for line in base}
    assert with_floors == {"click", "numpy", "polars", "pyarrow", "scipy"}


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_new_environment_works_without_extras(origin, source, wheel, scripts, tmp_path):
    wanted = wheel if origin == "wheel" else f"git+{source.as_uri()}"
    pip = [scripts / "python", "-m", "pip"]
    run(*pip, "install", "--no-deps", "--force-reinstall", wanted, cwd=tmp_path)

    assert "31.7" in run(scripts / "polrisk", "demo", cwd=tmp_path).stdout
    printed = run(scripts / "python", "-c", FIRST_USE, *EXTRAS.values(), cwd=tmp_path).stdout
    home, risk, *errors = printed.splitlines()
    assert Path(home).is_relative_to(scripts.parent)
    assert float(risk) == pytest.approx(31.7, abs=0.05)
    for extra, error in zip(EXTRAS, errors, strict=True):
        assert f'pip install "polrisk[{extra}]"' in error


def test_the_command_names_a_missing_extra(scripts, tmp_path):
    (tmp_path / "tree.csv").write_text("node,parent,prob,pnl\n1,,1,0\n2,1,1,5\n")
    options = ["--value", "pnl", "--measure", "WorstCase()", "-o", "report.html"]
    done = run(scripts / "polrisk", "report", "tree.csv", *options, cwd=tmp_path, check=False)
    assert done.returncode
    assert "polrisk[plot]" in done.stderr
    assert "Traceback" not in done.stderr
