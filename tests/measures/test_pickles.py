"""Stored measures load in every later release.

pickles_v1.json holds measures that commit c40af48 pickled after using them, compressed with zlib,
and the risks that it gave at the inner nodes of `stored_measures.TABLE`. It must never be remade.
"""

import base64
import json
import pickle
import subprocess
import sys
import zlib
from io import BytesIO
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from polrisk.cli.parse_measure import MEASURES
from tests.support import stored_measures

ROWS = json.loads(Path(__file__).with_name("pickles_v1.json").read_text("utf-8"))
every_pickle = pytest.mark.parametrize("row", ROWS, ids=[row["measure"] for row in ROWS])


def stored(row):
    return zlib.decompress(base64.b64decode(row["pickle"]))


def risks(measure):
    return pr.Tree(stored_measures.TABLE).risk("x", measure).collect()["risk"][:3]


@every_pickle
def test_an_old_pickle_is_the_same_measure(row):
    measure = pickle.loads(stored(row))
    names = {name: getattr(pr, name) for name in MEASURES} | vars(stored_measures)
    assert measure == eval(row["measure"], names)
    assert_allclose(risks(measure), row["risk"], rtol=1e-9)


@every_pickle
def test_a_new_pickle_names_only_public_classes(row):
    named = []

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.append((module, name))
            return super().find_class(module, name)

    measure = pickle.loads(stored(row))
    risks(measure)
    assert Recorder(BytesIO(pickle.dumps(measure))).load() == measure
    ours = {module for module, _ in named if module.startswith("polrisk")}
    assert ours == {"polrisk"}


@pytest.mark.parametrize("start", ["AVaR", "Shortfall", "WorstModel", "MeanAVaR"])
def test_an_old_pickle_loads_before_polrisk_is_imported(start):
    row = next(row for row in ROWS if row["measure"].startswith(start))
    script = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=stored(row),
        capture_output=True,
        check=True,
        cwd=Path(pr.__file__).parents[1],
    )
    assert done.stdout.decode().strip() == start
