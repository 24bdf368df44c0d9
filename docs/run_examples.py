"""Run the manual's examples: ``python docs/run_examples.py [page ...]``.

A page's ```python blocks share a namespace and an empty folder. A block marked ```py is a sketch.
A `ConvergenceWarning` fails the page, since an example should not show an untrustworthy fit.
"""

import contextlib
import io
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import tvp_bayes

DOCS = Path(__file__).resolve().parent


def run(page: Path) -> int:
    """Run one page, and count its blocks."""
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "example"}
    blocks = list(re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", tvp_bayes.ConvergenceWarning)
        for block in blocks:
            blank = "\n" * text.count("\n", 0, block.start(1))  # so a traceback names the line
            exec(compile(blank + block[1], page, "exec"), namespace)
    plt.close("all")
    return len(blocks)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    for page in pages or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        start = time.perf_counter()
        if count := run(page):
            print(f"{page.name}: {count} examples ran in {time.perf_counter() - start:.0f} s")
