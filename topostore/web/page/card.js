// The answer to a click: its shapes on the map, and its figures on the card.

import { area, byId, clearOfPanels, element, height, latest, length, number, percent, showError, volume } from "./common.js";

const MOST_CLASSES = 6;

function facts(rows) {
  const known = rows.filter(([, value]) => value != null);
  return element("dl", {}, ...known.flatMap(([name, value, text]) => [element("dt", {}, name), element("dd", {}, text(value))]));
}

function headline(title, id, m2, { warnings = [] }) {
  return [
    element("h2", {}, title),
    element("p", { class: "headline", id, role: "status" }, area(m2)),
    ...warnings.map((text) => element("p", { class: "warning" }, text)),
  ];
}

function download(feature, name) {
  const link = element("a", { href: "#", download: `${name}.geojson` }, "Download GeoJSON");
  link.onclick = () => {
    URL.revokeObjectURL(link.href);
    link.href = URL.createObjectURL(new Blob([JSON.stringify(feature)], { type: "application/geo+json" }));
  };
  return link;
}

function boundsOf(geometries) {
  const bounds = new maplibregl.LngLatBounds();
  const add = (part) => (typeof part[0] === "number" ? bounds.extend(part) : part.forEach(add));
  for (const { coordinates } of geometries) add(coordinates);
  return bounds;
}

// The river runs from left to right, down to the outlet.
function chart(points) {
  const far = points.at(-1)[0], heights = points.map(([, z]) => z);
  const low = Math.min(...heights), high = Math.max(...heights);
  const line = points.map(([distance, z]) => `${288 - (288 * distance) / far},${80 - (64 * (z - low)) / (high - low || 1)}`).join(" ");
  const text = (x, y, words) => element("text", { x, y, "text-anchor": x ? "end" : "start" }, words);
  return element(
    "svg", { viewBox: "0 0 288 100", role: "img", "aria-label": `A profile from ${height(heights.at(-1))} to ${height(heights[0])}` },
    element("polygon", { points: `288,85 ${line} 0,85` }), element("polyline", { points: line }),
    text(0, 11, height(heights.at(-1))), text(0, 98, `${length(far)} upstream`), text(288, 98, `${height(heights[0])} at the outlet`));
}

function valueRows({ raster, classes, mean, coverage }) {
  if (!classes) return [[raster, mean ?? NaN, () => (mean == null ? "no value" : number(mean, 4))], [`${raster} covers`, coverage < 0.999 ? coverage : null, percent]];
  const largest = classes.toSorted((a, b) => b.share - a.share), rest = largest.splice(MOST_CLASSES);
  const others = rest.length ? rest.reduce((sum, row) => sum + row.share, 0) : null;
  return [...largest.map((row) => [`${raster} ${row.class}`, row.share, percent]), [`${raster}, others`, others, percent]];
}

export class Card {
  #requests = new AbortController();
  #shapes = new Map();

  // `click` has the point's coordinates, `snap` and `min_area`, and any `ridge`, `depression` or
  // `reach`. With `lake_area`, a lake of that size over the point is shown in place of the reach.
  // The sliders write their `level` and `stage` into it, and call `onChange`.
  constructor(map, terrain, click, onChange) {
    Object.assign(this, { map, terrain, click, onChange });
  }

  async open({ reveal }) {
    const { ridge, lake_area } = this.click, hasBasins = this.terrain.layers.includes("thalwegs");
    const [lake, main, water, profile, values] = Array.from({ length: 5 }, () => element("section"));
    byId("card").ariaBusy = true;
    try {
      const depression = this.click.depression ?? (!hasBasins && lake_area && (await this.#ask("depression")).id);
      await Promise.all([depression && this.#lake(lake, depression), ridge ? this.#dispersal(main) : (hasBasins || !depression) && this.#basin(main)]);
      byId("answer").replaceChildren(...(depression ? [lake] : []), main, water, profile, values);
      byId("card").hidden = byId("card").ariaBusy = false;
      if (reveal) this.#reveal();
      if (this.basin) await Promise.all([this.#path(main), this.#profile(profile), this.#values(values), this.#lakeOrStage(water)]);
    } catch (error) {
      if (this.#requests.signal.aborted) return;
      if (!main.isConnected) this.close();
      showError(error);
    }
  }

  cancel() {
    this.#requests.abort();
  }

  close() {
    this.cancel();
    this.#shapes.clear();
    this.#draw({});
    byId("card").hidden = true;
  }

  #ask(answer, query = this.click) {
    return this.terrain.ask(answer, query, this.#requests.signal);
  }

  #draw(geometries) {
    for (const [role, geometry] of Object.entries(geometries)) {
      this.#shapes.set(role, { type: "Feature", properties: { role }, geometry: this.terrain.onMap(geometry) });
    }
    this.map.getSource("answer")?.setData({ type: "FeatureCollection", features: [...this.#shapes.values()] });
  }

  // The card must not hide a shape that was in sight.
  #reveal() {
    const shapes = [...this.#shapes.values()].map(({ geometry }) => geometry), bounds = boundsOf(shapes);
    const [low, high] = [bounds.getNorthWest(), bounds.getSouthEast()].map((corner) => this.map.project(corner));
    const card = byId("card").getBoundingClientRect();
    const wasInSight = Math.min(low.x, low.y, innerWidth - high.x, innerHeight - high.y) >= 0;
    if (wasInSight && high.x > card.left && high.y > card.top && low.y < card.bottom) {
      this.map.fitBounds(bounds, { padding: clearOfPanels(), maxZoom: this.map.getZoom(), duration: 400 });
    }
  }

  #actions(feature, name) {
    const zoom = element("button", {}, "Zoom to it"), maxZoom = this.terrain.zoomFor(this.terrain.cell_width, 32);
    zoom.onclick = () => this.map.fitBounds(boundsOf([this.terrain.onMap(feature.geometry)]), { padding: clearOfPanels(), maxZoom, duration: 600 });
    zoom.disabled = !feature.geometry.coordinates.length;
    return element("p", { class: "actions" }, zoom, download(feature, name));
  }

  async #basin(section) {
    const basin = (this.basin = await this.#ask("basin")), p = basin.properties;
    this.#draw({ basin: basin.geometry, outlet: p.outlet });
    section.append(...headline("Basin", "area", p.area, basin), facts([
      ["Heights", p.z_min, (low) => `${height(low).slice(0, -2)} to ${height(p.z_max)}`],
      ["Mean height", p.z_mean, height],
      ["Mean slope", p.mean_slope, percent],
      ["Longest path", p.longest_path, length],
      ["Its 10–85 slope", p.slope_10_85, percent],
      [`Streams from ${area(Number(this.click.min_area) || this.terrain.min_area)}`, p.stream_length, length],
      ["Perimeter", p.perimeter, length],
      ["Held by depressions", p.fill_volume, volume],
    ]), this.#actions(basin, "basin"));
  }

  async #path(section) {
    const [a, b] = this.basin.properties.outlet.coordinates;
    this.#draw({ path: (await this.#ask("path", this.terrain.plane ? { x: a, y: b } : { lon: a, lat: b })).geometry });
    section.append(element("p", { class: "quiet" }, element("i", { class: "swatch path" }), "The path of a drop from here"));
  }

  async #profile(section) {
    const points = this.basin.properties.longest_path ? await this.#ask("profile") : [];
    if (points.length > 1) section.append(element("h3", {}, "Profile of the main stem"), chart(points));
  }

  async #values(section) {
    const rasters = await this.#ask("values");
    if (rasters.length) section.append(element("h3", {}, "Attached values"), facts(rasters.flatMap(valueRows)));
  }

  async #dispersal(section) {
    const found = await this.#ask("dispersal", { id: this.click.ridge });
    this.#draw({ dispersal: found.geometry });
    section.append(
      ...headline("Dispersal area", "dispersal-area", found.properties.dispersal_area, found),
      element("p", { class: "quiet" }, "The ground that this ridge sheds its water onto."), this.#actions(found, "dispersal"));
  }

  async #lakeOrStage(section) {
    const { id } = this.click.lake_area ? await this.#ask("depression") : {};
    if (id) await this.#lake(section, id);
    else if (this.click.reach && this.basin.properties.thalweg_id) await this.#stage(section);
  }

  async #lake(section, id) {
    const full = await this.#ask("lake", { id });
    const { pit_z, spill_z, contributing_area } = full.properties;
    const ask = (level) => (level < spill_z ? this.#ask("lake", { id, level }) : full);
    await this.#water(section, "Level", [pit_z, spill_z, spill_z], ask, (lake, slider) => [
      headline("Lake", "lake-area", lake.properties.area, lake),
      [facts([["Volume", lake.properties.volume, volume], ["Depth", slider.value - pit_z, (m) => height(m, 2)],
              ["Fed by", contributing_area, area]]), this.#actions(lake, "lake")],
    ]);
  }

  #stage(section) {
    const { min_area = "" } = this.click, id = this.basin.properties.thalweg_id;
    const most = Math.min(Math.max(Math.round(this.terrain.cell_width / 2), 3), 20);
    const ask = (stage) => (stage > 0 ? this.#ask("inundation", { id, stage, min_area }) : null);
    return this.#water(section, "Stage", [0, most, 0], ask, (flood) => [
      [element("h3", {}, "Flood this reach")],
      flood ? [facts([["Flooded", flood.properties.area, area], ["Volume", flood.properties.volume, volume]]), this.#actions(flood, "inundation")] : [],
    ]);
  }

  // A slider for a water's height. `describe` gives what stands above it and what below.
  async #water(section, label, [min, max, initial], ask, describe) {
    const name = label.toLowerCase(), [above, below, text] = ["div", "div", "output"].map((tag) => element(tag));
    const slider = element("input", { type: "range", id: name, step: "any", min, max, value: this.click[name] ?? initial });
    const update = async () => {
      slider.ariaValueText = text.value = height(slider.valueAsNumber, 2);
      const water = await ask(slider.valueAsNumber), parts = describe(water, slider);
      this.#draw({ water: water?.geometry ?? { type: "MultiPolygon", coordinates: [] } });
      [above, below].forEach((node, at) => node.replaceChildren(...parts[at]));
    };
    const follow = latest(update);
    slider.oninput = () => ((this.click[name] = slider.value), follow());
    slider.onchange = this.onChange;
    section.append(above, element("label", { class: "slider" }, label, text, slider), below);
    await update();
  }
}
