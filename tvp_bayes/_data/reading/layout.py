"""Find the header, the time column and the data among a file's rows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

from tvp_bayes._data.reading.cells import clean_text, is_missing, is_number, is_value
from tvp_bayes._data.reading.rows import Notes, Row, check_cells
from tvp_bayes._data.reading.time_column import find_time_columns, names_time
from tvp_bayes._data.spellings import looks_like_time
from tvp_bayes._errors import DataError

_SAMPLE_ROWS = 200
_UNIT = re.compile(r"[(\[].*[)\]]|%|units?|percent|index|usd|eur|(m|b)illions?", re.IGNORECASE)


class Table(NamedTuple):
    """Columns of cells by name, the line of each row, and the columns that hold the time."""

    columns: dict[str, list[Any]]
    lines: list[int]
    time: list[str]


def find_table(
    rows: list[Row],
    time: str | Sequence[str] | None,
    header: int | None,
    sep: str | None,
    notes: Notes,
) -> Table:
    """Cut the table out. `sep` is the separator of a text file, and None for a sheet."""
    if not rows:
        raise DataError("The file is empty. Export or download it again.")
    if len(rows) == 1:
        raise DataError(f"The file has only {rows[0]}. It needs a header and rows of data.")
    if header is not None and header >= rows[-1].line:
        raise DataError(
            f"There are no rows below header={header}: line {rows[-1].line} is the last."
        )
    used, valued = _columns_in_use([row for row in rows if row.line > (header or 0)])
    at, first = _find_header(rows, used, valued, header, time)
    head, body = rows[at], rows[at + 1 :]
    if not body:
        raise DataError(f"There are no rows below the header on line {head.line}.")
    width = max(len(row.cells) for row in rows[at:])
    check_cells(width * len(body))
    names = _names(head, rows[max(at - 1, 0) : first], width, used)
    sample = _sample(rows[first:])
    samples = {name: [row.cell(j) for row in sample] for j, name in enumerate(names)}
    time_names = find_time_columns(samples, time)

    repeats = [row for row in body if row.cells == head.cells]
    body = [row for row in body if row.cells != head.cells] if repeats else body
    clock = names.index(time_names[0]) if time_names else None
    end = _footnotes_start(body, [j for j in valued if j != clock])
    body, outside, footnotes = *_trim(body[:end], clock, valued, notes), body[end:]
    left_out = sorted(rows[:at] + repeats + outside + footnotes)
    if left_out:
        more = f" and {len(left_out) - 5} more" if len(left_out) > 5 else ""
        notes.add(f"Left out as titles or notes: {', '.join(map(str, left_out[:5]))}{more}.")
    if sep is not None:
        _check_widths(head, body, sep, notes)

    columns = {}
    for j, name in enumerate(names):
        cells = [row.cell(j) for row in body]
        if head.cell(j) != "" or any(cell != "" for cell in cells):
            if name in columns:
                raise DataError(
                    f"Two columns are named {name!r} on line {head.line}. Rename one, or give "
                    "the line that holds the names with header=."
                )
            columns[name] = cells
    return Table(columns, [row.line for row in body], time_names)


def _sample(rows: list[Row]) -> list[Row]:
    return rows[:: max(1, len(rows) // _SAMPLE_ROWS)]


def _is_word(cell: Any) -> bool:
    return not is_missing(cell) and not is_value(cell)


def _columns_in_use(rows: list[Row]) -> tuple[list[int], list[int]]:
    """The columns that rows of data fill, and those among them that hold numbers or times."""
    counted = [(row, sum(map(is_value, row.cells))) for row in _sample(rows)]
    fullest = min(2, max((count for _, count in counted), default=0))
    filled: Counter[int] = Counter()
    values: Counter[int] = Counter()
    for row in (row for row, count in counted if count >= fullest):
        filled.update(j for j, cell in enumerate(row.cells) if not is_missing(cell))
        values.update(j for j, cell in enumerate(row.cells) if is_value(cell))
    used = sorted(j for j in filled if filled[j] > 0.2 * max(filled.values()))
    valued = [j for j in used if values[j] >= 0.5 * filled[j]]
    if not valued:
        raise DataError(
            "The file has no column of numbers. If its cells are run together, name the "
            "separator with sep=."
        )
    return used, valued


def _find_header(
    rows: list[Row],
    used: list[int],
    valued: list[int],
    header: int | None,
    time: str | Sequence[str] | None,
) -> tuple[int, int]:
    """The positions of the header and of the first row that is plainly data."""
    if header is not None:
        at = next((i for i, row in enumerate(rows) if row.line == header), None)
        if at is None:
            raise DataError(f"header={header} is an empty line. Lines are counted from 1.")
        return at, at + 1

    wanted = {name.casefold() for name in ([time] if isinstance(time, str) else time or [])}

    def rank(i: int) -> tuple:
        names = [clean_text(rows[i].cell(j)) for j in used]
        return (
            all(names[1:]),
            not all(looks_like_time(str(rows[i].cell(j))) for j in valued[-1:]),  # a release date
            any(name.casefold() in wanted or names_time(name) for name in names),
            not any(_UNIT.fullmatch(name) for name in names),
            len(set(names) - {""}) + sum(_is_word(rows[i].cell(j)) for j in valued),
            i,
        )

    candidates: list[int] = []
    for i, row in enumerate(rows):
        cells = [row.cell(j) for j in valued]
        filled = sum(row.cell(j) != "" for j in used)
        words, values = sum(map(_is_word, cells)), sum(map(is_value, cells))
        # A stray word does not make a header of a row that begins with a time.
        if words and not (values >= words and is_value(cells[0]) and is_value(row.cell(used[0]))):
            if 2 * filled >= len(used):
                candidates.append(i)
        elif values and candidates and (filled > 1 or rank(max(candidates, key=rank))[0]):
            return max(candidates, key=rank), i
        elif values and filled == len(used) > 1 and not candidates:
            break
    else:
        if candidates:
            at = max(candidates, key=rank)
            return at, at + 1
    raise DataError(
        f"There is no row of column names above {row}. Add one, or give its line with header=. "
        "If the times run across the columns, turn the table so that they run down."
    )


def _names(head: Row, around: list[Row], width: int, used: list[int]) -> list[str]:
    names = [clean_text(head.cell(j)) for j in range(width)]
    # In a header of several rows, the time column's name often stands on another than the rest.
    first = used[0]
    if not names_time(names[first]):
        others = (clean_text(row.cell(first)) for row in around)
        names[first] = next(filter(names_time, others), names[first])
    return [name or f"column_{j + 1}" for j, name in enumerate(names)]


def _footnotes_start(body: list[Row], numeric: list[int]) -> int:
    """Past the table's only empty line, if no numbers follow: a footnote's "1" is not a time."""
    gaps = [i for i in range(1, len(body)) if body[i].line > body[i - 1].line + 1]
    numbered = (
        i for i in reversed(range(len(body))) if any(is_number(body[i].cell(j)) for j in numeric)
    )
    return gaps[0] if gaps and gaps[0] > next(numbered, len(body)) else len(body)


def _trim(
    body: list[Row], clock: int | None, valued: list[int], notes: Notes
) -> tuple[list[Row], list[Row]]:
    """Part the rows of data from the units above them and the totals and notes below."""
    value: Callable[[Any], bool] = cache(is_value)

    def is_data(row: Row) -> bool:
        if clock is not None:
            return value(row.cell(clock))
        cells = [row.cell(j) for j in valued]
        return any(map(value, cells)) or all(is_missing(row.cell(j)) for j in {0, *valued})

    inside = [i for i, row in enumerate(body) if is_data(row)]
    if not inside:
        raise DataError(
            f"No time can be read on {body[0]} or below it. Name the column of times with "
            "time=, and use a spelling such as 1953, 1953Q1, 1953-01 or 1953-01-31."
        )
    kept, outside = [], []
    for i, row in enumerate(body):
        if is_data(row):
            kept.append(row)
            continue
        within = inside[0] < i < inside[-1]
        label = "" if clock is None else str(row.cell(clock))
        numbers = any(is_number(row.cell(j)) for j in valued)
        if clock is None and within:
            kept.append(row)
        elif all(map(is_missing, row.cells)) or (not numbers and not within):
            outside.append(row)
        elif within or is_missing(label) or re.fullmatch(r"\D{0,4}\d.{0,12}", label):
            hint = f", or a second table with skip=range({row.line}, {body[-1].line + 1})"
            raise DataError(
                f"There is no readable time on {row}. Correct it, or leave the line out with "
                f"skip=[{row.line}]{hint if within and not numbers else ''}."
            )
        else:
            notes.warn(f"Left out {row}, which has numbers but no time.")
    return kept, outside


def _check_widths(head: Row, body: list[Row], sep: str, notes: Notes) -> None:
    """A row with too many or too few cells may have its numbers under the wrong names."""
    width = len(head.cells)
    named = max(j for j, cell in enumerate(head.cells) if cell != "") + 1
    short = []
    for row in body:
        if any(row.cells[width:]) or (sep == " " and len(row.cells) < width):
            raise DataError(
                f"The header has {width} cells but {row} has {len(row.cells)}. Put quotes "
                f"around cells that contain {sep!r}, or name the separator with sep=."
            )
        if len(row.cells) < named:
            short.append(row.line)
    if short:
        more = f" and {len(short) - 1:,} more have" if len(short) > 1 else " has"
        notes.warn(
            f"Line {short[0]}{more} fewer cells than the header. The last columns are read as "
            "missing there."
        )
