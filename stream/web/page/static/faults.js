// The faults panel: what has failed or tripped, where to patrol, and how to restore supply.

import { Advice, askServer } from "./advice.js";
import { byId, h, update } from "./dom.js";
import { capital, count, counted, kindName, percent, timeOfDay } from "./format.js";
import { conditionBadge, customers, deviceLink, name, nothing } from "./parts.js";
import { deviceHref } from "./place.js";
import { planBlock } from "./plan.js";

const FIRST_SUSPECTS = 5;

export const restoration = new Advice((_, signal) => askServer("api/v1/faults", { signal }), 5000);

export function renderFaults({ faults: all, supply_version: version, device }) {
  const { faults = [], trips = [], planned_outages: planned = [], unlisted } = all ?? {};
  const needsPlan = faults.length > 0 || all?.customers_off_now > 0;
  // After a repair nothing has failed, but there may be steps left.
  const isShown = faults.length + trips.length + planned.length > 0 || (needsPlan && all.has_repaired);
  restoration.follow(isShown && needsPlan ? "plan" : null, version);
  byId("faults-panel").hidden = !isShown;
  if (!isShown) return update(byId("faults"));
  update(byId("faults-note"), `${counted(all.customers_off_now, "customer")} off`);
  update(
    byId("faults"),
    faults.map(fault),
    trips.map((each) => trip(each, device?.device)),
    planned.map((each) => entry(each, "planned", each.end && `Until ${until(each.end, all.time)}.`)),
    unlisted > 0 && nothing(`And ${count(unlisted)} more, with fewer customers off.`),
    needsPlan && planBlock(restoration, "restoration", "Steps to restore supply"),
  );
}

const until = (end, now) => (end.slice(0, 10) === now.slice(0, 10) ? timeOfDay(end) : `${end.slice(0, 10)} ${timeOfDay(end)}`);

function entry(item, condition, note, ...more) {
  const cause = item.cause && item.cause !== "unknown" && `, from ${item.cause}`;
  return h(
    "article.fault",
    { "data-key": `${condition} ${item.device}` },
    h("p.line", h("a.line", { href: deviceHref(item) }, name(item.device)), conditionBadge(condition), h("span.grow"), h("span.quiet", `since ${timeOfDay(item.since)}`)),
    h("p", customers(item.customers_off, item.critical_customers_off, " off")),
    h("p.how", `${capital(kindName(item.kind))} on `, h("bdi", item.feeder), cause, ". ", note),
    more,
  );
}

export const tripWords = ({ tripped, trip_inferred: isInferred }) =>
  tripped != null && (isInferred ? [deviceLink(tripped), " is taken as tripped (inferred, not reported)."] : [deviceLink(tripped), " has tripped."]);

const fault = (item) => entry(item, "failed", tripWords(item));

function trip(item, chosen) {
  const rows = item.patrol.map((suspect, place) =>
    h(
      "a.row",
      { href: deviceHref({ ...suspect, feeder: item.feeder }), "data-key": suspect.device, "aria-current": suspect.device === chosen && "true" },
      h("span.line", h("span.rank", place + 1), name(suspect.device), h("span.grow.quiet", capital(kindName(suspect.kind))), h("b", percent(suspect.likelihood))),
    ),
  );
  const unlisted = item.suspect_count - rows.length;
  return entry(
    item,
    "tripped",
    `No fault is reported, so this may be planned switching. If it is not, patrol in this order, by the hazards at ${timeOfDay(item.hazards_time)}:`,
    h("div.patrol", rows.slice(0, FIRST_SUSPECTS)),
    item.suspect_count > FIRST_SUSPECTS &&
      h("details.patrol", h("summary", `${count(item.suspect_count - FIRST_SUSPECTS)} less likely`), rows.slice(FIRST_SUSPECTS), unlisted > 0 && nothing(`And ${count(unlisted)} more.`)),
  );
}
