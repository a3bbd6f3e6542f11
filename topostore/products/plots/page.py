"""Where a picture goes: on a figure of its own, or on the caller's axes."""

import io
import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from topostore.errors import InputError
from topostore.products.plots.style import INK, SETTINGS

_TITLE_LETTERS_PER_INCH = 13
_LABEL_INCHES = 0.52
_SCREEN_DPI = 100


class Picture(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        stream = io.BytesIO()
        with matplotlib.rc_context(SETTINGS):  # type: ignore[arg-type]
            self.savefig(stream, format="png", dpi=self.dpi, bbox_inches="tight")
        png = stream.getvalue()
        return png, {"width": round(int.from_bytes(png[16:20]) * _SCREEN_DPI / self.dpi)}


def as_axes(ax: object, most: int, kind: str) -> list[Axes]:
    """One Axes or several, as `pyplot.subplots` gives them."""
    given = [] if ax is None else list(np.array(ax, object).flat)
    if ax is not None and not (0 < len(given) <= most and all(isinstance(a, Axes) for a in given)):
        several = f", or up to {most} of them" * (most > 1)
        raise InputError(f"For a plot of the kind {kind!r}, ax takes a matplotlib Axes{several}.")
    return given


class Page:
    """The caller's axes stand in for the first panels. Their figure keeps its size and layout."""

    def __init__(self, width: float, dpi: float, given: list[Axes]) -> None:
        self.figure = Picture((width, width), dpi, layout="compressed")
        self.given = given

    def panels(self, *own: Axes) -> list[Axes]:
        """The axes to draw on, in place of those made on `figure`."""
        return [*self.given, *own[len(self.given) :]]

    @property
    def room(self) -> tuple[float, float] | None:
        """The inches that the caller's first axes span."""
        return inches_of(self.given[0]) if self.given else None

    def legend(self, entries: Iterable[Artist], columns: int) -> None:
        look: dict[str, Any] = {"handles": list(entries), "ncols": columns}
        if not self.given:
            self.figure.legend(loc="outside lower center", **look)
            return
        axes = self.given[0]
        below = axes.transAxes + ScaledTranslation(0, -_LABEL_INCHES, axes.figure.dpi_scale_trans)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **look)

    def title(self, text: str) -> None:
        width = self.room[0] if self.room else self.figure.get_figwidth()
        lines = textwrap.fill(text, max(int(_TITLE_LETTERS_PER_INCH * width), 10))
        if self.given:
            self.given[0].set_title(lines, parse_math=False)
        else:
            self.figure.suptitle(lines, parse_math=False)

    def say_instead(self, message: str) -> None:
        """For a chart with nothing to show."""
        look: dict[str, Any] = {"ha": "center", "va": "center", "color": INK}
        self.figure.set_figheight(1.2)
        self.figure.text(0.5, 0.4, message, **look)
        for axes in self.given[:1]:
            axes.text(0.5, 0.5, message, transform=axes.transAxes, **look)


def inches_of(axes: Axes) -> tuple[float, float]:
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi
