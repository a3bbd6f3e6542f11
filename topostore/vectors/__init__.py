"""Users' vectors and points, as files or objects. It needs neither rasterio nor numba."""

from topostore.vectors.features import Features, read_features
from topostore.vectors.objects import VectorLike, is_file
from topostore.vectors.point_set import Point, Points, Problem
from topostore.vectors.points import read_points

__all__ = [
    "Features",
    "Point",
    "Points",
    "Problem",
    "VectorLike",
    "is_file",
    "read_features",
    "read_points",
]
