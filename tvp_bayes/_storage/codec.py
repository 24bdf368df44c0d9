"""Plain data to JSON and back, with numeric arrays and data sets kept beside it.

Whatever JSON lacks is an object whose key ``"$"`` names its kind. Decoding builds only these kinds.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvp_bayes._core.prior import Prior
from tvp_bayes._core.settings import Settings
from tvp_bayes._data.time_values import decode_index, encode_index


@dataclass
class Codec:
    """Holds what the JSON refers to by name."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    groups: dict[str, xr.Dataset] = field(default_factory=dict)

    def encode(self, value: Any, name: str = "") -> Any:
        """`name` is where a data set goes in the file."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if type(value) is tuple:
            return {"$": "tuple", "items": self.encode(list(value))}
        if isinstance(value, xr.Dataset):
            name = name if name and name not in self.groups else f"group_{len(self.groups)}"
            self.groups[name] = value
            return {"$": "dataset", "group": name}
        if isinstance(value, Mapping):
            items = [[self.encode(key), self.encode(item, str(key))] for key, item in value.items()]
            return {"$": "dict", "items": items}
        if isinstance(value, Prior):
            return {"$": "prior", **value._record()}
        if isinstance(value, Settings):
            return {"$": "settings", **asdict(value)}
        return self._encode_table(value)

    def _encode_table(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if value.dtype.kind not in "fiub" or not value.size:
                items = self.encode(value.ravel().tolist())
                kind = value.dtype.name if not value.size else "object"
                return {"$": "items", "items": items, "shape": value.shape, "dtype": kind}
            self.arrays[name := f"array_{len(self.arrays)}"] = value
            return {"$": "array", "name": name}
        if isinstance(value, pd.MultiIndex):
            return {"$": "levels", "frame": self.encode(value.to_frame(index=False))}
        if isinstance(value, pd.Index):
            values, attrs = encode_index(value)
            return {"$": "index", "values": self.encode(values), "attrs": attrs}
        if isinstance(value, pd.Series):
            parts = {"values": self._encode_column(value), "index": self.encode(value.index)}
            return {"$": "series", "name": self.encode(value.name), **parts}
        if isinstance(value, pd.DataFrame):
            columns = [self._encode_column(column) for _, column in value.items()]
            axes = {"index": self.encode(value.index), "names": self.encode(value.columns)}
            return {"$": "frame", "columns": columns, **axes}
        raise TypeError(f"A {type(value).__name__} cannot be saved.")

    def _encode_column(self, column: pd.Series) -> Any:
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = self.encode(column.cat.categories)
            codes = self.encode(column.cat.codes.to_numpy())
            return {
                "$": "categories",
                "codes": codes,
                "labels": labels,
                "ordered": column.cat.ordered,
            }
        if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
            return self.encode(pd.Index(column))
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
            return self.encode(column.to_numpy())
        return self.encode(column.astype(object).where(column.notna(), None).to_numpy())

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        v = {key: self.decode(item) for key, item in value.items() if key != "$"}
        match value.get("$"):
            case None:
                return v
            case "tuple":
                return tuple(v["items"])
            case "dict":
                return dict(v["items"])
            case "dataset":
                return self.groups[v["group"]]
            case "prior":
                return Prior(**v)
            case "settings":
                return Settings.checked(**v)
            case "array":
                return self.arrays[v["name"]]
            case "items":
                return np.fromiter(v["items"], v["dtype"], len(v["items"])).reshape(v["shape"])
            case "levels":
                return pd.MultiIndex.from_frame(v["frame"])
            case "index":
                return decode_index(v["values"], v["attrs"])
            case "categories":
                return pd.Categorical.from_codes(v["codes"], v["labels"], ordered=v["ordered"])
            case "series":
                return pd.Series(v["values"], v["index"], name=v["name"])
            case "frame":
                frame = pd.DataFrame(dict(enumerate(v["columns"])), range(len(v["index"])))
                return frame.set_axis(v["index"]).set_axis(v["names"], axis=1)
        raise ValueError(f"unknown kind {value['$']!r}")
