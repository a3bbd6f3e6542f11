"""What every function promises, whatever it computes. A new function takes one line here."""

from typing import NamedTuple

import psycopg
import pytest

from tests.databases import execute, temporary_role
from tests.landscapes import random_grid, with_rasters
from topostore.errors import InputError, NotFoundError

POINT = "'POINT(500125 5000125)'"
ROAD = "'LINESTRING(500001 5000121, 500249 5000133)'"


class Function(NamedTuple):
    name: str
    result: str
    """Its columns, as `name` for a double precision or `name:type`; or the table it returns."""
    arguments: dict[str, str]
    """SQL for those after the terrain, chosen so that the result is not empty."""

    def call(self, terrain="%s", **changes):
        arguments = {"terrain": terrain} | self.arguments | changes
        listed = ", ".join(f"{name} => {value}" for name, value in arguments.items())
        return f"SELECT * FROM topo.{self.name}({listed})"


def function(name, result, **arguments):
    return Function(name, result, arguments)


# fmt: off
FUNCTIONS = [
    function("check_terrain", "layer:text invariant:text breaches:int8"),
    function("thalwegs", "id:int4 downstream_id:int4 strahler:int4 horton:int4 shreve:int4 "
             "drainage_area length geom:geometry", min_area="900"),
    function("upstream", "topo.thalweg", thalweg_id="1"),
    function("downstream", "topo.thalweg", thalweg_id="2"),
    function("basin", "basin:geometry", thalweg_id="1"),
    function("snap", "rank:int4 thalweg_id:int4 distance drainage_area geom:geometry", point=POINT,
             radius="40", min_area="900", expected_area="2000"),
    function("basin_at", "area outlet:geometry snap_distance touches_edge:bool geom:geometry "
             "thalweg_id:int4", point=POINT, snap_radius="40", expected_area="2000",
             min_area="900"),
    function("basin_stats", "area perimeter centroid:geometry z_outlet z_min z_mean z_max "
             "mean_slope longest_path slope_10_85 stream_length fill_volume may_be_larger:bool",
             point=POINT, snap_radius="40", expected_area="2000", min_area="900"),
    function("basin_value", "mean min max total coverage", raster="'rain'", point=POINT,
             snap_radius="40", expected_area="2000", min_area="900"),
    function("basin_classes", "class:int4 area share", raster="'cover'", point=POINT,
             snap_radius="40", expected_area="2000", min_area="900"),
    function("upstream_values", "id:int4 local_mean upstream_mean upstream_total coverage",
             raster="'rain'", min_area="900"),
    function("longest_path_at", "longest_path_at:geometry", point=POINT, snap_radius="40",
             expected_area="2000", min_area="900"),
    function("profile_at", "distance z drainage_area chi link_id:int4 geom:geometry", point=POINT,
             snap_radius="40", expected_area="2000", min_area="900", concavity="0.5",
             reference_area="100"),
    function("reaches", "id:int4 downstream_id:int4 strahler:int4 horton:int4 shreve:int4 "
             "drainage_area length geom:geometry area z_up z_down slope main_stem_id:int4 "
             "distance_to_outlet upstream_length sequence:int4", min_area="900"),
    function("subbasins", "id:int4 downstream_id:int4 strahler:int4 area drainage_area "
             "geom:geometry", min_area="900"),
    function("flow_path", "flow_path:geometry", point=POINT),
    function("longest_flow_path", "longest_flow_path:geometry", thalweg_id="1"),
    function("profile", "distance z drainage_area chi link_id:int4 geom:geometry", thalweg_id="1",
             concavity="0.5", reference_area="100"),
    function("horton_table", "stream_order:int4 count:int4 mean_length mean_area total_area "
             "fill_depth mean_fill_volume fill_volume", min_area="900", ordering="'strahler'"),
    function("locate", "thalweg_id:int4 position upstream_end drainage_area distance_to_outlet "
             "snap_distance geom:geometry", point=POINT, snap_radius="40", expected_area="2000",
             min_area="900"),
    function("path_between", "length geom:geometry", a=POINT, b=POINT, snap_radius="40"),
    function("basin_of", "area may_be_larger:bool geom:geometry", geom=ROAD),
    function("split_basins", "id:int4 downstream_id:int4 area drainage_area geom:geometry",
             points="'{POINT(500125 5000125)}'", snap_radius="40"),
    function("subbasins_of_size", "id:int4 downstream_id:int4 area drainage_area geom:geometry",
             area="2000", min_area="900"),
    function("pfafstetter", "code:text area geom:geometry", thalweg_id="1", depth="2"),
    function("crossings", "thalweg_id:int4 drainage_area geom:geometry part:int4", line=ROAD,
             min_area="900"),
    function("reach_of", "reach_of:int4", thalweg_id="2", min_area="900"),
    function("rejunction_length", "rejunction_length", point=POINT, min_area="900"),
    function("ridges", "id:int4 parent_id:int4 strahler:int4 dispersal_area junction_area "
             "endorheic_area length geom:geometry", min_area="900", measure="'junction'"),
    function("ridge_reaches", "id:int4 parent_id:int4 strahler:int4 dispersal_area junction_area "
             "endorheic_area length geom:geometry horton:int4", min_area="900",
             measure="'junction'"),
    function("dispersal", "dispersal:geometry", ridge_id="1"),
    function("depressions", "topo.depression", min_depth="0.1", min_area="0", min_volume="0"),
    function("lake", "level area volume geom:geometry", depression_id="1", level="1000"),
    function("spill_path", "step:int4 id:int4 parent_id:int4 spills_into_id:int4 saddle_id:int4 "
             "is_sink:bool spill_z volume geom:geometry", depression_id="1"),
    function("bluespots", "id:int4 depth area volume contributing_area drainage_area "
             "runoff_to_fill geom:geometry", min_depth="0.1", min_area="0", min_volume="0"),
    function("inundation", "area volume geom:geometry", thalweg_id="1", stage="2", min_area="900"),
    function("stage_table", "stage area volume top_width hydraulic_radius discharge",
             thalweg_id="1", stages="'{1, 2}'", min_area="900", manning_n="0.04"),
    function("reservoir", "area volume overflows:bool geom:geometry", point=POINT, level="1000",
             snap_radius="40"),
    function("surface_streams", "id:int4 downstream_id:int4 strahler:int4 accumulation length "
             "geom:geometry", min_area="900"),
    function("surface_basin", "surface_basin:geometry", surface_thalweg_id="1"),
    function("morse_smale_cells", "id:int4 peak_node_id:int4 pit_node_id:int4 area geom:geometry"),
    function("dale_slopes", "side:text area geom:geometry", surface_thalweg_id="1"),
    function("morse_smale", "id:int4 kind:text z area geom:geometry"),
]
# fmt: on

TESTED_ELSEWHERE = {"strahler", "tile", "grant_read", "revoke_read", "refresh_styles"}
TESTED_ELSEWHERE |= {"save_layer", "save_basins", "save_basins_at"}
TESTED_ELSEWHERE |= {"unit_at", "region_drainage_area", "region_basin_at", "region_outlets"}
"""Functions that write, that need no terrain, or that take a region."""


def each(functions):
    return pytest.mark.parametrize("f", functions, ids=lambda f: f.name)


def each_argument(matches):
    pairs = [(f, name) for f in FUNCTIONS for name in ("terrain", *f.arguments) if matches(name)]
    ids = [f"{f.name}-{name}" for f, name in pairs]
    return pytest.mark.parametrize(("f", "argument"), pairs, ids=ids)


@pytest.fixture(scope="module")
def name(load):
    terrain = load(random_grid(0, (25, 25)), "thalwegs,ridges,depressions,surface", min_area=300)
    return with_rasters(terrain).name


@pytest.fixture(scope="module")
def reader(database_url, name):
    with temporary_role(database_url) as (role, url):
        execute(database_url, f"GRANT USAGE ON SCHEMA topo TO {role}")
        execute(database_url, f"GRANT SELECT ON ALL TABLES IN SCHEMA topo TO {role}")
        settings = "-c search_path= -c default_transaction_read_only=on"
        with psycopg.connect(url, autocommit=True, options=settings) as connection:
            yield connection


def is_nothing(rows):
    return all(value is None for row in rows for value in row)


def test_every_public_function_is_listed(query):
    public = query("""SELECT DISTINCT proname FROM pg_proc
                      WHERE pronamespace = 'topo'::regnamespace AND proname !~ '^_'""")
    assert {row.proname for row in public} == {f.name for f in FUNCTIONS} | TESTED_ELSEWHERE


@each(FUNCTIONS)
def test_result_columns_and_types(f, name, reader):
    def described(cursor):
        query = "SELECT typname FROM pg_type WHERE oid = %s"
        return [
            f"{column.name}:{reader.execute(query, [column.type_code]).fetchone()[0]}"
            for column in cursor.description
        ]

    if f.result.startswith("topo."):
        expected = described(reader.execute(f"SELECT * FROM {f.result} LIMIT 0"))
    else:
        expected = [word if ":" in word else f"{word}:float8" for word in f.result.split()]
    assert described(reader.execute(f.call(), [name])) == expected


@each(FUNCTIONS)
def test_a_reader_with_no_search_path_gets_the_owners_answer(f, name, query, reader):
    rows = query(f.call(), name)
    assert not is_nothing(rows)
    assert reader.execute(f.call(), [name]).fetchall() == rows


@each_argument(lambda name: name in ("terrain", "point") or name.endswith("_id"))
def test_a_null_subject_gives_nothing(f, argument, name, query):
    assert is_nothing(query(f.call(**{"terrain": f"'{name}'", argument: "NULL"})))


@each_argument(lambda name: name not in ("terrain", "point") and not name.endswith("_id"))
def test_a_null_option_gives_nothing_or_the_default(f, argument, name, query):
    rows = query(f.call(**{argument: "NULL"}), name)
    others = {key: value for key, value in f.arguments.items() if key != argument}
    assert is_nothing(rows) or rows == query(f._replace(arguments=others).call(), name)


@each(FUNCTIONS)
def test_an_unknown_terrain_is_named(f, name, query):
    with pytest.raises(NotFoundError, match=r"no terrain named 'x''; --'.*terrains are"):
        query(f.call(), "x'; --")


@each_argument(lambda name: name.endswith("_id"))
@pytest.mark.parametrize("unknown", [0, 2**40])
def test_an_unknown_id_is_named(f, argument, unknown, name, query):
    with pytest.raises(NotFoundError, match=rf" {unknown}\. Its ids run from 1"):
        query(f.call(**{argument: unknown}), name)


@each_argument(lambda name: name == "point")
def test_a_point_off_the_data_gets_the_extent(f, argument, name, query):
    with pytest.raises(InputError, match=r"outside.*x 500000 to 500250.*swapped"):
        query(f.call(point="'POINT(5000125 500125)'"), name)


@each_argument(lambda name: name.startswith("min_") or name.endswith(("radius", "_area")))
@pytest.mark.parametrize("bad", ["-1", "'NaN'"])
def test_a_size_must_be_a_size(f, argument, bad, name, query):
    with pytest.raises(InputError, match=argument):
        query(f.call(**{argument: bad}), name)


@each([f for f in FUNCTIONS if "min_area" in f.arguments and "point" not in f.arguments])
def test_a_threshold_above_everything_gives_no_row(f, name, query):
    assert is_nothing(query(f.call(min_area="1e30"), name))
