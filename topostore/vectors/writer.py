"""Rows as a GeoPackage, GeoJSON, a Shapefile, FlatGeobuf, CSV or GeoParquet."""

import csv
import json
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from topostore.errors import InputError
from topostore.files import FilePath, Inputs, check_targets, written_whole
from topostore.tables.rows import Rows
from topostore.text import as_csv_cell
from topostore.vectors.shapefile import fitted_to_shapefile, has_whole_parts

GEOJSON_SUFFIXES = (".geojson", ".json")
VECTOR_FORMATS = {
    ".gpkg": "GeoPackage",
    **dict.fromkeys(GEOJSON_SUFFIXES, "GeoJSON"),
    ".shp": "Shapefile",
    ".fgb": "FlatGeobuf",
    ".csv": "CSV",
    **dict.fromkeys((".parquet", ".geoparquet"), "GeoParquet"),
}

_SPREADSHEET_CELL = 32_767
_HARMLESS = (
    *("'crs' was not provided", "Passed SRS uses EPSG", "NaN o[fr] Infinity value"),
    "Value .* not successfully written",  # Of a Shapefile's 15 decimals, only needless ones go.
)
_FAILED = "the write failed; the disk may be full"


def write_rows(
    target: FilePath,
    rows: Rows,
    name: str,
    *,
    spare: Inputs,
    kind: str | None = None,
    description: str = "",
) -> list[str]:
    """Write a file of one layer, whole or not at all. Returns notes on what its format cut short.

    `spare` is as in `written_whole`, and the other arguments are as in `write_layer`.
    """
    check_format(target)
    with written_whole(target, spare=spare) as scratch:
        return write_layer(scratch, rows, name, kind=kind, description=description)


def check_vector_target(target: FilePath, spare: Inputs) -> None:
    """Refuse a name that cannot be written, so that a command fails before its work."""
    check_format(target)
    check_targets(target, spare=spare)


def check_format(target: FilePath, formats: dict[str, str] = VECTOR_FORMATS) -> str:
    """The one of `formats` that a file's name asks for, if it can be written here."""
    found = formats.get(Path(target).suffix.lower())
    if found is None:
        valid = ", ".join(f"{suffix} ({name})" for suffix, name in formats.items())
        raise InputError(f"Cannot tell the format of {target}. End its name in one of: {valid}.")
    if found == "GeoParquet" and not (find_spec("geopandas") and find_spec("pyarrow")):
        raise InputError(
            "GeoParquet needs geopandas and pyarrow. Run: pip install geopandas pyarrow. "
            "Or write a .gpkg or .fgb file."
        )
    return found


def write_layer(
    path: Path, rows: Rows, name: str, *, kind: str | None = None, description: str = ""
) -> list[str]:
    """Add a layer to a GeoPackage, or write a file of one layer, by the suffix. Returns notes.

    Use it in `written_whole`. The geometry is the column `geom`, which only CSV can do without.
    `kind`, such as "LineString Z", is for a layer with no rows.
    """
    chosen = check_format(path)
    if chosen == "GeoParquet":
        rows.to_frame().to_parquet(path.absolute(), index=False)
        return []
    flat = Rows({n: v if n == "geom" else _flat(v) for n, v in rows.arrays.items()}, rows.crs)
    if chosen == "CSV":
        return _write_csv(path, flat)
    notes: list[str] = []
    if chosen == "Shapefile":
        flat, notes = fitted_to_shapefile(flat)
    elif chosen == "GeoJSON" and _is_local(rows.crs):
        notes = ["The terrain has no CRS, so the coordinates are not WGS 84."]
    # GDAL takes a name in capitals for a folder's, or writes it in small letters.
    plain = path if chosen in ("GeoPackage", "GeoJSON") else path.with_suffix(path.suffix.lower())
    _write_with_gdal(plain, flat, name, kind, _options(chosen, flat, description))
    plain.replace(path)
    return notes


def _flat(values: NDArray[Any]) -> NDArray[Any]:
    """Lists as JSON, which GDAL makes an array again in GeoJSON, and geometries as WKT."""
    first = next((one for one in values if one is not None), None) if values.dtype == object else 0
    if isinstance(first, list):
        return np.array([None if one is None else json.dumps(one) for one in values], object)
    return _as_wkt(values) if shapely.is_geometry(first) else values


def _as_wkt(geometries: NDArray[Any]) -> NDArray[Any]:
    return shapely.to_wkt(geometries, rounding_precision=-1)


def _write_csv(path: Path, rows: Rows) -> list[str]:
    columns, notes = dict(rows.arrays), []
    if (shapes := columns.pop("geom", None)) is not None:
        taken = {name.lower() for name in columns}
        if _common_kind(shapes) in ("Point", "Point Z") and not taken & {"x", "y"}:
            columns |= {"x": shapely.get_x(shapes), "y": shapely.get_y(shapes)}
        heading = "geom" if "wkt" in taken else "WKT"  # GDAL and QGIS know a column of this name.
        columns[heading] = _as_wkt(shapes)
        if rows.crs:
            notes.append(f"CSV holds no CRS. The column {heading} is in {rows.crs.name}.")
    texts = {name: values.tolist() for name, values in columns.items() if values.dtype.kind in "OU"}
    if long := [n for n, v in texts.items() if any(len(str(t)) > _SPREADSHEET_CELL for t in v)]:
        notes.append(
            f"The file is whole, but a spreadsheet will cut {', '.join(long)} "
            f"at {_SPREADSHEET_CELL:,} characters."
        )
    if marked := [n for n, v in texts.items() if any(as_csv_cell(t) is not t for t in v)]:
        notes.append(
            f"In {', '.join(marked)}, text that a spreadsheet would run as a formula "
            "has an apostrophe before it."
        )
    with path.open("w", encoding="utf-8", newline="") as stream:
        lines = csv.writer(stream)
        lines.writerow(map(as_csv_cell, columns))
        lines.writerows(map(as_csv_cell, row) for row in Rows(columns))
    return notes


def _write_with_gdal(
    path: Path, rows: Rows, name: str, kind: str | None, options: dict[str, Any]
) -> None:
    from pyogrio import raw
    from pyogrio.errors import DataLayerError, DataSourceError

    fields = {column: rows[column] for column in rows.columns if column != "geom"}
    with warnings.catch_warnings():
        for message in _HARMLESS:
            warnings.filterwarnings("ignore", message)
        try:
            raw.write(
                str(path.absolute()),
                shapely.to_wkb(rows["geom"]),
                [np.ma.getdata(values) for values in fields.values()],
                list(fields),
                field_mask=[np.ma.getmaskarray(values) for values in fields.values()],
                layer=name,
                geometry_type=_common_kind(rows["geom"]) or kind or "Unknown",
                **{"crs": rows.crs and rows.crs.to_wkt()} | options,
            )
            is_geojson = options["driver"] == "GeoJSON"
            is_whole = _ends_well(path) if is_geojson else _reads_back(path, name, len(rows))
        except (DataSourceError, DataLayerError) as error:
            raise OSError(_FAILED) from error
    # GDAL writes the last bytes and the index as it closes, and pyogrio reports no error from then.
    if not is_whole:
        raise OSError(_FAILED)


def _ends_well(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 16, 0))
        return file.read().split()[-2:] == [b"]", b"}"]


def _reads_back(path: Path, name: str, count: int) -> bool:
    from pyogrio import raw, read_info

    is_geopackage = path.suffix.lower() == ".gpkg"
    info = read_info(path.absolute(), name if is_geopackage else 0, force_feature_count=True)
    if info["features"] != count:
        return False
    if is_geopackage:
        return bool(info["capabilities"]["fast_spatial_filter"])
    if path.suffix == ".shp":
        return has_whole_parts(path)
    return not count or len(raw.read(path.absolute(), skip_features=count - 1)[2]) == 1


def _options(chosen: str, rows: Rows, description: str) -> dict[str, Any]:
    if chosen == "GeoJSON":
        return _geojson_options(rows.crs)
    if chosen == "Shapefile":
        return {"driver": "ESRI Shapefile", "encoding": "UTF-8"}
    about = {"DESCRIPTION": description}
    if chosen == "FlatGeobuf":
        # Its index has no place for a row without a shape.
        is_indexed = len(rows) and shapely.get_num_coordinates(rows["geom"]).all()
        index = {"SPATIAL_INDEX": "YES" if is_indexed else "NO"}
        return {"driver": "FlatGeobuf", "layer_options": about | index}
    # GDAL before 3.7 warns of newer versions, and nothing here needs one.
    return {"driver": "GPKG", "dataset_options": {"VERSION": "1.2"}, "layer_options": about}


def _is_local(crs: CRS | None) -> bool:
    return crs is None or crs.is_engineering


def _geojson_options(crs: CRS | None) -> dict[str, Any]:
    if crs is None or _is_local(crs):
        return {"driver": "GeoJSON", "crs": None}
    try:
        Transformer.from_crs(crs, "OGC:CRS84")
    except ProjError:
        raise InputError(
            f"GeoJSON is in WGS 84, and {crs.name} cannot be brought into it. Write a .gpkg."
        ) from None
    return {"driver": "GeoJSON", "layer_options": {"RFC7946": "YES"}}


def _common_kind(geometries: NDArray[Any]) -> str | None:
    present = geometries[~shapely.is_missing(geometries)]
    if len(np.unique(shapely.get_type_id(present))) != 1:
        return "Unknown" if len(present) else None
    return str(present[0].geom_type) + " Z" * bool(shapely.has_z(present).any())
