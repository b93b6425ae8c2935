// Drawing one beam in every panel: the live one, or a preview.

import { drawChannels } from "./channels.js";
import { drawCuts } from "./cuts.js";
import { $, write } from "./dom.js";
import { saveCodes, saveCuts } from "./export.js";
import { showFigures } from "./figures.js";
import { showPattern } from "./pattern.js";
import { nameFrequency } from "./words.js";

// Return the picture's title, its class, and why there are no figures.
function captionOf({ view, problem }, isPreview) {
  if (isPreview) return ["Preview, not applied", "warn", ""];
  if (!view) return ["Live pattern unknown", "bad", problem ?? "the daemon does not know the live codes yet"];
  if (view.kind === "raw") {
    return ["Live codes, from no beam", "", "these codes came from no beam, so they are drawn against their own peak"];
  }
  if (view.kind === "beam") return ["Live pattern", "", ""];
  const level = `${Math.abs(view.safe_db).toFixed(1)} dB below the array's full drive in that direction`;
  return ["Safe state", "safe", `there is no beam. The strongest field is ${level}, which is 0 dB in the cuts`];
}

// `shown` is the server's {view, report}, or {problem} if it could not give them.
export function show(shown, isPreview) {
  const { view = null, report = null } = shown;
  const [title, tone, absence] = captionOf(shown, isPreview);
  write($("showing"), title, tone);
  write($("frequency"), view ? nameFrequency(view.frequency_hz) : "");
  $("no-beam").hidden = view?.kind !== "safe";
  $("measured-key").hidden = !view?.cuts.some((cut) => cut.measured.length);
  document.body.classList.toggle("previewing", isPreview);
  showPattern(view);
  drawCuts($("cuts"), view);
  drawChannels($("channels"), view);
  showFigures(report, absence);
  for (const [id, save] of [["save-cuts", saveCuts], ["save-codes", saveCodes]]) {
    $(id).disabled = !view;
    $(id).onclick = () => save(view);
  }
}
