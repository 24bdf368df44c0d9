"""Read a report as a browser would, and the data that the command's and report's tests share."""

import warnings
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd

import tvp_bayes as tvp


class Page(HTMLParser):
    """`tags` holds each element's name and attributes, and `texts` the text of some by name."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self._open = [], "", []
        self.texts = {name: [] for name in ("h1", "h2", "h3", "li", "pre", "tr", "div")}
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag in self.texts:
            self.texts[tag].append("")
            self._open.append(tag)
        self.handle_data(" " * (tag in ("td", "th")))

    def handle_endtag(self, tag):
        if tag in self.texts:
            self._open.pop()

    def handle_data(self, data):
        self.text += data
        for tag in set(self._open):
            self.texts[tag][-1] += data

    @property
    def warns(self):
        return any(attrs.get("role") == "alert" for _, attrs in self.tags)

    def run_code(self):
        """The names that the page's Python leaves behind."""
        names = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tvp.ConvergenceWarning)  # The tests' chains are short.
            exec(self.texts["pre"][-1], names)
        return names


def economy(periods=48, seed=0):
    """The slope of `y` on `x` steps from 1 to 3 in 1984, and the intercept stays at 2."""
    rng, year = np.random.default_rng(seed), 1960 + np.arange(periods)
    x, z, noise = rng.normal(size=(3, periods))
    n = rng.integers(20, 40, periods)
    columns = {
        "x": x,
        "z": z,
        "y": 2 + np.where(year < 1984, 1, 3) * x + 0.3 * noise,
        "n": n,
        "count": rng.binomial(n, 1 / (1 + np.exp(1 - 0.5 * x))),
        "level": np.exp(0.1 * np.abs(year - 1984) + 0.05 * noise),
    }
    return pd.DataFrame(columns, pd.Index(year, name="year")).round(4)
