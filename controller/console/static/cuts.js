// Cuts through the pattern: the prediction, the limits, and any readings.

import { shape } from "./dom.js";
import { tick } from "./words.js";

const TOP_DB = 5;
const FLOOR_DB = -70;
const FRAME = { left: 36, right: 388, top: 18, bottom: 138 };

export function angleAt(cut, index) {
  return -180 + (360 * index) / (cut.levels.length - 1);
}

// The first and the last angle that have data.
export function spanOf(cut) {
  const known = (level) => level !== null;
  return [angleAt(cut, cut.levels.findIndex(known)), angleAt(cut, cut.levels.findLastIndex(known))];
}

// Draw a cut's curves and marks, where `point(angle, level)` gives [x, y].
export function drawTraces(svg, cut, point, floorDb) {
  for (const [kind, levels] of [["trace", cut.levels], ...cut.limits.map((side) => ["limit", side])]) {
    const shown = (i) => (levels[i] ?? null) !== null && cut.levels[i] !== null;
    const steps = levels.map((db, i) => (shown(i) ? `${shown(i - 1) ? "L" : "M"}${point(angleAt(cut, i), db)}` : ""));
    shape(svg, "path", { class: kind, d: steps.join("") });
  }
  for (const [angle, db] of cut.nulls) {
    shape(svg, "path", { class: "limit", d: `M${point(angle, db ?? floorDb)}l-4 -7h8z` });
  }
  if (cut.measured.length) {
    shape(svg, "path", { class: "measured", d: cut.measured.map((reading) => `M${point(...reading)}h0`).join("") });
  }
}

function drawCut(parent, cut) {
  const { left, right, top, bottom } = FRAME;
  const svg = shape(parent, "svg", { viewBox: "0 0 400 160", role: "img", "aria-label": cut.title });
  const [first, last] = spanOf(cut);
  const x = (angle) => left + ((right - left) * (angle - first)) / Math.max(last - first, 1);
  const y = (db) => top + ((bottom - top) * (TOP_DB - Math.min(Math.max(db, FLOOR_DB), TOP_DB))) / (TOP_DB - FLOOR_DB);
  shape(svg, "text", { x: left, y: 11, class: "title" }, cut.title);
  shape(svg, "text", { x: right, y: 11, "text-anchor": "end" }, `dB against ${cut.label}`);
  for (let db = 0; db >= FLOOR_DB; db -= 10) {
    shape(svg, "path", { class: "grid", d: `M${left} ${y(db)}H${right}` });
    if (db % 20 === 0) shape(svg, "text", { x: left - 5, y: y(db) + 3, "text-anchor": "end" }, tick(db));
  }
  const step = last - first > 200 ? 60 : 30;
  for (let angle = Math.ceil(first / step) * step; angle <= last; angle += step) {
    shape(svg, "path", { class: "grid", d: `M${x(angle)} ${top}V${bottom}` });
    shape(svg, "text", { x: x(angle), y: bottom + 12, "text-anchor": "middle" }, tick(angle));
  }
  drawTraces(svg, cut, (angle, db) => [x(angle), y(db)], FLOOR_DB);
}

export function drawCuts(parent, view) {
  parent.replaceChildren();
  for (const cut of view?.cuts ?? []) drawCut(parent, cut);
}
