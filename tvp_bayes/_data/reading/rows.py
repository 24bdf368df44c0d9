"""What every file format is read into, and how large it may be."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tvp_bayes._errors import DataError, warn

MAX_FILE_BYTES = 200 * 10**6
MAX_UNPACKED_BYTES = 500 * 10**6
MAX_CELLS = 10_000_000


class Row(NamedTuple):
    """A row that is not blank, numbered from 1 as an editor shows it. An empty cell is ""."""

    line: int
    cells: list[Any]

    def cell(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""

    def __str__(self) -> str:
        text = ", ".join(str(cell) for cell in self.cells[:20] if cell != "")
        return f"line {self.line} ({text[:57] + '...' if len(text) > 60 else text!r})"


@dataclass
class Notes:
    """What was left out or assumed while a file was read."""

    lines: list[str] = field(default_factory=list)

    def add(self, message: str) -> None:
        self.lines.append(message)

    def warn(self, message: str) -> None:
        """Record something that could change a number, and tell the user now."""
        self.add(message)
        warn(message)


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise DataError(
            f"The table has more than {MAX_CELLS:,} cells, which is the limit. "
            "Keep only the rows and columns that you need, or read it with pandas."
        )
