"""The format that a file's name asks for, and what goes into each."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import Engine

from topostore.errors import InputError
from topostore.files import FilePath, Inputs, check_targets, written_whole
from topostore.products.export.contents import Contents
from topostore.spelling import spells_notes
from topostore.store.reading.queries import Reader, as_names, as_optional, open_reader
from topostore.store.terrains import StoredInputs
from topostore.vectors.writer import VECTOR_FORMATS, check_format, write_layer

FORMATS = VECTOR_FORMATS | {".graphml": "GraphML", ".qgs": "QGIS project"}


@spells_notes
@dataclass
class Export:
    """What an export wrote."""

    file: Path
    counts: dict[str, int] = field(default_factory=dict)
    """The features of each layer, or a graph's nodes and edges."""
    notes: list[str] = field(default_factory=list)


def check_target(file: FilePath, spare: Inputs) -> Path:
    path = Path(file)
    check_format(path, FORMATS)
    check_targets(path, spare=spare)
    return path


def export(
    engine: Engine,
    name: str,
    file: FilePath,
    min_area: float | None = None,
    layer: str | Iterable[str] | None = None,
) -> Export:
    """`layer` is one name or several, in a list or between commas."""
    spare = list(StoredInputs(engine))
    result = Export(check_target(file, spare))
    min_area = as_optional(min_area, "min_area")
    if min_area is not None and not min_area >= 0:
        raise InputError(f"--min-area must be an area of 0 m² or more, not {min_area}.")
    names = as_names(layer)
    suffix = result.file.suffix.lower()
    if suffix == ".qgs":
        _write_project(engine, name, result, min_area, names)
        return result
    write = _write_graph if suffix == ".graphml" else _write_features
    with written_whole(result.file, spare=spare) as scratch, open_reader(engine, name) as reader:
        write(reader, scratch, result, min_area, names)
    return result


def _write_features(
    reader: Reader, path: Path, result: Export, min_area: float | None, names: list[str]
) -> None:
    contents = Contents(reader, min_area)
    chosen = contents.chosen(names)
    if min_area is not None and (whole := [one for one in chosen if not contents.is_pruned(one)]):
        result.notes.append(f"--min-area does not prune {', '.join(whole)}.")
    if (format_name := check_format(path)) != "GeoPackage":
        chosen = [_only(chosen or contents.functions[:1], format_name)]
    for name in chosen or contents.default():
        rows, kind, description = contents.read(name)
        result.notes += write_layer(path, rows, name, kind=kind, description=description)
        result.counts[name] = len(rows)


def _write_graph(
    reader: Reader, path: Path, result: Export, min_area: float | None, names: list[str]
) -> None:
    from topostore.products.export.graphml import write_graphml
    from topostore.products.graphs import stored_graph

    graph = stored_graph(reader, _only(names or reader.terrain.layers[:1], "GraphML"), min_area)
    write_graphml(path, graph)
    result.counts.update(nodes=graph.number_of_nodes(), edges=graph.number_of_edges())


def _write_project(
    engine: Engine, name: str, result: Export, min_area: float | None, names: list[str]
) -> None:
    from topostore.products.export.qgis_project import write_qgis_project

    result.notes += write_qgis_project(
        engine, name, result.file, min_area=min_area, layers=names or None
    )
    result.notes.append(
        "The project holds no password, so QGIS asks for it. `topostore db url` shows it."
    )


def _only(names: list[str], format_name: str) -> str:
    if len(names) > 1:
        raise InputError(
            f"A {format_name} file holds one layer. Choose one of {', '.join(names)}, "
            "or write a .gpkg."
        )
    return names[0]
