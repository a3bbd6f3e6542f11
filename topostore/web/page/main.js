// The view, which the URL's fragment holds, and the controls that change it.

import { Card } from "./card.js";
import { NO_SERVER, area, byId, clearOfPanels, element, isNarrow, latest, length, request, showError } from "./common.js";
import { legend, orderKeys, style, treeTiles } from "./layers.js";
import { Terrain } from "./terrain.js";

const CLICK_KEYS = ["lon", "lat", "x", "y", "snap", "stream_area", "ridge", "depression", "lake_area", "reach", "level", "stage"];
const SNAP_PIXELS = 12;
const WATCH_MILLISECONDS = 3000;

const slider = byId("threshold");
let map, terrain, card, threshold, listing;

const boxes = () => [...byId("layers").querySelectorAll("input")];

function saveView() {
  if (!terrain) return;
  const { lng, lat } = map.getCenter(), { min_area, ...click } = card?.click ?? {};
  const off = boxes().filter((box) => !box.checked).map((box) => box.name).join();
  const view = { terrain: terrain.name, map: `${map.getZoom().toFixed(2)}/${lat.toFixed(7)}/${lng.toFixed(7)}`, min_area: threshold, off, ...click, stream_area: min_area };
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(view).filter(([, value]) => value))}`.replaceAll("%2F", "/"));
}

// Shows the terrain that the URL names, as the URL has it.
const openView = latest(async () => {
  const view = Object.fromEntries(new URLSearchParams(location.hash.slice(1))), before = terrain;
  card?.close();
  card = terrain = null;
  showError(null);
  map.setStyle(null);
  byId("streams").hidden = true;
  for (const id of ["layers", "facts"]) byId(id).replaceChildren();
  const terrains = await listTerrains();
  if (!terrains.length) throw new Error("No terrain is loaded yet. Run: topostore demo");
  const opened = await Terrain.open((byId("terrain").value = view.terrain ?? terrains[0].name));
  const isReplaced = before?.name === opened.name && before.version !== opened.version;
  document.title = `${opened.name} · topostore`;
  byId("facts").textContent = `${area(opened.area)} in cells of ${length(opened.cell_width)} · ${opened.crs ?? "no CRS"}`;

  const finest = Math.max(opened.min_area, opened.cell_width * opened.cell_height);
  Object.assign(slider, { min: Math.log10(finest), max: Math.log10(Math.max(opened.area / 20, 10 * finest)) });
  const asked = Number(view.min_area);
  setThreshold(asked >= opened.min_area && asked < Infinity ? asked : finest);
  slider.value = Math.log10(threshold);
  byId("streams").hidden = !opened.tables.some((table) => table.measure?.is_tree);
  byId("layers").replaceChildren(...legend(opened));
  for (const box of boxes()) box.checked = !view.off?.split(",").includes(box.name);

  const [zoom, lat, lng] = (view.map ?? "").split("/").map(Number);
  const hasMoved = isReplaced && `${before.box}` !== `${opened.box}`;
  if (Number.isFinite(zoom + lng) && Math.abs(lat) < 90 && !hasMoved) map.jumpTo({ zoom, center: [lng, lat] });
  else map.fitBounds(opened.dataBounds, { padding: clearOfPanels(), animate: false });
  await map.setStyle(style(opened, threshold)).once("style.load");
  terrain = opened;
  // Between two zooms, the coarser tiles would leave a wide view almost without rivers.
  if (map.getSource("thalweg")) map.getSource("thalweg").roundZoom = true;
  showLayers();
  const { stream_area, ...click } = Object.fromEntries(CLICK_KEYS.filter((key) => view[key]).map((key) => [key, view[key]]));
  // A replaced terrain has other ids.
  if ((click.lon || click.x) && !isReplaced) answer({ ...click, min_area: stream_area ?? "" }, { reveal: false });
});

async function listTerrains() {
  const terrains = await request("api/terrains"), names = JSON.stringify(terrains.map(({ name }) => name));
  if (names !== listing) {
    byId("terrain").replaceChildren(...terrains.map(({ name }) => element("option", { value: name }, name)));
    byId("terrain").value = terrain?.name;
  }
  listing = names;
  return terrains;
}

const watchStore = latest(async () => {
  const before = listing, now = (await listTerrains()).find(({ name }) => name === terrain?.name);
  if (terrain ? now?.version !== terrain.version : listing !== before) return openView();
  if (byId("error").textContent === NO_SERVER) return openView();
});

function setThreshold(m2) {
  threshold = m2;
  slider.ariaValueText = byId("threshold-text").value = area(m2, 3);
}

const followThreshold = latest(async () => {
  const trees = terrain.tables.filter((table) => table.measure?.is_tree).map(({ name }) => name);
  for (const name of trees) map.getSource(name).setTiles(treeTiles(terrain, name, threshold));
  do await new Promise((resume) => setTimeout(resume, 80));
  while (terrain && trees.some((name) => map.getSource(name) && !map.isSourceLoaded(name)));
});

function showLayers() {
  for (const box of boxes()) {
    for (const { id } of map.getStyle().layers.filter(({ source }) => source === box.name)) {
      map.setLayoutProperty(id, "visibility", box.checked ? "visible" : "none");
    }
  }
  saveView();
}

const drawn = (layer, within) => (map.getLayer(layer) ? map.queryRenderedFeatures(within, { layers: [layer] }) : []);

// The legend tells what is on the screen, which at a wide view is less than the slider asks for.
function describeScreen() {
  if (!terrain) return;
  const streams = drawn("thalweg").map(({ properties }) => properties);
  const [highest, least] = ["strahler", "min_area"].map((name) => streams.reduce((most, p) => Math.max(most, p[name]), 0));
  byId("thalweg-keys")?.replaceChildren(...orderKeys(highest));
  byId("coarser").textContent = least > threshold * 1.001 ? `From ${area(least, 2)} here. Zoom in for more.` : "";
  for (const note of byId("layers").querySelectorAll("[data-zoom]")) note.hidden = map.getZoom() >= note.dataset.zoom;
}

const near = (layer, { x, y }, pixels) => drawn(layer, [[x - pixels, y - pixels], [x + pixels, y + pixels]]);

function featuresAt(pixel) {
  const [depression] = near("depression", pixel, 1), [stream] = near("thalweg", pixel, SNAP_PIXELS * 0.7);
  const isOnStream = near("thalweg", pixel, 4).length > 0;
  const [ridge] = depression || isOnStream ? [] : near("ridge", pixel, 2);
  return { depression, stream, isOnStream, ridge };
}

function hover({ point }) {
  if (!terrain || map.isMoving()) return;
  const { depression, stream, ridge } = featuresAt(point);
  const title = ridge ? "Ridge" : depression ? "Depression" : stream ? `Stream of order ${stream.properties.strahler}` : "";
  map.getCanvas().title = title;
  map.getCanvas().style.cursor = title ? "pointer" : "crosshair";
}

function pick(pixel) {
  if (!terrain) return;
  const { depression, stream, isOnStream, ridge } = featuresAt(pixel);
  const click = terrain.point(map.unproject(pixel)), reach = SNAP_PIXELS * terrain.metresPerPixel(map.getZoom());
  if (ridge) return answer({ ...click, ridge: ridge.id });
  if (depression) click.depression = depression.id;
  else if (stream) click.reach = 1;
  if (!depression && !isOnStream && boxes().some((box) => box.name === "depression" && box.checked)) click.lake_area = Math.ceil(reach ** 2);
  if (stream) {
    click.snap = Number((reach + terrain.cell_width).toPrecision(3));
    click.min_area = stream.properties.min_area;
  }
  answer(click);
}

function answer(click, manner = { reveal: true }) {
  showError(null);
  card?.[click ? "cancel" : "close"]();
  card = click && new Card(map, terrain, click, saveView);
  card?.open(manner);
  saveView();
}

async function showTileError({ error }) {
  if (error.status === undefined) return showError(error);
  showError(new Error(error.status ? JSON.parse(await error.body.text()).error : NO_SERVER));
}

try {
  map = window.map = new maplibregl.Map({
    container: "map", attributionControl: false, renderWorldCopies: false, maxZoom: 24, maxPitch: 0, dragRotate: false,
    locale: { "Map.Title": "Map. Arrows move it, plus and minus zoom, and Enter asks about its centre." },
  });
} catch {
  showError(new Error("This browser cannot draw the map. Switch on WebGL, or use another."));
}
if (map) {
  map.keyboard.disableRotation();
  map.touchZoomRotate.disableRotation();
  map.addControl(new maplibregl.NavigationControl({ showCompass: false }), "bottom-right");
  map.addControl(new maplibregl.ScaleControl({ maxWidth: 140 }), "bottom-left");
  map.on("click", ({ point }) => pick(point));
  map.on("mousemove", hover);
  map.on("moveend", saveView);
  map.on("idle", describeScreen);
  map.on("error", showTileError);
  map.getCanvas().style.cursor = "crosshair";
  map.getCanvas().onkeydown = ({ key }) => key === "Enter" && pick(map.project(map.getCenter()));
  addEventListener("keydown", ({ key }) => key === "Escape" && answer(null));
  addEventListener("hashchange", openView);
  byId("close").onclick = () => (answer(null), map.getCanvas().focus());
  byId("terrain").onchange = ({ target }) => (location.hash = new URLSearchParams({ terrain: target.value }));
  byId("layers").onchange = showLayers;
  byId("legend").open = !isNarrow();
  slider.oninput = () => {
    setThreshold(Math.max(Number((10 ** slider.value).toPrecision(2)), terrain.min_area));
    followThreshold();
  };
  slider.onchange = saveView;
  setInterval(() => document.hidden || watchStore(), WATCH_MILLISECONDS);
  openView();
}
