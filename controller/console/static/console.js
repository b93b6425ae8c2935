// The page's behaviour: it follows the daemon, and turns clicks and buttons into requests.

import { $, fillMenu, write } from "./dom.js";
import { saveBeam } from "./export.js";
import { draft, isComplete, setDraft, setMethods, whenEdited } from "./form.js";
import { onPick } from "./pattern.js";
import { ask } from "./server.js";
import { show } from "./shown.js";
import { showOffline, showStatus } from "./status.js";
import { chosenEntry, showTables } from "./tables.js";
import { nameDirection, nameFrequency, sentence } from "./words.js";

const POLL_MS = 500;
const STATE_TIMEOUT_MS = 8000; // The server itself gives the daemon 2 s for each of two questions.
const LIVE_TIMEOUT_MS = 120_000; // A large array's calibration takes long to load.
const KEPT_BY_A_CLICK = ["polarisation", "frequency_hz"];

const page = {
  state: null, // The last answer to `state`; null while offline.
  setting: null, // Changes with all that can outdate a preview or a refusal.
  live: { problem: "connecting" }, // The last answer to `live`.
  preview: null,
  editedFrom: null, // Once the user has edited the form, the live beam of that moment, as text.
  edits: 0,
  actions: 0, // Only the newest action's answer is shown.
  messageIsOf: null, // The revision of the array that a message of success speaks of.
};

function say(text, tone = "", revision = null) {
  write($("message"), text, tone);
  page.messageIsOf = revision;
}

function liveSpecification() {
  return JSON.stringify([page.live.beam, page.live.mode]);
}

function showEditing() {
  const isEdited = page.editedFrom !== null;
  const isOvertaken = isEdited && page.live.beam && page.editedFrom !== liveSpecification();
  if (isOvertaken) write($("editing"), "edited; the live beam has changed since", "warn");
  else if (page.preview && page.preview.edits !== page.edits) write($("editing"), "edited since the preview", "warn");
  else if (isEdited) write($("editing"), "edited, not applied", "warn");
  else write($("editing"), page.live.beam ? "as it is live" : "not live");
  $("discard").hidden = !isEdited && !page.preview;
}

// The form follows the live beam, unless the user is in the middle of changing it.
function redraw() {
  if (page.editedFrom === null) {
    const isNew = page.live.beam && JSON.stringify(page.live.beam) !== JSON.stringify(draft());
    if (isNew) setDraft(page.live.beam); // Only then, since it takes the focus from a null's fields.
    if (page.live.mode) $("mode").value = page.live.mode;
  }
  show(page.preview ?? page.live, Boolean(page.preview));
  showEditing();
}

function noteEdit() {
  page.editedFrom ??= liveSpecification();
  page.edits += 1;
  showEditing();
}

function chosenMode() {
  return $("mode").value || null;
}

function showChoices({ methods, modes }) {
  setMethods(methods);
  fillMenu($("mode"), modes.map(({ name, frequency_hz }) => [name ?? "", `${name}, ${nameFrequency(frequency_hz)}`]));
  $("mode-field").hidden = modes[0].name === null;
  showTables(modes.find(({ name }) => name === chosenMode()).tables, chosenMode(), page.setting);
}

function noteSetting(setting) {
  if (setting === page.setting) return;
  page.setting = setting;
  if ($("message").className) say("");
  if (page.preview) {
    page.preview = null;
    redraw();
  }
}

// Wrap a task so that it never runs twice at once. A call resolves after a run that began later.
function oneAtATime(task) {
  let running = Promise.resolve();
  let waiting = null;
  const start = () => {
    waiting = null;
    running = task();
    return running;
  };
  return () => (waiting ??= running.then(start, start));
}

const readState = oneAtATime(async () => {
  try {
    page.state = await ask("state", { timeoutMs: STATE_TIMEOUT_MS });
  } catch (error) {
    page.state = null;
    page.live = { problem: "the daemon cannot be asked" };
    showOffline(error);
    noteSetting(null);
    redraw();
    return;
  }
  const { started_unix_s, calibration, calibrations, mode, safe, held } = page.state.status;
  noteSetting(JSON.stringify([started_unix_s, calibration, calibrations, mode, safe, held]));
  if (page.messageIsOf && page.messageIsOf !== page.state.revision) say("");
  showStatus(page.state);
  showChoices(page.state);
});

// This is apart from `readState`, so that a slow picture never holds up the status.
const readLive = oneAtATime(async () => {
  if (!page.state || page.state.revision === page.live.revision) return;
  document.body.classList.add("updating");
  let live;
  try {
    live = await ask("live", { timeoutMs: LIVE_TIMEOUT_MS });
  } catch (error) {
    live = { problem: error.message };
  }
  document.body.classList.remove("updating");
  if (!page.state) return;
  page.live = live;
  redraw();
});

async function poll() {
  try {
    await readState();
    readLive();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

// Post an action, and hand its answer on unless the user has asked for something else since.
async function act(action, body, then) {
  const turn = ++page.actions;
  const isNewest = () => turn === page.actions;
  say("Working…");
  try {
    await then(await ask(action, { body }), isNewest);
  } catch (error) {
    await readState();
    if (isNewest()) say(sentence(error.message), "bad");
  }
}

// Change the array. `describe(answer, status)` gives the message, or "" if it is no longer true.
function change(action, body, describe, { endsEditing = true } = {}) {
  const edits = page.edits;
  return act(action, body, async (answer, isNewest) => {
    await readState();
    await readLive();
    if (!isNewest()) return;
    page.preview = null;
    if (endsEditing && edits === page.edits) page.editedFrom = null;
    redraw();
    const text = page.state ? describe(answer, page.state.status) : "";
    say(text, answer.result?.met === false ? "warn" : "good", page.state?.revision);
  });
}

function describeApplied({ result, kept_trim }, status, more = "") {
  if (kept_trim) return "This beam is live already, with trimmed codes, so it was left as it is.";
  const codes = (of) => JSON.stringify([of.phase_codes, of.attenuator_codes]);
  if (codes(result) !== codes(status)) return "";
  return `Applied, by the method ${result.method}${result.met ? "" : ", though it misses its limits"}.${more}`;
}

function applying(what) {
  return { ...what, best_effort: $("effort").checked, mode: chosenMode() };
}

function steer(more = "") {
  if (!isComplete()) return;
  change("steer", applying({ beam: draft() }), (answer, status) => describeApplied(answer, status, more));
}

function preview() {
  if (!isComplete()) return;
  const { setting, edits } = page;
  act("preview", { beam: draft(), mode: chosenMode() }, (answer, isNewest) => {
    if (!isNewest()) return;
    page.preview = setting === page.setting ? { ...answer, edits } : null;
    say(page.preview ? "" : "The array's state changed during the preview; preview again.", "warn");
    redraw();
  });
}

function pick(direction, asNull) {
  const purpose = asNull ? "null" : document.querySelector("[name=click]:checked").value;
  const before = draft();
  let beam = { ...before, direction };
  if (purpose === "null") beam = { ...before, nulls: [...(before.nulls ?? []), { direction }] };
  else if (!$("keep").checked) {
    const kept = KEPT_BY_A_CLICK.filter((key) => key in before).map((key) => [key, before[key]]);
    beam = { direction, ...Object.fromEntries(kept) };
  }
  setDraft(beam);
  noteEdit();
  const dropped = Object.keys(before).filter((key) => !(key in beam));
  if (purpose !== "steer") preview();
  else steer(dropped.length ? ` The beam at ${nameDirection(direction)} is plain, without ${dropped.join(", ")}.` : "");
}

onPick(pick);
whenEdited(noteEdit);
$("mode").onchange = () => {
  noteEdit();
  if (page.state) showChoices(page.state);
};
$("beam").onsubmit = (event) => {
  event.preventDefault();
  preview();
};
$("apply").onclick = () => steer();
$("recall").onclick = () => change("recall", applying(chosenEntry()), describeApplied);
$("safe").onclick = () => change("safe", {}, () => "", { endsEditing: false }); // The banner tells of it.
$("arm").onclick = () => change("arm", {}, (_, status) => (status.held ? "" : "Armed."), { endsEditing: false });
$("save-beam").onclick = () => isComplete() && saveBeam(draft());
$("discard").onclick = () => {
  page.actions += 1;
  page.preview = null;
  page.editedFrom = null;
  say("");
  setDraft(draft()); // This drops any half-typed JSON.
  redraw();
};
// A browser slows a hidden tab's timers, so the tab catches up as soon as it is seen again.
document.onvisibilitychange = () => readState().then(readLive);
setDraft(draft());
poll();
