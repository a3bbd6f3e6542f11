"""The look that all pictures share, and numbers as a reader wants them."""

import math

from matplotlib.axes import Axes

from topostore.tables.catalogue import CATALOGUE

THALWEG, RIDGE, LAKE, FLOOD, SADDLE = (
    str(CATALOGUE[table].plot_colour)
    for table in ("thalweg", "ridge", "depression", "flood_lake", "saddle")
)
SHORE, INK, FAINT = "#2b8cc4", "#222222", "#9a9a9a"

SETTINGS = {
    "font.size": 8,
    "figure.titlesize": 10,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "text.usetex": False,
    # Text stays text, which journals ask for.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}


def rounded(value: float) -> float:
    """The greatest of 1, 2, 5, 10, 20, … that is not above `value`."""
    if value <= 0:
        return 0
    power = 10.0 ** math.floor(math.log10(value))
    return power * max(step for step in (1, 2, 5) if step == 1 or step * power <= value)


def number(value: float) -> str:
    """Three digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,.10f}".rstrip("0").rstrip(".")


def area_text(area: float) -> str:
    return f"{number(area / 1e6)} km²" if area >= 1e5 else f"{number(area)} m²"


def length_unit(length: float) -> tuple[float, str]:
    """The metres in a unit that suits `length`, and its name."""
    return (1000, "km") if length >= 1000 else (1, "m")


def open_frame(*axes: Axes) -> None:
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
