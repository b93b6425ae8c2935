// The map, the cuts and the channels. All text goes in through textContent.

const MAP_RANGE_DB = 50;
const CUT_FLOOR_DB = -70;
// Six stops along the viridis colour map.
const STOPS = [[68, 1, 84], [65, 68, 135], [42, 120, 142], [34, 168, 132], [122, 209, 81], [253, 231, 37]];

function colour(share) {
  const place = Math.min(Math.max(share, 0), 0.9999) * (STOPS.length - 1);
  const low = Math.floor(place);
  return STOPS[low].map((value, i) => value + (STOPS[low + 1][i] - value) * (place - low));
}

function paint(canvas, shares) {
  const image = new ImageData(canvas.width, canvas.height);
  shares.forEach((share, i) => share !== null && image.data.set([...colour(share), 255], 4 * i));
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

export function drawScale(canvas) {
  paint(canvas, Array.from({ length: canvas.width }, (_, i) => i / canvas.width));
}

export function drawMap(canvas, view, cursor) {
  const pen = canvas.getContext("2d");
  const half = canvas.width / 2;
  const place = ([u, v]) => [half * (1 + u), half * (1 - v)];
  const stroke = (style, width, trace) => {
    pen.beginPath();
    trace();
    Object.assign(pen, { strokeStyle: style, lineWidth: width }).stroke();
  };
  const haloed = (style, trace) => [["#fff", 5], [style, 2.5]].forEach((each) => stroke(...each, trace));
  pen.fillStyle = "#7b8492";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  if (view) {
    const side = Math.sqrt(view.map.length);
    const small = Object.assign(document.createElement("canvas"), { width: side, height: side });
    paint(small, view.map.map((level) => (level === null ? null : 1 + level / MAP_RANGE_DB)));
    pen.drawImage(small, 0.5, 0.5, side - 1, side - 1, 0, 0, canvas.width, canvas.height);
  }
  Object.assign(pen, { fillStyle: "#fffd", font: "16px system-ui", textAlign: "center" });
  for (const theta of [30, 60]) {
    const radius = half * Math.sin((theta * Math.PI) / 180);
    stroke("#fff5", 1, () => pen.arc(half, half, radius, 0, 7));
    pen.fillText(`${theta}°`, half, half + radius - 6);
  }
  pen.fillText("u", 2 * half - 14, half);
  pen.fillText("v", half, 22);
  if (view?.edge_deg) haloed("#c22b2b", () => traceCone(pen, view.aim, view.edge_deg, place));
  for (const [x, y] of (view?.nulls ?? []).filter((each) => each[2] >= 0).map(place)) {
    haloed("#c22b2b", () => [[-9, -7], [9, -7], [0, 9], [-9, -7]].forEach(([a, b]) => pen.lineTo(x + a, y + b)));
  }
  if (view && view.aim[2] >= 0) {
    const [x, y] = place(view.aim);
    haloed("#111", () => [[11, 0], [0, 11]].forEach(([a, b]) => (pen.moveTo(x - a, y - b), pen.lineTo(x + a, y + b))));
  }
  if (cursor) haloed("#1c63c9", () => pen.arc(...place(cursor), 10, 0, 7));
}

function traceCone(pen, [x, y, z], radiusDeg, place) {
  const [radius, phi] = [(radiusDeg * Math.PI) / 180, Math.atan2(y, x)];
  const along = [z * Math.cos(phi), z * Math.sin(phi), -Math.hypot(x, y)];
  const across = [-Math.sin(phi), Math.cos(phi), 0];
  let down = false;
  for (let turn = 0; turn < 6.32; turn += 0.03) {
    const point = [x, y, z].map(
      (aim, i) => Math.cos(radius) * aim + Math.sin(radius) * (Math.cos(turn) * along[i] + Math.sin(turn) * across[i]),
    );
    pen[down && point[2] >= 0 ? "lineTo" : "moveTo"](...place(point));
    down = point[2] >= 0;
  }
}

function shape(parent, name, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return parent.appendChild(node);
}

export function drawCuts(parent, view) {
  parent.replaceChildren();
  for (const cut of view?.cuts ?? []) {
    const svg = shape(parent, "svg", { viewBox: "0 0 400 172", role: "img", "aria-label": cut.title });
    const angle = (i) => -180 + (360 * i) / (cut.levels.length - 1);
    const known = (level) => level !== null;
    const [first, last] = [angle(cut.levels.findIndex(known)), angle(cut.levels.findLastIndex(known))];
    const x = (deg) => 34 + (356 * (deg - first)) / Math.max(last - first, 1);
    const y = (db) => 18 + (126 * (5 - Math.min(Math.max(db, CUT_FLOOR_DB), 5))) / (5 - CUT_FLOOR_DB);
    shape(svg, "text", { x: 34, y: 11 }, cut.title);
    shape(svg, "text", { x: 390, y: 168, "text-anchor": "end" }, cut.label);
    for (let db = 0; db >= CUT_FLOOR_DB; db -= 20) {
      shape(svg, "path", { class: "grid", d: `M34 ${y(db)}H390` });
      shape(svg, "text", { x: 29, y: y(db) + 3, "text-anchor": "end" }, db ? `−${-db}` : "0 dB");
    }
    const step = last - first > 200 ? 60 : 30;
    for (let deg = Math.ceil(first / step) * step; deg <= last; deg += step) {
      shape(svg, "path", { class: "grid", d: `M${x(deg)} 18V144` });
      shape(svg, "text", { x: x(deg), y: 156, "text-anchor": "middle" }, deg < 0 ? `−${-deg}` : `${deg + 0}`);
    }
    for (const [kind, levels] of [["trace", cut.levels], ...cut.limits.map((side) => ["limit", side])]) {
      const shown = (i) => known(levels[i] ?? null) && known(cut.levels[i]);
      const d = levels.map((db, i) => (shown(i) ? `${shown(i - 1) ? "L" : "M"}${x(angle(i))} ${y(db)}` : ""));
      shape(svg, "path", { class: kind, d: d.join("") });
    }
    for (const [deg, db] of cut.nulls) {
      shape(svg, "path", { class: "limit", d: `M${x(deg)} ${y(db ?? CUT_FLOOR_DB)}l-4 -7h8z` });
    }
  }
}

export function drawChannels(svg, view) {
  svg.replaceChildren();
  if (!view) return;
  const { places, phase_deg: phases, attenuation_db: losses, failed } = view.channels;
  const [xs, ys] = [0, 1].map((axis) => places.map((place) => place[axis]));
  const [width, height] = [xs, ys].map((values) => Math.max(...values) - Math.min(...values));
  const [middleX, middleY] = [xs, ys].map((values) => (Math.max(...values) + Math.min(...values)) / 2);
  const gaps = places.slice(0, 64).map(([a, b], i) =>
    Math.min(...places.map(([c, d], j) => (i !== j && Math.hypot(a - c, b - d)) || Infinity)));
  const typical = gaps.sort((a, b) => a - b)[gaps.length >> 1];
  const pitch = Number.isFinite(typical) ? typical : 1;
  const scale = Math.min(396 / (width + pitch), 296 / (height + pitch));
  const full = Math.min(0.47 * pitch * scale, 36);
  places.forEach(([a, b], channel) => {
    const [cx, cy] = [200 + scale * (a - middleX), 150 - scale * (b - middleY)];
    const group = shape(svg, "g");
    const dead = failed.includes(channel);
    const reading = dead ? "failed" : `${phases[channel]}°, ${losses[channel]} dB of attenuation`;
    shape(group, "title", {}, `Channel ${channel}: ${reading}`);
    shape(group, "circle", { cx, cy, r: full, fill: "transparent", class: "grid" });
    if (dead) {
      const arm = full / 2;
      shape(group, "path", { class: "limit", d: `M${cx - arm} ${cy - arm}l${full} ${full}m0 ${-full}l${-full} ${full}` });
      return;
    }
    const r = full * (0.4 + 0.6 * 10 ** (-losses[channel] / 20));
    shape(group, "circle", { cx, cy, r, fill: `oklch(80% 0.12 ${phases[channel] + 360})` });
    if (full > 24) {
      shape(group, "text", { x: cx, y: cy - 6, class: "number" }, `${Math.round(phases[channel])}°`);
      shape(group, "text", { x: cx, y: cy + 6, class: "number" }, `${losses[channel]} dB`);
    }
  });
}
