"""The basin that a picture is about."""

from topostore.products.plots.options import PlotOptions
from topostore.store.reading.placing import placed
from topostore.store.reading.queries import Reader, as_id
from topostore.store.reading.trees import BasinOutline, basin_at_point, basin_of_link


def chosen_basin(reader: Reader, options: PlotOptions) -> BasinOutline | None:
    """None if the options name no outlet and no thalweg is stored."""
    if options.point is not None:
        point = placed(reader.connection, reader.terrain, options.point, options.crs)
        return basin_at_point(reader, point, float(options.snap))
    if options.thalweg_id is not None:
        return basin_of_link(reader, as_id(options.thalweg_id, "thalweg_id"))
    return basin_of_link(reader, 1) if reader.terrain.row_counts["thalweg"] else None
