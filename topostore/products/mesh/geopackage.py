"""A mesh as a GeoPackage."""

from pathlib import Path

import numpy as np

from topostore.errors import InputError
from topostore.files import FilePath, Inputs, check_targets, written_whole
from topostore.products.mesh.layout import MeshLayout
from topostore.tables.columns import row_ids
from topostore.tables.rows import Rows
from topostore.vectors.writer import write_layer


def check_geopackage_target(target: FilePath, spare: Inputs) -> None:
    """Refuse a name that cannot be written, so that a command fails before its work."""
    path = Path(target)
    if path.suffix.lower() != ".gpkg":
        raise InputError(f"Cannot write {path}: end the name in .gpkg. For HEC-RAS, add --hec-ras.")
    check_targets(path, spare=spare)


def write_geopackage(mesh: MeshLayout, target: FilePath, spare: Inputs) -> None:
    check_geopackage_target(target, spare)
    elements, lines = mesh.elements, mesh.breaklines
    neighbours = np.fromiter((ids.tolist() for ids in elements.neighbours), object)
    layers = {
        "elements": elements.measures | {"neighbours": neighbours, "geom": elements.geom},
        "breaklines": vars(lines) | {"kind": lines.kind.astype(object)},
    }
    with written_whole(target, spare=spare) as scratch:
        for name, columns in layers.items():
            rows = Rows({"id": row_ids(len(columns["geom"]))} | columns, mesh.crs)
            write_layer(scratch, rows, name)
