// One cut as a polar plot, for a line or a ring. A place on it is [angle in degrees].

import { drawTraces, spanOf } from "./cuts.js";
import { RADIANS } from "./directions.js";
import { $, shape } from "./dom.js";
import { tick } from "./words.js";

const FLOOR_DB = -50;
const TOP_DB = 3;
const RADIUS = 168;
const svg = $("polar");

// θ runs clockwise from the top, as an array is seen from above; φ runs anticlockwise from +x.
function runsAlongTheta(cut) {
  return "phi_deg" in cut.fixed;
}

function at(cut, angleDeg, radius) {
  const sine = radius * Math.sin(angleDeg * RADIANS);
  const cosine = radius * Math.cos(angleDeg * RADIANS);
  return runsAlongTheta(cut) ? [sine, -cosine] : [cosine, -sine];
}

function radiusOf(db) {
  return (RADIUS * (Math.min(Math.max(db, FLOOR_DB), TOP_DB) - FLOOR_DB)) / -FLOOR_DB;
}

// A click a little past the end of the data means that end.
function withinData(cut, angleDeg) {
  const [first, last] = spanOf(cut);
  return Math.min(Math.max(angleDeg, first), last);
}

function drawGrid(cut, isHalf) {
  const reach = isHalf ? 90 : 180;
  const arc = (radius) => Array.from({ length: reach + 1 }, (_, i) => at(cut, 2 * i - reach, radius)).join("L");
  shape(svg, "path", { class: "face", d: `M${arc(RADIUS)}z` });
  for (let db = 0; db > FLOOR_DB; db -= 10) {
    shape(svg, "path", { class: "grid", d: `M${arc(radiusOf(db))}` });
    const place = isHalf ? { x: radiusOf(db), y: 14 } : { x: 12, y: radiusOf(db) - 3 };
    shape(svg, "text", { ...place, "text-anchor": "middle" }, db ? tick(db) : "0 dB");
  }
  for (let angle = isHalf ? -90 : -150; angle <= reach; angle += 30) {
    shape(svg, "path", { class: "grid", d: `M0 0L${at(cut, angle, RADIUS)}` });
    const [x, y] = at(cut, angle, RADIUS + 17);
    shape(svg, "text", { x, y: y + 3, "text-anchor": "middle" }, `${tick(angle)}°`);
  }
}

export const polar = {
  node: svg,

  draw(view, cursor) {
    svg.replaceChildren();
    if (!view) return;
    const cut = view.polar;
    const isHalf = runsAlongTheta(cut) && spanOf(cut).every((end) => Math.abs(end) <= 90);
    svg.setAttribute("viewBox", `-200 -200 400 ${isHalf ? 222 : 400}`);
    drawGrid(cut, isHalf);
    const ray = (kind, angle) => shape(svg, "path", { class: kind, d: `M0 0L${at(cut, angle, RADIUS + 6)}` });
    if (cut.aim_deg !== null) ray("aim", cut.aim_deg);
    for (const [angle] of cut.nulls) ray("null", angle);
    if (view.kind !== "safe") {
      drawTraces(svg, { ...cut, nulls: [] }, (angle, db) => at(cut, angle, radiusOf(db)), FLOOR_DB);
    }
    if (cursor) ray("cursor", cursor[0]);
  },

  placeOf(view, event) {
    if (!view) return null;
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const angle = runsAlongTheta(view.polar) ? Math.atan2(x, -y) : Math.atan2(-y, x);
    return [withinData(view.polar, angle / RADIANS)];
  },

  startOf: (view) => [view?.polar.aim_deg ?? 0],

  moved(view, [angle], [right, up], isFine) {
    const turned = angle + (right + up) * (isFine ? 0.5 : 5);
    return [withinData(view.polar, ((turned + 540) % 360) - 180)];
  },

  directionAt({ polar: { fixed } }, [angle]) {
    const rounded = +angle.toFixed(1) + 0;
    if (fixed.phi_deg === 0) return { az_deg: rounded, el_deg: 0 };
    return { theta_deg: rounded, phi_deg: rounded, ...fixed };
  },

  levelAt({ polar: { levels } }, [angle]) {
    return levels[Math.round(((angle + 180) / 360) * (levels.length - 1))];
  },
};
