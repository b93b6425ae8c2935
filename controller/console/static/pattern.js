// The picture that is clicked: the map or the polar cut, with its cursor and its keys.

import { $, write } from "./dom.js";
import { map } from "./map.js";
import { polar } from "./polar.js";
import { nameDirection } from "./words.js";

const WAYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const plots = { map, polar };
let view = null;
let plot = map;
let cursor = null;

function moveCursor(place) {
  cursor = place;
  plot.draw(view, cursor);
  const level = cursor && view && view.kind !== "safe" ? plot.levelAt(view, cursor) : null;
  const direction = cursor ? nameDirection(plot.directionAt(view, cursor)) : "";
  write($("cursor"), level === null ? direction : `${direction}: ${level.toFixed(1)} dB`);
}

export function showPattern(next) {
  view = next;
  let chosen = plot;
  if (view) {
    const asked = view.polar.has_map && plots[$("plot").value];
    chosen = asked || (view.polar.is_better ? polar : map);
    $("plot").hidden = !view.polar.has_map;
  }
  if (chosen !== plot || !view) cursor = null;
  plot = chosen;
  for (const each of Object.values(plots)) each.node.toggleAttribute("hidden", each !== plot);
  $("legend").hidden = plot !== map || !view || view.kind === "safe";
  write($("plane"), plot === polar && view ? view.polar.title : "");
  moveCursor(cursor);
}

// Call `pick(direction, asNull)` whenever the user clicks the picture, or presses its keys.
export function onPick(pick) {
  $("plot").onchange = () => showPattern(view);
  for (const { node } of Object.values(plots)) {
    node.onmousemove = (event) => moveCursor(plot.placeOf(view, event));
    node.onmouseleave = node.onblur = () => moveCursor(null);
    node.onclick = (event) => {
      const place = plot.placeOf(view, event);
      if (place) pick(plot.directionAt(view, place), false);
    };
    node.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey || (plot === polar && !view)) return;
      const here = cursor ?? plot.startOf(view);
      if (event.key in WAYS) moveCursor(plot.moved(view, here, WAYS[event.key], event.shiftKey));
      else if (event.key === "Enter" || event.key === " ") pick(plot.directionAt(view, here), false);
      else if (event.key.toLowerCase() === "n") pick(plot.directionAt(view, here), true);
      else return;
      event.preventDefault();
    };
  }
}
