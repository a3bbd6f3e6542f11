"""A finished mesh, and how well it holds water."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from topostore.files import FilePath, Inputs
from topostore.products.mesh.geopackage import write_geopackage
from topostore.products.mesh.hecras import write_hec_ras
from topostore.products.mesh.layout import MeshLayout
from topostore.products.mesh.voronoi import MAX_SIDES
from topostore.spelling import spelled
from topostore.store.terrains import TerrainInfo

ENOUGH = 0.95
"""Below this share of breaklines followed, or of water held, a note warns."""


class HeldPond(NamedTuple):
    """One of the terrain's largest depressions, as the mesh sees it."""

    depression_id: int | None
    """None if the terrain has no depressions layer, or the mesh is clipped."""
    volume: float
    """The m³ that it holds on the DEM."""
    held: float
    """The m³ of those that the mesh holds."""
    leak: tuple[float, float] | None
    """Where the rest escapes, in the terrain's CRS."""


@dataclass(frozen=True)
class Mesh(MeshLayout):
    """A mesh for a 2D flood model, with its `elements` and `breaklines`."""

    thresholds: dict[str, float] = field(default_factory=dict)
    """The areas in m² at which the thalwegs and ridges were pruned, and the least pond's m³."""
    ponds: tuple[HeldPond, ...] = ()
    """The five largest outermost depressions."""
    _inputs: Inputs = field(default=(), compare=False)
    _terrain: TerrainInfo | None = field(default=None, compare=False)
    _clipped_cells: int | None = None
    """How many cells it covers, if those are not all the terrain's."""
    _clip_notes: tuple[str, ...] = ()

    @property
    def options(self) -> dict[str, float]:
        """What it was made with, defaults included."""
        return self.thresholds | {"spacing": self.sizes.spacing, "max_size": self.sizes.max_size}

    @property
    def held(self) -> float | None:
        """The share of the water in `ponds` that the mesh holds; None if there is no depression."""
        if not self.ponds:
            return None
        return sum(pond.held for pond in self.ponds) / sum(pond.volume for pond in self.ponds)

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about the mesh, such as where it leaks."""
        notes = list(self._clip_notes)
        if (self.breaklines.kind == "outline").all():
            notes.append("No thalweg or ridge is a breakline. Try lower thresholds or --spacing.")
        if self.followed < ENOUGH:
            notes.append(
                f"Only {self.followed:.0%} of the breaklines' length is on element edges. "
                "Use a smaller --spacing or fewer lines."
            )
        if self.held is not None and self.held < ENOUGH:
            notes.append(self._leak_note(self.held))
        if crowded := int((np.diff(self.elements.offsets) > MAX_SIDES).sum()):
            notes.append(f"Elements with more than HEC-RAS's {MAX_SIDES} sides: {crowded}.")
        return tuple(map(spelled, notes))

    def _leak_note(self, held: float) -> str:
        percent = math.floor(1000 * held) / 10
        note = f"The mesh leaks: it holds only {percent:g}% of the largest depressions' water."
        # If more than 5 % is lost, then one of the five ponds loses more than 1 %.
        notable = (1 - ENOUGH) / len(self.ponds) * sum(pond.volume for pond in self.ponds)
        leaking = [pond for pond in self.ponds if pond.volume - pond.held >= 0.99 * notable]
        for depression_id, volume, kept, leak in leaking:
            name = "A pond" if depression_id is None else f"Depression {depression_id}"
            place = f" near x {leak[0]:.9g}, y {leak[1]:.9g}" if leak else ""
            note += f" {name} loses {volume - kept:,.1f} of its {volume:,.1f} m³{place}."
        smallest = min(pond.volume for pond in leaking)
        if self.thresholds.get("min_pond_volume", math.inf) <= smallest:
            return f"{note} Use a smaller --spacing."
        enough = float(f"{smallest / 2:.1g}")
        return f"{note} Give --min-pond-volume {enough:.10g} to keep the crests round such ponds."

    def write(self, target: FilePath) -> None:
        """Write a GeoPackage with the layers `elements` and `breaklines`.

        Args:
            target: The .gpkg file to write.
        """
        write_geopackage(self, target, self._inputs)

    def write_hec_ras(self, folder: FilePath) -> None:
        """Write the perimeter, breaklines and computation points for import into HEC-RAS.

        Args:
            folder: The folder to write the files in.
        """
        write_hec_ras(self, folder, self._inputs)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.elements):,} elements on {len(self.breaklines):,} breaklines>"
