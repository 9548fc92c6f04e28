// The ranking, the open alerts, the feeders and the weather.

import { CAUSES, FLAGS, QUANTITIES, WIND } from "./declared.js";
import { byId, h, update } from "./dom.js";
import { capital, count, counted, duration, figure, isUnknown, leadingCause, measured, percent, timeOfDay } from "./format.js";
import { atStake, causeBar, causeFill, levelBadge, levelMark, name, nothing } from "./parts.js";
import { link } from "./place.js";

export function renderLists(state) {
  update(byId("cause-key"), CAUSES.map((cause) => h("span", causeFill(cause), cause.name)));
  renderRanking(state);
  renderAlerts(state);
  renderFeeders(state);
  renderWeather(state.status);
}

const row = (key, changes, isCurrent, ...cells) =>
  h("a.row", { href: link(changes), "data-key": key, "aria-current": isCurrent && "true" }, cells);

function renderRanking({ ranking = [], device, feeder }) {
  update(byId("ranking-note"), feeder != null ? ["on ", name(feeder)] : "chance × impact");
  const rows = ranking.map((item, place) =>
    row(
      item.device,
      { device: item.device },
      item.device === device?.device,
      h("span.line", h("span.rank", place + 1), levelMark(item.level), name(item.device), causeBar(item.causes, item.risk / ranking[0].risk), h("b.value", figure(item.risk))),
      h("span.line.under", h("span.grow", `${capital(leadingCause(item.causes))} · ${percent(item.probability)} chance`), atStake(item)),
    ),
  );
  update(byId("ranking"), rows.length ? rows : nothing("Nothing is scored."));
}

function renderAlerts({ alerts = [], status, device, feeder, complete }) {
  const { warning = 0, critical = 0 } = status.open_alerts ?? {};
  const scope = feeder != null ? ["on ", name(feeder)] : warning + critical > 0 && `${count(critical)} critical, ${count(warning)} warning`;
  update(byId("alerts-note"), scope);
  const rows = alerts.map((alert) => {
    const what = alert.type === "overload" ? `Overload${alert.load_ratio == null ? "" : ` ${percent(alert.load_ratio)}${alert.estimated ? " (estimate)" : ""}`}` : capital(alert.cause);
    return row(
      alert.id,
      { device: alert.device },
      alert.device === device?.device,
      h("span.line", name(alert.device), h("span.grow.quiet", alert.feeder), levelBadge(alert.level)),
      h("span.line.quiet", h("span.grow", `${what} · since ${timeOfDay(alert.since)}`), atStake(alert)),
    );
  });
  const isCut = feeder == null ? warning + critical > alerts.length : alerts.length >= 50;
  update(
    byId("alerts"),
    rows.length ? rows : nothing(complete ? "No open alerts." : "Not known yet."),
    rows.length > 0 && isCut && nothing(`These are the worst ${alerts.length}.`),
  );
}

function feederCells(item, highest) {
  if (!item.owned) return [h("span.line", name(item.feeder)), h("span.line.quiet", "Not scored by this worker")];
  const counts = ["critical", "warning"].map((level) => item[level] > 0 && h("span.tally", levelMark(level), count(item[level])));
  const note = item.unsupplied_customers > 0 ? h("b.grow.off", `${count(item.unsupplied_customers)} without supply`) : h("span.grow", counted(item.customers, "customer"));
  return [
    h("span.line", levelMark(item.level), name(item.feeder), causeBar(item.causes, item.risk / highest), h("b.value", figure(item.risk))),
    h("span.line.quiet", note, counts),
  ];
}

function renderFeeders({ feeders = [], feeder_count: total, feeder, scene, complete, status }) {
  const highest = Math.max(...feeders.map((item) => item.risk));
  const isScored = status.total_risk != null;
  const rows = feeders.map((item) => {
    const cells = isScored ? feederCells(item, highest) : h("span.line", name(item.feeder));
    const element = row(item.feeder, { feeder: item.feeder, device: null }, item.feeder === feeder, cells);
    element.classList.add(item.level);
    return element;
  });
  const more = total > feeders.length && nothing(`The worst ${feeders.length} of ${count(total)} feeders. Search for the others.`);
  const isOverview = complete && !scene;
  byId("overview").hidden = !isOverview;
  byId("feeders-panel").hidden = isOverview;
  update(byId("feeders-note"), "total risk");
  update(byId("overview"), isOverview && [rows, more]);
  update(byId("feeders"), !isOverview && [rows, more]);
}

function renderWeather({ weather, active_works: works }) {
  update(byId("weather-note"), works > 0 && `${count(works)} active ${works === 1 ? "work site" : "work sites"}`);
  const rows = (weather ?? []).map(zoneRow);
  update(byId("weather"), rows.length ? rows : nothing("Not known yet."));
}

function zoneRow(zone) {
  if ([...QUANTITIES, ...FLAGS].every((each) => isUnknown(zone, each))) {
    const why = zone.state === "silent" ? "No report" : `Expired: ${duration(zone.age_s)} old`;
    return h("div.row", h("span.line", name(zone.zone), h("span.grow"), h("b.blind", why)));
  }
  const hasWind = !isUnknown(zone, WIND);
  const flags = FLAGS.filter((flag) => zone[flag.name]).map((flag) => h("span.flash", `ϟ ${flag.label}`));
  // In a fresh zone no sensor has stopped, so what is unknown there is only a notice.
  const unknown = (each) => h(zone.state === "fresh" ? "span" : "span.blind", `${each.label} unknown`);
  const others = [
    ...QUANTITIES.filter((each) => each.name !== WIND.name).map((each) => (isUnknown(zone, each) ? unknown(each) : `${each.label} ${measured(zone, each)}`)),
    ...FLAGS.filter((flag) => isUnknown(zone, flag)).map(unknown),
  ];
  const wind = hasWind ? h("b", `${count(zone[WIND.name])} ${WIND.unit}`) : h("b.blind", `${WIND.label} unknown`);
  const bar = h("span.bar", { style: `width: ${Math.min(100, zone[WIND.name] / 0.35).toFixed(0)}%` });
  return h(
    "div.row",
    h("span.line", name(zone.zone), h("span.grow", flags), wind),
    h(
      "span.line.quiet",
      h("span.grow.wraps", others.map((part) => [part, " · "]), `${duration(zone.age_s)} ago`),
      hasWind && h("span.track.wind", { title: "Wind, from 0 to 35 m/s" }, bar),
    ),
  );
}
