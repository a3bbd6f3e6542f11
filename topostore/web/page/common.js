// Elements, numbers and requests. Names only ever become text nodes.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const isDrawing = ["svg", "polygon", "polyline", "text"].includes(tag);
  const node = document.createElementNS(`http://www.w3.org/${isDrawing ? "2000/svg" : "1999/xhtml"}`, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const isNarrow = () => innerWidth <= 760;

// The padding that leaves only the part of the map that no panel covers.
export function clearOfPanels() {
  const controls = byId("controls").getBoundingClientRect(), card = byId("card").getBoundingClientRect();
  if (!isNarrow()) return { top: 24, bottom: 24, left: controls.right + 16, right: card.width + 28 };
  const bottom = card.height + 8;
  return { top: Math.min(controls.bottom + 8, innerHeight - bottom - 80), bottom, left: 8, right: 8 };
}

export const number = (value, digits = 3) => value.toLocaleString("en", { maximumSignificantDigits: digits });
export const area = (m2, digits = 4) => (m2 >= 1e5 ? `${number(m2 / 1e6, digits)} km²` : `${number(m2, 5)} m²`);
export const length = (m) => (m >= 1000 ? `${number(m / 1000)} km` : `${number(m)} m`);
export const volume = (m3) => (m3 >= 1e6 ? `${number(m3 / 1e6)} million m³` : `${number(m3)} m³`);
export const height = (m, digits = 1) => `${m.toLocaleString("en", { maximumFractionDigits: digits })} m`;
export const percent = (share) => `${number(100 * share)} %`;

export function showError(error) {
  if (error?.name === "AbortError") return;
  byId("error").textContent = error?.message ?? "";
  byId("error").hidden = !error;
}

export const NO_SERVER = "The map's server does not answer. Start it again with: topostore serve";

export async function request(path, query = {}, signal = null) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error(NO_SERVER);
  });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

// Runs `work` one at a time, and once more if it was called meanwhile. So a slider never queues.
export function latest(work) {
  let isRunning = false, isDue = false;
  return async () => {
    isDue = true;
    if (isRunning) return;
    for (isRunning = true; isDue; ) {
      isDue = false;
      await work().catch(showError);
    }
    isRunning = false;
  };
}
