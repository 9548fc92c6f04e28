// Paints one frame of the network. Detail grows with the zoom, and high risks are painted on top.

import { counted, figure, hours, leadingCause } from "./format.js";
import { Labels } from "./labels.js";
import { CRITICAL, DEAD, FAILED, FONT, GROUND, LOOKS, OPEN, OUTCOMES, OUT_OF_SERVICE, PLANNED, QUIET, RAISED, SUPPLY, TAKEN_AS_OFF } from "./marks.js";
import { TRANSFER, TRIPPED, TRIP_INFERRED, UNKNOWN, WARNING, colour, isDead } from "./marks.js";
import { HAS_SYMBOL, deviceSymbol, eventSymbol, levelSymbol, loadSymbol, shape, sourceSymbol } from "./symbols.js";
import { paintPoints, placeStations, stationInk, stationSymbol, stationWords } from "./weather.js";

const PAINT_ORDER = [UNKNOWN, DEAD, TAKEN_AS_OFF, OUT_OF_SERVICE, OPEN, QUIET, RAISED, WARNING, CRITICAL, PLANNED, TRIPPED, TRIP_INFERRED, FAILED];
const MOST_EVENTS_LABELLED = 12;
const OUTCOME_NAMES = [null, "automated", "isolation", "transfer", "repair"];
const SEGMENTS_PER_STROKE = 200; // one huge path is far slower to stroke than many small ones
const MOST_NAMES = 250;
const RANKS_LABELLED = 5;

/** `live` is {devices, nodes, ranking, overloads, chosen, operated, weather}: the marks, the devices to label, and the weather's points. */
export function paint(pen, geometry, live, camera) {
  const frame = new Frame(pen, geometry, live, camera);
  pen.lineJoin = "round";
  paintPoints(pen, live.weather, geometry.frame, camera);
  frame.bands();
  frame.lines();
  frame.symbols();
  frame.events();
  frame.captions();
  frame.scaleBar();
}

class Frame {
  constructor(pen, geometry, live, camera) {
    Object.assign(this, { pen, geometry, live, camera });
    this.grainPx = geometry.grain * camera.scale;
    this.weight = Math.min(1.15, Math.max(geometry.count < 1000 ? 0.7 : 0.4, this.grainPx / 14));
    this.radius = Math.min(7, Math.max(3, this.grainPx * 0.3));
    this.chosen = geometry.placeOf.get(live.chosen?.device);
    const { start, end } = geometry.devices;
    this.stations = placeStations(live.weather.stations, geometry.frame, camera);
    this.visible = [];
    for (let device = 0; device < geometry.count; device++) {
      if (geometry.isBowed[device] || this.#isInView(start, device, end, device)) this.visible.push(device);
    }
    this.marked = this.visible.filter((device) => LOOKS[live.devices[device]].isEvent).sort((one, other) => live.devices[one] - live.devices[other]);
    const { bars, node_at: nodeAt } = geometry;
    this.bars = [...bars.node.keys()].filter((bar) => this.#isInView(bars.start, bar, nodeAt, bars.node[bar]));
    this.loads = [...geometry.loads.node.keys()].filter((load) => this.#isInView(nodeAt, geometry.loads.node[load], nodeAt, geometry.loads.node[load]));
  }

  #x(points, place) {
    return points[2 * place] * this.camera.scale + this.camera.x;
  }

  #y(points, place) {
    return points[2 * place + 1] * this.camera.scale + this.camera.y;
  }

  #at(points, place) {
    return [this.#x(points, place), this.#y(points, place)];
  }

  #isInView(from, one, to, other) {
    const [x1, x2] = [this.#x(from, one), this.#x(to, other)];
    if (Math.max(x1, x2) < -20 || Math.min(x1, x2) > this.camera.width + 20) return false;
    const [y1, y2] = [this.#y(from, one), this.#y(to, other)];
    return Math.max(y1, y2) >= -20 && Math.min(y1, y2) <= this.camera.height + 20;
  }

  /** Returns a test that passes once for each square of the screen with sides of `size`. */
  #sieve(size) {
    const [columns, rows] = [Math.ceil(this.camera.width / size) + 2, Math.ceil(this.camera.height / size) + 2];
    const used = new Uint8Array(columns * rows);
    return (x, y) => {
      const [column, row] = [Math.floor(x / size) + 1, Math.floor(y / size) + 1];
      if (column < 0 || row < 0 || column >= columns || row >= rows || used[row * columns + column]) return false;
      used[row * columns + column] = 1;
      return true;
    };
  }

  /** Strokes the segments that `addAll` gives to its argument. Very short ones become dots, which never overlap. */
  #stroke(ink, width, dash, addAll) {
    const { pen } = this;
    const dot = Math.min(Math.max(width, 1.5), 3);
    const isCrowded = this.visible.length > 8000;
    const isFree = this.#sieve(dot);
    let pending = 0;
    Object.assign(pen, { strokeStyle: ink, fillStyle: ink, lineWidth: width, lineCap: dash.length || isCrowded ? "butt" : "round" });
    pen.setLineDash(dash);
    pen.beginPath();
    addAll((from, one, to, other, through) => {
      const [x1, y1, x2, y2] = [this.#x(from, one), this.#y(from, one), this.#x(to, other), this.#y(to, other)];
      if (Math.abs(x2 - x1) + Math.abs(y2 - y1) < dot * 1.5 && isCrowded) {
        if (isFree(x1, y1)) pen.fillRect(x1 - dot / 2, y1 - dot / 2, dot, dot);
        return;
      }
      pen.moveTo(x1, y1);
      if (through) pen.quadraticCurveTo(2 * through[0] - (x1 + x2) / 2, 2 * through[1] - (y1 + y2) / 2, x2, y2);
      else pen.lineTo(x2, y2);
      if (++pending % SEGMENTS_PER_STROKE) return;
      pen.stroke();
      pen.beginPath();
    });
    pen.stroke();
    pen.setLineDash([]);
  }

  #addDevice(add, device) {
    const { devices, middle, isBowed } = this.geometry;
    add(devices.start, device, devices.end, device, isBowed[device] && this.#at(middle, device));
  }

  #addBars(add, isWanted) {
    const { bars, node_at: nodeAt } = this.geometry;
    for (const bar of this.bars) if (isWanted(this.live.nodes[bars.node[bar]])) add(bars.start, bar, nodeAt, bars.node[bar]);
  }

  /** A band under everything that is off, is back or would lose power. It changes at the middle of a switch. */
  bands() {
    const { devices, middle, isBowed } = this.geometry;
    const { nodes, devices: marks } = this.live;
    for (const [code, look] of Object.entries({ ...OUTCOMES, ...SUPPLY })) {
      const outcome = Number(code);
      if (!nodes.includes(outcome)) continue;
      this.#stroke(`color-mix(in srgb, ${look.colour} 58%, ${GROUND})`, Math.max(6, 17 * this.weight), this.grainPx < 4 ? [] : look.dash, (add) => {
        this.#addBars(add, (mark) => mark === outcome);
        for (const device of this.visible) {
          if (isBowed[device] || marks[device] === OPEN || marks[device] === OUT_OF_SERVICE) continue;
          const [isUpper, isLower] = [nodes[devices.upper[device]] === outcome, nodes[devices.lower[device]] === outcome];
          if (isUpper || isLower) add(isUpper ? devices.start : middle, device, isLower ? devices.end : middle, device);
        }
      });
    }
  }

  lines() {
    const byMark = LOOKS.map(() => []);
    for (const device of this.visible) byMark[this.live.devices[device]].push(device);
    for (const mark of PAINT_ORDER) {
      const look = LOOKS[mark];
      const addAll = (add) => {
        if (mark === QUIET || mark === DEAD) this.#addBars(add, (node) => isDead(node) === (mark === DEAD));
        for (const device of byMark[mark]) this.#addDevice(add, device);
      };
      if (mark === CRITICAL && byMark[mark].length < 2000 && !this.live.chosen?.may_fail) this.#stroke(`${look.colour}38`, 16 * this.weight, [], addAll);
      this.#stroke(look.colour, Math.max(0.9, look.width * this.weight), look.dash, addAll);
    }
  }

  symbols() {
    const { pen, geometry, live, radius } = this;
    const { start, end } = geometry.devices;
    const isDetailed = this.grainPx >= 7;
    this.#badges(WARNING, this.grainPx >= 36 ? 14 : 64, isDetailed ? 6.5 : 5);
    const [roomForSymbol, roomForLoad, roomForStar] = [this.#sieve(isDetailed ? 4 : 14), this.#sieve(4), this.#sieve(isDetailed ? 6 : 30)];
    for (const device of this.visible) {
      const [mark, kind] = [live.devices[device], geometry.kind(device)];
      if (LOOKS[mark].isEvent) continue;
      if (mark !== OPEN && mark !== OUT_OF_SERVICE && !(isDetailed ? HAS_SYMBOL.has(kind) : kind === "breaker")) continue;
      const [x, y] = this.#at(geometry.middle, device);
      const angle = Math.atan2(end[2 * device + 1] - start[2 * device + 1], end[2 * device] - start[2 * device]);
      if (roomForSymbol(x, y)) deviceSymbol(pen, kind, mark, x, y, mark === OPEN || mark === OUT_OF_SERVICE ? 0 : angle, radius);
    }
    const [plain, vital, dead] = [colour("load"), colour("text"), colour("dead")];
    for (const load of this.loads) {
      const [node, isCritical] = [geometry.loads.node[load], geometry.loads.critical[load] > 0];
      if (!isCritical && !isDetailed) continue;
      const [x, y] = this.#at(geometry.node_at, node);
      const isOff = isDead(live.nodes[node]);
      const ink = isOff ? dead : isCritical ? vital : (OUTCOMES[live.nodes[node]]?.colour ?? plain);
      if ((isCritical ? roomForStar : roomForLoad)(x, y)) loadSymbol(pen, isCritical, ink, isOff, x, y, Math.max(radius, isDetailed ? 4.5 : 3));
    }
    for (const source of geometry.sources.id.keys()) sourceSymbol(pen, ...this.#at(geometry.sources.at, source), 9);
    for (const { look, x, y, bearing } of this.stations) stationSymbol(pen, look, x, y, bearing);
    this.#badges(CRITICAL, isDetailed ? 12 : 36, isDetailed ? Math.min(9, radius + 3.5) : 6);
  }

  /** Faults, trips and planned outages are never thinned out, and faults lie on top. */
  events() {
    for (const device of [...this.marked].reverse()) eventSymbol(this.pen, this.live.devices[device], ...this.#at(this.geometry.middle, device), 9);
  }

  /** Marks a level by its shape. Where devices are crowded, one badge stands for its neighbours. */
  #badges(mark, spacing, size) {
    const { geometry, radius } = this;
    const hasRoom = this.#sieve(spacing);
    for (const wantsSymbol of [false, true]) {
      for (const device of this.visible) {
        if (this.live.devices[device] !== mark || HAS_SYMBOL.has(geometry.kind(device)) !== wantsSymbol) continue;
        const [x, y] = this.#at(geometry.middle, device);
        const lift = wantsSymbol && (this.grainPx >= 20 || (mark === WARNING && this.grainPx >= 7)) ? radius + 4 : 0;
        if (hasRoom(x, y)) levelSymbol(this.pen, mark, x + lift, y - lift, size);
      }
    }
  }

  captions() {
    const { pen, geometry, live, camera } = this;
    const labels = new Labels(pen, camera.width, camera.height);
    const middleOf = (device) => this.#at(geometry.middle, device);
    const ranked = live.ranking
      .slice(0, camera.width < 500 ? 3 : RANKS_LABELLED)
      .map((row, place) => ({ row, place, device: geometry.placeOf.get(row.device) }))
      .filter(({ row, place }) => row.level !== "normal" || (place === 0 && !this.marked.length));
    for (const device of this.marked.slice(0, MOST_NAMES)) labels.reserve(...middleOf(device), 9);
    for (const { device } of ranked) if (device != null) labels.reserve(...middleOf(device), 8);
    const sources = geometry.sources.id.slice(0, MOST_NAMES).map((id, source) => [id, ...this.#at(geometry.sources.at, source)]);
    for (const [, x, y] of sources) labels.reserve(x, y, 8);
    for (const { x, y } of this.stations) labels.reserve(x, y, 6);
    // No label may hide an open point, nor any symbol where there are few.
    const isSparse = this.visible.length <= 60;
    const switchedOff = this.visible.filter((device) => live.devices[device] === OPEN || live.devices[device] === OUT_OF_SERVICE);
    for (const device of isSparse ? this.visible : switchedOff.slice(0, MOST_NAMES)) labels.reserve(...middleOf(device), 7);
    for (const load of isSparse ? this.loads.slice(0, MOST_NAMES) : []) labels.reserve(...this.#at(geometry.node_at, geometry.loads.node[load]), 7);
    if (this.chosen != null) {
      shape(pen, "circle", ...middleOf(this.chosen), 14, null, colour("text"), 2.5);
      if (!this.marked.includes(this.chosen)) labels.callout(live.chosen.device, ...middleOf(this.chosen), colour("text"), true);
    }
    const operated = geometry.placeOf.get(live.operated?.device);
    if (operated != null) {
      shape(pen, "circle", ...middleOf(operated), 14, null, colour("link"), 2.5);
      labels.callout(live.operated.words, ...middleOf(operated), colour("link"), true);
    }
    for (const device of new Set([...this.marked.filter((each) => each === this.chosen), ...this.marked.slice(0, MOST_EVENTS_LABELLED)])) {
      const [mark, look] = [live.devices[device], LOOKS[live.devices[device]]];
      labels.callout(`${geometry.devices.id[device]} · ${look.word.toLowerCase()}`, ...middleOf(device), look.colour, mark === FAILED);
    }
    if (live.chosen?.may_fail) this.#restoration(labels);
    else {
      ranked.forEach(({ row, place, device }) => {
        if (device == null || device === this.chosen) return;
        const ink = colour(row.level === "normal" ? "load" : row.level);
        labels.callout(`${place + 1}  ${row.device}${place ? "" : ` · ${leadingCause(row.causes)}`}`, ...middleOf(device), ink, place === 0);
      });
      // Overload barely moves risk, so the colours would not show it.
      for (const alert of live.overloads) {
        const device = geometry.placeOf.get(alert.device);
        if (device != null) labels.callout(`${alert.device} · ${alert.estimated ? "estimated " : ""}overload`, ...middleOf(device), colour(alert.level));
      }
    }

    for (const station of this.stations) labels.note(`${station.name}: ${stationWords(station)}`, station.x, station.y, stationInk(station.look));
    const note = (text, node, ink) => labels.note(text, ...this.#at(geometry.node_at, node), colour(ink));
    for (const source of sources) labels.note(...source, colour("text"), 11);
    for (const { node, feeder } of geometry.neighbours.slice(0, MOST_NAMES)) note(`to ${feeder}`, node, "open");
    const vital = this.loads.filter((load) => geometry.loads.critical[load] > 0);
    if (vital.length <= 20 && camera.width >= 500) for (const load of vital) note(geometry.loads.id[load], geometry.loads.node[load], "load");
    const breakers = this.visible.filter((device) => geometry.kind(device) === "breaker" && !LOOKS[live.devices[device]].isEvent);
    const hasRoomForNames = this.grainPx >= 38 && this.visible.length <= MOST_NAMES;
    if (!hasRoomForNames && breakers.length <= 20 && this.grainPx >= 12) {
      for (const device of breakers) labels.note(geometry.devices.id[device], ...middleOf(device), colour("quiet"));
    }
    if (!hasRoomForNames) return;
    const named = new Set([this.chosen, operated, ...this.marked.slice(0, MOST_EVENTS_LABELLED), ...(live.chosen?.may_fail ? [] : ranked.map(({ device }) => device))]);
    for (const device of this.visible) labels.reserve(...middleOf(device), 7);
    for (const device of this.visible) if (!named.has(device)) labels.note(geometry.devices.id[device], ...middleOf(device), colour("quiet"), 10);
    for (const load of this.loads.slice(0, MOST_NAMES)) if (!vital.includes(load)) note(geometry.loads.id[load], geometry.loads.node[load], "load");
  }

  /** Rings the ties to close, and says how long each outcome's customers are out. */
  #restoration(labels) {
    const { geometry, live } = this;
    for (const group of live.chosen.outage.restoration) {
      const outcome = OUTCOME_NAMES.indexOf(group.outcome);
      const [who, time] = [counted(group.customers, "customer"), hours(group.duration_h)];
      const tie = geometry.placeOf.get(group.tie);
      if (tie != null) {
        const ink = OUTCOMES[TRANSFER].colour;
        this.#stroke(ink, 3, [6, 4], (add) => this.#addDevice(add, tie));
        deviceSymbol(this.pen, geometry.kind(tie), live.devices[tie], ...this.#at(geometry.middle, tie), 0, 5);
        shape(this.pen, "circle", ...this.#at(geometry.middle, tie), 13, null, ink, 2.5);
        labels.callout(`${group.tie} restores ${who} in ${time}`, ...this.#at(geometry.middle, tie), ink, true);
      } else if (group.tie == null) {
        const nodes = this.loads.map((load) => geometry.loads.node[load]).filter((node) => live.nodes[node] === outcome);
        if (nodes.length) labels.callout(`${who} out ${time}`, ...this.#at(geometry.node_at, nodes[nodes.length >> 1]), OUTCOMES[outcome].colour);
      }
    }
  }

  scaleBar() {
    const { pen, camera } = this;
    if (!this.geometry.km_per_unit) return;
    const kmPerPx = this.geometry.km_per_unit / camera.scale;
    const power = 10 ** Math.floor(Math.log10(110 * kmPerPx));
    const km = power * ([5, 2].find((step) => step * power <= 110 * kmPerPx) ?? 1);
    Object.assign(pen, { fillStyle: colour("quiet"), font: `11px ${FONT}`, textBaseline: "middle" });
    pen.fillRect(14, camera.height - 12, km / kmPerPx, 2);
    pen.fillText(km < 1 ? `${figure(km * 1000)} m` : `${figure(km)} km`, 14, camera.height - 21);
  }
}
