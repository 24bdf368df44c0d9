"""Run the calibration study, print its tables in Markdown, and draw its picture.

The exit status is 1 if a sampler fails, or a deliberately wrong one passes.
"""

import argparse
import json
import sys
from itertools import product
from pathlib import Path

from threadpoolctl import threadpool_limits

from calibration import coverage, ranks, report

NAMES = [*ranks.CASES, "coverage"]
_BATCH = 50  # data sets between saves


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m calibration", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="case", help=f"default: {', '.join(NAMES)}")
    parser.add_argument("--data-sets", type=int, default=200, help="default: %(default)s a case")
    parser.add_argument(
        "--results", type=Path, default=Path("results/calibration"), help="default: %(default)s"
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on from the outcomes stored there"
    )
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.cases if name not in NAMES]:
        parser.error(f"There is no case {unknown[0]!r}. The cases are: {', '.join(NAMES)}.")
    if options.data_sets < 1:
        parser.error("--data-sets must be 1 or more.")
    return options


def _store(file: Path, outcome: tuple) -> None:
    """Whole or not at all, so that an interrupted run can be resumed."""
    partial = file.with_suffix(".partial")
    partial.write_text(json.dumps(outcome))
    partial.replace(file)


def _ranks(name: str, options: argparse.Namespace) -> ranks.Ranks:
    file, outcome = options.results / f"{name}.json", ranks.NOTHING
    if options.resume and file.exists():
        outcome = ranks.Ranks(*json.loads(file.read_text()))
    wanted = options.data_sets
    while outcome.data_sets < wanted:
        outcome = ranks.run(name, min(outcome.data_sets + _BATCH, wanted), outcome)
        _store(file, outcome)
        print(f"{name}: {outcome.data_sets} of {wanted} data sets", file=sys.stderr, flush=True)
    return outcome


def _coverage(periods: int, drift: float, options: argparse.Namespace) -> coverage.Coverage:
    file = options.results / f"coverage_{periods}_{drift}.json"
    wanted = options.data_sets
    if options.resume and file.exists():
        outcome = coverage.Coverage(*json.loads(file.read_text()))
        if len(outcome.ml) >= wanted:
            return outcome
    outcome = coverage.measure(periods, drift, wanted)
    _store(file, outcome)
    print(f"coverage: T = {periods}, drift {drift}", file=sys.stderr, flush=True)
    return outcome


def main(arguments: list[str] | None = None) -> int:
    options = _parse(arguments)
    options.results.mkdir(parents=True, exist_ok=True)
    names = options.cases or NAMES
    designs = product(coverage.LENGTHS, coverage.DRIFTS) if "coverage" in names else ()
    with threadpool_limits(1):
        ranked = {name: _ranks(name, options) for name in names if name != "coverage"}
        covered = [_coverage(periods, drift, options) for periods, drift in designs]
    if ranked:
        print(report.rank_table(ranked), report.run_table(ranked), sep="\n\n", end="\n\n")
        report.draw(ranked, options.results / "calibration.png")
    if covered:
        print(report.coverage_table(covered))
    return int(not all(report.as_expected(*item) for item in ranked.items()))


if __name__ == "__main__":
    sys.exit(main())
