// A restoration plan: its steps, its warnings and the checks that it passed.

import { h } from "./dom.js";
import { count, counted, kindName, timeOfDay } from "./format.js";
import { caution, customers, deviceLink, nothing } from "./parts.js";

const PURPOSES = { isolate: "Isolates the fault", close_upstream: "Restores from upstream", split: "Splits the load", transfer: "Transfers load" };
const CHECKS = { transfer_kw: "Tie capacity", ratings: "Ratings", power_flow: "Power flow" };
const MADE = { yes: "✓ checked", partly: "partly checked", no: "not checked" };
const MOST_NAMED = 3;

export const stepWords = (step, device = h("bdi", step.device)) => [step.action === "open" ? "Open " : "Close ", device];

export function loadNames({ loads }, most = MOST_NAMED) {
  const named = loads.slice(0, most);
  return [named.map((load, place) => [place > 0 && " ", h("span.load", h("bdi", load), place < named.length - 1 && ",")]), loads.length > most && " and others"];
}

function stepItem(step, hasLinks, attributes) {
  const limits = [
    step.fullest_device != null && [" · fullest: ", h("bdi", step.fullest_device), ` at ${count(100 * step.fullest_load_ratio)}%`],
    step.lowest_voltage_pu != null && ` · lowest voltage ${step.lowest_voltage_pu.toFixed(3)} pu`,
  ];
  return h(
    "li",
    attributes,
    h("span.act", h("b", stepWords(step, hasLinks ? deviceLink(step.device) : undefined)), h("span.badge", step.remote ? "Remote" : "By hand")),
    h("span.how", `${PURPOSES[step.purpose]} · ${kindName(step.kind)}`, step.loads.length > 0 && ` · ${count(step.load_kw)} kW`, limits),
    step.loads.length > 0 && h("span.back", customers(step.customers_restored, step.critical_customers_restored, " back"), h("span.how", loadNames(step))),
  );
}

/** With `done`, the steps are being played, and that many have been taken. */
export function stepList(steps, done = null) {
  const progress = (place) => (done == null ? {} : { class: place < done ? "done" : "ahead", "aria-current": place === done - 1 && "step" });
  return h("ol.steps", steps.map((step, place) => stepItem(step, done == null, progress(place))));
}

export function planNotes({ warnings, checks }) {
  const check = ({ check: name, made, detail }) =>
    h("details.check", { "data-key": name }, h("summary", `${CHECKS[name]}: `, h(made === "yes" ? "span.passed" : "span.blind", MADE[made])), h("p.how", detail));
  return [warnings.map(caution), checks.map(check)];
}

/** While there is a doubt, the content is struck out and cannot be used. */
export const unlessDoubted = (doubt, content) => [
  doubt && h("p.danger", { role: "alert" }, h("b", "Out of date: do not use. "), doubt),
  h(doubt ? "div.void" : "div", { "data-key": "answer", inert: Boolean(doubt) && "" }, content),
];

/** Advice under a title. */
export function adviceBlock(advice, key, title, content, button) {
  const { answer, doubt } = advice;
  return h(
    "section.advice",
    { "data-key": key, "data-advice": key },
    h("h3", title, answer && !doubt && (button?.(answer) || h("small", `as of ${timeOfDay(answer.time)}`))),
    answer ? unlessDoubted(doubt, content(answer)) : doubt ? h("p.danger", { role: "alert" }, h("b", "Not known. "), doubt) : nothing("Working it out…"),
  );
}

/** `key` tells the what-if dialog which plan to play. */
export function planBlock(advice, key, title, preface) {
  const content = (plan) => [
    h("p.how", `Advice only, as of ${timeOfDay(plan.time)}. `, preface, plan.steps.length > 0 && plan.warnings.length > 0 && h("span.blind", `${counted(plan.warnings.length, "warning")} below.`)),
    plan.steps.length ? stepList(plan.steps) : h("p", plan.customers_off_after ? "No switching can be advised." : "No switching is needed."),
    plan.customers_off_after > 0
      ? h("p.left", customers(plan.customers_off_after, plan.critical_customers_off_after, " left off"))
      : plan.steps.length > 0 && h("p.left", "Everyone is then back."),
    planNotes(plan),
  ];
  const play = (plan) => (plan.steps.length ? h("button", { type: "button", "data-play": key }, "Play in What if") : h("small"));
  return adviceBlock(advice, key, title, content, play);
}
