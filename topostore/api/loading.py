"""Loading a DEM into a store."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from affine import Affine
from sqlalchemy import Engine

from topostore.api.terrain import Terrain
from topostore.errors import InputError
from topostore.files import FilePath
from topostore.options import as_json, shows_options, split_options
from topostore.progress import Progress, silent
from topostore.regions import members
from topostore.store.terrains import check_name, open_connection

if TYPE_CHECKING:
    from distributed import Client

    from topostore.grid.dem import Dem
    from topostore.grid.sources import Sources
    from topostore.regions.load import RegionLoad


class Loading:
    engine: Engine
    frames: bool | None

    @shows_options
    def load(
        self,
        dem: "Dem",
        name: str | None = None,
        *,
        transform: Affine | None = None,
        replace: bool = False,
        chunk_size: int | None = None,
        client: "Client | str | None" = None,
        workers: int | None = None,
        progress: Progress = silent,
        **options: Any,
    ) -> Terrain:
        """Extract a DEM's structures, and store them as a terrain.

        Args:
            dem: Files, an array, an xarray DataArray, an open rasterio dataset or a Terrain.
            name: The terrain's name. The default is the stem of the DEM's file.
            transform: The affine transform that places an array. Default: cells of 1 m.
            replace: Whether a terrain of the same name may be replaced.
            chunk_size: Work on Dask in squares of this many cells a side, a multiple of 64.
                Default: only if the DEM does not fit in memory.
            client: A Dask Client or a scheduler's address. Default: a local cluster.
            workers: The processes of a local cluster. Default: one for each core.
            progress: Called with the name of each stage.

        Returns:
            The `Terrain`. Its `notes` say what was assumed.
        """
        from topostore.cluster.chunking import Chunking, held
        from topostore.extraction.inputs import prepare
        from topostore.grid.dem import default_name
        from topostore.store.writing.loader import refuse_taken_name, store_terrain

        reading, extracting = split_options(options)
        chunking = Chunking(chunk_size, client, workers)
        dem = list(dem) if isinstance(dem, Iterator) else dem  # as from Path.glob
        name = default_name(dem) if name is None else as_name(name)
        check_name(name)
        if not replace:
            with open_connection(self.engine) as connection:
                refuse_taken_name(connection, name)
        make = partial(prepare, dem, transform, reading, extracting, progress)
        with held(make, chunking, progress) as (extraction, size, counted, notes):
            extraction.notes += notes
            kept = as_json(reading) | as_json(extraction.options)
            kept |= {"chunk_size": size} if size else {}
            store_terrain(self.engine, extraction, name, kept, replace=replace, progress=counted)
        if replace:
            members.mend_regions(self.engine)
        return Terrain(self.engine, name, self.frames)

    def load_units(
        self,
        dem: "Sources",
        units: FilePath,
        unit_field: str,
        name: str | None = None,
        *,
        client: "Client | str | None" = None,
        workers: int | None = None,
        replace: bool = False,
        progress: Progress = silent,
        **options: Any,
    ) -> "RegionLoad":
        """Load a region on Dask, as one terrain for each of some polygons.

        Args:
            dem: The DEM's files, which every worker must be able to read.
            units: A vector file of polygons.
            unit_field: The field whose values name the terrains, as `<name>_<value>`.
            name: The region's name. Default: the stem of the DEM's file.
            client: A Dask Client or a scheduler's address. Default: a local cluster.
            workers: The processes of a local cluster. Default: one for each core.
            replace: Whether to load again the units that are stored already.
            progress: Called with the name of each stage.
            options: The other options of `Store.load`.

        Returns:
            A `RegionLoad`. A unit that fails is in its `failed`, and stops no other.
        """
        from topostore.regions.load import load_units

        running: dict[str, Any] = {"client": client, "workers": workers, "progress": progress}
        return load_units(
            self.engine, dem, units, unit_field, name, replace=replace, **running, **options
        )


def as_name(given: str | Terrain) -> str:
    if not isinstance(given, str | Terrain):
        hint = " Give an array's place as transform=." * isinstance(given, Affine)
        raise InputError(f"A terrain's name must be text, not {type(given).__name__}.{hint}")
    return given if isinstance(given, str) else given.name
