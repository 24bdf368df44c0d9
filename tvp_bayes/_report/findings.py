"""What a result says, in plain words: which coefficients moved, when, and how surely."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvp_bayes._data.time_values import time_labels
from tvp_bayes._errors import DataError, collecting
from tvp_bayes._models.recipe import takes_formula
from tvp_bayes._results.posterior import Posterior

_MOST_BREAKS = 6
# ML's test refits the model some 400 times a coefficient. Past this for periods x coefficients^3,
# that would take minutes.
_MOST_BOOTSTRAP_WORK = 500_000
_MOVED, _UNSURE, _STILL = "moved", "unsure", "still"
_VERDICTS = {
    "varying": (_MOVED, "moved"),
    "varies": (_MOVED, "moved"),
    "unclear": (_UNSURE, "may have moved"),
    "no evidence": (_UNSURE, "shows no clear movement"),
    "constant": (_STILL, "looks constant"),
    "absent": (_STILL, "looks absent"),
    "assumed constant": (_STILL, "is held constant"),
    "assumed varying": (_UNSURE, "moves by assumption"),
    "untested": (_UNSURE, "was not tested"),
}


class Finding(NamedTuple):
    coef: str
    kind: str
    verdict: str
    detail: str


class Findings(NamedTuple):
    headline: str
    items: list[Finding]
    variation: pd.DataFrame | None
    caveats: list[str]


def find(result: Any, prob: float) -> Findings:
    variation, caveats = _variation(result)
    paths = dict(list(result.paths(prob, component=result.model._persistent).groupby("coef")))
    names = [name for name in result.model._coefs if variation is None or name in variation.index]
    if not takes_formula(type(result.model)):
        names = ["slope"]  # A trend moves by definition. The question is whether it bends.
    breaks = _break_sentences(result, prob)
    items = []
    for name in names:
        row = pd.Series({"verdict": "untested"}) if variation is None else variation.loc[name]
        kind, verdict = _VERDICTS.get(row["verdict"], (_UNSURE, row["verdict"]))
        if name in breaks and kind == _STILL:
            kind, verdict = _UNSURE, "may have moved"
        course = _course(paths[name].dropna(), row["verdict"], prob)
        sentences = [_sureness(row), breaks.pop(name, ""), course]
        items.append(Finding(name, kind, verdict, " ".join(filter(None, sentences))))
    items += [Finding(name, _MOVED, "shifted", sentence) for name, sentence in breaks.items()]
    return Findings(_headline(items), items, variation, caveats)


def number(value: float, digits: int = 3) -> str:
    """A few significant digits, without an exponent for everyday sizes."""
    if 1e-4 <= abs(value) < 1e9:
        return f"{value:,.{max(digits - 1 - int(np.floor(np.log10(abs(value)))), 0)}f}"
    return f"{value + 0.0:.{digits}g}"


def _percent(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def _variation(result: Any) -> tuple[pd.DataFrame | None, list[str]]:
    model = result.model
    work = len(model._design) * len(model._coefs) ** 3 * (200 if hasattr(result, "breaks") else 1)
    if not isinstance(result, Posterior) and work > _MOST_BOOTSTRAP_WORK:
        return None, [
            "The test of constancy is left out, since its bootstrap is slow at this size. "
            "variation() runs it, and the posterior has one that is quick."
        ]
    try:
        with collecting() as warnings:
            return result.variation(), [str(warning) for warning in warnings]
    except DataError as error:
        return None, [f"Constancy was not tested. {error}"]


def _sureness(row: pd.Series) -> str:
    if pd.notna(row.get("probability")):
        return f"From even odds, the probability that it varies is {_percent(row['probability'])}."
    if pd.notna(row.get("pvalue")):
        verb = "is rejected" if row["pvalue"] <= 0.05 else "cannot be rejected"
        return f"Constancy {verb} (p = {row['pvalue']:.2g})."
    return ""


def _course(path: pd.DataFrame, verdict: str, prob: float) -> str:
    mean, lower, upper = (path[column].to_numpy() for column in ("mean", "lower", "upper"))

    def when(i: int) -> str:
        return time_labels(pd.Index(path["time"].iloc[[i]]))[0]

    def band(i: int) -> str:
        return f"{number(lower[i])} to {number(upper[i])}"

    middle = len(mean) // 2
    if np.ptp(mean) <= 1e-6 * np.max(upper - lower) or verdict in ("constant", "absent"):
        level = f"{number(mean[middle])} ({prob:.0%} interval {band(middle)})"
        if _VERDICTS.get(verdict, "")[:1] == (_MOVED,):
            return f"It scatters from period to period around {level}, with no lasting change."
        return f"It is about {level}."
    first, last = sorted([int(mean.argmin()), int(mean.argmax())])
    sentence = (
        f"The estimate {'rises' if mean[last] > mean[first] else 'falls'} from "
        f"{number(mean[first])} in {when(first)} ({prob:.0%} interval {band(first)}) to "
        f"{number(mean[last])} in {when(last)} ({band(last)})"
    )
    share = (mean[first : last + 1] - mean[first]) / (mean[last] - mean[first])
    ends = int((share >= 0.75).argmax())
    begins = int(np.flatnonzero(share[:ends] <= 0.25)[-1])
    if 3 * (ends - begins) <= last - first and _VERDICTS.get(verdict, "")[:1] == (_MOVED,):
        sentence += f", largely between {when(first + begins)} and {when(first + ends)}"
    if abs(mean[-1] - mean[last]) > 0.1 * np.ptp(mean):
        sentence += f", and ends at {number(mean[-1])}"
    return sentence + "."


def _break_sentences(result: Any, prob: float) -> dict[str, str]:
    """For each coefficient with breaks, the surest of them in time order."""
    if hasattr(result, "break_dates"):
        table = result.break_dates(prob)
    elif hasattr(result, "breaks"):
        table = result.breaks().query("is_break").assign(coef="slope")
    else:
        return {}
    sentences = {}
    for coef, own in table.groupby("coef", sort=False):
        shown = own.nlargest(_MOST_BREAKS, "probability").sort_values("time")
        parts = []
        for i, time in enumerate(time_labels(pd.Index(shown["time"]))):
            row = shown.iloc[i]
            about = f"probability {_percent(row['probability'])}"
            if "earliest" in row and row["earliest"] != row["latest"]:
                span = time_labels(pd.Index([shown[end].iloc[i] for end in ("earliest", "latest")]))
                about += f", between {span[0]} and {span[1]}"
            parts.append(f"{time} ({about})")
        more = f", and {len(own) - len(shown)} more" if len(own) > len(shown) else ""
        lead = "There is a break at" if len(own) == 1 else "There are breaks at"
        sentences[str(coef)] = f"{lead} {', '.join(parts)}{more}."
    return sentences


def _headline(items: list[Finding]) -> str:
    moved = [item.coef for item in items if item.kind == _MOVED]
    if moved:
        shown = moved[:4] + [f"{len(moved) - 4} more"] * (len(moved) > 4)
        names = " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
        return f"There is evidence of change over time in {names}."
    verdicts = {item.verdict for item in items}
    if verdicts <= {"was not tested", "moves by assumption", "is held constant"}:
        return "Whether anything changed over time is assumed or untested here."
    if all(item.kind == _STILL for item in items):
        return "The evidence favours no change over time."
    return "The data do not settle whether anything changed over time."
