"""``python -m benchmarks [topic ...]`` prints each topic's table in Markdown.

Each topic runs in a process of its own. Nothing else should be running.
"""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

TOPICS = sorted(
    path.stem
    for path in Path(__file__).parent.glob("[a-z]*.py")
    if "\ndef run(" in path.read_text(encoding="utf-8")
)


def report(topic: str) -> None:
    print(f"\n### {topic}\n\n| what | measured | target |\n| --- | --- | --- |", flush=True)
    for row in import_module(f"benchmarks.{topic}").run():
        verdict = "" if row.met is None else ": met" if row.met else ": **missed**"
        print(f"| {row.what} | {row.measured} | {row.target}{verdict} |", flush=True)


if __name__ == "__main__":
    chosen = sys.argv[1:] or TOPICS
    if set(chosen) - set(TOPICS):
        sys.exit(f"The topics are: {', '.join(TOPICS)}")
    if len(chosen) == 1:
        report(chosen[0])
    else:
        sys.exit(
            max(subprocess.call([sys.executable, "-m", "benchmarks", topic]) for topic in chosen)
        )
