from pathlib import Path

from docs.generate import commands, python

FOLDER = Path(__file__).parents[1] / "reference"
PAGES = {"commands.md": commands.page, "python.md": python.page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (FOLDER / name).write_text(page(), encoding="utf-8")
