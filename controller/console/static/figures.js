// The figures of the beam that is shown, with its verdict and warnings.

import { $, element, fillTable, write } from "./dom.js";
import { sentence } from "./words.js";

const HEADINGS = ["", "Limit", "Nominal", "Expected", "Measured"];
const VERDICTS = new Map([[true, ["met", "good"]], [false, ["not met", "bad"]], [null, ["trimmed", "warn"]]]);

// `absence` says why there are no figures, if there is no report.
export function showFigures(report, absence) {
  const [verdict, tone] = report ? VERDICTS.get(report.met) : ["", ""];
  write($("verdict"), verdict, verdict && `pill ${tone}`);
  write($("method-used"), report ? `method ${report.method}` : "");
  const rows = report?.rows ?? [];
  const used = (cells) => cells.filter((_, column) => rows.some((row) => row[column]));
  $("figure-headings").replaceChildren(...used(HEADINGS).map((text) => element("th", {}, text)));
  fillTable($("figures"), rows.map(used));
  const lines = (texts, className) => texts.map((text) => element("li", { className }, sentence(text)));
  $("remarks").replaceChildren(
    ...(report ? [...lines(report.unmet, tone), ...lines(report.warnings, "warn"), ...lines(report.notes, "")] : lines([absence], "")),
  );
}
