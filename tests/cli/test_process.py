"""What only a process of its own can show."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pandas as pd
import pytest

from tests.pages import economy

posix = pytest.mark.skipif(os.name != "posix", reason="sends signals to a process group")


@pytest.fixture
def start(tmp_path):
    """Start Python in a process group of its own, as a shell would."""
    started = []

    def started_with(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *arguments]
        started.append(subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes))
        return started[-1]

    yield started_with
    for process in started:
        with suppress(ProcessLookupError, AttributeError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


def assert_interrupted(process):
    os.killpg(process.pid, signal.SIGINT)
    err = process.communicate(timeout=20)[1]
    assert process.returncode == 130 and err.endswith("tvp-bayes: interrupted\n")
    assert "Traceback" not in err
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_help_imports_nothing_heavy(start):
    out, imports = start("-X", "importtime", "-m", "tvp_bayes", "fit", "--help").communicate()
    assert "--dynamics" in out and "argparse" in imports
    assert not any(name in imports for name in ("numpy", "pandas", "numba", "pymc"))


@posix
def test_ctrl_c_among_many_series_leaves_what_can_be_resumed(start, tmp_path, command):
    table = economy(30)[["x", "y"]]
    pd.concat(table.assign(firm=i) for i in range(3000)).to_csv(tmp_path / "panel.csv")
    line = ["fit", "panel.csv", "y ~ x", "--by", "firm", "--workers", "2", "--quiet"]
    process = start("-m", "tvp_bayes", *line)
    wait_for(lambda: len(list(tmp_path.glob("results/ml/series/[0-9]*.npz"))) >= 3, process)
    assert_interrupted(process)

    left = [path for path in (tmp_path / "results").rglob("*") if path.is_file()]
    assert all(path.suffix == ".npz" and path.name[0] != "." for path in left)
    firms = [int(path.name.split("-")[0]) for path in left][:2]
    pd.concat(table.assign(firm=i) for i in [*firms, 2999]).to_csv(tmp_path / "panel.csv")
    ran = command("fit panel.csv 'y ~ x' --by firm --workers 1")
    assert "3 series fitted (2 of them in an earlier run)" in ran.out


# A key derivation stands for a long kernel: it releases the GIL and never looks for signals.
_STUCK = """
import hashlib, pathlib
from tvp_bayes._cli import commands, main, outputs

def stuck(path):
    path.write_text("half")
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2_000_000_000)

commands.demo = lambda args: outputs.write_all(pathlib.Path("results"), {"paths.csv": stuck})
main.main()
"""


@posix
def test_ctrl_c_does_not_wait_for_compiled_code_and_leaves_no_draft(start, tmp_path):
    process = start("-c", _STUCK, "demo")
    wait_for(lambda: any(path.read_text() for path in tmp_path.glob("results/*")), process)
    time.sleep(0.2)
    assert_interrupted(process)
    assert not list((tmp_path / "results").iterdir())
