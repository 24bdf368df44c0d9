"""What a user waits for in a new process: the README's example against `import pymc`."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, at_most, timed


def process(code, **environment):
    env = os.environ | {"MPLBACKEND": "Agg"} | environment
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    return lambda: subprocess.run(
        [sys.executable, "-c", code], check=True, env=env, capture_output=True
    )


def run() -> Iterator[Row]:
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    # In turns, so that a slow spell of the machine falls on both. The first may fill the caches.
    rounds = [[timed(process(code))[0] for code in ("import pymc", example)] for _ in range(6)]
    base, warm = np.median(rounds[1:], axis=0)
    with tempfile.TemporaryDirectory() as empty:
        cold, _ = timed(process(example, NUMBA_CACHE_DIR=empty))
    what = "README example in a new process against `import pymc`"
    yield at_most(f"{what}, warm caches", warm / base, 3, f"{warm:.1f} s against {base:.1f} s")
    yield at_most(f"{what}, first run ever", cold / base, 15, f"{cold:.1f} s")
