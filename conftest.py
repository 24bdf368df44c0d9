"""Shared by the tests and the docstring examples."""

import os
import signal
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# The matrices are tiny, and the tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job inherits an ignored Ctrl-C, which some tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
