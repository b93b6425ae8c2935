// Each channel at its place, with its number: hue is phase, and size is drive.

import { shape } from "./dom.js";

const WIDTH = 396;
const HEIGHT = 296;
const LARGEST_RADIUS = 36;
const RADIUS_FOR_NUMBER = 6;
const RADIUS_FOR_SETTING = 25;

// The usual distance to the nearest other place, judged from the first channels.
function pitchOf(places) {
  const nearest = ([a, b]) => Math.min(...places.map(([c, d]) => Math.hypot(a - c, b - d) || Infinity));
  const gaps = places.slice(0, 64).map(nearest).sort((a, b) => a - b);
  const median = gaps[gaps.length >> 1];
  return Number.isFinite(median) ? median : 1;
}

// Channels that share a place, as a dual-polarised element's do, are set side by side.
function spread(places) {
  const pitch = pitchOf(places);
  const sharers = new Map();
  places.forEach((place, channel) => sharers.set(`${place}`, [...(sharers.get(`${place}`) ?? []), channel]));
  return places.map((place, channel) => {
    const group = sharers.get(`${place}`);
    return [place[0] + (0.9 * pitch * (group.indexOf(channel) - (group.length - 1) / 2)) / group.length, place[1]];
  });
}

function drawChannel(svg, channels, channel, [cx, cy], radius) {
  const phase = channels.phase_deg[channel];
  const attenuation = channels.attenuation_db[channel];
  const hasFailed = channels.failed.includes(channel);
  const codes = `codes ${channels.phase_codes[channel]} and ${channels.attenuator_codes[channel]}`;
  const group = shape(svg, "g");
  shape(group, "title", {}, `Channel ${channel}: ${hasFailed ? "failed" : `${phase}°, ${attenuation} dB down`}; ${codes}`);
  shape(group, "circle", { cx, cy, r: radius, class: hasFailed ? "failed" : "socket" });
  if (!hasFailed) {
    const r = radius * (0.3 + 0.7 * 10 ** (-attenuation / 20));
    shape(group, "circle", { cx, cy, r, fill: `oklch(82% 0.11 ${phase + 360})` });
  }
  if (radius >= RADIUS_FOR_SETTING) {
    const lines = hasFailed ? ["failed"] : [`${Math.round(phase)}°`, `${attenuation} dB`];
    shape(group, "text", { x: cx, y: cy - 13, class: "number" }, channel);
    lines.forEach((line, row) => shape(group, "text", { x: cx, y: cy + 1 + 11 * row, class: "setting" }, line));
  } else if (radius >= RADIUS_FOR_NUMBER) {
    shape(group, "text", { x: cx, y: cy, class: "number" }, channel).style.fontSize = `${Math.min(radius, 11)}px`;
  }
}

export function drawChannels(svg, view) {
  svg.replaceChildren();
  if (!view) return;
  const places = spread(view.channels.places);
  const pitch = pitchOf(places);
  const [across, up] = [0, 1].map((axis) => {
    const values = places.map((place) => place[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return { middle: (low + high) / 2, size: high - low + pitch };
  });
  const scale = Math.min(WIDTH / across.size, HEIGHT / up.size);
  const radius = Math.min(0.47 * pitch * scale, LARGEST_RADIUS);
  const height = up.size * scale + 4;
  svg.setAttribute("viewBox", `-200 ${-height / 2} 400 ${height}`);
  places.forEach(([a, b], channel) => {
    drawChannel(svg, view.channels, channel, [scale * (a - across.middle), scale * (up.middle - b)], radius);
  });
}
