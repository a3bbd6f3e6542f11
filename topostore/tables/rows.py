"""Rows held as columns: what queries answer with, and what files and graphs are made from."""

from collections import namedtuple
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import shapely
from numpy.typing import NDArray

from topostore.errors import NotFoundError
from topostore.notebook import table_html
from topostore.tables.aligned import aligned

if TYPE_CHECKING:
    from pandas import DataFrame
    from pyproj import CRS

Columns = dict[str, NDArray[Any]]

_SHOWN_ROWS, _SHOWN_WIDTH = 5, 24


class Rows(Sequence[Any]):
    """A sequence of named tuples. `rows["length"]` is a numpy column, masked where it is NULL.

    Geometries are shapely's, in `crs`.
    """

    def __init__(self, arrays: Columns, crs: "CRS | None" = None) -> None:
        self.arrays, self.crs = arrays, crs

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(self.arrays)

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values()), ()))

    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: int) -> Any: ...
    @overload
    def __getitem__(self, key: slice | NDArray[Any]) -> "Rows": ...
    def __getitem__(self, key: str | int | slice | NDArray[Any]) -> Any:
        if isinstance(key, str):
            if key not in self.arrays:
                raise NotFoundError(f"There is no column {key!r}, only {', '.join(self.arrays)}.")
            return self.arrays[key]
        if isinstance(key, int | np.integer):
            return next(iter(self[np.array([key])]))
        return Rows({name: column[key] for name, column in self.arrays.items()}, self.crs)

    def __iter__(self) -> Iterator[Any]:
        row = namedtuple("Row", self.columns, rename=True)  # type: ignore[misc]
        values = (column.tolist() for column in self.arrays.values())
        return map(row._make, zip(*values, strict=True))

    def itertuples(self) -> Iterator[Any]:
        """Go through the rows, by the name that works on a DataFrame too.

        Returns:
            An iterator of named tuples.
        """
        return iter(self)

    def to_frame(self) -> "DataFrame":
        """Convert the rows for pandas. This needs geopandas.

        Returns:
            A GeoDataFrame, or a DataFrame if there is no `geom`.
        """
        import geopandas
        import pandas

        frame = pandas.DataFrame({name: _series(values) for name, values in self.arrays.items()})
        if "geom" not in frame:
            return frame
        for name, values in self.arrays.items():
            if name != "geom" and values.dtype == object and shapely.is_geometry(values).any():
                frame[name] = geopandas.GeoSeries(values, crs=self.crs)
        return geopandas.GeoDataFrame(frame, geometry="geom", crs=self.crs)

    def __repr__(self) -> str:
        lines = [self.columns, *([_cell(value) for value in row] for row in self[:_SHOWN_ROWS])]
        return "\n".join([*aligned(lines, right=True), f"[{len(self):,} rows]"])

    def _repr_html_(self) -> str:
        return table_html(self)


def _series(values: NDArray[Any]) -> Any:
    """Ids stay integers beside a NULL."""
    import pandas

    if not np.ma.is_masked(values):
        return np.ma.getdata(values)
    if values.dtype.kind == "f":
        return np.ma.filled(values, np.nan)
    nullable = pandas.array(np.ma.getdata(values))
    nullable[np.ma.getmaskarray(values)] = pandas.NA
    return nullable


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    text = getattr(value, "geom_type", None) or str(value)
    return text if len(text) <= _SHOWN_WIDTH else f"{text[: _SHOWN_WIDTH - 1]}…"
