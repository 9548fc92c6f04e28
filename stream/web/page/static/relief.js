// What would lower the chosen device's risk now. It is a study, so it is guarded as what-if is.

import { Advice, askServer } from "./advice.js";
import { byId, h } from "./dom.js";
import { figure } from "./format.js";
import { nothing } from "./parts.js";
import { query } from "./place.js";
import { adviceBlock } from "./plan.js";
import { studyToken } from "./token.js";

const TITLE = "To lower its risk now";
let askedFor = null;

export const relief = new Advice((device, signal) => askServer(`page/relief?${query({ device })}`, { body: {}, token: studyToken(), signal }), 60_000);

byId("device").addEventListener("click", ({ target: { dataset } }) => {
  if (dataset.study == null) return;
  askedFor = dataset.study;
  Advice.page.render();
});

/** The study takes the processor from scoring, so it waits to be asked for. */
export function reliefBlock({ device, supply_version: version }) {
  if (askedFor !== device?.device) askedFor = null;
  const isWanted = askedFor != null && device.may_fail;
  relief.follow(isWanted ? device.device : null, version);
  const instead = (...content) => h("section.advice", { "data-key": "relief", "data-advice": "relief" }, content);
  if (!isWanted) return device && instead(h("h3", TITLE, h("button", { type: "button", "data-study": device.device }, "Work it out")));
  if (relief.error?.status === 401) return instead(h("h3", TITLE), nothing("Not known: this needs the token. Give it in What if."));
  if (relief.error?.status === 403) return instead(h("h3", TITLE), nothing(`Not known: ${relief.error.message}.`));
  return adviceBlock(relief, "relief", TITLE, actions);
}

function actions({ reliefs, risk, customer_minutes: minutes }) {
  if (!reliefs.length) return h("p", "Nothing was found that would help: no move of an open point, lighter load or pause of works.");
  return reliefs.map((each, place) =>
    h(
      "div.relief",
      h("span.act", h("span", each.action), h("button", { type: "button", "data-relief": place }, "Try")),
      h("span.how", `Risk ${figure(risk)} → ${figure(each.risk_after)} · customer-minutes ${figure(minutes)} → ${figure(each.customer_minutes_after)}`),
    ),
  );
}
