// Small pieces that several panels use.

import { h } from "./dom.js";
import { CAUSES, capital, count, counted, percent } from "./format.js";

/** A level as a shape: a dot, a triangle or a diamond. */
export const levelMark = (level) => h(`i.mark.${level}`, { role: "img", "aria-label": level, title: capital(level) });
export const levelBadge = (level) => h(`span.badge.${level}`, h(`i.mark.${level}`), capital(level));
export const name = (text) => h("bdi.name", { title: text }, text);
export const nothing = (text) => h("p.nothing", text);

/** A bar that fills `share` of its track, split by cause. */
export function causeBar(causes, share) {
  const total = CAUSES.reduce((sum, cause) => sum + causes[cause], 0);
  const parts = CAUSES.filter((cause) => causes[cause] > total / 200);
  const words = parts.map((cause) => `${cause} ${percent(causes[cause] / total)}`).join(", ");
  return h(
    "span.track",
    { role: "img", "aria-label": words, title: words },
    h(
      "span.bar",
      { style: `width: ${(100 * share || 0).toFixed(1)}%` },
      parts.map((cause) => h(`i.cause.${cause}`, { style: `flex-grow: ${((100 * causes[cause]) / total).toFixed(1)}` })),
    ),
  );
}

export const criticalCustomers = (number) =>
  number > 0 && h("span.vital", { title: counted(number, "critical customer") }, `★ ${count(number)}`);

export const atStake = (row) => h("span.stake", counted(row.customers, "customer"), " ", criticalCustomers(row.critical_customers));
