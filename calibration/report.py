"""The outcomes as Markdown tables and one picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from calibration import bands
from calibration.coverage import Coverage
from calibration.ranks import CASES, FALSE_ALARM, LEVELS, Ranks

BLUE, ORANGE = "#0072B2", "#D55E00"


def as_expected(name: str, ranks: Ranks) -> bool:
    """A right sampler must pass, and a wrong one fail."""
    return (ranks.worst()[1] > FALSE_ALARM) == (CASES[name].spoil is None)


def _table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def rank_table(outcomes: Mapping[str, Ranks]) -> str:
    rows = []
    for name, ranks in outcomes.items():
        case, (worst, pvalue) = CASES[name], ranks.worst()
        verdict = "pass" if pvalue > FALSE_ALARM else f"fail: `{worst}`"
        rows.append(
            [
                f"`{name}`",
                case.about,
                ranks.data_sets,
                len(ranks.by_quantity),
                f"{ranks.inside():.1%}",
                f"{pvalue:.2g}" if pvalue > 1e-12 else "< 1e-12",
                verdict if as_expected(name, ranks) else f"**{verdict}**",
            ]
        )
    return _table(["case", "covers", "data sets", "quantities", "in 90%", "p", "verdict"], rows)


def run_table(outcomes: Mapping[str, Ranks]) -> str:
    rows = [
        [f"`{name}`", r.refused, r.diverged, r.reweighted, f"{r.seconds:.0f}"]
        for name, r in outcomes.items()
    ]
    return _table(["case", "refused", "diverged", "reweighted", "CPU seconds"], rows)


def coverage_table(outcomes: Sequence[Coverage]) -> str:
    def share(values: list[float]) -> str:
        return f"{100 * np.mean(values):.1f} ± {100 * np.std(values) / np.sqrt(len(values)):.1f}"

    rows = [
        [
            c.periods,
            c.drift,
            share(c.posterior),
            share(c.ml),
            f"{np.mean(c.ml_width) / np.mean(c.posterior_width):.2f}",
            share(c.ml_zero),
        ]
        for c in outcomes
    ]
    held = ["posterior holds, %", "ML holds, %", "ML width / posterior's", "ML at zero, %"]
    return _table(["T", "drift", *held], rows)


def draw(outcomes: Mapping[str, Ranks], path: Path) -> None:
    """A panel for each case, with a curve for each quantity, orange if it leaves the band."""
    from matplotlib.figure import Figure
    from PIL import Image

    columns = min(len(outcomes), 5)
    rows = -(-len(outcomes) // columns)
    figure = Figure((max(2 * columns, 5), max(1.45 * rows + 0.5, 3)), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, sharey=True).ravel()
    share = np.linspace(0, 1, LEVELS + 1)
    for ax, (name, ranks) in zip(axes, outcomes.items(), strict=False):
        n = ranks.data_sets

        def excess(counts: np.ndarray, n: int = n) -> np.ndarray:
            return np.concatenate([[0], counts, [n]]) / n - share

        lower, upper = bands.band(n, LEVELS, FALSE_ALARM / len(ranks.by_quantity))
        ax.fill_between(share, excess(lower), excess(upper), color="0.88", linewidth=0)
        for values in ranks.by_quantity.values():
            counts = bands.counts_below(np.array(values), LEVELS)
            if ((counts < lower) | (counts > upper)).any():
                ax.plot(share, excess(counts), color=ORANGE, linewidth=1.2, zorder=3)
            else:
                ax.plot(share, excess(counts), color=BLUE, linewidth=0.5, alpha=0.6)
        ax.set(xlim=(0, 1), ylim=(-0.25, 0.25), xticks=[0, 1], yticks=[-0.2, 0, 0.2])
        ax.set_title(name, fontsize=9, pad=2, color=ORANGE if CASES[name].spoil else "black")
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(outcomes) :]:
        ax.remove()
    figure.supxlabel("Rank of the truth, as a share of the draws", fontsize=10)
    figure.supylabel("Share of ranks below, less the uniform's", fontsize=10)
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(32, Image.Quantize.FASTOCTREE).save(path)
