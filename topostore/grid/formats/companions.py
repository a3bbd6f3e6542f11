"""Telling a DEM from the rasters that agencies ship beside it.

A name alone sets nothing aside, since `north_slope.tif` may be a tile like any other.
"""

import re

import numpy as np

from topostore.crs import same_crs
from topostore.errors import InputError
from topostore.grid.source_raster import SourceRaster, mostly_overlap

NOT_HEIGHTS = frozenset(
    """
    cnt count counts num stk density intensity matchtag mindate maxdate tid sid src lineage
    msk mask masks bitmask datamask edm flm wbm wam swb com cov lsm qa qc quality
    err error errors hem acm std stdev stddev mad rmse uncertainty amp
    hillshade hillshades hillshading hs hsd shade shaded shd browse ql quicklook preview thumbnail
    ortho rgb slope aspect curvature roughness twi tpi chm ndsm ndom mnh
    dir fdr flowdir acc fac flowacc upa upg wth hnd hand landcover landuse
    """.split()  # noqa: SIM905
)
# Terrain and surface models in English, German, French, Spanish and Czech.
GROUND = frozenset({"dtm", "dem", "dgm", "mnt", "mdt", "dmr"})
SURFACE = frozenset({"dsm", "dom", "mns", "mds", "dmp"})

Opened = SourceRaster | InputError


def words_in(name: str) -> set[str]:
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def without_companions(
    names: list[str], rasters: list[Opened], notes: list[str], *, is_folder: bool
) -> list[SourceRaster]:
    """The tiles of the DEM. A companion need not be readable: it may be a colour picture.

    A surface model that the user names is kept, since it may be meant to fill gaps.
    """
    folders = [name[: end.end()] for name in names[:1] for end in re.finditer(r"[/\\]", name)]
    start = max((len(f) for f in folders if all(name.startswith(f) for name in names)), default=0)
    words = [words_in(name[start:]) for name in names]
    shared = set.intersection(*words)
    words = [own - shared for own in words]
    kept = set(range(len(names)))
    kept -= _companions(rasters, words, kept, NOT_HEIGHTS)
    if is_folder and any((words[at] | shared) & GROUND for at in kept):
        kept -= _companions(rasters, words, kept, SURFACE)
    tiles = []
    for at in sorted(kept):
        if isinstance(raster := rasters[at], InputError):
            raise raster
        tiles.append(raster)
    if aside := [name[start:] for at, name in enumerate(names) if at not in kept]:
        used = [names[at][start:] for at in sorted(kept)]
        notes.append(
            f"The heights are read from {_some(used)}. Left out, as not the ground's heights by "
            f"name: {_some(aside)}. To read one of those, name it alone."
        )
    return tiles


def _companions(
    rasters: list[Opened], words: list[set[str]], among: set[int], marks: frozenset[str]
) -> set[int]:
    """All rasters with a mark of which one bearer proves to be no tile of the unmarked."""
    unmarked = [at for at in sorted(among) if not words[at] & marks]
    tiles = [tile for at in unmarked if isinstance(tile := rasters[at], SourceRaster)]
    if not unmarked or len(unmarked) == len(among):
        return set()
    boxes = np.array([tile.bounds for tile in tiles]).reshape(-1, 4)
    all_say_dem = all(words[at] & (GROUND | SURFACE) for at in unmarked)
    proven: set[str] = set()
    for at in sorted(among.difference(unmarked)):
        raster, own = rasters[at], words[at] & marks
        if not own <= proven and (
            isinstance(raster, InputError)
            or not tiles
            or (all_say_dem and not words[at] & ((GROUND | SURFACE) - marks))
            or mostly_overlap(boxes, raster.bounds).any()
            or not same_crs(raster.crs, tiles[0].crs)
        ):
            proven |= own
    return {at for at in among if words[at] & proven}


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
