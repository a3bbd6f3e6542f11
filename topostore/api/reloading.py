"""Extracting a terrain again from its stored heights."""

import re
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from topostore.api.base import TerrainBase
from topostore.options import (
    EXTRACTING,
    READING,
    ExtractOptions,
    ReadOptions,
    as_json,
    split_options,
)
from topostore.progress import Progress, silent
from topostore.regions import members
from topostore.store import regions
from topostore.store.reading.queries import open_reader
from topostore.store.terrains import TerrainInfo, find_terrain

if TYPE_CHECKING:
    from distributed import Client

    from topostore.extraction.pipeline import Extraction
    from topostore.grid.mosaic import PartReader

# The stored grid brings these, so their files are not needed again.
_PLACED = ("culverts", "sinks", "rivers", "walls")
_MADE_LATER = ("flood", "mesh")
_ROUTING_NOTE = re.compile(
    r"(Culverts|Sinks|Rivers|Walls|The sink|Water crosses) |Islands inside voids"
    r"|The reload |The replace |.* so it was worked in chunks"
    r"|.* missing in [\d,]+ voids? inside|.* drains into voids"
)


class Reloading(TerrainBase):
    def reload(
        self,
        *,
        chunk_size: int | None = None,
        client: "Client | str | None" = None,
        workers: int | None = None,
        progress: Progress = silent,
        **options: Any,
    ) -> Self:
        """Extract the terrain again from its stored heights, with no need of the DEM's file.

        Readers see the old terrain until the new one is whole. Attached rasters are kept, and a
        flood and a mesh are dropped.

        Args:
            chunk_size: The side of a chunk in cells, as for `Store.load`. A terrain made in chunks
                is made so again, unless `layers` asks for the surface network.
            client: A Dask Client or a scheduler's address. Default: a local cluster.
            workers: The processes of a local cluster. Default: one for each core.
            progress: Called with the name of each stage.
            options: Those of `Store.load` that are to change. `culverts=[]` removes the culverts.

        Returns:
            This terrain.
        """
        from topostore.cluster.chunking import Chunking, held
        from topostore.store.writing.loader import store_terrain

        old = find_terrain(self.engine, self.name)
        changes, extracting = split_options(_repeated_options(old) | options)
        if chunk_size is None and "surface" not in extracting.layers:
            chunk_size = old.options.get("chunk_size")
        rereads = bool(options.keys() & READING.keys() - {"holes"})
        make = partial(self._prepare, old, changes, extracting, rereads, progress)
        chunking = Chunking(chunk_size, client, workers)
        with held(make, chunking, progress) as (extraction, size, counted, notes):
            extraction.notes += notes
            if regions.region_of(old):
                extraction.make_unit()
            given = as_json(changes) | as_json(extraction.options)
            given |= {"chunk_size": size} if size else {}
            outdated = {*_MADE_LATER, *options, "chunk_size", "layers"}
            kept = {name: value for name, value in old.options.items() if name not in outdated}
            store_terrain(self.engine, extraction, self.name, given | kept, old, progress=counted)
        members.mend_regions(self.engine)
        return self

    def _prepare(
        self,
        old: TerrainInfo,
        changes: ReadOptions,
        extracting: ExtractOptions,
        rereads: bool,
        progress: Progress,
        chunk_reader: "PartReader | None",
    ) -> "Extraction":
        from topostore.extraction.inputs import prepare
        from topostore.extraction.memory import bytes_per_cell
        from topostore.grid.again import read_again
        from topostore.store.reading.grid import stored_dem

        progress("reading")
        with open_reader(self.engine, self.name) as reader:
            stored = stored_dem(reader)._replace(holes=changes.holes)
            grid = read_again(stored, changes, bytes_per_cell(extracting), chunk_reader)
        notes = [note for note in old.notes if not _ROUTING_NOTE.match(note)]
        if "surface" in extracting.layers:
            notes = [note for note in notes if not note.startswith("The surface network is left")]
        notes += stored.tile.notes
        notes += [note for note in grid.notes if rereads or _ROUTING_NOTE.match(note)]
        notes += [
            f"The reload dropped the {layer}, which was made from the old terrain. Make it again."
            for layer in _MADE_LATER
            if layer in old.layers
        ]
        grid = replace(grid, source=old.source, notes=tuple(dict.fromkeys(notes)))
        return prepare(grid, None, ReadOptions(), extracting, silent)


def _repeated_options(old: TerrainInfo) -> dict[str, Any]:
    names = {"holes", *EXTRACTING} - set(_PLACED)
    return {name: value for name, value in old.options.items() if name in names}
