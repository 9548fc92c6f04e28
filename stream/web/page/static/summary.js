// The top strip: where the danger is, why, and who would lose power.

import { byId, h, update } from "./dom.js";
import { count, counted, figure, hours, kindName, leadingCause, percent } from "./format.js";
import { levelBadge, levelMark, name } from "./parts.js";
import { link } from "./place.js";

export function renderSummary({ status, worst, feeder, alerts }) {
  const known = status.total_risk != null;
  const tile = (label, value, format, tone) =>
    h(`div.tile${known && value > 0 && tone ? `.${tone}` : ""}`, h("b", known && value != null ? format(value) : "–"), h("span", label));
  update(
    byId("summary"),
    worst ? headline(worst, status, feeder, alerts) : h("div.headline", h("p.lead", known ? "No device is scored." : "No results yet.")),
    tile([h("i.mark.critical"), " Critical devices"], status.levels?.critical, count, "critical"),
    tile([h("i.mark.warning"), " Warning devices"], status.levels?.warning, count, "warning"),
    tile(`Expected failures in ${hours(status.horizon_h)}`, status.expected_failures, figure),
    tile("Customers without supply", status.unsupplied_customers, count, "critical"),
  );
}

function headline(worst, status, feeder, alerts) {
  const overload = alerts.find((alert) => alert.type === "overload");
  const critical = worst.critical_customers > 0 && [", ", h("b.vital", `★ ${count(worst.critical_customers)} critical`)];
  const linkTo = (row) => ({ href: link({ device: row.device, feeder: feeder === row.feeder ? feeder : null }) });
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
      h("b", counted(worst.customers, "customer")),
      critical,
      ".",
    ),
  );
}
