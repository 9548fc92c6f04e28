// The what-if dialog: a list of proposed changes, and the server's answer to them.

import { FLAGS } from "./declared.js";
import { byId, h, update } from "./dom.js";
import { capital, count, dateAndTime, figure } from "./format.js";
import { nothing } from "./parts.js";
import { place } from "./place.js";
import { savedToken } from "./token.js";

const STATES = { open: "opened", closed: "closed", out_of_service: "out of service" };
let changes = [];
let asking;

const words = (change) =>
  change.type === "switching"
    ? [h("bdi", change.device), ` ${STATES[change.state]}`]
    : [`Gusts of ${change.gust_ms} m/s${FLAGS.map((flag) => (change[flag.field] ? ` and ${flag.label.toLowerCase()}` : "")).join("")} in `, h("bdi", change.zone ?? "every zone")];

async function ask(wanted) {
  changes = wanted;
  update(
    byId("what-if-changes"),
    changes.map((change, item) => h("li", words(change), h("button", { type: "button", "data-remove": item, "aria-label": "Remove" }, "×"))),
  );
  asking?.abort();
  const { signal } = (asking = new AbortController());
  update(byId("what-if-answer"), nothing("Working it out…"));
  const token = byId("what-if-token").elements.token.value || savedToken();
  try {
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch("api/v1/what-if", { method: "POST", headers, body: JSON.stringify({ changes, top: 6 }), signal });
    const answer = await response.json();
    byId("what-if-token").hidden = response.status !== 401;
    if (!response.ok) throw new Error(answer.error);
    const stale = response.headers.get("Gridrisk-Stale") === "true";
    update(byId("what-if-answer"), stale && warning("The live state may be out of date."), show(answer));
  } catch (error) {
    if (!signal.aborted) update(byId("what-if-answer"), warning(`No answer: ${error.message}`));
  }
}

const warning = (text) => h("p.caution", `⚠ ${text}`);
const table = (titles, rows) =>
  h("table", h("thead", h("tr", titles.map((title) => h("th", title)))), h("tbody", rows.map((cells) => h("tr", cells.map((cell) => h("td", cell))))));

function show({ time, warnings, totals, devices, moves }) {
  const shown = (name, value) => (name.includes("customers") ? count(value) : figure(value));
  const trend = ({ before, change }) => (Math.abs(change) <= 1e-7 * before ? "same" : change > 0 ? "▲ higher" : "▼ lower");
  const label = (name) => capital(name.replaceAll("_", " ").replace("kwh", "kWh"));
  return [
    warnings.map(warning),
    h("h3", `As of ${dateAndTime(time)}`),
    table(["", "Now", "Then", ""], totals.map((row) => [label(row.figure), shown(row.figure, row.before), shown(row.figure, row.after), trend(row)])),
    devices.length > 0 && [
      h("h3", "Largest changes in risk"),
      table(["Device", "Now", "Then"], devices.map((row) => [h("bdi", row.device), figure(row.risk_before), figure(row.risk_after)])),
    ],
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

export function startWhatIf() {
  const dialog = byId("what-if");
  const switching = (device, state) => ({ type: "switching", device, state });
  const onSubmit = (id, added) =>
    byId(id).addEventListener("submit", (event) => {
      event.preventDefault();
      ask([...changes, ...added(event.target.elements)]);
    });
  onSubmit("what-if-switch", ({ device, state }) => [switching(device.value.trim(), state.value)]);
  const boxes = FLAGS.map((flag) => h("label", h("input", { name: flag.field, type: "checkbox" }), ` ${flag.label.toLowerCase()}`));
  byId("what-if-weather").querySelector("button").before(...boxes);
  onSubmit("what-if-weather", (inputs) => {
    // An unticked box is left out: false would take away lightning that is really there.
    const flags = Object.fromEntries(FLAGS.filter(({ field }) => inputs[field].checked).map(({ field }) => [field, true]));
    return [{ type: "weather", zone: inputs.zone.value.trim() || null, gust_ms: inputs.gust.valueAsNumber, ...flags }];
  });
  onSubmit("what-if-token", () => []);
  dialog.addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.remove) ask(changes.filter((_, item) => item !== Number(dataset.remove)));
    if (dataset.close) ask([...changes, switching(dataset.close, "closed"), switching(dataset.open, "open")]);
  });
  dialog.addEventListener("close", () => asking?.abort());
  byId("what-if-close").addEventListener("click", () => dialog.close());
  byId("what-if-open").addEventListener("click", () => {
    byId("what-if-switch").elements.device.value = place().device ?? "";
    dialog.showModal();
    ask(changes);
  });
}
