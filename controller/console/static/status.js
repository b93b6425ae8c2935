// The daemon's state: the header, the banners, the devices and the recent changes.

import { $, element, fillTable, write } from "./dom.js";
import { nameBeam, sentence } from "./words.js";

const WITHOUT_BEAM = { set_codes: "raw codes", mark: "channels marked" };

function showBanners(banners) {
  const content = JSON.stringify(banners);
  if ($("banners").content === content) return;
  $("banners").content = content;
  $("banners").replaceChildren(...banners.map(([className, text]) => element("p", { className }, text)));
}

function bannersOf(status) {
  const held = "held until you press Arm: nobody can steer.";
  return [
    status.safe && ["safe", `The array is in its safe state${status.held ? `, and ${held}` : ". The next beam ends it."}`],
    !status.safe && status.held && ["bad", `The safe state is NOT confirmed by every device. It is ${held}`],
    status.state !== "ready" && ["bad", "A device has a fault, so the array may not hold the codes shown."],
    ...status.violations.map((text) => ["bad", sentence(text)]),
    ...status.warnings.map((text) => ["warn", sentence(text)]),
    status.lease && ["warn", `The array is leased to ${status.lease.holder}.`],
    status.loading && ["warn", "Another calibration is being loaded."],
  ].filter(Boolean);
}

function deviceRow(device) {
  const health = Object.entries(device.health).map(([name, value]) => `${name} ${value?.toFixed(1) ?? "unknown"}`);
  const state = [device.error ?? device.state, device.side, ...health, device.health_error].filter(Boolean);
  return [
    `${device.driver}: ${device.address}`,
    [state.join(", "), device.state === "ready" ? "good" : "bad"],
    device.age_s === null ? "never" : `${device.age_s.toFixed(0)} s ago`,
  ];
}

function changeRow(change) {
  const { op, table, entry } = change.request ?? {};
  const codes = change.safe ? "safe state" : (WITHOUT_BEAM[op] ?? "codes put back");
  const what = [
    change.beam ? nameBeam(change.beam) : codes,
    table && `from ${table}${entry === undefined ? "" : `[${entry}]`}`,
    change.mode && `mode ${change.mode}`,
    change.error && "not confirmed",
  ];
  return [
    new Date(1000 * change.time_unix_s).toLocaleTimeString("en-GB"),
    [what.filter(Boolean).join(", "), change.error ? "bad" : ""],
    change.client ?? "the daemon",
  ];
}

// A campaign makes many changes in a row that read the same, so each such run gets one line.
function recentRows(recent) {
  const runs = [];
  for (const [time, what, who] of recent.toReversed().map(changeRow)) {
    const last = runs.at(-1);
    if (last?.what[0] === what[0] && last.who === who) last.count += 1;
    else runs.push({ time, what, who, count: 1 });
  }
  return runs.map(({ time, what: [text, tone], who, count }) => [time, [count > 1 ? `${text} (×${count})` : text, tone], who]);
}

export function showStatus({ status, recent }) {
  if (status.state !== "ready") write($("state"), status.state, "pill bad");
  else if (status.safe) write($("state"), status.held ? "safe, held" : "safe", "pill safe");
  else write($("state"), "ready", "pill good");
  const hasModes = Object.keys(status.calibrations).length > 0;
  write($("facts"), [
    hasModes && `mode ${status.mode ?? "not confirmed"}`,
    `calibration ${status.calibration}`,
    `${status.phase_codes.length} channels`,
  ].filter(Boolean).join(" · "));
  $("arm").hidden = !status.held;
  showBanners(bannersOf(status));
  fillTable($("devices"), status.devices.map(deviceRow));
  fillTable($("recent"), recentRows(recent));
  $("gone").hidden = true;
}

// Nothing is known now, so nothing is claimed: above all, not that the array is safe.
export function showOffline(error) {
  const isSilent = ["unreachable", "timeout"].includes(error.code);
  const cause = isSilent ? "The daemon is gone, or does not answer." : sentence(error.message);
  write($("gone"), `${cause} What the array radiates is not known.`);
  $("gone").hidden = false;
  write($("state"), "offline", "pill bad");
  write($("facts"), "");
  $("arm").hidden = true;
  showBanners([]);
  fillTable($("devices"), []);
  fillTable($("recent"), []);
}
