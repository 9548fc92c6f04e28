// Polls the server and hands each state to the panels.

import { Advice } from "./advice.js";
import { renderDevice } from "./device.js";
import { byId } from "./dom.js";
import { renderFaults } from "./faults.js";
import { renderLists } from "./lists.js";
import { fetchJson, go, place } from "./place.js";
import { startSearch } from "./search.js";
import { Stage } from "./stage.js";
import { Freshness } from "./freshness.js";
import { renderSummary } from "./summary.js";
import { Timeline } from "./timeline.js";
import { played, renderWhatIf, startWhatIf } from "./whatif.js";

const POLL_MS = 1000;
const [freshness, stage, timeline] = [new Freshness(), new Stage(), new Timeline()];
let latestPoll = 0;
let timer;
let trendKey;
let shown;

/** Advice arrives and ages between polls, so these are also rendered without a new state. */
function renderAdvice() {
  if (!shown) return;
  renderFaults(shown.state);
  renderDevice(shown.state, shown.device);
  renderWhatIf(shown.state);
  stage.show(shown.state, played());
}

async function poll() {
  const thisPoll = ++latestPoll;
  const { feeder, device, sort } = place();
  clearTimeout(timer);
  try {
    const state = await fetchJson("state", { feeder, device, sort });
    const now = place();
    if (thisPoll !== latestPoll || now.feeder !== feeder || now.device !== device || now.sort !== sort) return;
    shown = { state, device };
    renderSummary(state);
    renderLists(state);
    renderAdvice();
    // Only a state that was shown in full counts as fresh.
    const wasStale = freshness.isStale;
    freshness.received(state);
    if (wasStale !== freshness.isStale) renderAdvice();
    refreshTrend(state);
  } catch (error) {
    if (thisPoll === latestPoll) freshness.failed(error.message);
  } finally {
    if (thisPoll === latestPoll) timer = setTimeout(poll, POLL_MS);
    freshness.render();
  }
}

async function refreshTrend({ network_version: version, status, complete }) {
  const key = `${version} ${complete} ${status.time?.slice(0, 16)}`;
  if (key === trendKey) return;
  trendKey = key;
  const points = complete ? await fetchJson("trend").catch(() => null) : [];
  if (key !== trendKey) return;
  if (points) timeline.show(points);
  else trendKey = null;
}

function press(event) {
  if (event.target === byId("search") || byId("what-if").open || event.ctrlKey || event.metaKey || event.altKey) return;
  const row = event.target.closest("a.row");
  const neighbour = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
  if (event.key === "/") byId("search").focus();
  else if (event.key === "Escape") go(place().device != null ? { device: null } : { feeder: null });
  else if (neighbour) neighbour.focus();
  else return;
  event.preventDefault();
}

addEventListener("keydown", press);
addEventListener("hashchange", async () => {
  await poll();
  byId("device").scrollTop = 0;
  // In one column, the drawing may be far from what was clicked.
  if (place().device != null || place().feeder != null) byId("network-panel").scrollIntoView({ block: "nearest" });
});
document.addEventListener("visibilitychange", () => document.hidden || poll());
// Also while a request fails or hangs.
setInterval(() => {
  freshness.render();
  if (freshness.isStale) renderAdvice();
}, POLL_MS);
Advice.page = { isStale: () => freshness.isStale, render: renderAdvice };
startSearch();
startWhatIf(() => shown?.state);
freshness.render();
poll();
