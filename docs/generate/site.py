"""MkDocs hooks that bring the README and its neighbours into the site."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
NEIGHBOURS = ("README.md", "CHANGELOG.md", "CONTRIBUTING.md", "LICENSE", "docker-compose.yml")


def on_files(files, config):
    for name in NEIGHBOURS:
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))


def on_page_markdown(markdown, page, **_):
    """Links are written for the repository, in which those files lie one folder above the rest."""
    if page.file.src_uri in NEIGHBOURS:
        return markdown.replace("](docs/", "](")
    for name in NEIGHBOURS:
        markdown = markdown.replace(f"../{name}", name)
    return markdown
