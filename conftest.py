"""Fixtures shared by the tests and the docstring examples."""

import os
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import polrisk as pr

# A measure gives `polrisk` as its module, so doctest looks for its example among these names.
for name in pr.__all__:
    getattr(pr, name)


@pytest.fixture(autouse=True)
def _names_for_docstring_examples(doctest_namespace):
    doctest_namespace.update(np=np, pl=pl, pr=pr)


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's files; tests that need it skip without it."""
    folder = os.environ.get("POLRISK_TEST_DATA")
    if not folder:
        pytest.skip("POLRISK_TEST_DATA is not set")
    assert Path(folder).is_dir(), f"POLRISK_TEST_DATA names no folder: {folder}"
    return Path(folder)
