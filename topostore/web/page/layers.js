// The map's style and its legend, from the catalogue of tables.

import { element } from "./common.js";

const PIXELS_PER_MM = 3.8;
const ORDER_COLOURS = ["#4f9be0", "#2b7fd1", "#1565c0", "#0f4fa0", "#0b3c80", "#0d2a5c"];
const ROUND = { "line-cap": "round", "line-join": "round" };
const EMPTY = { type: "FeatureCollection", features: [] };

const orderWidth = (order) => 0.4 + 0.55 * order;
const orderColour = (order) => ORDER_COLOURS[Math.min(order, ORDER_COLOURS.length) - 1];
const typeOf = (table) => (table.kind === "Point" ? "circle" : table.kind === "MultiPolygon" ? "fill" : "line");

// Tables with no measure, and the surface network, appear once a tile holds about a thousand rows.
function firstZoom(terrain, table) {
  const isSparse = table.group !== "surface" && (table.measure || table.rows <= 4000);
  return isSparse ? 0 : terrain.zoomFor(Math.sqrt(terrain.area / table.rows), table.group === "surface" ? 30 : 20);
}

// The catalogue's filters are a boolean column, its negation, or TRUE.
function filterOf({ filter, label }) {
  if (!label || filter === "TRUE") return true;
  if (!filter) return ["==", ["get", "kind"], label];
  return ["==", ["get", filter.replace("NOT ", "")], !filter.startsWith("NOT ")];
}

function drawing(terrain, table, symbol) {
  const { colour, outline } = symbol, size = symbol.size * PIXELS_PER_MM, order = ["get", "strahler"];
  const line = (color, width, opacity = 1) => ({ layout: ROUND, paint: { "line-color": color, "line-width": width, "line-opacity": opacity } });
  const circle = (radius) => ({ paint: { "circle-color": colour, "circle-radius": radius, "circle-stroke-color": "#fff", "circle-stroke-width": 0.8 } });
  const lakeRadius = (zoom) => ["min", size / 2, ["/", ["sqrt", ["get", "area"]], 2.5 * terrain.metresPerPixel(zoom)]];
  switch (table.name) {
    case "thalweg":
      return line(["step", order, ...ORDER_COLOURS.flatMap((tint, at) => [at + 1, tint]).slice(1)], ["+", orderWidth(0), ["*", orderWidth(1) - orderWidth(0), order]]);
    case "ridge":
      return line(colour, ["min", size, ["+", 0.3, ["*", 0.35, order]]], ["min", 0.85, ["+", 0.35, ["*", 0.15, order]]]);
    case "surface_thalweg":
      return line(colour, 1);
    case "depression":
      return {
        filter: ["!", ["has", "parent_id"]],
        ...circle(["interpolate", ["linear"], ["zoom"], ...Array.from({ length: 25 }, (_, zoom) => [zoom, ["max", 2, lakeRadius(zoom)]]).flat()]),
      };
  }
  if (typeOf(table) === "fill") return { paint: { "fill-color": colour, "fill-outline-color": outline } };
  return typeOf(table) === "circle" ? circle(size / 3) : line(colour, size);
}

export const treeTiles = (terrain, name, threshold) => terrain.tiles("pbf", { layers: name, min_area: threshold });

export function style(terrain, threshold) {
  const { bounds, cell_width } = terrain;
  const sources = {
    relief: { type: "raster", tiles: terrain.tiles("webp"), tileSize: 180, bounds, maxzoom: terrain.zoomFor(cell_width, 8) },
    answer: { type: "geojson", data: EMPTY, maxzoom: 22 },
  };
  const layers = terrain.tables.toReversed().flatMap((table) => {
    const { name } = table, minzoom = firstZoom(terrain, table);
    const tiles = table.measure?.is_tree ? treeTiles(terrain, name, threshold) : terrain.tiles("pbf", { layers: name });
    sources[name] = { type: "vector", tiles, bounds, maxzoom: Math.max(terrain.zoomFor(cell_width, 32), minzoom) };
    return table.symbols.map((symbol, at) => ({
      id: at ? `${name} ${at}` : name, source: name, "source-layer": name, type: typeOf(table), minzoom,
      filter: filterOf(symbol), ...drawing(terrain, table, symbol),
    }));
  });
  const shape = (role, type, paint, id = type) => ({
    id: `${role} ${id}`, source: "answer", type, paint, filter: ["==", ["get", "role"], role], layout: type === "line" ? ROUND : {},
  });
  const outlined = (role, colour, width) => [
    shape(role, "line", { "line-color": "#fff", "line-width": width + 2.5, "line-opacity": 0.9 }, "halo"),
    shape(role, "line", { "line-color": colour, "line-width": width }),
  ];
  return {
    version: 8,
    sources,
    layers: [
      { id: "relief", source: "relief", type: "raster", paint: { "raster-fade-duration": 0 } },
      shape("basin", "fill", { "fill-color": "#ffd84d", "fill-opacity": 0.33 }),
      shape("dispersal", "fill", { "fill-color": "#f0783c", "fill-opacity": 0.3 }),
      ...layers,
      shape("water", "fill", { "fill-color": "#1e88e5", "fill-opacity": 0.7, "fill-outline-color": "#0d47a1" }),
      ...outlined("basin", "#1c2733", 2),
      ...outlined("dispersal", "#8c2f0f", 2),
      ...outlined("path", "#c2188f", 2.5),
      shape("outlet", "circle", { "circle-color": "#c2188f", "circle-radius": 5.5, "circle-stroke-color": "#fff", "circle-stroke-width": 2 }),
    ],
  };
}

function swatch(type, colour, width) {
  const node = element("i", { class: `swatch ${type}`, "aria-hidden": true });
  Object.assign(node.style, { background: colour, height: width ? `${width}px` : "" });
  return node;
}

const key = (label, ...look) => element("span", {}, swatch(...look), label);

export function orderKeys(highest) {
  const orders = Array.from({ length: highest }, (_, at) => at + 1);
  return orders.map((order) => key(order > 1 ? order : "Order 1", "line", orderColour(order), orderWidth(order)));
}

// A checkbox for each source. Its `data-zoom` is that from which it is drawn.
export function legend(terrain) {
  const row = (source, title, mark, zoom = 0) => element(
    "label", {}, element("input", { type: "checkbox", name: source }), mark, title,
    element("span", { class: "quiet", "data-zoom": zoom }, "zoom in"));
  const rows = terrain.tables.flatMap((table) => {
    const { name, symbols } = table, type = typeOf(table);
    const title = `${name[0].toUpperCase()}${name.slice(1).replace("_", " ")}s`;
    const keys = symbols.length > 1 ? symbols.map(({ label, colour }) => key(label, type, colour)) : [];
    return [
      row(name, title, swatch(type, symbols[0].colour), firstZoom(terrain, table)),
      element("div", { class: "keys quiet", id: `${name}-keys` }, ...keys),
    ];
  });
  return [...rows, row("relief", "Shaded relief", swatch("fill", "linear-gradient(135deg, #eee7c8, #7d917b)"))];
}
