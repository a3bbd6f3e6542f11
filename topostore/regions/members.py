"""Which terrains make up a region, and keeping their joins up to date."""

from sqlalchemy import Engine

from topostore.store import regions
from topostore.store.terrains import TerrainInfo, check_name, list_terrains, open_connection
from topostore.store.writing.swap import drop_terrain


def region_units(engine: Engine, region: str) -> list[TerrainInfo]:
    """In order of name, joined or not. Raises NotFoundError, which lists the regions, if none."""
    check_name(region)
    units = [t for t in list_terrains(engine) if regions.region_of(t) == region]
    if not units:
        with open_connection(engine) as connection:
            regions.any_joined_unit(connection, region)
    return units


def drop_region(engine: Engine, region: str) -> list[str]:
    """Drop its units one by one, so that no transaction needs all their locks. Returns them."""
    names = [unit.name for unit in region_units(engine, region)]
    try:
        for name in names:
            drop_terrain(engine, name)
    finally:
        join_units(engine, region)
    return names


def join_units(engine: Engine, region: str) -> list[str]:
    """Record where the outlets of a region's stored units go, in one transaction. Returns notes."""
    from topostore.regions.joins import write_joins  # scipy is slow to import

    check_name(region)
    with regions.replacing_joins(engine, region) as connection:
        units = regions.stored_units(connection, region)
        return write_joins(connection, region, units) if units else []


def mend_regions(engine: Engine) -> None:
    """Join again each region that has lost a unit."""
    for region in regions.with_stale_joins(engine):
        join_units(engine, region)
