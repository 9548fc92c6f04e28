// Total risk, and devices by level, over the last day.

import { byId, h, svg, update } from "./dom.js";
import { count, figure, timeOfDay } from "./format.js";
import { nothing } from "./parts.js";

const MINUTE_MS = 60_000;
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440];
const [LEFT, RIGHT, TOP, BOTTOM] = [58, 56, 8, 20];

export class Timeline {
  #points = [];
  #pointerX = null;
  #box = byId("timeline");

  constructor() {
    new ResizeObserver(() => this.#render()).observe(this.#box);
    for (const type of ["pointermove", "pointerleave"]) {
      this.#box.addEventListener(type, (event) => {
        this.#pointerX = type === "pointermove" ? event.clientX - this.#box.getBoundingClientRect().left : null;
        this.#render();
      });
    }
  }

  show(points) {
    // A minute with no point has the values of the minute before it.
    this.#points = points.flatMap((point, place) => {
      const [ms, nextMs] = [Date.parse(point.time), Date.parse(points[place + 1]?.time)];
      return (nextMs - ms > MINUTE_MS ? [ms, nextMs - MINUTE_MS] : [ms]).map((at) => ({ ...point, ms: at }));
    });
    this.#render();
  }

  #render() {
    const points = this.#points;
    const { clientWidth: width, clientHeight: height } = this.#box;
    if (points.length < 2) {
      update(byId("timeline-note"));
      return update(this.#box, nothing("It gains a point each minute."));
    }
    const [first, last] = [points[0].ms, points.at(-1).ms];
    const mostRisk = Math.max(...points.map((point) => point.total_risk)) || 1;
    const mostDevices = Math.max(4, ...points.map((point) => point.warning + point.critical));
    const x = (ms) => (LEFT + ((ms - first) / (last - first)) * (width - LEFT - RIGHT)).toFixed(1);
    const y = (fraction) => (height - BOTTOM - fraction * (height - TOP - BOTTOM)).toFixed(1);
    const trace = (fraction) => points.map((point) => `${x(point.ms)},${y(fraction(point))}`).join(" ");
    const area = (tone, devices) =>
      svg("polygon", { class: tone, points: `${x(first)},${y(0)} ${trace((point) => devices(point) / mostDevices)} ${x(last)},${y(0)}` });
    const label = (text, left, top, anchor) => svg("text", { x: left, y: top, "text-anchor": anchor }, text);

    const room = (width - LEFT - RIGHT) / 70;
    const stepMs = MINUTE_MS * (TICK_MINUTES.find((minutes) => (last - first) / (minutes * MINUTE_MS) <= room) ?? Math.ceil((last - first) / MINUTE_MS / 4));
    const ticks = [];
    for (let ms = Math.ceil(first / stepMs) * stepMs; ms <= last; ms += stepMs) ticks.push(ms);
    const read = (this.#pointerX != null && points.find((point) => x(point.ms) >= this.#pointerX)) || points.at(-1);

    update(
      byId("timeline-note"),
      h("span", `${timeOfDay(read.ms)} UTC`),
      h("span", h("i.stroke"), ` total risk ${figure(read.total_risk)}`),
      h("span", h("i.mark.critical"), ` ${count(read.critical)} critical`),
      h("span", h("i.mark.warning"), ` ${count(read.warning)} warning`),
    );
    update(
      this.#box,
      svg(
        "svg",
        { width, height, role: "img", "aria-label": `Total risk since ${timeOfDay(first)} UTC, at most ${figure(mostRisk)}` },
        ticks.map((ms) => [svg("line", { x1: x(ms), x2: x(ms), y1: y(0), y2: y(1) }), label(timeOfDay(ms), x(ms), height - 6, "middle")]),
        [0, 1].map((fraction) => svg("line", { x1: LEFT, x2: x(last), y1: y(fraction), y2: y(fraction) })),
        area("warning", (point) => point.warning + point.critical),
        area("critical", (point) => point.critical),
        svg("polyline", { points: trace((point) => point.total_risk / mostRisk) }),
        svg("circle", { cx: x(read.ms), cy: y(read.total_risk / mostRisk), r: 3.5 }),
        label(figure(mostRisk), LEFT - 7, TOP + 7, "end"),
        label("risk", LEFT - 7, TOP + 20, "end"),
        label("0", LEFT - 7, y(0), "end"),
        label(count(mostDevices), width - RIGHT + 7, TOP + 7, "start"),
        label("devices", width - RIGHT + 7, TOP + 20, "start"),
      ),
    );
  }
}
