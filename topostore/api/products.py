"""What is made from a stored terrain. Each product is imported when it is asked for."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

from topostore.api.base import TerrainBase
from topostore.errors import InputError
from topostore.files import FilePath
from topostore.progress import Progress, silent
from topostore.store.reading.queries import open_reader
from topostore.store.terrains import TerrainInfo

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from topostore.grid.again import StoredDem
    from topostore.grid.model import Grid
    from topostore.products.export import Export
    from topostore.products.flooding import Flood
    from topostore.products.graphs import Structure
    from topostore.products.grids.raster import Raster
    from topostore.products.mesh.model import Mesh
    from topostore.vectors import VectorLike

PlotKind = Literal[
    "map", "basin", "profile", "horton", "hierarchy", "inundation", "reservoir", "storage"
]


class Products(TerrainBase):
    def graph(
        self, structure: "Structure" = "thalwegs", min_area: float | None = None
    ) -> "nx.DiGraph":
        """Read one of the four structures as a graph.

        Args:
            structure: `thalwegs`, `ridges`, `depressions` or `surface`.
            min_area: Prune it at this threshold, in m². Default: all that is stored.

        Returns:
            A networkx graph, whose nodes and edges carry their rows' columns.
        """
        from topostore.products.graphs import stored_graph

        with open_reader(self.engine, self.name) as reader:
            return stored_graph(reader, structure, min_area)

    def export(
        self,
        file: FilePath,
        min_area: float | None = None,
        layer: str | Iterable[str] | None = None,
    ) -> "Export":
        """Write layers to a file, whole or not at all.

        Args:
            file: It ends in .gpkg, .geojson, .shp, .fgb, .csv, .parquet, .graphml or .qgs.
            min_area: Prune the networks at this threshold, in m². Default: the stored detail.
            layer: One name, or for a GeoPackage several. Default: all, or `thalwegs` where only one
                fits.

        Returns:
            An `Export`, whose `notes` say what the format cut short.
        """
        from topostore.products.export import export

        return export(self.engine, self.name, file, min_area, layer)

    def raster(
        self, kind: str, min_area: float | None = None, clip: "VectorLike | None" = None
    ) -> "Raster":
        """Make a grid on the terrain's cells, such as drainage area or slope.

        Args:
            kind: heights, direction, drainage-area, basin, strahler, hand, slope, wetness,
                flow-length, fill-depth, depression, pit-basin, or an attached raster's name.
            min_area: For strahler and hand, streams drain at least this, in m². Default: the stored
                detail. For basin, it gives their subbasins in place of whole basins.
            clip: Keep the cells in these polygons. Their values are the whole terrain's.

        Returns:
            A `Raster`, with `write`, `values` and `to_xarray`.
        """
        from topostore.products.grids.raster import Raster

        return Raster(self.engine, self.name, kind, min_area, clip)

    def plot(
        self,
        file: FilePath | None = None,
        kind: PlotKind = "map",
        *,
        ax: "Axes | Sequence[Axes] | None" = None,
        **options: Any,
    ) -> "Figure | Any":
        """Draw a map or a chart.

        Args:
            file: A .png, .jpg, .pdf or .svg file to write, if any.
            kind: `map`, `basin`, `profile`, `horton`, `hierarchy`, `inundation`, `reservoir` or
                `storage`.
            ax: Your own axes to draw on, or one for each panel of a chart.
            options: The options of `topostore plot`, such as `point`, `snap` in m, and `min_area`
                in m².

        Returns:
            The matplotlib figure, or `ax` if that is given.
        """
        from topostore.products.plots import plot

        return plot(self.engine, self.name, file, kind, ax=ax, **options)

    def flood(
        self,
        runoff: float | str,
        *,
        store: bool = True,
        progress: Progress = silent,
        clip: "VectorLike | None" = None,
    ) -> "Flood":
        """Find the lakes that runoff leaves, as depressions fill, spill and merge.

        Args:
            runoff: The depth of water on every cell, in m, or an attached raster of such depths.
            store: Whether to keep the lakes as the layer `flood_lake`.
            progress: Called with the name of each stage.
            clip: Give only the depths in these polygons, and the lakes that reach into them. The
                runoff still falls on the whole terrain.

        Returns:
            The `Flood`, with its `lakes`, its `depth` on each cell, and the water balance.
        """
        from topostore.products.flooding import flood

        return flood(self.engine, self.name, runoff, clip=clip, store=store, progress=progress)

    def store_flood(self, flood: "Flood") -> None:
        """Keep a flood as the terrain's layer `flood_lake`.

        Args:
            flood: A flood of this terrain that was made with `store=False`.
        """
        from topostore.products.flooding import store_flood

        store_flood(self.engine, self._origin(flood), flood)

    def grid(self) -> "Grid":
        """Read the unaltered heights from the store.

        Returns:
            A `Grid`, which serves as a DEM, with the terrain's culverts, sinks, rivers and walls.
        """
        from topostore.grid.dem import as_grid

        return as_grid(self, bytes_per_cell=12)

    @contextmanager
    def _as_dem(self) -> Iterator["StoredDem"]:
        from topostore.store.reading.grid import stored_dem

        with open_reader(self.engine, self.name) as reader:
            yield stored_dem(reader)

    def mesh(
        self,
        min_area: float | None = None,
        min_dispersal_area: float | None = None,
        spacing: float | None = None,
        max_size: float | None = None,
        *,
        min_junction_area: float | None = None,
        min_endorheic_area: float | None = None,
        min_pond_volume: float | None = None,
        max_elements: int | None = None,
        store: bool = True,
        progress: Progress = silent,
        clip: "VectorLike | None" = None,
    ) -> "Mesh":
        """Build a Voronoi mesh whose edges follow thalwegs, ridges and the crests round ponds.

        Args:
            min_area: Keep thalwegs that drain this, in m². Default: 1 % of the terrain.
            min_dispersal_area: Keep ridges that shed onto this, in m². Default: 1 % of the terrain,
                unless junction or endorheic areas choose the ridges.
            spacing: The size of elements at breaklines, in m.
            max_size: Their size far from any, in m. Default: 10 spacings.
            min_junction_area: Keep ridges that start between two thalwegs of this area, in m².
            min_endorheic_area: Keep ridges that start where a depression with this contributing
                area spills, in m².
            min_pond_volume: Keep the crests round depressions that hold this, in m³. Default: 0.1 m
                over the largest element, or less, unless a ridge threshold is given.
            max_elements: Refuse a mesh that would have more. Default: 2,000,000.
            store: Whether to keep it as the terrain's mesh layers.
            progress: Called with the name of each stage.
            clip: Cover only the cells in these polygons. The defaults then suit their area.

        Returns:
            The `Mesh`.
        """
        from topostore.products.mesh.stored import build_mesh

        thresholds = {
            "min_area": min_area,
            "min_dispersal_area": min_dispersal_area,
            "min_junction_area": min_junction_area,
            "min_endorheic_area": min_endorheic_area,
            "min_pond_volume": min_pond_volume,
        }
        sizes = spacing, max_size, max_elements
        mesh = build_mesh(self.engine, self.name, thresholds, *sizes, progress, clip)
        if store:
            self.store_mesh(mesh)
        return mesh

    def store_mesh(self, mesh: "Mesh") -> None:
        """Keep a mesh as the terrain's mesh layers.

        Args:
            mesh: A mesh of this terrain that was made with `store=False`.
        """
        from topostore.products.mesh.stored import store_mesh

        store_mesh(self.engine, self._origin(mesh), mesh)

    def _origin(self, made: "Flood | Mesh") -> TerrainInfo:
        """The version of this terrain that it was made from."""
        if made._terrain is None or made._terrain.name != self.name:
            raise InputError(
                f"That was not made from {self.name!r}. Store it with its own terrain."
            )
        return made._terrain
