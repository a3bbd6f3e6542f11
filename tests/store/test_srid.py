import re
import secrets
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import psycopg
import pytest
from psycopg.sql import SQL, Identifier
from pyproj import CRS, Transformer

from tests.data import QUEBEC, shared
from topostore.errors import ServerError
from topostore.grid import read_layout
from topostore.store.srid import FIRST_SRID, LAST_SRID, srid_for

ROUNDED = CRS(27700).to_wkt("WKT1_ESRI").replace("0.9996012717", "0.999601272")


def on_unknown_datum(code):
    wkt = re.sub(r'(PROJCS|GEOGCS|DATUM)\["[^"]*"', r'\1["unknown"', CRS(code).to_wkt("WKT1_ESRI"))
    return CRS(wkt)


def local_grid(meridian):
    return CRS(f"+proj=tmerc +lon_0={meridian} +x_0=1234 +ellps=intl +towgs84=-87,-98,-121")


@pytest.fixture
def connection(database_url):
    with psycopg.connect(database_url, autocommit=True) as connection:
        yield connection


def transformed(connection, x, y, source, target):
    return connection.execute(
        "SELECT ST_X(p), ST_Y(p) FROM ST_Transform(ST_SetSRID(ST_Point(%s, %s), %s), %s::int) p",
        [x, y, source, target],
    ).fetchone()


@pytest.mark.parametrize(
    ("crs", "srid"),
    [
        (None, 0),
        ('LOCAL_CS["site",UNIT["metre",1]]', 0),
        ("EPSG:32611", 32611),
        ("EPSG:26911+6360", 26911),
        ("EPSG:4979", 4326),
        ("OGC:CRS83", 4269),
        ("ESRI:102003", 102003),
        ("+proj=utm +zone=11 +datum=WGS84", 32611),
        (CRS(2193).to_wkt("WKT1_ESRI"), 2193),
        (CRS(31467).to_wkt("WKT1_GDAL"), 31467),
        (ROUNDED, 27700),
        (ROUNDED.replace("British_National_Grid", "Our grid"), 27700),
    ],
)
def test_known_rows(connection, crs, srid):
    assert srid_for(connection, crs and CRS(crs)) == srid


@pytest.mark.parametrize(
    ("name", "srid"),
    [(QUEBEC, 6622), ("kentucky_usfeet_30ft.tif", 3089), ("eno_geographic_10m.tif", 4269)],
)
def test_real_dems(connection, name, srid):
    assert srid_for(connection, read_layout(shared(name)).crs) == srid


@pytest.mark.parametrize(
    "crs",
    [
        local_grid(11.1),
        CRS("+proj=utm +zone=11 +ellps=GRS80"),
        CRS(CRS(32611).to_wkt("WKT1_GDAL").replace("500000", "400000")),
    ],
    ids=["datum shift", "only the ellipsoid is known", "a false code"],
)
def test_a_new_row_transforms_and_is_reused(connection, crs):
    srid = srid_for(connection, crs)
    assert FIRST_SRID <= srid <= LAST_SRID
    expected = Transformer.from_crs(crs, 4326, always_xy=True).transform(3e5, 4e6)
    assert transformed(connection, 3e5, 4e6, srid, 4326) == pytest.approx(expected, abs=1e-8)
    assert srid_for(connection, CRS(crs.to_wkt("WKT1_GDAL"))) == srid
    assert srid_for(connection, local_grid(12.2)) != srid


@pytest.mark.parametrize(
    "crs",
    [
        *map(on_unknown_datum, (23032, 32632, 4269)),
        CRS(ROUNDED.replace("0.999601272", "0.9996")),
        CRS(ROUNDED.replace("400000.0", "400001.0")),
    ],
)
def test_no_code_is_given_on_a_likeness(connection, crs):
    srid = srid_for(connection, crs)
    assert FIRST_SRID <= srid <= LAST_SRID and srid_for(connection, crs) == srid


def test_mars(connection):
    degrees, metres = (srid_for(connection, CRS(f"IAU_2015:{code}")) for code in (49900, 49910))
    assert transformed(connection, 90.0, 0.0, degrees, metres) == pytest.approx((5334722.777, 0))
    assert srid_for(connection, CRS("IAU_2015:49910")) == metres


def test_racing_loads_agree(database_url):
    start = Barrier(4)

    def ask(meridian):
        with psycopg.connect(database_url, autocommit=True) as connection:
            connection.execute("SET default_transaction_isolation = 'repeatable read'")
            start.wait()
            return srid_for(connection, local_grid(meridian))

    with ThreadPoolExecutor(4) as pool:
        a, b, c, d = pool.map(ask, [21.1, 22.2, 21.1, 22.2])
    assert a == c != b == d


def test_without_the_right_to_insert(connection):
    role = Identifier(f"reader_{secrets.token_hex(4)}")
    connection.execute(SQL("CREATE ROLE {0}; SET ROLE {0}").format(role))
    try:
        assert srid_for(connection, CRS(32611)) == 32611
        with pytest.raises(ServerError, match="grant INSERT") as caught:
            srid_for(connection, local_grid(33.3))
        connection.execute("RESET ROLE")
        connection.execute(str(caught.value).partition("\n")[2])
        connection.execute(SQL("SET ROLE {}").format(role))
        assert srid_for(connection, local_grid(33.3)) >= FIRST_SRID
    finally:
        connection.execute(SQL("RESET ROLE; DROP ROLE {}").format(role))
