// The chosen device: its terms, and who would lose power if it failed.

import { Advice, askServer } from "./advice.js";
import { CAUSES, FLAGS, QUANTITIES, WIND } from "./declared.js";
import { byId, h, update } from "./dom.js";
import { tripWords } from "./faults.js";
import { capital, count, counted, distance, figure, hours, isUnknown, kindName, measured, percent, timeOfDay } from "./format.js";
import { causeFill, conditionBadge, criticalCustomers, customers as who, levelBadge, nothing } from "./parts.js";
import { link, query } from "./place.js";
import { planBlock } from "./plan.js";
import { reliefBlock } from "./relief.js";

export const failure = new Advice((device, signal) => askServer(`page/failure?${query({ device })}`, { signal }), 30_000);

export function renderDevice(state, wanted) {
  const { device, status, complete, faults } = state;
  failure.follow(device?.may_fail && device.outage.load_count ? device.device : null, state.supply_version);
  const relief = reliefBlock(state);
  const panel = byId("device");
  panel.hidden = wanted == null;
  byId("context").classList.toggle("has-device", wanted != null);
  if (wanted == null) return update(panel);
  const title = h(
    "div.title",
    h("h2", h("bdi", wanted)),
    device?.condition && conditionBadge(device.condition),
    device?.may_fail && levelBadge(device.level),
    h("a.close", { href: link({ device: null }), "aria-label": "Close", "data-key": "close" }, "×"),
  );
  if (!device) return update(panel, title, nothing(complete ? "The network has no device with this id." : "Not known yet."));
  update(
    panel,
    title,
    h("p.quiet", `${capital(kindName(device.kind))} on `, h("a", { href: link({ feeder: device.feeder }) }, h("bdi", device.feeder)), device.area !== "default" && `, ${device.area}`),
    happened(device, faults),
    device.may_fail && [product(device, status), outage(device.outage), terms(device), relief, steps(device, faults), loads(device.outage)],
    !device.may_fail && !device.condition && nothing(whyNotScored(device, status)),
    suspicion(device, faults),
  );
}

/** What a fault, a trip or planned work has done to it. The lists hold only the worst of each. */
function happened({ device, condition }, faults) {
  if (!condition || !faults) return null;
  const own = (list) => list.find((item) => item.device === device);
  const since = (item) => item && [` at ${timeOfDay(item.since)}. `, who(item.customers_off, item.critical_customers_off, " off")];
  const [fault, trip, cause] = [own(faults.faults), own(faults.trips), faults.faults.find((item) => item.tripped === device)];
  const forFault = cause ? ["the fault on ", h("a", { href: link({ device: cause.device }) }, h("bdi", cause.device))] : "a fault";
  const words = {
    failed: ["It failed", since(fault), ". ", fault && tripWords(fault)],
    planned: ["Its planned outage began", since(own(faults.planned_outages)), "."],
    tripped: cause ? ["It has tripped for ", forFault, "."] : ["It opened", since(trip), ".", trip && " No fault is reported: it may be planned switching."],
    trip_inferred: ["It is taken as tripped by ", forFault, ". That is inferred: it has not reported."],
    taken_as_off: "It is taken as off, because a fault should have cut its supply. No report confirms that, so it may still be live.",
  };
  return h("p.happened", words[condition]);
}

function suspicion({ device }, faults) {
  return faults?.trips.map(({ device: tripped, patrol }) => {
    const at = patrol.findIndex((suspect) => suspect.device === device);
    return at >= 0 && h("p.happened", `Number ${at + 1} to patrol. If a fault opened `, h("bdi", tripped), ", the chance that it is here is ", h("b", percent(patrol[at].likelihood)), ".");
  });
}

function steps({ outage: { load_count: loadCount } }, faults) {
  return loadCount > 0 && planBlock(failure, "failure", "Steps if it fails", faults?.customers_off_now > 0 && "They also cover those who are off now. ");
}

function whyNotScored(device, status) {
  if (device.state !== "closed") return `Not scored: it is ${device.state.replaceAll("_", " ")}.`;
  if (!device.energised || device.scored) return "Not scored: it is de-energised.";
  if (device.kind === "link") return "Not scored: a link never fails.";
  if (!device.owned) return "Another worker scores this device.";
  return status.time ? "Not scored." : "Not scored until the first event.";
}

function product(device, status) {
  const factor = (value, label) => h("span", h("b", value), h("small", label));
  return h(
    "div.product",
    factor(percent(device.probability), `chance in ${hours(status.horizon_h)}`),
    "×",
    factor(figure(device.impact), "impact"),
    "=",
    factor(figure(device.risk), "risk"),
  );
}

const unknown = (text) => h("span.blind", text);

function weatherWords(weather, measurements) {
  const words = (each) => {
    const label = each.label.toLowerCase();
    if (isUnknown(weather, each)) return unknown(measurements.length > 1 ? `${label} unknown` : "unknown");
    if (each.unit) return each.name === WIND.name ? measured(weather, each) : `${label} ${measured(weather, each)}`;
    if (measurements.length > 1) return weather[each.name] ? label : `no ${label}`;
    if (weather.last_strike) return `strike nearby at ${timeOfDay(weather.last_strike)}`;
    return weather[each.name] ? "reported" : "none";
  };
  return measurements.map((each, place) => [place > 0 && ", ", words(each)]);
}

function stations(weather) {
  const sources = weather?.stations ?? [];
  return [...new Map(sources.map((source) => [source.station, source])).values()].map(({ station, distance_km: km, time }) => {
    const given = [...QUANTITIES, ...FLAGS].filter((each) => sources.some((source) => source.station === station && source.measurement === each.name));
    const what = capital(given.map((each) => each.label.toLowerCase()).join(", "));
    return h("p.quiet.source", `${what} from `, h("bdi", station), `, ${distance(km)} away, at ${timeOfDay(time)}`);
  });
}

function terms({ causes, probability, conditions }) {
  const { weather, loading, works, age_years: age } = conditions;
  const evidence = {
    weather: ({ measurements }) => (weather ? weatherWords(weather, measurements) : unknown("no weather report")),
    loading: () => (loading ? `${percent(loading.load_ratio)} ${loading.estimated ? "estimated" : `load at ${timeOfDay(loading.time)}`}` : unknown("no reading")),
    works: () => works.join(", ") || "no works",
    age: () => `${age == null ? "age unknown" : `${count(age)} y old`}, ${figure(conditions.failure_rate)} faults/y`,
  };
  return [
    h("h3", "Why ", h("small", "weather zone ", h("bdi", conditions.weather_zone))),
    h(
      "div.terms",
      CAUSES.map((cause) =>
        h(
          "div.term",
          h("span.line", h("span", capital(cause.name)), h("span.grow.quiet", evidence[cause.evidence](cause)), h("b", percent(causes[cause.name]))),
          h("span.track", causeFill(cause, `width: ${((100 * causes[cause.name]) / probability || 0).toFixed(1)}%`)),
        ),
      ),
    ),
    stations(weather),
    loading?.estimated && h("p.quiet.source", "Load is estimated. The nearest meter is ", h("a", { href: link({ device: loading.meter }) }, h("bdi", loading.meter)), `, read at ${timeOfDay(loading.time)}`),
  ];
}

function remedy({ outcome, tie }) {
  const through = tie != null && [" through tie ", h("a", { href: link({ device: tie }) }, h("bdi", tie))];
  if (outcome === "repair") return "Wait for the repair";
  if (outcome === "automated") return ["Restored remotely", through];
  return through ? ["Restored", through] : "Restored once the fault is isolated";
}

function outage({ restoration, customers, critical_customers: critical, lost_energy_kwh: energy }) {
  if (!restoration.length) return [h("h3", "If it fails"), h("p", "Nobody loses power.")];
  return [
    h("h3", "If it fails", h("small", `${figure(energy)} kWh lost`)),
    h("p", h("b", counted(customers, "customer")), " would lose power", critical > 0 && [", ", h("b.vital", `★ ${count(critical)} critical`)]),
    h(
      "div.groups",
      restoration.map((group) =>
        h(
          `div.group.${group.outcome}`,
          h("b.hours", hours(group.duration_h)),
          h("span", h("b", counted(group.customers, "customer")), " ", criticalCustomers(group.critical_customers), h("span.how", remedy(group))),
        ),
      ),
    ),
  ];
}

function loads({ loads: listed, load_count: total }) {
  if (!total) return null;
  const rows = listed.map((load) =>
    h("tr", h("td", h("bdi", load.load), " ", criticalCustomers(load.critical_customers)), h("td", count(load.customers)), h("td", hours(load.duration_h))),
  );
  return [
    h("h3", "Who loses power"),
    h("table", h("thead", h("tr", ["Load", "Customers", "Out for"].map((title) => h("th", title)))), h("tbody", rows)),
    total > listed.length && nothing(`And ${counted(total - listed.length, "more load")}.`),
  ];
}
