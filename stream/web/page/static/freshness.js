// Whether the numbers on the page can be trusted, and the banners that say why not.

import { byId, h, update } from "./dom.js";
import { noticesBanner, supplyBanner, warningsBanner, withSeverity } from "./findings.js";
import { count, counted, dateAndTime, duration } from "./format.js";

const SILENCE_MS = 6000;
const CLOCK_STOPPED_MS = 60_000;

export class Freshness {
  #receivedAt = null;
  #failure = null;
  #state = null;
  #movedAt = 0;
  #hasMoved = false;

  received(state) {
    const before = this.#state;
    const isNew = before?.network_version !== state.network_version;
    if (isNew || before.status.time !== state.status.time) {
      this.#movedAt = Date.now();
      this.#hasMoved = !isNew;
    }
    [this.#receivedAt, this.#failure, this.#state] = [Date.now(), null, state];
  }

  failed(reason) {
    this.#failure = reason;
  }

  get isStale() {
    return Boolean(this.#staleness());
  }

  render() {
    const status = this.#state?.status;
    const stale = this.#staleness();
    const gaps = status && this.#state.complete && status.time ? feedGaps(this.#state) : [];
    const [tone, word] = this.#verdict(stale, gaps);
    document.body.classList.toggle("is-stale", Boolean(stale));
    update(byId("standing"), h(`span.pill.${tone}`, word));
    update(
      byId("banners"),
      stale && banner("stale", stale.title, stale.text),
      status && warningsBanner(status),
      status && !status.share.whole && partitionsBanner(status.share),
      gaps.length > 0 && banner("gap", "Missing data", `${gaps.join(" ")} Risk may be higher than shown.`),
      status && supplyBanner(status),
      status && noticesBanner(this.#state.notices),
    );
    if (!status) return;
    update(byId("network"), status.network);
    update(byId("clock"), status.time && [h("small", status.clock === "event" ? "Event time " : ""), dateAndTime(status.time)]);
    const critical = status.levels?.critical ? `(${count(status.levels.critical)} critical) ` : "";
    const off = status.customers_off ? `(${count(status.customers_off)} off) ` : "";
    document.title = `${stale ? "STALE: " : off || critical}${status.network} · gridrisk`;
  }

  #verdict(stale, gaps) {
    if (stale) return ["stale", "Stale"];
    if (!this.#state) return ["waiting", "Connecting"];
    if (withSeverity(this.#state.status, "warning").length) return ["doubt", "Risk may be wrong"];
    if (gaps.length) return ["gap", "Missing data"];
    // An event clock that has not been seen to move may have stopped long ago.
    return this.#state.status.clock === "event" && !this.#hasMoved ? ["waiting", "Waiting for events"] : ["live", "Live"];
  }

  #staleness() {
    const silentMs = Date.now() - (this.#receivedAt ?? Date.now());
    if (this.#failure || silentMs > SILENCE_MS) {
      const age = this.#receivedAt ? `What you see is ${duration(silentMs / 1000)} old. ` : "";
      return { title: "No contact with the server", text: `${age}Trying again (${this.#failure ?? "no answer"}).` };
    }
    if (!this.#state) return null;
    const { ready, reason, clock, time } = this.#state.status;
    if (!this.#state.complete) return { title: "Not ready", text: `There are no results yet: ${reason}.` };
    if (!ready) return { title: "Not ready", text: `These numbers may be out of date: ${reason}.` };
    if (!time) return { title: "No events yet", text: "The event clock starts with the first event. Nothing is scored until then." };
    const stoppedMs = Date.now() - this.#movedAt;
    if (clock !== "event" || stoppedMs < CLOCK_STOPPED_MS) return null;
    const text = `It has stood at ${dateAndTime(time)} for at least ${duration(stoppedMs / 1000)}.`;
    return { title: "The event clock is not moving", text };
  }
}

const banner = (tone, title, text) => h(`p.banner.${tone}`, { "data-key": tone }, h("b", title), " ", h("span", text));

function feedGaps({ status: { feeds }, blind_zones: blind }) {
  const gaps = [];
  for (const [feed, { age_s: age, stale }] of Object.entries(feeds)) {
    if (age == null) gaps.push(`No ${feed} data has arrived.`);
    else if (stale) gaps.push(`The newest ${feed} data is ${duration(age)} old.`);
  }
  if (blind.length && feeds.weather.age_s != null && !feeds.weather.stale) {
    gaps.push(`No current weather for ${blind.slice(0, 4).join(", ")}${blind.length > 4 ? " and other zones" : ""}.`);
  }
  return gaps;
}

function partitionsBanner({ partitions, partition_count: total }) {
  const text = `This worker holds ${partitions.length} of ${counted(total, "partition")}. Only faults and customers off are shown for the whole network.`;
  return banner("partitions", "Part of the network", text);
}
