"""A table as lines of text."""

from collections.abc import Sequence


def aligned(
    rows: Sequence[Sequence[str]], *, right: bool | Sequence[bool] = False, rule: bool = False
) -> list[str]:
    """`right` is for all columns or for each. `rule` draws a line under the first row."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [right] * len(widths) if isinstance(right, bool) else right
    formats = [f"{'>' if side else '<'}{width}" for side, width in zip(sides, widths, strict=True)]
    if rule:
        rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return ["  ".join(map(format, row, formats)).rstrip() for row in rows]
