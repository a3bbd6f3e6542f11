"""A map's window: true proportions, coordinates on the frame, and a scale bar."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from affine import Affine
from matplotlib.axes import Axes
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, TextArea, VPacker
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import blended_transform_factory
from pyproj import CRS

from topostore.crs import horizontal, is_angular
from topostore.errors import InputError
from topostore.products.plots.style import INK, length_unit, number, rounded
from topostore.store.reading.by_window import row_sizes
from topostore.store.reading.map_layers import extent
from topostore.store.reading.queries import Reader, map_crs

Bounds = tuple[float, float, float, float]

_UNIT_SYMBOLS = {"metre": "m", "foot": "ft", "US survey foot": "US ft"}
_TALLEST = 1.15  # of the figure's width
_MARGIN_INCHES = 1.2  # for labels and the colour bar


@dataclass(frozen=True)
class Window:
    bounds: Bounds
    rows: slice
    columns: slice
    """Of the bare grid: they cover the bounds."""
    x_metres: float
    """Ground metres in a unit of x, in the middle."""
    y_metres: float

    @property
    def ground_size(self) -> tuple[float, float]:
        west, south, east, north = self.bounds
        return (east - west) * self.x_metres, (north - south) * self.y_metres

    def inches(
        self, figure_width: float, room: tuple[float, float] | None = None
    ) -> tuple[float, float]:
        """The size of the map in a figure, or in axes that span `room`."""
        width, height = self.ground_size
        across, up = room or (figure_width - _MARGIN_INCHES, _TALLEST * figure_width)
        scale = min(across / width, up / height)
        return width * scale, height * scale


def window_on(reader: Reader, bounds: Bounds | None) -> Window:
    """The part of `bounds` that the data's box covers."""
    terrain, whole = reader.terrain, extent(reader)
    t, crs = Affine(*terrain.transform), map_crs(terrain.crs)
    west, south = np.maximum(whole, bounds or whole)[:2].tolist()
    east, north = np.minimum(whole, bounds or whole)[2:].tolist()
    col, row = ~t @ (np.array([west, east, west, east]), np.array([south, south, north, north]))
    rows, columns = _covering(row, terrain.height), _covering(col, terrain.width)
    if west >= east or south >= north or rows.start == rows.stop or columns.start == columns.stop:
        raise no_cell_in_bounds(reader)
    if crs and is_angular(crs):
        x_metres, y_metres = _metres_per_angle(crs, (south + north) / 2)
    else:
        middle = min((rows.start + rows.stop) // 2, terrain.height - 1)
        x_metres = y_metres = row_sizes(reader)[0, middle] / math.hypot(t.a, t.d)
    return Window((west, south, east, north), rows, columns, x_metres, y_metres)


def no_cell_in_bounds(reader: Reader) -> InputError:
    return InputError(
        "--bounds hold no cell of the terrain, whose extent is "
        "x {0:.10g} to {2:.10g}, y {1:.10g} to {3:.10g}.".format(*extent(reader))
    )


def _covering(places: np.ndarray, count: int) -> slice:
    first, stop = np.clip([np.floor(places.min()), np.ceil(places.max())], 0, count)
    return slice(int(first), int(stop))


def _metres_per_angle(crs: CRS, y: float) -> tuple[float, float]:
    radians, ellipsoid = crs.axis_info[0].unit_conversion_factor, crs.get_geod()
    assert ellipsoid
    flattened = 1 - ellipsoid.es * math.sin(y * radians) ** 2
    across = ellipsoid.a / math.sqrt(flattened) * radians
    return across * math.cos(y * radians), across * (1 - ellipsoid.es) / flattened


def draw_frame(axes: Axes, crs: CRS | None, window: Window, inches: tuple[float, float]) -> None:
    west, south, east, north = window.bounds
    axes.set(xlim=(west, east), ylim=(south, north), aspect=window.y_metres / window.x_metres)
    unit = horizontal(crs).axis_info[0].unit_name if crs else None
    names = ("Easting", "Northing") if crs and crs.is_projected else ("x", "y")
    for axis, name, length, sides in zip(
        (axes.xaxis, axes.yaxis), names, inches, ("EW", "NS"), strict=True
    ):
        bins = int(np.clip(length / 0.8, 1, 7))
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=1))
        if unit and unit.lower() == "degree":
            axis.set_major_formatter(FuncFormatter(lambda at, _, sides=sides: _degrees(at, sides)))
        else:
            axis.set_major_formatter(FuncFormatter(lambda at, _: f"{at:,.12g}"))
            axis.set_label_text(f"{name} ({_UNIT_SYMBOLS.get(unit, unit)})" if unit else name)
    if len(ticks := axes.get_yticks()) > 2 and ticks[0] == south:  # Its label would cross x's.
        axes.yaxis.get_major_locator().set_params(prune="lower")  # type: ignore[call-arg]
    axes.tick_params("y", labelrotation=90)
    for label in axes.get_yticklabels():
        label.set_verticalalignment("center")
    _draw_scale_bar(axes, window, inches)


def _degrees(angle: float, sides: str) -> str:
    angle = round((float(angle) + 180) % 360 - 180, 7)
    return f"{abs(angle):.10g}°{sides[angle < 0] if angle % 180 else ''}"


def _draw_scale_bar(axes: Axes, window: Window, inches: tuple[float, float]) -> None:
    length = rounded(window.ground_size[0] * max(0.22, min(0.7, 0.7 / inches[0])))
    metres, unit = length_unit(length)
    bar = AuxTransformBox(blended_transform_factory(axes.transData, axes.figure.dpi_scale_trans))
    half = length / window.x_metres / 2
    for left, colour in ((0, INK), (half, "white")):
        bar.add_artist(Rectangle((left, 0), half, 0.04, fc=colour, ec=INK, lw=0.5))
    label = TextArea(f"{number(length / metres)} {unit}", textprops={"size": 7})
    content = VPacker(children=[label, bar], align="center", sep=2)
    box = AnchoredOffsetbox("lower left", child=content, pad=0.4, gid="scale bar")
    box.patch.set(alpha=0.85, linewidth=0)
    box.set_zorder(10)
    axes.add_artist(box)


def move_scale_bar_off(axes: Axes, window: Window, subject: shapely.Geometry) -> None:
    """To the corner where it hides least of `subject`."""
    west, south, east, north = window.bounds
    across, up = 0.3 * (east - west), 0.12 * (north - south)
    corners = {
        f"{row} {column}": shapely.box(x, y, x + across, y + up)
        for row, y in (("lower", south), ("upper", north - up))
        for column, x in (("left", west), ("right", east - across))
    }
    *_, bar = axes.findobj(AnchoredOffsetbox)
    bar.loc = bar.codes[min(corners, key=lambda name: corners[name].intersection(subject).area)]
