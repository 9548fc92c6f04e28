// Small pieces that several panels use.

import { CAUSES } from "./declared.js";
import { h } from "./dom.js";
import { capital, count, counted, percent } from "./format.js";
import { link } from "./place.js";

/** A level as a shape: a dot, a triangle or a diamond. */
export const levelMark = (level) => h(`i.mark.${level}`, { role: "img", "aria-label": level, title: capital(level) });
export const levelBadge = (level) => h(`span.badge.${level}`, h(`i.mark.${level}`), capital(level));
export const name = (text) => h("bdi.name", { title: text }, text);
export const nothing = (text) => h("p.nothing", text);
export const caution = (text) => h("p.caution", `⚠ ${text}`);
export const deviceLink = (device) => h("a", { href: link({ device }) }, h("bdi", device));

const CONDITIONS = { failed: "Failed", planned: "Planned outage", tripped: "Tripped", trip_inferred: "Trip inferred", taken_as_off: "Taken as off" };
export const conditionBadge = (condition) => h(`span.badge.${condition}`, CONDITIONS[condition]);

/** Such as "556 customers off, ★ 2 critical". */
export const customers = (number, critical, fate = "") => [h("b", counted(number, "customer"), fate), critical > 0 && [", ", h("b.vital", `★ ${count(critical)} critical`)]];

export const causeFill = ({ fill }, size = "") => h("i.cause", { style: `background: ${fill}; ${size}` });

/** A bar that fills `fraction` of its track, split by cause. */
export function causeBar(causes, fraction) {
  const total = CAUSES.reduce((sum, cause) => sum + causes[cause.name], 0);
  const parts = CAUSES.filter((cause) => causes[cause.name] > total / 200);
  const words = parts.map((cause) => `${cause.name} ${percent(causes[cause.name] / total)}`).join(", ");
  return h(
    "span.track",
    { role: "img", "aria-label": words, title: words },
    h(
      "span.bar",
      { style: `width: ${(100 * fraction || 0).toFixed(1)}%` },
      parts.map((cause) => causeFill(cause, `flex-grow: ${((100 * causes[cause.name]) / total).toFixed(1)}`)),
    ),
  );
}

export const criticalCustomers = (number) =>
  number > 0 && h("span.vital", { title: counted(number, "critical customer") }, `★ ${count(number)}`);

export const atStake = (row) => h("span.stake", counted(row.customers, "customer"), " ", criticalCustomers(row.critical_customers));
