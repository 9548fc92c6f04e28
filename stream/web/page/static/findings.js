// The banners for the service's findings, one for each severity.

import { h } from "./dom.js";
import { counted, dateAndTime, timeOfDay } from "./format.js";

export const withSeverity = (status, severity) => status.findings.filter((finding) => finding.severity === severity);

/** Warnings cannot be folded away: each says what happened, since when and what to do. */
export function warningsBanner(status) {
  const warnings = withSeverity(status, "warning");
  if (!warnings.length) return null;
  const when = (since) => (since.slice(0, 10) === status.time?.slice(0, 10) ? `${timeOfDay(since)} UTC` : dateAndTime(since));
  const item = ({ message, mend, since }) => h("li", h("time", { datetime: since }, `Since ${when(since)}`), " ", message, " ", mend && h("b", mend));
  return h(
    "section.banner.doubt",
    { "data-key": "doubt" },
    h("p", h("b", "⚠ Risk may be wrong"), " ", warnings.length > 1 && h("span", counted(warnings.length, "reason"))),
    h("ul", { tabindex: 0 }, warnings.map(item)),
  );
}

export function supplyBanner(status) {
  const unsupplied = status.customers_off;
  const notes = withSeverity(status, "abnormal").map(({ message, mend }) => `${message} ${mend}`.trim());
  if (!unsupplied && !notes.length) return null;
  const title = unsupplied ? `${counted(unsupplied, "customer")} without supply` : "Take note";
  const preview = [notes.length > 1 && `(${notes.length} notes) `, notes[0]];
  return folded(unsupplied ? "outage" : "topology", "supply", title, preview, notes);
}

export const noticesBanner = (notices) => notices.length > 0 && folded("notices", "notices", counted(notices.length, "notice"), notices.join(" · "), notices);

const folded = (tone, key, title, preview, lines) =>
  h(`details.banner.${tone}`, { "data-key": key }, h("summary", h("b", title), " ", h("span", preview)), h("ul", lines.map((line) => h("li", line))));
