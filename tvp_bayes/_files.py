"""Write files whole or not at all, and tables that a spreadsheet will not run."""

import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A name to write to, which takes the place of `path` if the block ends without an error."""
    path = Path(path)
    draft = path.with_name(f".{secrets.token_hex(6)}.part{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(tables: "Iterable[pd.DataFrame]", path: Path) -> None:
    """Write tables with the same columns one after another, without their index.

    Text that a spreadsheet would take for a formula gets a leading apostrophe. Excel needs a
    byte-order mark to read accents, so a file has one when its first table is not plain ASCII.
    """
    with path.open("w", encoding="utf-8", newline="") as file:
        for i, table in enumerate(tables):
            table = table.rename(columns=_as_text)
            for j, dtype in enumerate(table.dtypes):
                if dtype.kind == "O" and not dtype.name.startswith("period"):
                    table.isetitem(j, table.iloc[:, j].map(_as_text))
            text = table.to_csv(index=False, header=i == 0, lineterminator="\r\n")
            file.write("\ufeff" * (i == 0 and not text.isascii()) + text)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
