// The beam being edited. Each field changes its own key and no other, so the rest is kept.

import { directionOf, formOf, FORMS, vectorOf } from "./directions.js";
import { $, element, fillMenu } from "./dom.js";
import { parse } from "./server.js";

const SHOWN_KEYS = ["direction", "method", "polarisation", "sidelobes", "max_gain_loss_db", "nulls"];
const LABELS = { az_deg: "Azimuth, °", el_deg: "Elevation, °", theta_deg: "θ, °", phi_deg: "φ, °", u: "u", v: "v" };
const SHORT_LABELS = { ...LABELS, az_deg: "az, °", el_deg: "el, °" };
const LONGEST_VALUE = 28; // Of a kept key, in characters.

let beam = { direction: { az_deg: 0, el_deg: 0 } };
let methods = [];
let onEdit = () => {};

export function draft() {
  return parse(JSON.stringify(beam));
}

export function setDraft(next) {
  beam = parse(JSON.stringify(next));
  showFields();
  showRest();
}

export function setMethods(names) {
  methods = names;
  const all = new Set(["auto", ...names, beam.method ?? "auto"]);
  fillMenu($("method"), [...all].map((name) => [name, name]));
}

export function whenEdited(listener) {
  onEdit = listener;
}

// Return whether the form can be sent. If not, the browser points at the field.
export function isComplete() {
  const lacksAngle = beam.sidelobes?.level_db !== undefined && beam.sidelobes.beyond_deg === undefined;
  $("beyond").setCustomValidity(lacksAngle ? "Say how far from the beam the sidelobe limit starts." : "");
  if (!$("json").validity.valid) $("whole").open = true;
  return $("beam").reportValidity();
}

function numberIn(input) {
  return input.value === "" ? undefined : input.valueAsNumber;
}

function put(owner, key, value) {
  if (value === undefined) delete owner[key];
  else owner[key] = value;
}

// Make a handler that changes the beam. `redraw` is for changes that alter which fields there are.
function editing(change, redraw = false) {
  return (event) => {
    change(event.target);
    $("beyond").setCustomValidity("");
    if (redraw) showFields();
    showRest();
    onEdit();
  };
}

function nullRow(entry, index) {
  const field = (label, owner, key, properties) => {
    const input = element("input", { type: "number", step: "any", name: key, value: owner[key] ?? "", ...properties });
    input.oninput = editing(() => (properties.required ? (owner[key] = numberIn(input) ?? null) : put(owner, key, numberIn(input))));
    return element("label", {}, label, input);
  };
  const remove = element("button", { type: "button", className: "remove", ariaLabel: `Remove nulls[${index}]` }, "✕");
  remove.onclick = editing(() => {
    beam.nulls.splice(index, 1);
    if (!beam.nulls.length) delete beam.nulls;
  }, true);
  return element(
    "li",
    {},
    element("span", { className: "index" }, `${index}`, element("small", {}, entry.polarisation ?? "")),
    ...FORMS[formOf(entry.direction)].map((key) => field(SHORT_LABELS[key], entry.direction, key, { required: true })),
    field("Level, dB", entry, "level_db", { max: 0, placeholder: "deepest" }),
    field("Width, °", entry, "width_deg", { min: 0, placeholder: "0" }),
    remove,
  );
}

function showFields() {
  const form = formOf(beam.direction);
  $("form").value = form;
  ["az", "el"].forEach((id, axis) => {
    $(`${id}-label`).textContent = LABELS[FORMS[form][axis]];
    $(id).value = beam.direction[FORMS[form][axis]] ?? "";
  });
  setMethods(methods);
  $("method").value = beam.method ?? "auto";
  $("polarisation").value = beam.polarisation ?? "";
  $("beyond").value = beam.sidelobes?.beyond_deg ?? "";
  $("level").value = beam.sidelobes?.level_db ?? "";
  $("loss").value = beam.max_gain_loss_db ?? "";
  $("nulls").replaceChildren(...(beam.nulls ?? []).map(nullRow));
}

// List the keys that have no field, each with a button to drop it.
function showKept() {
  const keys = Object.keys(beam).filter((key) => !SHOWN_KEYS.includes(key));
  $("kept").hidden = !keys.length;
  $("kept-keys").replaceChildren(...keys.map((key) => {
    const value = JSON.stringify(beam[key]);
    const text = value.length > LONGEST_VALUE ? key : `${key}: ${value}`;
    const button = element("button", { type: "button", name: key, title: `Drop ${key}` }, `${text} ✕`);
    button.onclick = editing(() => delete beam[key]);
    return button;
  }));
}

function showRest() {
  showKept();
  $("json").value = JSON.stringify(beam, null, 2);
  $("json").setCustomValidity("");
}

// The fields need this much of a beam. The server checks all else.
function readTyped(text) {
  const typed = parse(text);
  const hasDirection = (owner) => owner?.direction instanceof Object && formOf(owner.direction);
  const nulls = typed?.nulls ?? [];
  if (!hasDirection(typed) || !Array.isArray(nulls) || !nulls.every(hasDirection)) {
    throw new Error('the beam, and each of its nulls, needs a direction such as {"az_deg": 0, "el_deg": 0}');
  }
  return typed;
}

$("json").oninput = () => {
  try {
    beam = readTyped($("json").value);
    $("json").setCustomValidity("");
    showFields();
    showKept();
  } catch (error) {
    $("json").setCustomValidity(`This is not a beam yet: ${error.message}.`);
  }
  onEdit();
};
["az", "el"].forEach((id, axis) => {
  $(id).oninput = editing((input) => (beam.direction[FORMS[formOf(beam.direction)][axis]] = numberIn(input) ?? null));
});
$("form").onchange = editing((menu) => (beam.direction = directionOf(vectorOf(beam.direction), menu.value, 4)), true);
$("method").onchange = editing((menu) => put(beam, "method", menu.value === "auto" ? undefined : menu.value));
$("polarisation").onchange = editing((menu) => put(beam, "polarisation", menu.value || undefined));
$("loss").oninput = editing((input) => put(beam, "max_gain_loss_db", numberIn(input)));
for (const [id, key] of [["beyond", "beyond_deg"], ["level", "level_db"]]) {
  $(id).oninput = editing((input) => {
    const sidelobes = { ...beam.sidelobes };
    put(sidelobes, key, numberIn(input));
    put(beam, "sidelobes", Object.keys(sidelobes).length ? sidelobes : undefined);
  });
}
$("add-null").onclick = (event) => {
  const [first, second] = FORMS[formOf(beam.direction)];
  const direction = { [first]: null, [second]: null };
  editing(() => (beam.nulls = [...(beam.nulls ?? []), { direction }]), true)(event);
  $("nulls").lastChild.querySelector("input").focus();
};
