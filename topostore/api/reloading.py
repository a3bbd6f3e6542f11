"""Extracting a terrain again from its stored heights."""

import re
from dataclasses import replace
from typing import Any, Self

from topostore.api.base import TerrainBase
from topostore.options import EXTRACTING, READING, ReadOptions, as_json, split_options
from topostore.progress import Progress, silent
from topostore.regions import members
from topostore.store import regions
from topostore.store.reading.queries import open_reader
from topostore.store.terrains import TerrainInfo

# The stored grid brings these, so their files are not needed again.
_PLACED = ("culverts", "sinks", "rivers", "walls")
_MADE_LATER = ("flood", "mesh")
_ROUTING_NOTE = re.compile(
    r"(Culverts|Sinks|Rivers|Walls|The sink|Water crosses) |Islands inside voids"
    r"|The reload |The replace "
    r"|.* missing in [\d,]+ voids? inside|.* drains into voids"
)


class Reloading(TerrainBase):
    def reload(self, *, progress: Progress = silent, **options: Any) -> Self:
        """Extract the terrain again from its stored heights, with no need of the DEM's file.

        Readers see the old terrain until the new one is whole. Attached rasters are kept,
        and a flood and a mesh are dropped.

        Args:
            progress: Called with the name of each stage.
            options: Those of `Store.load` that are to change. `culverts=[]` removes the culverts.
        """
        from topostore.extraction.inputs import prepare
        from topostore.extraction.memory import bytes_per_cell
        from topostore.grid.dem import read_again
        from topostore.grid.outside import find_edge
        from topostore.store.reading.grid import measured_grid
        from topostore.store.writing.loader import store_terrain

        with open_reader(self.engine, self.name) as reader:
            old = reader.terrain
            changes, extracting = split_options(_repeated_options(old) | options)
            grid = measured_grid(reader.connection, old, bytes_per_cell(extracting))
        notes = [note for note in old.notes if not _ROUTING_NOTE.match(note)] + list(grid.notes)
        grid = replace(grid, holes=changes.holes, source=old.source)
        if options.keys() & READING.keys() - {"holes"}:
            grid = read_again(grid, changes, bytes_per_cell(extracting))
            notes += grid.notes
        else:
            grid = replace(grid, edge=find_edge(grid.z, grid.holes, notes))
        notes += [
            f"The reload dropped the {layer}, which was made from the old terrain. Make it again."
            for layer in _MADE_LATER
            if layer in old.layers
        ]
        grid = replace(grid, notes=tuple(dict.fromkeys(notes)))
        extraction = prepare(grid, None, ReadOptions(), extracting, progress)
        if regions.region_of(old):
            extraction.make_unit()
        given = as_json(changes) | as_json(extracting)
        kept = {name: value for name, value in old.options.items() if name not in _MADE_LATER}
        kept = {name: value for name, value in kept.items() if name not in options}
        store_terrain(self.engine, extraction, self.name, given | kept, old, progress=progress)
        members.mend_regions(self.engine)
        return self


def _repeated_options(old: TerrainInfo) -> dict[str, Any]:
    names = {"holes", *EXTRACTING} - set(_PLACED)
    return {name: value for name, value in old.options.items() if name in names}
