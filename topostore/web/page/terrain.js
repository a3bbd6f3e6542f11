// A terrain's addresses and coordinates. One with a `plane` lies flat at the map's origin, and its
// questions and answers are in its own coordinates.

import { request } from "./common.js";

const WORLD = 2 * Math.PI * 6378137;

const toLngLat = (x, y) => new maplibregl.MercatorCoordinate(0.5 + x / WORLD, 0.5 - y / WORLD).toLngLat().toArray();
const toBounds = ([west, south, east, north]) => [...toLngLat(west, south), ...toLngLat(east, north)];

export class Terrain {
  static async open(name) {
    return Object.assign(new Terrain(), await request(`api/terrains/${encodeURIComponent(name)}/description`));
  }

  ask(answer, query, signal) {
    return request(`api/terrains/${encodeURIComponent(this.name)}/${answer}`, query, signal);
  }

  tiles(format, query = {}) {
    const folder = new URL(`tiles/${encodeURIComponent(this.name)}`, location.href);
    return [`${folder}/{z}/{x}/{y}.${format}?${new URLSearchParams({ ...query, v: this.version })}`];
  }

  get bounds() {
    return toBounds(this.box);
  }

  get dataBounds() {
    return toBounds(this.data_box);
  }

  metresPerPixel(zoom) {
    return WORLD / 512 / 2 ** zoom / Math.cosh(((this.box[1] + this.box[3]) / WORLD) * Math.PI);
  }

  // The zoom at which a ground length spans so many pixels.
  zoomFor(metres, pixels) {
    return Math.min(Math.max(Math.round(Math.log2((this.metresPerPixel(0) * pixels) / metres)), 0), 23);
  }

  point(lngLat) {
    if (!this.plane) return { lon: lngLat.lng.toFixed(8), lat: lngLat.lat.toFixed(8) };
    const { x, y } = maplibregl.MercatorCoordinate.fromLngLat(lngLat);
    const [dx, dy, sx, sy] = this.plane;
    return { x: (((x - 0.5) * WORLD) / sx - dx).toFixed(8), y: (((0.5 - y) * WORLD) / sy - dy).toFixed(8) };
  }

  onMap(geometry) {
    if (!this.plane) return geometry;
    const [dx, dy, sx, sy] = this.plane;
    const move = (part) => (typeof part[0] === "number" ? toLngLat((part[0] + dx) * sx, (part[1] + dy) * sy) : part.map(move));
    return { type: geometry.type, coordinates: move(geometry.coordinates) };
  }
}
