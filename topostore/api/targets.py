"""Refusing a file that cannot be written, before the long work that would fill it.

Each writer checks again. Without a store, only the name and the folder are checked, so no server
need be started.
"""

from collections.abc import Iterable
from typing import Literal

from topostore.api.store import Store
from topostore.api.terrain import Terrain
from topostore.crs import parse_crs
from topostore.files import FilePath
from topostore.store.terrains import StoredInputs


def check_target(
    product: Literal["basins", "export", "flood", "hec-ras", "mesh", "plot", "raster"],
    target: FilePath,
    owner: Store | Terrain | None = None,
    inputs: Iterable[FilePath] = (),
) -> None:
    """Raise InputError unless `product` can be written to `target`.

    Neither `inputs` nor any input of the `owner`'s store may be replaced.
    """
    spare = [*inputs, *(StoredInputs(owner.engine) if owner else ())]
    info = owner.info if isinstance(owner, Terrain) else None
    if product == "basins":
        from topostore.vectors.writer import check_vector_target

        check_vector_target(target, spare)
    elif product == "export":
        from topostore.products import export

        export.check_target(target, spare)
    elif product == "flood":
        from topostore.products.flooding import check_flood_target

        check_flood_target(target, info.options.get("files", ()) if info else (), spare)
    elif product == "hec-ras":
        from topostore.products.mesh.hecras import check_hec_ras_target

        check_hec_ras_target(target, parse_crs(info.crs) if info else None, spare)
    elif product == "mesh":
        from topostore.products.mesh.geopackage import check_geopackage_target

        check_geopackage_target(target, spare)
    elif product == "raster":
        from topostore.grid.writer import check_raster_targets

        check_raster_targets((), target, spare=spare)
    else:
        from topostore.products.plots import check_plot_target

        check_plot_target(target, spare)
