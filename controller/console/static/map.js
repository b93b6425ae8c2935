// The front hemisphere in u and v. A place on it is [u, v].

import { directionOf, RADIANS, vectorOf } from "./directions.js";
import { $ } from "./dom.js";

const RANGE_DB = 50;
const NO_DATA = "#8b939f";
const SAFE = "#26303d";
const LIMIT = "#c22b2b";
// Six stops along the viridis colour map.
const STOPS = [[68, 1, 84], [65, 68, 135], [42, 120, 142], [34, 168, 132], [122, 209, 81], [253, 231, 37]];
const canvas = $("map");
const pen = canvas.getContext("2d");
const half = canvas.width / 2;
const pictures = new WeakMap();

function colour(share) {
  const place = Math.min(Math.max(share, 0), 0.9999) * (STOPS.length - 1);
  const low = Math.floor(place);
  return STOPS[low].map((value, i) => value + (STOPS[low + 1][i] - value) * (place - low));
}

function paint(target, shares) {
  const image = new ImageData(target.width, target.height);
  shares.forEach((share, i) => share !== null && image.data.set([...colour(share), 255], 4 * i));
  target.getContext("2d").putImageData(image, 0, 0);
  return target;
}

function pictureOf(view) {
  if (!pictures.has(view)) {
    const side = Math.sqrt(view.map.length);
    const small = Object.assign(document.createElement("canvas"), { width: side, height: side });
    pictures.set(view, paint(small, view.map.map((level) => (level === null ? null : 1 + level / RANGE_DB))));
  }
  return pictures.get(view);
}

function pixel([u, v]) {
  return [half * (1 + u), half * (1 - v)];
}

function stroke(strokeStyle, lineWidth, trace) {
  pen.beginPath();
  trace();
  Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}

function strokeWithHalo(style, trace) {
  stroke("#fff", 5, trace);
  stroke(style, 2.5, trace);
}

// The part in front of the array of the circle at an angle from a direction.
function traceCone([x, y, z], radiusDeg) {
  const radius = radiusDeg * RADIANS;
  const phi = Math.atan2(y, x);
  const along = [z * Math.cos(phi), z * Math.sin(phi), -Math.hypot(x, y)];
  const across = [-Math.sin(phi), Math.cos(phi), 0];
  let penIsDown = false;
  for (let turnDeg = 0; turnDeg <= 360; turnDeg += 2) {
    const turn = turnDeg * RADIANS;
    const point = [x, y, z].map(
      (aim, i) => Math.cos(radius) * aim + Math.sin(radius) * (Math.cos(turn) * along[i] + Math.sin(turn) * across[i]),
    );
    pen[penIsDown && point[2] >= 0 ? "lineTo" : "moveTo"](...pixel(point));
    penIsDown = point[2] >= 0;
  }
}

// Lines of equal azimuth and of equal elevation, 30° apart.
function drawGrid() {
  Object.assign(pen, { fillStyle: "#fffe", font: "17px system-ui", textAlign: "center" });
  const at = (az_deg, el_deg) => pixel(vectorOf({ az_deg, el_deg }));
  for (const angle of [-60, -30, 0, 30, 60]) {
    for (const point of [(other) => at(angle, other), (other) => at(other, angle)]) {
      stroke("#fff3", 1, () => {
        for (let other = -90; other <= 90; other += 3) pen.lineTo(...point(other));
      });
    }
    if (!angle) continue;
    const label = `${angle}°`.replace("-", "−");
    pen.fillText(`az ${label}`, at(angle, 0)[0], half + 20);
    pen.fillText(`el ${label}`, half, at(0, angle)[1] - 6);
  }
}

function drawBeam(view) {
  if (view.edge_deg) strokeWithHalo(LIMIT, () => traceCone(view.aim, view.edge_deg));
  for (const [x, y] of view.nulls.filter((each) => each[2] >= 0).map(pixel)) {
    strokeWithHalo(LIMIT, () => {
      for (const [right, down] of [[-9, -7], [9, -7], [0, 9]]) pen.lineTo(x + right, y + down);
      pen.closePath();
    });
  }
  if (view.aim[2] < 0) return;
  const [x, y] = pixel(view.aim);
  strokeWithHalo("#111", () => {
    for (const [right, down] of [[11, 0], [0, 11]]) {
      pen.moveTo(x - right, y - down);
      pen.lineTo(x + right, y + down);
    }
  });
}

function onDisc(place) {
  return Math.hypot(...place) <= 1 ? place : null;
}

export const map = {
  node: canvas,

  draw(view, cursor) {
    pen.fillStyle = view?.kind === "safe" ? SAFE : NO_DATA;
    pen.fillRect(0, 0, canvas.width, canvas.height);
    if (view && view.kind !== "safe") {
      const picture = pictureOf(view);
      pen.drawImage(picture, 0.5, 0.5, picture.width - 1, picture.height - 1, 0, 0, canvas.width, canvas.height);
    }
    drawGrid();
    if (view?.kind === "beam") drawBeam(view);
    if (cursor) strokeWithHalo("#1c63c9", () => pen.arc(...pixel(cursor), 10, 0, 2 * Math.PI));
  },

  placeOf(_view, event) {
    const box = canvas.getBoundingClientRect();
    return onDisc([(2 * (event.clientX - box.left)) / box.width - 1, 1 - (2 * (event.clientY - box.top)) / box.height]);
  },

  startOf: (view) => view?.aim.slice(0, 2) ?? [0, 0],

  moved(_view, place, way, isFine) {
    return onDisc(place.map((value, axis) => value + way[axis] * (isFine ? 0.01 : 0.05))) ?? place;
  },

  directionAt: (_view, [u, v]) => directionOf(vectorOf({ u, v }), "az_deg", 1),

  levelAt(view, [u, v]) {
    const side = Math.sqrt(view.map.length);
    const index = (value) => Math.round(((value + 1) / 2) * (side - 1));
    return view.map[index(-v) * side + index(u)];
  },
};

paint($("scale"), Array.from({ length: $("scale").width }, (_, i) => i / $("scale").width));
