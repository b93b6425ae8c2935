// Saving what is shown as files. They hold numbers and the console's own words, or JSON.

import { angleAt } from "./cuts.js";
import { element } from "./dom.js";

const KEEP_MS = 60_000; // Long enough for the browser to have read the file.

function save(download, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_MS);
}

function csv(rows) {
  return rows.map((row) => `${row.join(",")}\r\n`).join("");
}

export function saveBeam(beam) {
  save("beam.json", "application/json", `${JSON.stringify(beam, null, 2)}\n`);
}

export function saveCuts(view) {
  const rows = view.cuts.flatMap((cut) => {
    const title = `"${cut.title}"`;
    const predicted = cut.levels.map((level, i) => [title, +angleAt(cut, i).toFixed(4), level, cut.limits[0][i], cut.limits[1][i], null]);
    const measured = cut.measured.map(([angle, level]) => [title, angle, null, null, null, level]);
    return [...predicted.filter((row) => row[2] !== null), ...measured];
  });
  const header = ["cut", "angle_deg", "predicted_db", "lower_db", "upper_db", "measured_db"];
  save("cuts.csv", "text/csv", `\ufeff${csv([header, ...rows])}`); // The mark lets Excel read ° and θ.
}

export function saveCodes({ channels }) {
  const columns = ["phase_codes", "attenuator_codes", "phase_deg", "attenuation_db"];
  const rows = channels.places.map((_, channel) => [channel, ...columns.map((key) => channels[key][channel])]);
  save("codes.csv", "text/csv", csv([["channel", "phase_code", "attenuator_code", "phase_deg", "attenuation_db"], ...rows]));
}
