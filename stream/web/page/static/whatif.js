// The what-if dialog: a list of proposed changes, and the server's answer to them.

import { Advice, askServer } from "./advice.js";
import { FLAGS } from "./declared.js";
import { failure } from "./device.js";
import { byId, h, update } from "./dom.js";
import { restoration } from "./faults.js";
import { capital, count, dateAndTime, figure } from "./format.js";
import { caution, nothing } from "./parts.js";
import { go, place } from "./place.js";
import { unlessDoubted } from "./plan.js";
import { Player } from "./player.js";
import { relief } from "./relief.js";
import { studyToken } from "./token.js";

const STATES = { open: "opened", closed: "closed", out_of_service: "out of service" };
// Steps that are only passed start no study, since the server takes only a few at once.
const STEP_DWELL_MS = 300;
let changes = [];
let player = null;

const study = new Advice(async (body, signal) => {
  if (player) await new Promise((resume) => setTimeout(resume, STEP_DWELL_MS));
  return askServer("api/v1/what-if", { body: JSON.parse(body), token: studyToken(), signal });
}, 300_000);

export const played = () => player?.played;

/** The user's own changes are set aside while a plan is played. */
export function renderWhatIf({ supply_version: version }) {
  const body = player ? { changes: player.changes, top: 6, feeders: 0 } : { changes, top: 6 };
  study.follow(byId("what-if").open ? JSON.stringify(body) : null, version);
  const { answer, error, doubt } = study;
  byId("what-if").classList.toggle("is-playing", Boolean(player));
  update(byId("what-if-player"), player?.render());
  update(
    byId("what-if-changes"),
    changes.map((change, item) => h("li", words(change), h("button", { type: "button", "data-remove": item, "aria-label": "Remove" }, "×"))),
  );
  if (answer || error) byId("what-if-token").hidden = error?.status !== 401;
  update(byId("what-if-dangers"), answer?.dangers.map((text) => h("p.danger", h("b", `⚠ ${text}`))));
  const lack = error ? caution(`No answer, so nothing has been checked: ${error.message}`) : nothing("Working it out…");
  update(byId("what-if-answer"), answer ? unlessDoubted(doubt, show(answer)) : lack);
}

function words(change) {
  if (change.type === "switching") return [h("bdi", change.device), ` ${STATES[change.state]}`];
  if (change.type === "outage") return [h("bdi", change.device), " failed"];
  if (change.type === "loading") return [h("bdi", change.device), ` at ${count(100 * change.load_ratio)}% load`];
  if (change.type === "construction") return ["Works ", h("bdi", change.id), " stopped"];
  return [`Gusts of ${change.gust_ms} m/s${FLAGS.map((flag) => (change[flag.field] ? ` and ${flag.label.toLowerCase()}` : "")).join("")} in `, h("bdi", change.zone ?? "every zone")];
}

function ask(wanted = changes) {
  changes = wanted;
  Advice.page.render();
}

const table = (titles, rows) =>
  h("table", h("thead", h("tr", titles.map((title) => h("th", title)))), h("tbody", rows.map((cells) => h("tr", cells.map((cell) => h("td", cell))))));

function show({ time, warnings, dangers, totals, devices, moves }) {
  const shown = (name, value) => (name.includes("customers") ? count(value) : figure(value));
  const trend = ({ before, change }) => (Math.abs(change) <= 1e-7 * before ? "same" : change > 0 ? "▲ higher" : "▼ lower");
  const label = (name) => capital(name.replaceAll("_", " ").replace("kwh", "kWh"));
  // Customers off include the unsupplied, and those behind an inferred trip.
  const rows = [...totals.filter((row) => row.figure === "customers_off"), ...totals.filter((row) => !["customers_off", "unsupplied_customers"].includes(row.figure))];
  const cautions = warnings.filter((text) => !dangers.includes(text)).map(caution);
  // A dangerous change may well lower the totals, which must not recommend it.
  if (dangers.length) return [cautions, nothing("No figures are shown for changes that are dangerous.")];
  return [
    cautions,
    h("h3", `As of ${dateAndTime(time)}`),
    table(["", "Now", "Then", ""], rows.map((row) => [label(row.figure), shown(row.figure, row.before), shown(row.figure, row.after), trend(row)])),
    // Risk rows follow switching alone, so during a plan this would list devices that are off.
    !player && devices.length > 0 && [
      h("h3", "Largest changes in risk"),
      table(["Device", "Now", "Then"], devices.map((row) => [h("bdi", row.device), figure(row.risk_before), figure(row.risk_after)])),
    ],
    !player && movesTable(moves),
  ];
}

function movesTable(moves) {
  return [
    h("h3", "Moves of an open point that would lower the expected loss"),
    moves.length
      ? table(
          ["Move", "Customer-minutes saved", ""],
          moves.map((move) => [
            ["Close ", h("bdi", move.close), ", then open ", h("bdi", move.open)],
            `${move.optimistic ? "up to " : ""}${figure(move.customer_minutes_saved)}`,
            h("button", { type: "button", "data-close": move.close, "data-open": move.open }, "Try"),
          ]),
        )
      : nothing("None, on the three riskiest feeders."),
  ];
}

function open(wanted) {
  player = null;
  byId("what-if-switch").elements.device.value = place().device ?? "";
  byId("what-if").showModal();
  ask(wanted);
}

/** Where one feeder is drawn at a time, draws the step's. A tie is drawn with both of its feeders. */
function followStep(scene) {
  if (player.failing != null || (scene && scene.feeder == null)) return;
  const { steps } = player.plan;
  const { feeder } = steps.slice(0, player.done).findLast((step) => step.purpose !== "transfer") ?? steps[0];
  if (feeder !== scene?.feeder) go({ feeder, device: null });
}

function move(by, { scene }) {
  if (!player?.move(by)) return;
  followStep(scene);
  ask();
}

function play(which, { scene, device }) {
  player = which === "failure" ? new Player(failure, device.device) : new Player(restoration, null);
  followStep(scene);
  byId("network-panel").scrollIntoView({ block: "start" });
  byId("what-if").showModal();
  ask();
  byId("what-if").querySelector('[data-move="1"]').focus();
}

/** `state()` gives the state on show. */
export function startWhatIf(state) {
  const dialog = byId("what-if");
  const switching = (device, state) => ({ type: "switching", device, state });
  const onSubmit = (id, added) =>
    byId(id).addEventListener("submit", (event) => {
      event.preventDefault();
      ask([...changes, ...added(event.target.elements)]);
    });
  onSubmit("what-if-switch", ({ device, state: { value } }) => [value === "failed" ? { type: "outage", device: device.value.trim() } : switching(device.value.trim(), value)]);
  const boxes = FLAGS.map((flag) => h("label", h("input", { name: flag.field, type: "checkbox" }), ` ${flag.label.toLowerCase()}`));
  byId("what-if-weather").querySelector("button").before(...boxes);
  onSubmit("what-if-weather", (inputs) => {
    // An unticked box is left out: false would take away lightning that is really there.
    const flags = Object.fromEntries(FLAGS.filter(({ field }) => inputs[field].checked).map(({ field }) => [field, true]));
    return [{ type: "weather", zone: inputs.zone.value.trim() || null, gust_ms: inputs.gust.valueAsNumber, ...flags }];
  });
  onSubmit("what-if-token", () => {
    relief.retry();
    study.retry();
    return [];
  });
  dialog.addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.remove) ask(changes.filter((_, item) => item !== Number(dataset.remove)));
    if (dataset.close) ask([...changes, switching(dataset.close, "closed"), switching(dataset.open, "open")]);
    if (dataset.move) move(Number(dataset.move), state());
    if (dataset.edit != null) {
      [changes, player] = [player.changes, null];
      ask();
      byId("what-if-switch").elements.device.focus();
    }
  });
  dialog.addEventListener("keydown", ({ key, target }) => {
    const by = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (by && !target.matches("input")) move(by, state());
  });
  dialog.addEventListener("close", () => {
    if (dialog.open) return; // it was opened again before this event came
    player = null;
    Advice.page.render();
  });
  document.querySelector("main").addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.play) play(dataset.play, state());
    if (dataset.relief) open(relief.answer.reliefs[dataset.relief].changes);
  });
  byId("what-if-close").addEventListener("click", () => dialog.close());
  byId("what-if-open").addEventListener("click", () => open(changes));
}
