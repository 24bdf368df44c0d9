"""Times as plain values: for files, for plots and for sentences."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def encode_index(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """An index as an array and attributes that NetCDF and JSON both hold.

    Examples
    --------
    >>> index = pd.period_range("1953Q1", periods=3, freq="Q", name="quarter")
    >>> decode_index(*encode_index(index)).equals(index)
    True
    """
    attrs: dict[str, Any] = {}
    if index.name is not None:
        attrs["index_name"] = index.name if isinstance(index.name, int) else str(index.name)
    if isinstance(index, pd.PeriodIndex):
        return index.asi8.copy(), {**attrs, "kind": "period", "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        kind = "date" if isinstance(index, pd.DatetimeIndex) else "duration"
        attrs |= {"kind": kind, "resolution": index.unit}
        if _frequency_has_a_name(index):
            attrs["freq"] = index.freqstr
        if getattr(index, "tz", None) is not None:
            attrs["zone"] = _zone_name(index)
        return index.asi8.copy(), attrs
    if index.dtype.kind in "iufb":
        return np.asarray(index), {**attrs, "kind": "number"}
    return np.array([str(item) for item in index], dtype=object), {**attrs, "kind": "text"}


def decode_index(values: np.ndarray, attrs: Mapping[str, Any]) -> pd.Index:
    """The index that `encode_index` was given."""
    kind, name, values = attrs["kind"], attrs.get("index_name"), np.asarray(values)
    if kind == "period":
        return pd.PeriodIndex.from_ordinals(values.astype(np.int64), freq=attrs["freq"], name=name)
    if kind == "duration":
        values = values.astype(f"timedelta64[{attrs['resolution']}]")
        return pd.TimedeltaIndex(values, freq=attrs.get("freq"), name=name)
    if kind == "date":
        dates = pd.DatetimeIndex(values.astype(f"datetime64[{attrs['resolution']}]"))
        if "zone" in attrs:
            dates = dates.tz_localize("UTC").tz_convert(attrs["zone"])
        return pd.DatetimeIndex(dates, freq=attrs.get("freq"), name=name)
    return pd.Index(values.tolist() if kind == "text" else values, name=name)


def plot_positions(index: pd.Index) -> np.ndarray:
    """Numbers or dates that Matplotlib can draw: a period's start, a date's local time, days."""
    if isinstance(index, pd.PeriodIndex):
        if index.freq.rule_code[0] in "YA":
            return np.asarray(index.year)
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index / pd.Timedelta(days=1))
    return np.asarray(index)


def time_labels(index: pd.Index) -> list[str]:
    """Each time as a person would write it: dates lose a time of day that is always midnight."""
    if isinstance(index, pd.DatetimeIndex) and index.is_normalized:
        return list(index.strftime("%Y-%m-%d"))
    return [str(time) for time in index]


def _frequency_has_a_name(index: pd.DatetimeIndex | pd.TimedeltaIndex) -> bool:
    """False for no frequency, and for one with its own holidays, which its name leaves out."""
    try:
        return (
            index.freq is not None and pd.tseries.frequencies.to_offset(index.freqstr) == index.freq
        )
    except ValueError:
        return False


def _zone_name(index: pd.DatetimeIndex) -> str:
    zone = index.tz
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return name
    offset = zone.utcoffset(None)
    if offset is not None:
        return str(datetime.timezone(offset))
    # dateutil's zones know only the file that they were read from.
    _, found, name = getattr(zone, "_filename", "").rpartition("zoneinfo/")
    return f"dateutil/{name}" if found else "UTC"
