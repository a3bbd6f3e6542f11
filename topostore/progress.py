"""How long work tells its caller what it is doing."""

from collections.abc import Callable, Sequence
from typing import Self

Progress = Callable[[str], None]
"""Called with a line of text as each stage begins. Where work is counted, the line is a `Count`.

One whose attribute `wants_every_count` is true also gets the counts that are worth no line.
"""


class Count(str):
    """A line that also says how far a stage has come: `done` of its `total` parts."""

    stage: str
    done: int
    total: int

    def __new__(cls, line: str, stage: str = "", done: int = 0, total: int = 0) -> Self:
        count = super().__new__(cls, line)
        count.stage, count.done, count.total = stage, done, total
        return count


def silent(stage: str) -> None:
    """Report nothing."""


def report_count(progress: Progress, stage: str, done: int, total: int, line: str = "") -> None:
    """Without a `line`, only a bar hears of it."""
    if line or getattr(progress, "wants_every_count", False):
        progress(Count(line, stage, done, total))


def counting(progress: Progress, stages: Sequence[str]) -> Progress:
    """Report each of `stages` with the number of those before it."""
    counts = {stage: Count(stage, stage, at, len(stages)) for at, stage in enumerate(stages)}
    return lambda line: progress(counts.get(line, line))
