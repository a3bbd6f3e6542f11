"""Which columns of a table hold its coordinates."""

import re
import unicodedata
from typing import NamedTuple

LONGITUDE = {"lon", "long", "lng", "longitude", "longitud", "longitudine", "lange", "laenge"}
LATITUDE = {"lat", "latitude", "latitud", "latitudine", "breite"}
EAST = {"x", "easting", "eastings", "east", "rechtswert", "ostwert", "xcoord", "utmx", "utme"}
NORTH = {"y", "northing", "northings", "north", "hochwert", "nordwert", "ycoord", "utmy", "utmn"}
HEIGHT = {"z", "elevation", "elev", "height", "altitude", "alt", "hohe", "h"}
DECIMAL = {"dec", "decimal", "dd"}
_MOST_RIVALS = 10


class Axes(NamedTuple):
    x: int
    y: int
    in_degrees: bool


def coordinate_columns(names: list[str]) -> list[Axes]:
    """Every pair of columns that may be x and y: longitude and latitude first."""
    return [
        Axes(x, y, in_degrees)
        for east, north, in_degrees in (
            (LONGITUDE, LATITUDE, True),
            (EAST, NORTH, False),
        )
        for x in columns_named(names, east)[:_MOST_RIVALS]
        for y in columns_named(names, north)[:_MOST_RIVALS]
        if x != y
    ] or _initials(names)


def columns_named(names: list[str], known: set[str]) -> list[int]:
    """The columns with one of these names, or else with one as a word, as in "Gauge_Lon (°)"."""
    words = [_words(name) for name in names]
    exact = [at for at, parts in enumerate(words) if "".join(parts) in known]
    return exact or [at for at, parts in enumerate(words) if len(parts) <= 4 and known & {*parts}]


def says_decimal(name: str) -> bool:
    """Whether it is the decimal one of two spellings of an angle, as dec_lat_va is."""
    return bool(DECIMAL & {*_words(re.sub(r"[][()]", " ", name))})


def _initials(names: list[str]) -> list[Axes]:
    plain = ["".join(_words(name)) for name in names]
    return [Axes(plain.index("e"), plain.index("n"), False)] if {"e", "n"} <= {*plain} else []


def _words(name: str) -> list[str]:
    name = re.sub(r"\([^()]*\)|\[[^][]*\]", " ", name)
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
    name = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return re.findall(r"[^\W_]+", name.lower())
