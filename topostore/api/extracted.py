"""A DEM's tables with no database."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from shapely import MultiPolygon

from topostore.api.frames import GeoFrame, as_frame, choose_frames
from topostore.api.reprs import describe
from topostore.crs import horizontal
from topostore.errors import NotFoundError
from topostore.extraction.geometry import outline
from topostore.extraction.inputs import prepare
from topostore.extraction.pipeline import Extraction
from topostore.grid.dem import Dem
from topostore.grid.model import Grid
from topostore.options import split_options
from topostore.progress import Progress, silent
from topostore.spelling import spells_notes
from topostore.tables.catalogue import CATALOGUE
from topostore.tables.columns import Column, Labels, Lists, Tiles
from topostore.tables.rows import Rows

if TYPE_CHECKING:
    import networkx as nx

    from topostore.products.graphs import Structure


class UnknownTableError(NotFoundError, KeyError, AttributeError):
    """As which `in`, `get` and `hasattr` all know a missing table."""

    __str__ = Exception.__str__


@spells_notes
class Tables(Mapping[str, GeoFrame]):
    """What a load would store, by table name: `tables["thalweg"]`, or `tables.thalweg`.

    The two tables of raster tiles are whole arrays here: `heights` and `directions`.
    """

    heights: NDArray[Any]
    directions: NDArray[Any]
    grid: Grid
    crs: CRS | None
    transform: Affine
    area: float
    cell_count: int
    min_area: float
    layers: list[str]
    notes: list[str]
    row_counts: dict[str, int]

    def __init__(
        self, extraction: Extraction, progress: Progress = silent, frames: bool | None = None
    ) -> None:
        self._as_frames = choose_frames(frames)
        self._columns = dict(extraction.tables(progress))
        tiles = self._columns["direction_tile"]["rast"]
        self._columns = {k: v for k, v in self._columns.items() if CATALOGUE[k].kind != "raster"}
        assert isinstance(tiles, Tiles)
        self.heights, self.directions = extraction.ground.measured.heights, tiles.values
        self._frames: dict[str, GeoFrame] = {}
        self.grid, grid = extraction.ground.measured, extraction.grid
        self._drained = grid
        self.crs = grid.crs and horizontal(grid.crs)
        self.transform = grid.transform
        self.area, self.cell_count = grid.area, grid.cell_count
        self.min_area = float(extraction.min_area)
        self.layers = list(extraction.options.layers)
        self.notes = extraction.notes
        self.row_counts = {name: len(table["id"]) for name, table in self._columns.items()}

    @cached_property
    def outline(self) -> MultiPolygon:
        """The outline of the cells that have data."""
        return outline(self._drained).to_numpy()[0]

    def graph(self, structure: "Structure" = "thalwegs") -> "nx.DiGraph":
        """Make a graph of one of the four structures, at the extracted detail.

        Args:
            structure: `thalwegs`, `ridges`, `depressions` or `surface`.

        Returns:
            A networkx graph, as from `Terrain.graph`.
        """
        from topostore.products.graphs import check_structure, whole_graph

        check_structure(structure, self.layers)
        return whole_graph(structure, self._rows, self.min_area)

    def __getitem__(self, name: str) -> GeoFrame:
        if name not in self._columns:
            raise UnknownTableError(f"There is no table {name!r}. Choose from: {', '.join(self)}.")
        if name not in self._frames:
            self._frames[name] = as_frame(self._rows(name), self._as_frames)
        return self._frames[name]

    def __getattr__(self, name: str) -> GeoFrame:
        if name.startswith("_"):  # pickle and copy ask before there are any tables
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._columns))

    def __len__(self) -> int:
        return len(self._columns)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        facts = describe(self.grid.shape, self.area, self.crs, self.row_counts)
        return f"<Tables of {self.grid.source!r}: {facts}>"

    def _rows(self, name: str) -> Rows:
        return Rows({key: _array(column) for key, column in self._columns[name].items()}, self.crs)


def extract(
    dem: Dem,
    transform: Affine | None = None,
    *,
    progress: Progress = silent,
    frames: bool | None = None,
    **options: Any,
) -> Tables:
    """Extract a DEM's structures, with no database.

    Args:
        dem: Files, an array, an xarray DataArray, an open rasterio dataset or a Terrain.
        transform: The affine transform that places an array. Default: cells of 1 m.
        progress: Called with the name of each stage.
        frames: True for GeoDataFrames, and False for `Rows`. Default: GeoDataFrames if geopandas is
            installed.
        options: The options of `Store.load`, such as `layers`, `crs`, and `min_area` in m².

    Returns:
        The `Tables` that a load would store.
    """
    return Tables(prepare(dem, transform, *split_options(options), progress), progress, frames)


def _array(column: Column) -> NDArray[Any]:
    """In the types that a query gives."""
    if isinstance(column, Lists):
        return np.fromiter((items.tolist() for items in column.to_numpy()), object, len(column))
    if isinstance(column, Labels):
        return column.to_numpy().astype(object)
    if not isinstance(column, np.ndarray):
        return column.to_numpy()
    values = column.astype({"b": bool, "f": float}.get(column.dtype.kind, np.int64))
    return values if np.ma.is_masked(values) else np.ma.getdata(values)
