// A plan being played in the what-if dialog, one step at a time.

import { h } from "./dom.js";
import { customers } from "./parts.js";
import { loadNames, planNotes, stepList, stepWords, unlessDoubted } from "./plan.js";

const MOST_NAMED = 12;
const operations = (steps) => steps.map(({ action, device }) => [action, device]);

export class Player {
  done = 0;

  /** `failing` is the device whose failure the plan assumes, or null for the real faults. */
  constructor(advice, failing) {
    Object.assign(this, { advice, failing, plan: advice.answer });
  }

  get #taken() {
    return this.plan.steps.slice(0, this.done);
  }

  /** For the drawing. */
  get played() {
    return { failing: this.failing, steps: operations(this.#taken) };
  }

  /** For what-if. */
  get changes() {
    const switchings = this.#taken.map(({ action, device }) => ({ type: "switching", device, state: action === "open" ? "open" : "closed" }));
    return this.failing == null ? switchings : [{ type: "outage", device: this.failing }, ...switchings];
  }

  /** Returns whether there was a step to take or to take back. */
  move(by) {
    const done = this.done + by;
    if (done < 0 || done > this.plan.steps.length) return false;
    this.done = done;
    return true;
  }

  get #doubt() {
    const { doubt, answer } = this.advice;
    const isSame = answer && JSON.stringify(operations(answer.steps)) === JSON.stringify(operations(this.plan.steps));
    return doubt ?? (isSame ? null : "The plan has changed since you began to play it. Close this, and play the new one.");
  }

  render() {
    const [{ steps }, doubt, last] = [this.plan, this.#doubt, this.#taken.at(-1)];
    const total = (field) => this.#taken.reduce((sum, step) => sum + step[field], 0);
    // Not `disabled`, which would take the keyboard's focus away at the last step.
    const button = (by, text, isOff) => h("button", { type: "button", "data-move": by, "aria-disabled": isOff && "true" }, text);
    const start = this.failing == null ? "Before the first step" : [h("bdi", this.failing), " fails"];
    return [
      h(
        "div.controls",
        { "data-key": "controls" },
        button(-1, "← Back", this.done === 0),
        button(1, "Next step →", this.done === steps.length),
        h("button", { type: "button", "data-edit": "" }, "Edit as changes"),
      ),
      unlessDoubted(doubt, [
        h(
          "div.progress",
          { role: "status" },
          h("b", last ? [`Step ${this.done} of ${steps.length}: `, stepWords(last)] : start),
          h("p", customers(total("customers_restored"), total("critical_customers_restored"), " back so far")),
          last?.loads.length > 0 && h("p.how", "Back with this step: ", loadNames(last, MOST_NAMED)),
        ),
        stepList(steps, this.done),
        planNotes(this.plan),
      ]),
    ];
  }
}
