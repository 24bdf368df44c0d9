"""What a worker does: fit some series, and send back their tables as plain arrays."""

import hashlib
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvp_bayes._errors import ConvergenceWarning, DataError, collecting
from tvp_bayes._models.recipe import Recipe

Columns = dict[str, Any]  # arrays, and a pandas index for `time`


@dataclass(frozen=True)
class Outcome:
    """One series' fit, or the `reason` that it has none. `saved` is the whole result's file."""

    reason: str | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Columns] = field(default_factory=dict)
    saved: bytes | None = None


class Chunk(NamedTuple):
    """Several series: their identities, their rows one after another, and their lengths."""

    identities: list[str]
    rows: pd.DataFrame
    lengths: list[int]


@dataclass(frozen=True)
class Job:
    """How every series is fitted."""

    recipe: Recipe
    bayes: bool
    random_seed: int
    prob: float
    numbered: bool  # whether the rows' index is to be replaced by 0, 1, ...
    save: bool

    def run(self, chunk: Chunk) -> tuple[list[Outcome], float]:
        """The outcomes, and the seconds that they took."""
        began, ends = time.perf_counter(), np.cumsum(chunk.lengths).tolist()
        outcomes = [
            self._outcome(name, chunk.rows.iloc[end - length : end])
            for name, end, length in zip(chunk.identities, ends, chunk.lengths, strict=True)
        ]
        return outcomes, time.perf_counter() - began

    def rehearse(self, chunks: Sequence[Chunk]) -> None:
        """Compile, or load what is compiled, by a short fit of the first of these that works."""
        brief = self.recipe.sample_options | {"draws": 10, "tune": 10, "chains": 1}
        job = replace(self, recipe=replace(self.recipe, sample_options=brief))
        for chunk in chunks:
            if job.run(chunk)[0][0].reason is None:
                return

    def seed_of(self, identity: str) -> int:
        digest = hashlib.sha256(f"{self.random_seed} {identity}".encode()).digest()
        return int.from_bytes(digest[:6], "big")  # few enough digits for a spreadsheet to keep

    def _outcome(self, identity: str, rows: pd.DataFrame) -> Outcome:
        try:
            with collecting() as warnings:
                model = self.recipe.build(rows.reset_index(drop=True) if self.numbered else rows)
                result, facts = self._fit(model, identity)
                tables = {"summary": result.summary(self.prob) if self.bayes else result.summary()}
                tables["paths"] = result.paths(self.prob)
                if hasattr(result, "breaks"):
                    tables["breaks"] = result.breaks()
                saved = _file_of(result) if self.save else None
        except DataError as error:
            return Outcome(str(error))
        except Exception as error:  # One series must not end a run of thousands.
            return Outcome(f"{type(error).__name__}: {error}")
        facts = {
            "n_observed": result.n_observed,
            "n_missing": result.n_missing,
            **facts,
            "converged": not any(isinstance(each, ConvergenceWarning) for each in warnings),
            "notes": " ".join(dict.fromkeys([*result.notes, *map(str, warnings)])),
        }
        return Outcome(None, facts, {n: _columns(table) for n, table in tables.items()}, saved)

    def _fit(self, model: Any, identity: str) -> tuple[Any, dict[str, Any]]:
        if not self.bayes:
            fit = model.fit_ml(**self.recipe.ml_options)
            return fit, {"loglike": float(fit.loglike), "aic": float(fit.aic)}
        seed, options = self.seed_of(identity), self.recipe.sample_options
        posterior = model.sample(random_seed=seed, progressbar=False, cores=1, **options)
        return posterior, {"divergences": posterior._divergences, "random_seed": seed}


def _columns(table: pd.DataFrame) -> Columns:
    columns: Columns = {table.index.name: table.index.to_numpy()} if table.index.name else {}
    for name, values in table.items():
        if name == "time":
            columns[name] = pd.Index(values)
        elif name == "coef":
            columns[name] = _shared(values)
        else:
            columns[name] = values.to_numpy()
    return columns


def _shared(labels: pd.Series) -> np.ndarray:
    """Labels as references to one copy of each, which pickle sends once."""
    codes, distinct = labels.array.factorize()
    return np.asarray(distinct, object)[codes]


def _file_of(result: Any) -> bytes:
    """Sent back as bytes, since a cluster's workers need not see the output folder."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.nc")
        result.save(path)
        return path.read_bytes()
