// The ranking, the open alerts, the feeders and the weather.

import { CAUSES, FLAGS, QUANTITIES, WIND } from "./declared.js";
import { byId, h, update } from "./dom.js";
import { capital, count, counted, distance, duration, figure, isUnknown, leadingCause, measured, percent, timeOfDay } from "./format.js";
import { atStake, causeBar, causeFill, conditionBadge, criticalCustomers, levelBadge, levelMark, name, nothing } from "./parts.js";
import { link, place } from "./place.js";

export function renderLists(state) {
  update(byId("cause-key"), CAUSES.map((cause) => h("span", causeFill(cause), cause.name)));
  renderRanking(state);
  renderAlerts(state);
  renderFeeders(state);
  renderWeather(state.status);
  byId("open-meteo").hidden = !state.uses_open_meteo;
}

const row = (key, changes, isCurrent, ...cells) =>
  h("a.row", { href: link(changes), "data-key": key, "aria-current": isCurrent && "true" }, cells);

const SORTS = [
  { sort: null, field: "risk", word: "Risk", title: "Chance × impact" },
  { sort: "customer_minutes", field: "expected_customer_minutes", word: "Customer-minutes", title: "Expected customer-minutes lost" },
];

const rankedCells = (item, rank, field, highest) => [
  h("span.line", h("span.rank", rank), levelMark(item.level), name(item.device), causeBar(item.causes, item[field] / highest), h("b.value", figure(item[field]))),
  h("span.line.under", h("span.grow", `${capital(leadingCause(item.causes))} · ${percent(item.probability)} chance`), atStake(item)),
];

function setAside({ set_aside: items, set_aside_count: total, device }) {
  const cells = (item) => h("span.line", name(item.device), h("span.grow"), conditionBadge(item.condition ?? "taken_as_off"));
  return h(
    "details.aside",
    { "data-key": "aside" },
    h("summary", `Not ranked: ${count(total)} failed or taken as off`),
    items.map((item) => row(item.device, { device: item.device }, item.device === device?.device, cells(item))),
    total > items.length && nothing(`And ${count(total - items.length)} more.`),
  );
}

function renderRanking(state) {
  const { ranking = [], device, feeder } = state;
  const { field } = SORTS.find(({ sort }) => sort === place().sort);
  update(byId("ranking-note"), feeder != null && ["on ", name(feeder)]);
  update(byId("sorts"), SORTS.map((each) => h("a", { href: link({ sort: each.sort }), title: each.title, "aria-current": each.field === field && "true" }, each.word)));
  const highest = ranking[0]?.[field];
  const rows = ranking.map((item, at) => row(item.device, { device: item.device }, item.device === device?.device, rankedCells(item, at + 1, field, highest)));
  update(byId("ranking"), state.set_aside_count > 0 && setAside(state), rows.length || state.set_aside_count ? rows : nothing("Nothing is scored."));
}

function alertCells(alert) {
  const line = (badge) => h("span.line", name(alert.device), h("span.grow.quiet", alert.feeder), badge);
  const under = (what, stake) => h("span.line.quiet", h("span.grow", `${what} · since ${timeOfDay(alert.since)}`), stake);
  if (alert.type === "fault") {
    const off = h("span.stake", alert.customers ? h("b.off", `${counted(alert.customers, "customer")} off`) : "nobody off", " ", criticalCustomers(alert.critical_customers));
    return [line(levelBadge(alert.level)), under(alert.cause === "unknown" ? "Fault" : `Fault (${alert.cause})`, off)];
  }
  if (alert.overtaken_by) return [line(conditionBadge(alert.overtaken_by)), under(`Earlier ${alert.type} alert`)];
  const what = alert.type === "overload" ? `Overload${alert.load_ratio == null ? "" : ` ${percent(alert.load_ratio)}${alert.estimated ? " (estimate)" : ""}`}` : capital(alert.cause);
  return [line(levelBadge(alert.level)), under(what, atStake(alert))];
}

function renderAlerts({ alerts = [], status, device, feeder, complete }) {
  const { warning = 0, critical = 0 } = status.open_alerts ?? {};
  const scope = feeder != null ? ["on ", name(feeder)] : warning + critical > 0 && `${count(critical)} critical, ${count(warning)} warning`;
  update(byId("alerts-note"), scope);
  const rows = alerts.map((alert) => row(alert.id, { device: alert.device }, alert.device === device?.device, alertCells(alert)));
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
  const off = item.customers_off > 0 && [h("b.off", `${count(item.customers_off)} without supply`), " ", criticalCustomers(item.critical_customers_off)];
  const note = h("span.grow", off || counted(item.customers, "customer"));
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
    element.classList.add(item.level === "off" ? "is-off" : item.level);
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

function renderWeather({ weather, stations, devices_near_strikes: struck, active_works: works }) {
  update(byId("weather-note"), works > 0 && `${count(works)} active ${works === 1 ? "work site" : "work sites"}`);
  const strikes = struck > 0 && h("div.row", h("span.line.flash", `ϟ Recent strikes near ${counted(struck, "device")}`));
  const zones = weather.map((zone) => placeRow(zone.zone, zone, zoneNote(zone, stations)));
  const rows = [zones, stations.map((station) => placeRow(station.station, station, stationNote(station)))].flat();
  update(byId("weather"), strikes, rows.length ? rows : nothing("Not known yet."));
}

function zoneNote({ partly_unknown: partly, state }, stations) {
  const labels = QUANTITIES.filter((each) => partly.includes(each.name)).map((each) => each.label);
  if (labels.length) return h(state === "fresh" ? "span" : "span.blind", `${labels.join(" and ")} unknown in part of this zone`);
  return state === "fresh" && stations.some((station) => station.devices) && "Zone, at its worst";
}

function stationNote({ in_range: isInRange, distance_km: km, devices }) {
  const away = km == null ? "Station" : `Station ${distance(km)} away`;
  return isInRange ? `${away} · ${devices ? counted(devices, "device") : "not in use"}` : h("span.blind", `${away} · out of range`);
}

/** A zone or a station. */
function placeRow(title, place, note) {
  const noteLine = note && h("span.line.quiet", h("span.grow.wraps", note));
  if ([...QUANTITIES, ...FLAGS].every((each) => isUnknown(place, each))) {
    const why = place.state === "silent" ? "No report" : `Expired: ${duration(place.age_s)} old`;
    return h("div.row", h("span.line", name(title), h("span.grow"), h("b.blind", why)), noteLine);
  }
  const hasWind = !isUnknown(place, WIND);
  const flags = FLAGS.filter((flag) => place[flag.name]).map((flag) => h("span.flash", `ϟ ${flag.label}`));
  // In a fresh zone no sensor has stopped, so what is unknown there is only a notice.
  const unknown = (each) => h(place.state === "fresh" ? "span" : "span.blind", `${each.label} unknown`);
  const others = [
    ...QUANTITIES.filter((each) => each.name !== WIND.name).map((each) => (isUnknown(place, each) ? unknown(each) : `${each.label} ${measured(place, each)}`)),
    ...FLAGS.filter((flag) => isUnknown(place, flag)).map(unknown),
  ];
  const wind = hasWind ? h("b", `${count(place[WIND.name])} ${WIND.unit}`) : h("b.blind", `${WIND.label} unknown`);
  const bar = h("span.bar", { style: `width: ${Math.min(100, place[WIND.name] / 0.35).toFixed(0)}%` });
  return h(
    "div.row",
    h("span.line", name(title), h("span.grow", flags), wind),
    h(
      "span.line.quiet",
      h("span.grow.wraps", others.map((part) => [part, " · "]), place.age_s == null ? "no report" : `${duration(place.age_s)} ago`),
      hasWind && h("span.track.wind", { title: "Wind, from 0 to 35 m/s" }, bar),
    ),
    noteLine,
  );
}
