"""Execute the notebooks: ``python notebooks/execute.py [--write] [name ...]``.

Each runs in a fresh kernel of this interpreter, in an empty temporary folder. It fails on an error,
on anything written to stderr, which is where warnings go, and on output that should not be
published: a progress bar, or a path of this machine.
"""

import argparse
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

FOLDER = Path(__file__).resolve().parent
CELL_SECONDS = 900  # The first run on a machine compiles the kernels.
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def execute(notebook: NotebookNode, folder: str) -> None:
    """Replace the notebook's outputs by those of a run in `folder`."""
    # With no folders to search, "python3" is this interpreter, whatever kernels are installed.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    if os.name == "posix":  # Sockets in a private folder, so that the kernel opens no port.
        manager.transport, manager.ip = "ipc", str(Path(folder, ".kernel"))
    client = NotebookClient(
        notebook, manager, timeout=CELL_SECONDS, record_timing=False, coalesce_streams=True
    )
    settings = {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "IPYTHONDIR": str(Path(folder, ".ipython")),  # no start-up files of the user's
    }
    client.execute(cwd=folder, env=os.environ | settings, cleanup_kc=True)


def objections(notebook: NotebookNode, folder: str) -> Iterator[str]:
    """What is wrong with the outputs of a run that raised no error."""
    places = [Path(folder), Path(sys.prefix), FOLDER.parent, Path.home()]
    private = [str(place) + os.sep for place in places if place != place.parent]
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            data, where = output.get("data", {}), f"In [{cell.execution_count}]"
            text = output.get("text", "") + data.get("text/plain", "") + data.get("text/html", "")
            if output.get("name") == "stderr":
                yield f"{where} wrote to stderr:\n{text}"
            elif "\x1b[" in text or "━" in text or any("widget" in kind for kind in data):
                yield f"{where} shows a progress bar or terminal codes. Pass progressbar=False."
            elif shown := [path for path in private if path in text]:
                yield f"{where} shows a path of this machine, under {shown[0]}"


def check(path: Path, write: bool) -> list[str]:
    """Run one notebook and return its faults. With `write`, store it if it has none."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        try:
            execute(notebook, folder)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return [re.sub(r"\x1b\[[\d;]*m", "", str(error))]  # without the colours
        faults = list(objections(notebook, folder))
    if write and not faults:
        notebook.metadata = nbformat.from_dict(METADATA)
        for cell in notebook.cells:
            cell.metadata.clear()
        nbformat.write(notebook, path)
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description="Execute the notebooks, and check their output.")
    parser.add_argument("names", nargs="*", metavar="name", help="part of a file name; default all")
    parser.add_argument("--write", action="store_true", help="store the outputs of a clean run")
    arguments = parser.parse_args()

    paths = sorted(FOLDER.glob("*.ipynb"))
    parts = [Path(name).name for name in arguments.names]
    for part in parts:
        if not any(part in path.name for path in paths):
            parser.error(f"no notebook matches {part!r}: {', '.join(p.stem for p in paths)}")
    if parts:
        paths = [path for path in paths if any(part in path.name for part in parts)]

    failed = False
    for path in paths:
        start = time.perf_counter()
        faults = check(path, arguments.write)
        seconds = time.perf_counter() - start
        print(f"{path.name}: {'FAILED' if faults else 'ok'} in {seconds:.0f} s", flush=True)
        for fault in faults:
            print(fault, file=sys.stderr)
        failed = failed or bool(faults)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
