// The top strip: where the danger is, why, and who would lose power.

import { byId, h, update } from "./dom.js";
import { tripWords } from "./faults.js";
import { count, counted, figure, hours, kindName, leadingCause, percent, timeOfDay } from "./format.js";
import { customers, levelBadge, levelMark, name } from "./parts.js";
import { deviceHref } from "./place.js";

export function renderSummary({ status, worst, faults, alerts }) {
  const known = status.total_risk != null;
  const tile = (label, value, format, tone) =>
    h(`div.tile${known && value > 0 && tone ? `.${tone}` : ""}`, h("b", known && value != null ? format(value) : "–"), h("span", label));
  update(
    byId("summary"),
    faultHeadline(faults, worst) ?? (worst ? headline(worst, status, alerts) : h("div.headline", h("p.lead", known ? "No device is scored." : "No results yet."))),
    tile([h("i.mark.critical"), " Critical devices"], status.levels?.critical, count, "critical"),
    tile([h("i.mark.warning"), " Warning devices"], status.levels?.warning, count, "warning"),
    tile(`Expected failures in ${hours(status.horizon_h)}`, status.expected_failures, figure),
    tile("Customers without supply", status.customers_off, count, "critical"),
  );
}

const linkTo = (row) => ({ href: deviceHref(row) });

/** What has happened comes before what may happen. A fault that cuts nobody off yields to a trip. */
function faultHeadline(all, worst) {
  const [fault, trip] = [all?.faults[0], all?.trips[0]];
  const first = fault?.customers_off ? fault : (trip ?? fault);
  if (!first) return null;
  const isFault = first === fault;
  const [faults, trips] = [all.fault_count - isFault, all.trip_count - !isFault];
  const others = [faults > 0 && counted(faults, isFault ? "more fault" : "fault"), trips > 0 && counted(trips, isFault ? "unexplained trip" : "more unexplained trip")].filter(Boolean);
  const level = all.customers_off_now ? "critical" : "warning";
  const isAll = all.customers_off_now === first.customers_off;
  return h(
    `div.headline.${level}`,
    h(
      "p.lead",
      levelBadge(level),
      h("a.worst", linkTo(first), name(first.device), isFault ? " has failed" : " has opened", h("span.quiet", ` · ${kindName(first.kind)} on `, name(first.feeder), `, at ${timeOfDay(first.since)}`)),
      worst && worst.level !== "normal" && h(`a.also.badge.${worst.level}`, linkTo(worst), levelMark(worst.level), "Highest risk", name(worst.device)),
    ),
    h(
      "p",
      all.customers_off_now ? customers(all.customers_off_now, all.critical_customers_off_now, isAll ? " off" : " off in all") : "Nobody is off",
      ". ",
      others.length ? `Also ${others.join(" and ")}.` : isFault ? tripWords(first) : "No fault is reported: it may be planned switching.",
    ),
  );
}

function headline(worst, status, alerts) {
  const overload = alerts.find((alert) => alert.type === "overload" && !alert.overtaken_by);
  return h(
    `div.headline.${worst.level}`,
    h(
      "p.lead",
      levelBadge(worst.level),
      h("a.worst", linkTo(worst), "Highest risk: ", name(worst.device), h("span.quiet", ` ${kindName(worst.kind)} on `, name(worst.feeder))),
      overload && h(`a.also.badge.${overload.level}`, linkTo(overload), levelMark(overload.level), overload.estimated ? "Estimated overload" : "Overload", name(overload.device)),
    ),
    h(
      "p",
      h("b", percent(worst.probability)),
      ` chance of failing within ${hours(status.horizon_h)}, mainly from `,
      h("b", leadingCause(worst.causes)),
      ". It would cut off ",
      customers(worst.customers, worst.critical_customers),
      ".",
    ),
  );
}
