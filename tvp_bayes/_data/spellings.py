"""Turn the ways in which people write times into whole numbers, periods or dates.

A column is read as a whole, because one value rarely settles its spelling: ``1953:1`` is a
quarter beside ``1953:4`` and ``1954:1``, and a month beside ``1953:12``.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from tvp_bayes._errors import DataError, listing, warn

# Numbers such as 195301 count as dates only with these years; other numbers are counters.
_FIRST_YEAR, _LAST_YEAR = 1600, 2250
_ONE_DAY = np.timedelta64(1, "D")
_EXCEL_DAY_ZERO = np.datetime64("1899-12-30")

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)

_GAP = r"[-/.,:_ ]*"
_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"'?(?P<year>\d{4}|\d{2})"
_NAME = r"(?P<name>[a-z]{3,10})"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_CLOCK = r"(?:[t, ]+(?P<clock>\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?(?: ?[ap]m)?))?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_ISO = re.compile(r"\d{4}-\d{2}-\d{2}(?:[t ]\d{2}[\d:.]* ?(?P<zone>z|[+-]\d{2}:?(?:\d{2})?)?)?")
_NUMBER = re.compile(r"[+-]?\d+(?:\.\d+)?")

_Matches = Sequence[re.Match[str]]


def parse_times(values: pd.Index | pd.Series, dayfirst: bool | None = None) -> pd.Index:
    """Read times, none of them missing, as numbers, periods, dates or durations.

    Parameters
    ----------
    values
        Times in any order, repeats allowed. Periods, dates and plain counters come back as given.
    dayfirst
        Whether 03/04/2020 is in April. Needed only when the column itself does not tell.

    Examples
    --------
    >>> parse_times(pd.Index([196012, 196101]))
    PeriodIndex(['1960-12', '1961-01'], dtype='period[M]')
    >>> parse_times(pd.Index(["Q4 1953", "Q1 1954"]))
    PeriodIndex(['1953Q4', '1954Q1'], dtype='period[Q-DEC]')
    """
    index = values if isinstance(values, pd.Index) else pd.Index(values)
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return index
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex | pd.TimedeltaIndex):
        return index
    if index.dtype.kind in "iuf":
        return _from_numbers(np.asarray(index)).rename(index.name)
    codes, distinct = pd.factorize(index)
    return _from_objects(list(distinct), dayfirst).take(codes).rename(index.name)


def excel_dates(serials: np.ndarray) -> pd.DatetimeIndex:
    """The dates that a spreadsheet stores as these day numbers."""
    seconds = np.round(serials * 86400.0).astype("timedelta64[s]")
    return pd.DatetimeIndex(_EXCEL_DAY_ZERO + seconds).as_unit("us")


def _from_objects(items: list, dayfirst: bool | None) -> pd.Index:
    if all(isinstance(item, pd.Period) for item in items):
        if len({item.freqstr for item in items}) > 1:
            raise DataError("The times are periods of several lengths. Keep one frequency.")
        return pd.PeriodIndex(items)
    if all(isinstance(item, datetime.date | np.datetime64) for item in items):
        zones = {str(getattr(item, "tzinfo", None)) for item in items}
        if len(zones) > 1 and "None" in zones:
            raise DataError("Some times have a time zone and some have none. Give all or none one.")
        return pd.DatetimeIndex(pd.to_datetime(items, utc=len(zones) > 1))
    return _from_text([str(item) for item in items], dayfirst)


def _from_numbers(numbers: np.ndarray) -> pd.Index:
    if not np.isfinite(numbers).all():
        raise DataError("A time is infinite. Correct or drop that row.")
    if numbers.dtype.kind == "f" and (numbers != np.round(numbers)).any():
        return _from_fractions(numbers.astype(float))
    if np.abs(numbers.astype(float)).max(initial=0) >= 2.0**62:
        raise DataError("The times are too large to count periods. Convert them to dates.")
    whole = numbers.astype(np.int64)
    for base, read in ((10_000, _coded_days), (100, _coded_months), (10, _coded_quarters)):
        if len(whole) and _are_years(whole // base):
            times = read(whole // base, whole % base)
            if times is not None:
                return times
    if len(whole) >= 3 and _are_excel_months(whole):
        return excel_dates(whole)
    return pd.Index(whole)


def _are_years(numbers: np.ndarray) -> bool:
    return bool(numbers.min() >= _FIRST_YEAR and numbers.max() <= _LAST_YEAR)


def _are_excel_months(whole: np.ndarray) -> bool:
    """Whether day numbers all start a month or all end one, which no counter does by chance."""
    if whole.min() <= 60 or whole.max() > 80_000 or np.ptp(whole) < 58:
        return False
    days = _EXCEL_DAY_ZERO + np.unique(whole).astype("timedelta64[D]")
    uneven = len(days) >= 3 and np.ptp(np.diff(days)) > np.timedelta64(0, "D")
    return bool(uneven) and any(
        (d == d.astype("datetime64[M]")).all() for d in (days, days + _ONE_DAY)
    )


def _coded_days(year: np.ndarray, rest: np.ndarray) -> pd.Index | None:
    dates, valid = _dates(year, rest // 100, rest % 100)
    if valid.mean() > 0.9 and not valid.all():
        raise _impossible((year * 10_000 + rest)[~valid])
    return dates if valid.all() else None


def _coded_months(year: np.ndarray, part: np.ndarray) -> pd.Index | None:
    valid = (part >= 1) & (part <= 12)
    several_years = year.min() < year.max()
    if valid.all():
        quarters = several_years and set(part.tolist()) == {1, 2, 3, 4}
        return _periods(year, part, 4 if quarters else 12)
    if several_years and valid.mean() > 0.9:
        raise _impossible((year * 100 + part)[~valid])
    if several_years and part.min() == 1 and part.max() in (52, 53):
        return _weeks(year, part)
    return None


def _coded_quarters(year: np.ndarray, part: np.ndarray) -> pd.Index | None:
    quarters = year.min() < year.max() and set(part.tolist()) == {1, 2, 3, 4}
    return _periods(year, part, 4) if quarters else None


def _from_fractions(numbers: np.ndarray) -> pd.Index:
    """1953.1 to 1953.4 are quarters and 1871.01 to 1871.12 months; 1953.25 stays a number."""
    year = np.floor(numbers).astype(np.int64)
    if _are_years(year) and year.min() < year.max():
        for scale, per_year in ((10, 4), (100, 12)):
            part = np.round((numbers - year) * scale).astype(np.int64)
            exact = np.allclose(year + part / scale, numbers, rtol=0, atol=2e-4)
            if exact and part.min() >= 1 and part.max() <= per_year:
                return _periods(year, part, per_year)
    return pd.Index(numbers)


def _from_text(written: list[str], dayfirst: bool | None) -> pd.Index:
    texts = [_plain(text) for text in written]
    if all(_NUMBER.fullmatch(text) for text in texts):
        return _from_number_text(texts)
    stamps = [_ISO.fullmatch(text) for text in texts]
    if all(stamps):
        return _from_iso(texts, {match["zone"] for match in stamps if match})
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d", text) for text in texts):
        return _from_objects([pd.Period(text) for text in texts], dayfirst)

    readable = np.array([bool(_NUMBER.fullmatch(text)) for text in texts])
    for patterns, read in _SPELLINGS:
        found = [_first_match(patterns, text) for text in texts]
        if all(found):
            return read([match for match in found if match], dayfirst)
        if sum(map(bool, found)) > readable.sum():
            readable = np.array([bool(match) for match in found])
    odd = listing((text for text, good in zip(written, readable, strict=True) if not good), 3)
    if readable.any():
        raise DataError(
            f"Cannot read {odd} as a time like {written[int(readable.argmax())]!r}. "
            "Spell every time the same way, or drop those rows."
        )
    raise DataError(
        f"Cannot read {odd} as a time. Use a spelling such as 1953, 1953Q1, 1953-01 or "
        "1953-01-31, or name the column that holds the times with time=."
    )


def looks_like_time(text: str) -> bool:
    """Whether this one value has the shape of a period or a date, plain numbers aside."""
    plain = _plain(text)
    if _ISO.fullmatch(plain):
        return True
    matches = (_first_match(patterns, plain) for patterns, _ in _SPELLINGS)
    return not _NUMBER.fullmatch(plain) and any(matches)


def _plain(text: str) -> str:
    if not text.isascii():
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKD", text))
        text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return " ".join(text.lower().split())


def _first_match(patterns: Sequence[re.Pattern[str]], text: str) -> re.Match[str] | None:
    for pattern in patterns:
        match = pattern.fullmatch(text)
        if match and ("name" not in pattern.groupindex or _month_number(match["name"])):
            return match
    return None


def _month_number(name: str) -> int | None:
    months = [i for i, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
    return months[0] if len(months) == 1 else None


def _from_number_text(texts: list[str]) -> pd.Index:
    if not any("." in text for text in texts) and max(map(len, texts), default=0) < 19:
        return _from_numbers(np.array(texts).astype(np.int64))
    # As numbers, January written 1953.1 and October written 1953.10 would be the same time.
    parts = [re.fullmatch(rf"{_YEAR}\.(?P<part>[1-9]|1[0-2])", text) for text in texts]
    if all(parts) and any(text.endswith((".11", ".12")) for text in texts):
        return _read_parts([match for match in parts if match], None)
    return _from_numbers(np.array(texts).astype(float))


def _from_iso(texts: list[str], zones: set[str | None]) -> pd.Index:
    if len(zones) > 1 and None in zones:
        raise DataError("Some times have a time zone and some have none. Give all or none one.")
    upper = [text.upper() for text in texts]
    dates = pd.to_datetime(upper, format="ISO8601", utc=len(zones) > 1, errors="coerce")
    if dates.hasnans:
        raise _impossible(np.array(upper)[dates.isna()])
    return dates


def _impossible(values: Sequence | np.ndarray) -> DataError:
    return DataError(f"The calendar has no {listing(values, 3)}. Correct or drop those rows.")


def _field(matches: _Matches, name: str) -> np.ndarray:
    return np.array([int(match[name]) for match in matches])


def _months(matches: _Matches) -> np.ndarray:
    return np.array([_month_number(match["name"]) for match in matches])


def _years(matches: _Matches) -> np.ndarray:
    """Two-digit years become the shortest run of years that starts in the past."""
    year = _field(matches, "year")
    short = np.array([len(match["year"]) == 2 for match in matches])
    if short.any():
        seen = np.unique(year[short])
        first = seen[np.diff(seen, prepend=seen[-1] - 100).argmax()]
        start = first + (2000 if 2000 + first <= datetime.date.today().year else 1900)
        year[short] = start + (year[short] - first) % 100
        warn(
            f"The years have two digits, and are read as {start} to {year[short].max()}. "
            "Write them with four digits if that is wrong."
        )
    return year


def _periods(year: np.ndarray, part: np.ndarray, per_year: int) -> pd.PeriodIndex:
    if per_year == 2:  # pandas has no half-years, so each goes by its first month
        part, per_year = 6 * part - 5, 12
    ordinals = (year - 1970) * per_year + part - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq="Q" if per_year == 4 else "M")


def _weeks(year: np.ndarray, week: np.ndarray) -> pd.PeriodIndex:
    mondays = []
    for y, w in zip(year.tolist(), week.tolist(), strict=True):
        try:
            mondays.append(datetime.date.fromisocalendar(y, w, 1))
        except ValueError:
            raise _impossible([f"{y}-W{w:02}"]) from None
    return pd.DatetimeIndex(mondays).to_period("W")


def _dates(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[pd.Index, np.ndarray]:
    """The dates, and which of them exist."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1) * _ONE_DAY
    valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return pd.DatetimeIndex(days.astype("datetime64[us]")), valid


def _stamps(matches: _Matches, year: np.ndarray, month: np.ndarray, day: np.ndarray) -> pd.Index:
    dates, valid = _dates(year, month, day)
    clocks = [match["clock"] for match in matches]
    if any(clocks):
        texts = [f"1970-01-01 {clock or '0:00'}" for clock in clocks]
        of_day = pd.to_datetime(texts, format="mixed", errors="coerce") - pd.Timestamp(0)
        dates, valid = dates + of_day, valid & ~of_day.isna()
    if not valid.all():
        raise _impossible([m.string for m, good in zip(matches, valid, strict=True) if not good])
    return dates


def _read_parts(matches: _Matches, dayfirst: bool | None) -> pd.Index:
    """A year and a numbered part of it. A letter, or else the numbers, say how long a part is."""
    year, part = _years(matches), _field(matches, "part")
    letters = {match.groupdict().get("letter") for match in matches}
    if len(letters) > 1:
        raise DataError("The times are periods of several lengths. Keep one frequency.")
    letter = letters.pop()
    if letter == "w":
        return _weeks(year, part)
    padded = all(len(match["part"]) == 2 for match in matches)
    if letter:
        per_year = {"m": 12, "h": 2, "s": 2}.get(letter, 4)
    elif year.min() < year.max() and set(part.tolist()) in ({1, 2}, {1, 2, 3, 4}):
        per_year = int(part.max())
    else:
        per_year = 12 if padded or part.max() > 4 else 4
    odd = [m.string for m, p in zip(matches, part, strict=True) if not 1 <= p <= per_year]
    if odd:
        raise _impossible(odd)
    return _periods(year, part, per_year)


def _read_roman_quarters(matches: _Matches, dayfirst: bool | None) -> pd.Index:
    part = np.array([("i", "ii", "iii", "iv").index(match["roman"]) + 1 for match in matches])
    return _periods(_years(matches), part, 4)


def _read_named_months(matches: _Matches, dayfirst: bool | None) -> pd.Index:
    return _periods(_years(matches), _months(matches), 12)


def _read_named_dates(matches: _Matches, dayfirst: bool | None) -> pd.Index:
    return _stamps(matches, _years(matches), _months(matches), _field(matches, "day"))


def _read_year_first(matches: _Matches, dayfirst: bool | None) -> pd.Index:
    return _stamps(matches, _years(matches), _field(matches, "month"), _field(matches, "day"))


def _read_year_last(matches: _Matches, dayfirst: bool | None) -> pd.Index:
    year, first, second = _years(matches), _field(matches, "first"), _field(matches, "second")
    if dayfirst is None:
        dayfirst = _day_comes_first(matches, year, first, second)
    return _stamps(matches, year, *((second, first) if dayfirst else (first, second)))


def _day_comes_first(
    matches: _Matches, year: np.ndarray, first: np.ndarray, second: np.ndarray
) -> bool:
    if first.max() > 12 and second.max() > 12:
        raise DataError(
            f"The date {matches[first.argmax()].string!r} has the day first, but "
            f"{matches[second.argmax()].string!r} has the month first. Spell them the same way."
        )
    if first.max() > 12 or second.max() > 12 or (first == second).all():
        return bool(first.max() > 12)
    if all(match["mark"] == "." for match in matches):  # no country writes month.day.year
        return True
    # Months or quarters that run evenly over a new year are not a few days of each January.
    for dayfirst, day, month in ((True, first, second), (False, second, first)):
        steps = np.diff(np.unique(12 * year + month))
        if np.ptp(day) == 0 and np.ptp(year) > 0 and len(steps) > 2 and np.ptp(steps) == 0:
            return dayfirst
    raise DataError(
        f"Dates such as {matches[(first != second).argmax()].string!r} could have the day or the "
        "month first. Say which with dayfirst=True or dayfirst=False in read_table."
    )


def _compiled(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern) for pattern in patterns]


_SPELLINGS: list[tuple[list[re.Pattern[str]], Callable[[_Matches, bool | None], pd.Index]]] = [
    (
        _compiled(
            rf"{_ANY_YEAR}{_GAP}(?P<letter>[qtkmhsw]) ?(?P<part>\d{{1,2}})",
            rf"(?P<letter>[qtkmhsw])(?P<part>\d{{1,2}})[-/.,:_ ]+{_ANY_YEAR}",
            rf"(?P<part>\d) ?(?P<letter>[qth]){_GAP}{_ANY_YEAR}",
            rf"{_YEAR} ?[-/:( ] ?(?P<part>\d{{1,2}})\)?",
            rf"(?P<part>\d{{1,2}})[-/.]{_YEAR}",
        ),
        _read_parts,
    ),
    (_compiled(rf"{_YEAR}{_GAP}(?P<roman>i{{1,3}}|iv)"), _read_roman_quarters),
    (_compiled(f"{_NAME}{_GAP}{_ANY_YEAR}", f"{_YEAR}{_GAP}{_NAME}\\.?"), _read_named_months),
    (
        _compiled(
            f"{_WEEKDAY}{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}{_CLOCK}",
            f"{_WEEKDAY}{_NAME}{_GAP}{_DAY}[-/., ]+{_ANY_YEAR}{_CLOCK}",
            f"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_CLOCK}",
        ),
        _read_named_dates,
    ),
    (
        _compiled(rf"{_YEAR}[-/.] ?(?P<month>\d{{1,2}})[-/.] ?(?P<day>\d{{1,2}})\.?{_CLOCK}"),
        _read_year_first,
    ),
    (
        _compiled(
            rf"(?P<first>\d{{1,2}})(?P<mark>[-/.]) ?(?P<second>\d{{1,2}})[-/.] ?{_ANY_YEAR}{_CLOCK}"
        ),
        _read_year_last,
    ),
]
