// Slow advice that is fetched beside the poll, and that knows when it can no longer be trusted.

import { savedToken } from "./token.js";

const PATIENCE_MS = 15_000;
const TIMEOUT_MS = 120_000;
const RETRY_MS = 1000;
// With no status, the server was not reached.
const PASSING_ERRORS = [undefined, 429, 502, 503];

/** The error carries the server's own words and the status. */
export async function askServer(address, { body, token = savedToken(), signal }) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(address, { method: body ? "POST" : "GET", body: body && JSON.stringify(body), headers, signal });
  const answer = await response.json().catch(() => null);
  if (!response.ok || !answer) throw Object.assign(new Error(answer?.error ?? `the server answered ${response.status}`), { status: response.status });
  return { answer, isStale: response.headers.get("Gridrisk-Stale") === "true" };
}

export class Advice {
  /** Whether the rest of the page is stale, and what to call when any advice has arrived. */
  static page = { isStale: () => false, render() {} };

  answer = null;
  error = null;
  #subject = null;
  #version = null;
  #answered = null;
  #asking = null;
  #dueAt = 0;

  /** `ask(subject, signal)` gives what `askServer` does. Readings change advice too, hence the period. */
  constructor(ask, periodMs) {
    Object.assign(this, { ask, periodMs });
  }

  /** Call this at each render. A null subject wants no advice. `version` is the state's supply_version. */
  follow(subject, version) {
    if (subject !== this.#subject) [this.answer, this.error] = [null, null];
    // An answer that is on its way would be void. It is waited for only if there is none to show.
    if (subject !== this.#subject || (version !== this.#version && this.answer)) {
      this.#asking?.abort();
      this.#asking = null;
    }
    if (subject !== this.#subject || version !== this.#version) this.#dueAt = 0;
    [this.#subject, this.#version] = [subject, version];
    if (subject != null && !this.#asking && !document.hidden && performance.now() >= this.#dueAt) this.#fetch();
  }

  /** The next render asks again, if the last request failed. */
  retry() {
    if (this.error) this.#dueAt = 0;
  }

  async #fetch() {
    const [asking, version] = [(this.#asking = new AbortController()), this.#version];
    const timer = setTimeout(() => asking.abort(new Error("no answer in time")), Math.max(TIMEOUT_MS, this.periodMs));
    const { answer, isStale, error = null } = await this.ask(this.#subject, asking.signal).catch((error) => ({ error }));
    clearTimeout(timer);
    if (asking !== this.#asking) return;
    [this.#asking, this.error] = [null, error];
    if (answer) [this.answer, this.#answered] = [answer, { version, isStale, at: performance.now() }];
    const restMs = error && PASSING_ERRORS.includes(error.status) ? RETRY_MS : this.periodMs;
    this.#dueAt = version === this.#version ? performance.now() + restMs : 0;
    Advice.page.render();
  }

  /** Why the answer must not be acted on, if there is a reason. */
  get doubt() {
    if (this.error) return `It could not be fetched (${this.error.message}).`;
    if (!this.answer) return null;
    if (Advice.page.isStale() || this.#answered.isStale) return "The live state is stale.";
    if (this.#answered.version !== this.#version) return "The faults or the switch state have changed. Working it out again…";
    return performance.now() - this.#answered.at > this.periodMs + PATIENCE_MS ? "The server has not confirmed it lately." : null;
  }
}
