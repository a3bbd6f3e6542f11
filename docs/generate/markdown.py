"""Pieces of a generated page."""


def table(headings, rows):
    if not rows:
        return ""
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def joined(blocks):
    warning = "<!-- Made by `python -m docs.generate`. Change the source, and not this page. -->"
    return "\n\n".join(filter(None, [warning, *blocks])) + "\n"
