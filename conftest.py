"""Shared by the tests and the docstring examples."""

import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# The matrices are tiny, and the tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
