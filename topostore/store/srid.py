"""The spatial_ref_sys row for a DEM's CRS."""

import warnings
from contextlib import suppress
from typing import Any

import psycopg
from psycopg.rows import tuple_row
from psycopg.sql import SQL, Composed, Literal
from pyproj import CRS
from pyproj.exceptions import CRSError

from topostore.crs import authority_codes, datum_shift, has_known_datum, horizontal, same_crs
from topostore.errors import InputError, LimitError, ServerError

# PostGIS's own rows end at 900913, and it reserves the numbers above 998999.
FIRST_SRID, LAST_SRID = 910_000, 998_999
MAX_TEXT = 2048

_BY_CODE = """
SELECT srid FROM spatial_ref_sys WHERE upper(auth_name) = %s AND auth_srid = %s
ORDER BY srid <> auth_srid, srid LIMIT 1
"""
_ADDED_BY_USERS = """
SELECT srid, coalesce(nullif(srtext, ''), proj4text, '') FROM spatial_ref_sys
WHERE srid >= %s OR upper(coalesce(auth_name, '')) NOT IN ('EPSG', 'ESRI') ORDER BY srid
"""
_FREE_SRID = """
SELECT min(n) FROM generate_series(%s::int, %s::int) AS n
WHERE NOT EXISTS (SELECT FROM spatial_ref_sys WHERE srid = n)
"""
_INSERT = "INSERT INTO spatial_ref_sys (srid, auth_name, auth_srid, srtext, proj4text) VALUES ({})"


def srid_for(connection: psycopg.Connection[Any], crs: CRS | None) -> int:
    """The SRID of a CRS's horizontal part, added if it is new; 0 for none or a local grid.

    Call it outside any transaction, with PostGIS on the search path: a new row commits at once.
    """
    if crs is None or (crs := horizontal(crs)).is_engineering:
        return 0
    codes = [(name, int(code)) for name, code in authority_codes(crs) if code.isdecimal()]
    with connection.cursor(row_factory=tuple_row) as cursor:
        if srid := _find(cursor, crs, codes):
            return srid
        with connection.transaction():
            # Under a stricter level the second look would miss a row added while we waited.
            cursor.execute("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
            cursor.execute("SELECT pg_advisory_xact_lock(hashtextextended('topostore srid', 0))")
            return _find(cursor, crs, codes) or _add(cursor, crs, codes)


def _find(cursor: psycopg.Cursor[Any], crs: CRS, codes: list[tuple[str, int]]) -> int | None:
    for code in codes:
        if row := cursor.execute(_BY_CODE, code).fetchone():
            return int(row[0])
    spellings = _definitions(crs)
    for srid, text in cursor.execute(_ADDED_BY_USERS, [FIRST_SRID]).fetchall():
        with suppress(CRSError):
            if text and (text in spellings or _is_same(CRS(text), crs)):
                return int(srid)
    return None


def _is_same(one: CRS, other: CRS) -> bool:
    """An unknown datum matches no known one, and two unknown ones differ by their shifts."""
    if has_known_datum(one) != has_known_datum(other) or not same_crs(one, other):
        return False
    return has_known_datum(one) or datum_shift(one) == datum_shift(other)


def _add(cursor: psycopg.Cursor[Any], crs: CRS, codes: list[tuple[str, int]]) -> int:
    wkt, proj = _definitions(crs)
    if not (wkt or proj):
        raise InputError(f"{crs.name} is too long for PostGIS. Give a simpler form with --crs.")
    [(srid,)] = cursor.execute(_FREE_SRID, [FIRST_SRID, LAST_SRID]).fetchall()
    if srid is None:
        raise LimitError(f"SRIDs {FIRST_SRID} to {LAST_SRID} are all taken. Delete unused ones.")
    insert = _insert(srid, *(codes[0] if codes else (None, None)), wkt, proj)
    try:
        cursor.execute(insert)
    except psycopg.errors.InsufficientPrivilege as error:
        raise ServerError(
            f"PostGIS does not know the DEM's CRS, {crs.name}, and this role may not add it to "
            "spatial_ref_sys. Give an equivalent EPSG code with --crs, or ask the database's owner "
            f"to grant INSERT on that table or to run:\n{insert.as_string(cursor)};"
        ) from error
    return int(srid)


def _insert(*values: int | str | None) -> Composed:
    return SQL(_INSERT).format(SQL(", ").join(map(Literal, values)))


def _definitions(crs: CRS) -> tuple[str, str]:
    """WKT and a PROJ string, each empty if there is none that fits its column."""
    wkt = proj = ""
    if not authority_codes(crs):  # clients would believe a code that the numbers contradict
        crs = CRS.from_json_dict({k: v for k, v in crs.to_json_dict().items() if k != "id"})
    # Every client reads WKT 1, but it cannot express every CRS.
    for version in ("WKT2_2019", "WKT1_GDAL"):
        with suppress(CRSError):
            text = crs.to_wkt(version)
            if len(text) <= MAX_TEXT and same_crs(CRS(text), crs):
                wkt = text
    with suppress(CRSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a PROJ string says less than WKT
        proj = (crs.to_proj4() or "").replace(" +type=crs", "")
    return wkt, proj if len(proj) <= MAX_TEXT else ""
