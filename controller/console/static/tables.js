// Choosing an entry of one of the store's beam tables.

import { $, fillMenu, write } from "./dom.js";
import { ask } from "./server.js";
import { sentence } from "./words.js";

let last = null; // The arguments of `showTables`.
let listed = null; // What the menu of entries was read for.

async function listEntries(table, mode, version) {
  let answer = { entries: [], count: 0 };
  let note = "";
  try {
    answer = await ask("entries", { body: { table, mode } });
  } catch (error) {
    note = sentence(error.message);
  }
  if (version !== listed) return;
  const label = (entry) => `${entry.name}${entry.trimmed ? " (trimmed)" : ""}${entry.met ? "" : " (not met)"}`;
  fillMenu($("entry"), answer.entries.map((entry) => [entry.name, label(entry)]));
  if (answer.stale) note = `This table is stale: ${answer.stale}. Run beamctl table make again.`;
  else if (answer.count > answer.entries.length) {
    note = `These are the first ${answer.entries.length} of ${answer.count} entries; beamctl recall reaches the rest.`;
  }
  write($("table-note"), note, "warn");
  $("recall").disabled = Boolean(answer.stale) || !answer.count;
}

// `tables` holds [name, version] for one mode; `setting` changes with the calibration.
export function showTables(tables, mode, setting) {
  last = [tables, mode, setting];
  $("tables").hidden = !tables.length;
  fillMenu($("table"), tables.map(([name]) => [name, name]));
  const chosen = tables.find(([name]) => name === $("table").value);
  const version = JSON.stringify([chosen, mode, setting]);
  if (version === listed) return;
  listed = version;
  $("recall").disabled = true;
  if (chosen) listEntries(chosen[0], mode, version);
}

export function chosenEntry() {
  return { table: $("table").value, entry: $("entry").value };
}

$("table").onchange = () => showTables(...last);
